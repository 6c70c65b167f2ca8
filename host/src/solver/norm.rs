//! Operator norms, measured in the solver's own arrays.

use pdfw_kernels::fixed::noise;
use pdfw_kernels::potential::Potential;
use pdfw_kernels::rules::{Combine, Dot, Multiply};

use super::Problem;
use super::arrays::{SLAB, T, X};
use crate::error::Result;
use crate::progress::{Stage, Watch};
use crate::workspace::{Array, Workspace};

/// Both methods approach the norm from below, so their answers are raised by this much.
const LANCZOS_MARGIN: f64 = 1.01;
const POWER_MARGIN: f64 = 1.02;
const MOST_STEPS: usize = 40;

/// L = ‖[W^½ A; D]‖, from just above. Overwrites `X`, `T` and the image `spare`.
pub(super) fn of_stacked_operator(
    space: &mut Workspace,
    problem: &Problem,
    spare: Array,
    watch: &mut Watch,
) -> Result<f64> {
    // The data term is largest on smooth images and the regulariser on rough ones.
    fill_with_noise(space, 1.0)?;
    let norm = if space.is_16_bit(spare) {
        let of_data = power_iteration(space, watch, 4..MOST_STEPS, 1e-3, |space| {
            weigh_projection(space, problem, X)?;
            space.slabs().try_for_each(|slab| space.backproject(T, &problem.data.views, X, &slab))
        })?;
        (of_data + problem.regulariser.transform.norm_squared_bound()).sqrt() * POWER_MARGIN
    } else {
        lanczos(space, problem, spare, watch)?.sqrt() * LANCZOS_MARGIN
    };
    // The operator is zero only when there is nothing to solve, and then any step will do.
    Ok(if norm > 0.0 { norm } else { 1.0 })
}

/// Sets `X` to `mean` plus repeatable noise from −½ to ½.
pub(super) fn fill_with_noise(space: &mut Workspace, mean: f32) -> Result<()> {
    space.write_image(X, |first, block| {
        let (nz, _, nx) = block.dim();
        let values = block.permuted_axes([1, 2, 0]).into_slice().expect("this is the stored order");
        for (index, value) in (first * nx * nz..).zip(values) {
            *value = mean + noise(index as u32, 1);
        }
        Ok(())
    })
}

/// The largest eigenvalue of the symmetric operator that `apply` applies to `X` in place. It stops
/// within `steps` once the estimate grows by less than `tolerance`.
pub(super) fn power_iteration(
    space: &mut Workspace,
    watch: &mut Watch,
    steps: std::ops::Range<usize>,
    tolerance: f64,
    mut apply: impl FnMut(&mut Workspace) -> Result<()>,
) -> Result<f64> {
    normalise(space, X)?;
    let mut estimate = 0.0;
    for step in 1..=steps.end {
        watch.report(Stage::Measuring, step, None)?;
        apply(space)?;
        let previous = std::mem::replace(&mut estimate, normalise(space, X)?);
        if step >= steps.start && estimate <= previous * (1.0 + tolerance) {
            break;
        }
    }
    Ok(estimate)
}

/// The largest eigenvalue of AᵀWA + DᵀD, from the start in `X`.
fn lanczos(
    space: &mut Workspace,
    problem: &Problem,
    spare: Array,
    watch: &mut Watch,
) -> Result<f64> {
    let (mut current, mut other) = (X, spare);
    let (mut diagonal, mut beside) = (Vec::new(), vec![0.0]);
    let mut estimates = vec![0.0; 2];
    normalise(space, current)?;
    space.clear(other)?;
    for step in 0..MOST_STEPS {
        watch.report(Stage::Measuring, step, None)?;
        weigh_projection(space, problem, current)?;
        let mut along = 0.0;
        for slab in space.slabs() {
            space.backproject(T, &problem.data.views, SLAB, &slab)?;
            problem.regulariser.transform.add_gradient(
                space,
                Potential::QUADRATIC,
                current,
                Combine { keep: 1.0, gain: 1.0 },
                SLAB,
                &slab,
            )?;
            space.map(Combine { keep: -beside[step] as f32, gain: 1.0 }, [other, SLAB], &slab)?;
            along += space.map(Dot { scale: 1.0 }, [other, current], &slab)?;
        }
        space.map_all(Combine { keep: 1.0, gain: -along as f32 }, [other, current])?;
        diagonal.push(along);
        beside.push(normalise(space, other)?);
        (current, other) = (other, current);

        let estimate = largest_eigenvalue(&diagonal, &beside);
        estimates.push(estimate);
        // Where D matters the top of the spectrum is crowded, and early estimates rest on a plateau.
        let fewest = if estimate > 20.0 * problem.regulariser.transform.norm_squared_bound() {
            4
        } else {
            16
        };
        let settled = step >= fewest && estimate - estimates[step] <= 3e-3 * estimate;
        if settled || beside[step + 1] <= 1e-6 * estimate {
            break;
        }
    }
    Ok(estimates[estimates.len() - 1])
}

/// `T ← W A image`.
pub(super) fn weigh_projection(
    space: &mut Workspace,
    problem: &Problem,
    image: Array,
) -> Result<()> {
    for group in space.groups(&problem.data.views) {
        space.project(image, T, &group)?;
        space.map(Multiply { scale: 1.0 }, [T, problem.data.weights], &group)?;
    }
    Ok(())
}

/// Scales an image to unit length, and returns the length that it had.
fn normalise(space: &mut Workspace, image: Array) -> Result<f64> {
    let (zero, _one) = (Array::constant(0.0), Array::constant(1.0));
    let length = space.squares(image)?.sqrt();
    if length > 0.0 {
        space.map_all(Combine { keep: length.recip() as f32, gain: 0.0 }, [image, zero])?;
    }
    Ok(length)
}

/// Of the symmetric tridiagonal matrix with `beside[n]` between `diagonal[n − 1]` and
/// `diagonal[n]`, by bisection: a number is above every eigenvalue if all its pivots are positive.
fn largest_eigenvalue(diagonal: &[f64], beside: &[f64]) -> f64 {
    let is_above = |value: f64| {
        let pivot = |last: f64, (on, off): (&f64, &f64)| {
            Some(value - on - off * off / last).filter(|pivot| *pivot > 0.0)
        };
        diagonal.iter().zip(beside).try_fold(1.0, pivot).is_some()
    };
    let (mut low, mut high) = (0.0, diagonal.iter().chain(beside).sum::<f64>() * 2.0);
    for _ in 0..60 {
        let middle = (low + high) / 2.0;
        *(if is_above(middle) { &mut high } else { &mut low }) = middle;
    }
    high
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_second_difference_matrix_has_its_known_top_eigenvalue() {
        let found = super::largest_eigenvalue(&[2.0; 5], &[0.0, 1.0, 1.0, 1.0, 1.0]);
        assert!((found - (2.0 + 3_f64.sqrt())).abs() < 1e-12);
    }
}
