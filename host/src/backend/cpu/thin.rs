//! The projector for one slice and one row, where the lanes run along x.

use fearless_simd::prelude::*;
use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Purpose, Upright};

use super::simd::{Floats, Lanes, MAX_LANES};
use super::tiles::{Lines, Tile, TileMut, reach, weigh};
use crate::backend::{Model, Rays};

/// The most columns of a shadow that are handled at a time.
const TAPS: usize = 8;

/// Whether the one row sees exactly the one slice, in every view.
pub(super) fn suits(model: &Model) -> bool {
    let level = |view: &Upright| {
        (view.rows_per_slice, view.centre_row, view.source_slice, view.row_slope)
            == (1.0, 0.0, 0.0, 0.0)
    };
    (model.nz, model.rows) == (1, 1)
        && matches!(&model.rays, Rays::Upright(views) if views.iter().all(level))
}

/// The tile's values, with zeros beyond its edges.
fn unpack(tile: &Tile) -> [[f32; super::TILE]; super::TILE] {
    let mut values = [[0.0; super::TILE]; super::TILE];
    tile.voxels.indexed_iter().for_each(|((j, i, _), value)| values[j][i] = *value);
    values
}

#[inline(always)]
pub(super) fn project<S: Lanes>(simd: S, views: &[Upright], tile: &Tile, lines: &mut Lines) {
    let (values, (height, width, _)) = (unpack(tile), tile.voxels.dim());
    let last = Floats::splat(simd, (tile.corner[0] + width - 1) as f32);
    let mut weights = [[0.0; MAX_LANES]; TAPS];
    for (view, columns, data) in lines.views() {
        for (j, values) in values[..height].iter().enumerate() {
            for i in (0..width).step_by(S::LANES) {
                let along = (Floats::ramp(simd) + (tile.corner[0] + i) as f32).lesser(last);
                let shadow =
                    views[view].shadow(along, (tile.corner[1] + j) as f32, &Purpose::MATCHED);
                let Some((first, count)) = reach(&shadow.columns, &columns) else { continue };
                let gain = shadow.gain * Floats::load(simd, &values[i..]);
                let pixels = (first - columns.start as f32).whole();
                for tap in (0..count).step_by(TAPS) {
                    let weights = &mut weights[..TAPS.min(count - tap)];
                    weigh(&shadow.columns, gain, first + tap as f32, weights);
                    for (lane, &pixel) in pixels.as_slice().iter().enumerate() {
                        let data = &mut data[pixel as usize + tap..][..weights.len()];
                        data.iter_mut()
                            .zip(&*weights)
                            .for_each(|(sum, weights)| *sum += weights[lane]);
                    }
                }
            }
        }
    }
}

#[inline(always)]
pub(super) fn backproject<S: Lanes>(
    simd: S,
    (model, views, purpose): (&Model, &[Upright], &Purpose),
    data: &[f32],
    tile: &mut TileMut,
) {
    let mut sums = unpack(&Tile { corner: tile.corner, voxels: tile.voxels.view() });
    let (height, width, _) = tile.voxels.dim();
    let last = Floats::splat(simd, (tile.corner[0] + width - 1) as f32);
    for (view, data) in views.iter().zip(data.chunks(model.columns)) {
        for (j, sums) in sums[..height].iter_mut().enumerate() {
            for i in (0..width).step_by(S::LANES) {
                let along = (Floats::ramp(simd) + (tile.corner[0] + i) as f32).lesser(last);
                let shadow = view.shadow(along, (tile.corner[1] + j) as f32, purpose);
                let Some((first, count)) = reach(&shadow.columns, &(0..model.columns)) else {
                    continue;
                };
                // The shadows move one way along x, so the outer lanes nearly always bound the rest.
                let pixels = first.whole();
                let base = (pixels[0].min(pixels[S::LANES - 1]) as usize).saturating_sub(1);
                let within: S::u32s = (pixels - base as i32).bitcast();
                let near = within.simd_lt(2 * S::LANES as u32).all_true();

                let (mut edge, mut before) = (first, shadow.columns.integral_to(first));
                let mut sum = first.constant(0.0);
                for tap in 0..count {
                    let values = match data.get(base + tap..base + tap + 2 * S::LANES) {
                        Some(window) if near => {
                            let (low, high) = (
                                Floats::load(simd, window),
                                Floats::load(simd, &window[S::LANES..]),
                            );
                            simd.pick_of_two(low.0, high.0, within.bitcast())
                        }
                        _ => S::f32s::from_fn(
                            simd,
                            #[inline(always)]
                            |lane| data[pixels[lane] as usize + tap],
                        ),
                    };
                    edge = edge + 1.0;
                    let after = shadow.columns.integral_to(edge);
                    sum = (after - before).fma(Floats(values), sum);
                    before = after;
                }
                sum.fma(shadow.gain, Floats::load(simd, &sums[i..])).store(&mut sums[i..]);
            }
        }
    }
    tile.voxels.indexed_iter_mut().for_each(|((j, i, _), value)| *value = sums[j][i]);
}
