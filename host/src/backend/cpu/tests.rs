//! Every instruction set, against the kernels called one element at a time.

use ndarray::{Array3, s};
use pdfw_kernels::fixed::noise;
use pdfw_kernels::footprint::{Turns, Upright, cubic};
use pdfw_kernels::potential::Potential;
use pdfw_kernels::rules::AdvanceU;
use pdfw_kernels::stencil::{Offset, convolve};

use super::*;
use crate::backend::Rays;
use crate::geometry::{Detector, DetectorShape, Geometry, Grid, Orbit};
use crate::ranks::Ranks;

fn models() -> Vec<Arc<Model>> {
    let orbit = Orbit::cone(60.0, 100.0, vec![0.0, 33.0, 135.0]);
    let model = |[rows, columns]: [usize; 2], pitch, shape, voxels, roll: f64| {
        let detector = Detector { shape, ..Detector::new(rows, columns, pitch) };
        let mut geometry = Geometry::new(&orbit, &detector).unwrap();
        geometry.views.iter_mut().for_each(|view| view.u.z = roll);
        Arc::new(Model::new(&geometry, &Grid::new(voxels, [1.0; 3]).unwrap()).unwrap())
    };
    vec![
        model([21, 19], 1.7, DetectorShape::Flat, [19, 18, 17], 0.0),
        model([37, 9], 0.7, DetectorShape::Arc, [18, 3, 5], 0.0),
        model([70, 30], 0.2, DetectorShape::Flat, [7, 2, 3], 0.0),
        model([3, 4], 9.0, DetectorShape::Flat, [40, 5, 20], 0.0),
        model([1, 50], 1.0, DetectorShape::Arc, [1, 19, 21], 0.0),
        stack(&Orbit::fan(60.0, 100.0, vec![10.0, 90.0]), 150, 0.3, [3, 5, 18]),
        stack(&Orbit::fan(90.0, 120.0, vec![0.0, 50.0, 200.0]), 50, 1.9, [1, 18, 67]),
        stack(&Orbit::parallel(vec![0.0, 45.0, 100.0]), 30, 0.8, [2, 19, 37]),
        stack(&Orbit::parallel(vec![90.0, 133.0]), 12, 1.0, [27, 3, 17]),
        model([23, 11], 1.7, DetectorShape::Arc, [35, 3, 17], 0.03),
        model([150, 70], 0.1, DetectorShape::Flat, [9, 1, 3], 0.05),
        model([11, 12], 1.5, DetectorShape::Flat, [18, 6, 7], 0.2),
        levelled(&orbit, &Detector::new(21, 13, 1.2), [17, 6, 7]),
        // Footprints that are wider than a stretch of the thin projector.
        stack(&Orbit::parallel(vec![0.0, 30.0, 92.0]), 1500, 0.003, [2, 5, 6]),
    ]
}

/// A model whose detector nods and rolls by about 2°.
fn levelled(orbit: &Orbit, detector: &Detector, voxels: [usize; 3]) -> Arc<Model> {
    let mut geometry = Geometry::new(orbit, detector).unwrap();
    let turn = glam::DMat3::from_axis_angle(glam::DVec3::new(0.6, 0.8, 0.0), 0.04);
    geometry.views.iter_mut().for_each(|view| (view.u, view.v) = (turn * view.u, turn * view.v));
    let model = Model::new(&geometry, &Grid::new(voxels, [1.0; 3]).unwrap()).unwrap();
    assert!(matches!(model.rays, Rays::Levelled(_)));
    Arc::new(model)
}

/// A model whose slices each have a row of their own.
fn stack(orbit: &Orbit, columns: usize, pitch: f64, voxels: [usize; 3]) -> Arc<Model> {
    let detector = Detector { row_pitch: 1.0, ..Detector::new(voxels[0], columns, pitch) };
    let geometry = Geometry::new(orbit, &detector).unwrap();
    Arc::new(Model::new(&geometry, &Grid::new(voxels, [1.0; 3]).unwrap()).unwrap())
}

