//! The projectors on arrays that may pass 2³¹ elements. The host holds one plane or view of those.

use std::time::Instant;

use pdfw_kernels::fixed::noise;
use pdfw_kernels::footprint::Purpose;
use pdfw_kernels::rules::Distance;

use super::report::{Check, TOLERANCE};
use super::{Bench, relative_error, values};
use crate::backend::{Backend, Counted, Device, Operand, Span};
use crate::error::Result;

impl Bench {
    /// For noise x, ⟨Ax, Ax⟩ must be ⟨x, AᵀAx⟩. That would also hold if both directions left out
    /// the end of the larger array, so the reference computes that end too.
    pub(super) fn transpose(&mut self, case: &'static str) -> Result<()> {
        let ([tested, reference], model) = (&mut self.devices, &self.model);
        let whole =
            |buffer, count, unit| Span { buffer, offset: 0, first: 0, count, unit, fixed: None };
        let image = whole(0, model.ny, model.plane_len());
        let data = whole(1, model.views, model.view_len());
        let sizes = |spans: [Span; 2]| spans.map(|span| span.bytes().end as u64);

        tested.prepare(model, &sizes([image, data]), &[])?;
        fill(tested, image)?;
        let forward_seconds = time(tested, |it| it.project(image, data, false))?;
        let (operands, all) = (
            [Operand::Span(data), Operand::Constant(0.0), Operand::Constant(1.0)],
            Counted { line: 1, start: 0, end: 1 },
        );
        let forward = tested.map(&Distance { scale: 1.0 }, operands, all)?;
        let back_seconds =
            time(tested, |it| it.backproject(data, image, false, &Purpose::MATCHED))?;
        let mut back = 0.0;
        for plane in image.units() {
            let pairs = values(tested, unit(image, plane))?.into_iter().zip(noise_of(image, plane));
            back += pairs.map(|(found, x)| f64::from(found) * f64::from(x)).sum::<f64>();
        }

        let image_is_larger = image.elements().len() > data.elements().len();
        let larger = if image_is_larger { image } else { data };
        let last = unit(larger, larger.count - 1);
        let alone = Span { offset: 0, ..last };
        let reference_seconds = if image_is_larger {
            reference.prepare(model, &sizes([alone, data]), &[])?;
            reference.write(data, bytemuck::cast_slice(&values(tested, data)?))?;
            time(reference, |it| it.backproject(data, alone, false, &Purpose::MATCHED))?
        } else {
            reference.prepare(model, &sizes([image, alone]), &[])?;
            fill(reference, image)?;
            time(reference, |it| it.project(image, alone, false))?
        };
        let end_error = relative_error(&values(tested, last)?, &values(reference, alone)?);
        // Noise changes by its own size from pixel to pixel, so it shows each rounding of a place.
        let rounding = 8.0 * f64::from(f32::EPSILON) * model.columns as f64;
        let check = |kernel, error, tolerance, seconds, reference_seconds| Check {
            kernel,
            case,
            error,
            tolerance,
            seconds,
            reference_seconds,
            model_seconds: None,
        };
        // The first has the time of A, and the second that of Aᵀ.
        self.checks.extend([
            check("transpose", (back / forward - 1.0).abs(), TOLERANCE, forward_seconds, 0.0),
            check(
                "last elements",
                end_error,
                rounding.max(TOLERANCE),
                back_seconds,
                reference_seconds,
            ),
        ]);
        Ok(())
    }
}

fn unit(span: Span, index: usize) -> Span {
    Span { offset: index * span.unit, first: index, count: 1, ..span }
}

/// It has both signs, so that a voxel in the wrong place cannot stand in for the right one.
fn noise_of(image: Span, plane: usize) -> impl Iterator<Item = f32> {
    (0..image.unit as u32).map(move |index| noise(index, plane as u32))
}

fn fill(device: &mut Device, image: Span) -> Result<()> {
    image.units().try_for_each(|plane| {
        let values: Vec<_> = noise_of(image, plane).collect();
        device.write(unit(image, plane), bytemuck::cast_slice(&values))
    })
}

fn time(device: &mut Device, work: impl FnOnce(&mut Device) -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    work(device)?;
    device.synchronise()?;
    Ok(start.elapsed().as_secs_f64())
}