/// Runs `work` from noise in buffer 0 to noise in buffer 1, whose shapes are (units, unit), on
/// each instruction set, and compares the output with `expected(input, output)`.
fn check(
    model: &Arc<Model>,
    shapes: [(usize, usize); 2],
    work: impl Fn(&mut Cpu, Span, Span) -> Result<()>,
    expected: impl Fn(&[f32], &mut [f32]),
) {
    let span = |buffer: usize| {
        let (count, unit) = shapes[buffer];
        Span { buffer, offset: 0, first: 0, count, unit, fixed: None }
    };
    let values =
        |buffer| span(buffer).elements().map(move |index| noise(index as u32, buffer as u32));
    let [input, output]: [Vec<f32>; 2] = [0, 1].map(|buffer| values(buffer).collect());
    let mut wanted = output.clone();
    expected(&input, &mut wanted);
    let size = wanted.iter().fold(0.0, |most, value| value.abs().max(most));
    // On a wide detector, fused and unfused sums round a footprint's edge to different places.
    let tolerance = (f32::EPSILON * model.columns as f32).max(3e-5);
    for instructions in Instructions::available() {
        let mut cpu = Cpu::new(2, instructions, PathBuf::new()).unwrap();
        cpu.prepare(model, &[0, 1].map(|buffer| span(buffer).bytes().end as u64), &[]).unwrap();
        cpu.buffers.0[0].copy_from_slice(&input);
        cpu.buffers.0[1].copy_from_slice(&output);
        work(&mut cpu, span(0), span(1)).unwrap();
        for (index, (found, wanted)) in cpu.buffers.0[1].iter().zip(&wanted).enumerate() {
            let name = instructions.name();
            assert!(
                (found - wanted).abs() <= tolerance * size,
                "{name}, {shapes:?}, {index}: {found} for {wanted}"
            );
        }
    }
}

fn upright_element(
    view: &Upright,
    purpose: &Purpose,
    rows: usize,
    [i, j, k]: [f32; 3],
    column: f32,
    row: usize,
) -> f32 {
    let footprint = view.footprint(i, j, purpose);
    let bottom = footprint.bottom + k * footprint.rows_per_slice;
    let extended = purpose.is_fbp() && view.is_cone();
    let low = if extended && row == 0 { f32::MIN } else { row as f32 };
    let high = if extended && row == rows - 1 { f32::MAX } else { row as f32 + 1.0 };
    let overlap = (high.min(bottom + footprint.height) - low.max(bottom)).max(0.0);
    let factor = if purpose.is_fbp() {
        purpose.turns.weight(k + 0.5, view.turns_slice)
    } else {
        view.secant(column, row as f32)
    };
    footprint.gain * footprint.columns.share(column) * overlap * factor
}

/// Visits every element of A with its voxel and its pixel.
fn for_each_element(model: &Model, purpose: &Purpose, mut visit: impl FnMut(usize, usize, f32)) {
    for voxel in 0..model.ny * model.plane_len() {
        let [i, j, k] = place(model, voxel).map(|index| index as f32);
        for pixel in 0..model.views * model.view_len() {
            let (view, row) = (pixel / model.view_len(), pixel % model.rows);
            let column = (pixel / model.rows % model.columns) as f32;
            let element = match &model.rays {
                Rays::Upright(views) => {
                    upright_element(&views[view], purpose, model.rows, [i, j, k], column, row)
                }
                Rays::Levelled(_) => unreachable!("its footprints are those of `projected`"),
                Rays::Tilted(views) => {
                    let footprint = views[view].footprint(i, j, k, purpose);
                    footprint.gain
                        * footprint.columns.share(column)
                        * footprint.rows.share(row as f32)
                }
            };
            visit(voxel, pixel, element);
        }
    }
}

/// The same for any model. A levelled one's matrix is the interpolation's times the upright one.
fn for_each_product(model: &Model, purpose: &Purpose, mut visit: impl FnMut(usize, usize, f32)) {
    let Rays::Levelled(levelled) = &model.rays else {
        return for_each_element(model, purpose, visit);
    };
    let upright = model.projected();
    // For each upright pixel, every tilted one that reads it, and with what weight.
    let readers = |pixel: usize| {
        let (number, at) = (pixel / upright.view_len(), pixel % upright.view_len());
        let (view, column, row) = (&levelled.maps[number], at / upright.rows, at % upright.rows);
        let beyond = if view.repeats_rows(purpose) { upright.rows as i32 } else { 0 };
        let mut found = Vec::new();
        for from_column in 0..model.columns {
            for from_row in -beyond..model.rows as i32 + beyond {
                let place = view.place(from_column as f32, from_row as f32, purpose);
                let weight = cubic(place.column - column as f32) * cubic(place.row - row as f32);
                let stored =
                    from_column * model.rows + (from_row.max(0) as usize).min(model.rows - 1);
                if weight != 0.0 {
                    found.push((
                        number * model.view_len() + stored,
                        weight * view.gain(&place, purpose),
                    ));
                }
            }
        }
        found
    };
    let readers: Vec<_> = (0..upright.views * upright.view_len()).map(readers).collect();
    for_each_element(&upright, purpose, |voxel, pixel, element| {
        for &(reader, weight) in readers[pixel].iter().filter(|_| element != 0.0) {
            visit(voxel, reader, element * weight);
        }
    });
}

fn place(model: &Model, voxel: usize) -> [u32; 3] {
    [voxel / model.nz % model.nx, voxel / model.plane_len(), voxel % model.nz]
        .map(|index| index as u32)
}

#[test]
fn projectors_apply_the_kernels_matrix() {
    for model in &models() {
        let (image, data) = ((model.ny, model.plane_len()), (model.views, model.view_len()));
        check(
            model,
            [image, data],
            |cpu, x, y| cpu.project(x, y, true),
            |x, y| {
                for_each_product(model, &Purpose::MATCHED, |voxel, pixel, a| {
                    y[pixel] += a * x[voxel]
                });
            },
        );
        let mut helical = Purpose::FBP;
        if model.nz > 3 {
            helical.turns = Turns { length: 6.0, fade: 3.0, lowest: 1.0, highest: 30.0 };
        }
        for purpose in &[Purpose::MATCHED, helical] {
            check(
                model,
                [data, image],
                |cpu, y, x| cpu.backproject(y, x, true, purpose),
                |y, x| {
                    for_each_product(model, purpose, |voxel, pixel, a| x[voxel] += a * y[pixel]);
                },
            );
        }
    }
}

/// Each rank's part is run in turn, and the parts are put together as the exchanges would.
#[test]
fn the_ranks_parts_of_a_levelled_model_make_the_whole() {
    let apply = |model: Model, input: Array3<f32>, purpose: Option<&Purpose>| {
        let shapes = [[model.ny, model.nx, model.nz], [model.views, model.columns, model.rows]];
        let [image, data] = [0, 1].map(|buffer| {
            let [count, lines, line] = shapes[buffer];
            Span { buffer, offset: 0, first: 0, count, unit: lines * line, fixed: None }
        });
        let mut cpu = Cpu::new(1, Instructions::available()[0], PathBuf::new()).unwrap();
        cpu.prepare(&Arc::new(model), &[image, data].map(|it| it.bytes().end as u64), &[]).unwrap();
        let (from, to) = if purpose.is_some() { (1, 0) } else { (0, 1) };
        cpu.buffers.0[from].iter_mut().zip(&input).for_each(|(to, from)| *to = *from);
        match purpose {
            Some(purpose) => cpu.backproject(data, image, false, purpose).unwrap(),
            None => cpu.project(image, data, false).unwrap(),
        }
        Array3::from_shape_vec(shapes[to], cpu.buffers.0[to].to_vec()).unwrap()
    };
    let random = |shape: [usize; 3]| {
        Array3::from_shape_fn(shape, |(a, b, c)| noise((b * 999 + c) as u32, a as u32))
    };
    // The volume overhangs the detector, which is offset.
    let (x, y) = (random([9, 10, 100]), random([3, 40, 90]));
    let detector = Detector { centre_column: 8.0, ..Detector::new(90, 40, 1.1) };
    let whole =
        levelled(&Orbit::cone(200.0, 260.0, vec![0.0, 33.0, 135.0]), &detector, [100, 9, 10]);
    let mut beside = Purpose::FBP;
    beside.first_column = -40.0;
    let (mut sum, mut bytes) = (Array3::zeros(y.dim()), Vec::new());
    for own in 0..7 {
        let mut ranks = Ranks::ALONE;
        (ranks.own, ranks.count) = (own, 7);
        let model = whole.shared(ranks, 1).unwrap();
        let part = model.share.as_ref().unwrap().own().clone();
        assert!(matches!(model.rays, Rays::Levelled(_)) && part.rows.len() < 40);
        bytes.push(Cpu::working_bytes(&model, 1));
        let rows = s![.., .., part.rows.clone()];
        let found = apply(model.clone(), x.slice(s![.., .., part.held]).to_owned(), None);
        sum.slice_mut(rows).scaled_add(1.0, &found);
        for purpose in [Purpose::MATCHED, Purpose::FBP, beside] {
            let wanted = apply((*whole).clone(), y.clone(), Some(&purpose));
            let found = apply(model.clone(), y.slice(rows).to_owned(), Some(&purpose));
            let apart = &found.slice(s![.., .., model.slices.clone()])
                - &wanted.slice(s![.., .., part.slices.clone()]);
            assert!(apart.iter().all(|it| it.abs() < 2e-4), "rank {own}, {purpose:?}");
        }
    }
    assert!((sum - apply((*whole).clone(), x, None)).iter().all(|it| it.abs() < 2e-4));
    assert!(bytes.iter().all(|it| *it == bytes[0]), "the ranks' plans would differ");
}

#[test]
fn stencils_apply_the_kernels_sums() {
    let taps = [([0, 0, 0], 1.0), ([-2, 1, 0], -2.0), ([1, 2, 0], 0.5), ([0, 1, -1], 3.0)];
    let taps = taps.map(|(offset, weight)| Tap { offset, weight });
    for model in &models() {
        let (shape, images) = (&model.shape(), [(model.ny, model.plane_len()); 2]);
        let near = |x: &[f32], voxel: usize, offset: Offset| {
            x[(voxel as i64 + shape.stride(offset)) as usize]
        };
        let uneven = std::array::from_fn(|pair| (pair % 4) as f32);
        let along_axes = std::array::from_fn(|pair| f32::from(pair < 3));
        for (potential, weights) in [
            (Potential::L1, [1.0; 13]),
            (Potential::L1, along_axes),
            (Potential::L1, uneven),
            (Potential::huber(0.3), [1.0; 13]),
            (Potential::huber(0.3), uneven),
            (Potential::fair(0.3), uneven),
        ] {
            let update = UpdateZ { weights, potential, keep: 0.7, gain: 0.2 };
            check(
                model,
                images,
                |cpu, x, z| cpu.update_z(&update, x, z),
                |x, z| {
                    for (voxel, z) in z.iter_mut().enumerate() {
                        *z = update.blend(
                            *z,
                            update.gradient(shape, place(model, voxel), |offset| {
                                near(x, voxel, offset)
                            }),
                        );
                    }
                },
            );
        }
        for (direction, keep) in [(Direction::Forward, 0.0), (Direction::Transposed, 1.0)] {
            let taps = &taps[..if model.nz > 1 { 4 } else { 3 }];
            check(
                model,
                images,
                |cpu, x, out| cpu.convolve(taps, direction, x, out),
                |x, out| {
                    for (voxel, out) in out.iter_mut().enumerate() {
                        *out = keep * *out
                            + convolve(taps, direction, shape, place(model, voxel), |offset| {
                                near(x, voxel, offset)
                            });
                    }
                },
            );
        }
    }
}

#[test]
fn the_fused_step_is_its_two_parts() {
    let advance_u = AdvanceU { lead: 3.0, z_lead: 0.5 };
    let update_z = UpdateZ { weights: [1.0; 13], potential: Potential::L1, keep: 0.7, gain: 0.2 };
    for (model, instructions) in models().iter().zip(Instructions::available().into_iter().cycle())
    {
        let (count, unit) = (model.ny, model.plane_len());
        let [x, arrays @ ..] = [0, 1, 2, 3].map(|buffer| Span {
            buffer,
            offset: 0,
            first: 0,
            count,
            unit,
            fixed: None,
        });
        let [fused, apart] = [true, false].map(|is_fused| {
            let mut cpu = Cpu::new(2, instructions, PathBuf::new()).unwrap();
            cpu.prepare(model, &[x.bytes().end as u64; 4], &[]).unwrap();
            for (seed, buffer) in (0..).zip(&mut cpu.buffers.0) {
                (0..).zip(buffer.iter_mut()).for_each(|(index, value)| *value = noise(index, seed));
            }
            if is_fused {
                cpu.advance_duals(&DualStep { advance_u, update_z }, x, arrays).unwrap();
            } else {
                let all = Counted { line: 1, start: 0, end: 1 };
                cpu.map(&advance_u, arrays.map(Operand::Span), all).unwrap();
                cpu.update_z(&update_z, x, arrays[2]).unwrap();
            }
            cpu.buffers.0.iter().map(|buffer| buffer.to_vec()).collect::<Vec<_>>()
        });
        assert_eq!(fused, apart);
    }
}

#[test]
fn equal_neighbours_have_no_sign() {
    let model = &models()[0];
    let update = UpdateZ { weights: [1.0; 13], potential: Potential::L1, keep: 0.0, gain: 1.0 };
    let zeros = |cpu: &mut Cpu, x: Span, z| {
        cpu.buffers.0[0].iter_mut().for_each(|value| *value *= 0.0);
        cpu.update_z(&update, x, z)
    };
    // Half of the zeros are −0.
    check(model, [(model.ny, model.plane_len()); 2], zeros, |_, z| z.fill(0.0));
}

#[test]
fn the_row_filter_is_a_plain_convolution() {
    for model in &models() {
        let Model { rows, columns, .. } = **model;
        let taps: Vec<f32> = (0..2 * columns - 1).map(|index| noise(index as u32, 9)).collect();
        let filter = |cpu: &mut Cpu, input, output| {
            cpu.set_row_filter(&taps).and(cpu.filter_rows(input, output))
        };
        check(model, [(model.views, model.view_len()); 2], filter, |input, output| {
            for (pixel, output) in output.iter_mut().enumerate() {
                let column = pixel / rows % columns;
                let term = |other: usize| {
                    taps[column + columns - 1 - other] * input[pixel + other * rows - column * rows]
                };
                *output = (0..columns).map(term).sum();
            }
        });
    }
}
