//! The sectors of a scan, and what their mean frames share.

use std::array::from_fn;
use std::f64::consts::TAU;

use ndarray::Array2;

use super::Shared;

/// Enough that two may hold the object's own detail at a pixel, and the rest still outvote them.
pub(crate) const SECTORS: usize = 8;
/// The middle four of eight Gaussian values have a mean whose standard error is this part of the
/// distance from the second to the seventh: 0.39 σ over 1.70 σ.
const ERROR_IN_RANGE: f32 = 0.23;
/// A jump under this part of what one voxel adds to a ray draws no ring that could be seen. It
/// stands in for the noise of data that have none.
const FAINTEST: f32 = 0.02;

/// One number for each sector, so that the arithmetic vectorises.
type Lanes = [f32; SECTORS];

pub(crate) struct Sectors {
    /// The sector of each view. They follow one another in angle, and hold as many views each.
    pub of_view: Vec<usize>,
    /// The views in order of angle.
    pub order: Vec<usize>,
    /// How far along the arc each of those lies, and its length, in radians.
    pub along: Vec<f64>,
    pub arc: f64,
}

impl Sectors {
    /// From each view's angle in radians. `None` if the views are too few to average the object out.
    pub fn new(angles: impl Iterator<Item = f64>) -> Option<Self> {
        let mut order: Vec<_> = angles.map(|angle| angle.rem_euclid(TAU)).zip(0..).collect();
        let views = order.len();
        if views < 2 * SECTORS {
            return None;
        }
        order.sort_by(|a, b| a.0.total_cmp(&b.0));
        let gap = |at: usize| (order[at].0 - order[(at + views - 1) % views].0).rem_euclid(TAU);
        // The arc starts after its widest gap. Rounding must not choose among equal ones.
        let widest = (0..views).map(gap).fold(0.0, f64::max);
        let start = (0..views).find(|&at| gap(at) > 0.99 * widest)?;
        order.rotate_left(start);
        let along = order.iter().map(|it| (it.0 - order[0].0).rem_euclid(TAU)).collect();
        let order: Vec<usize> = order.iter().map(|it| it.1).collect();
        let mut of_view = vec![0; views];
        order.iter().enumerate().for_each(|(n, &view)| of_view[view] = n * SECTORS / views);
        Some(Self { of_view, order, along, arc: TAU - widest })
    }

    /// From the sum of each sector's frames and their count. The frames are indexed `[row, column]`.
    /// A sector without any takes the place of its nearest, and `None` means that all are so.
    pub fn shared(&self, sums: &[(Array2<f32>, usize)]) -> Option<Shared> {
        let filled = || (0..SECTORS).filter(|&sector| sums[sector].1 > 0);
        filled().next()?;
        let sources: [usize; SECTORS] =
            from_fn(|own| filled().min_by_key(|other| other.abs_diff(own)).unwrap_or(own));
        let (rows, columns) = sums[0].0.dim();
        let [mut jumps, mut errors] = [(); 2].map(|()| Array2::zeros((rows, columns)));
        for row in 0..rows {
            let mean = |column| sources.map(|at| sums[at].0[[row, column]] / sums[at].1 as f32);
            let line: Vec<Lanes> = (0..columns).map(mean).collect();
            for (column, found) in measure(&line).enumerate() {
                [jumps[[row, column]], errors[[row, column]]] = found;
            }
        }
        // Six sectors outvote the rest, and a point moves by 1 − cos of its radius in half of them.
        let still = (1.0 - (3.0 / 8.0 * self.arc).cos()).recip() as f32;
        Some(Shared { jumps, errors, still })
    }
}

/// The jump and its error at each column of a row.
fn measure(line: &[Lanes]) -> impl Iterator<Item = [f32; 2]> {
    let last = line.len() - 1;
    let (low, high) = (line.iter().flatten())
        .fold((f32::MAX, f32::MIN), |(low, high), &value| (low.min(value), high.max(value)));
    let least_error = FAINTEST * (high - low) / line.len() as f32 + f32::EPSILON * high.abs();
    (0..=last).map(move |column| {
        if last < SECTORS {
            return [0.0, 1.0];
        }
        // The slope is the median of the six steps around this one, or of the last six.
        let first = column.saturating_sub(3).min(last - 6);
        let step = |to: usize| less(line[to], line[to.max(1) - 1]);
        let [.., below, above, _, _, _] = sorted(from_fn(|n| match n {
            6 => [f32::MIN; SECTORS],
            7 => [f32::MAX; SECTORS],
            _ => step(first + n + usize::from(first + n >= column)),
        }));
        let slope = from_fn(|lane| below[lane].midpoint(above[lane]));
        let jumps = if column == 0 { [0.0; SECTORS] } else { less(step(column), slope) };
        let [_, [low], [a], [b], [c], [d], [high], _] = sorted(jumps.map(|jump| [jump]));
        [(a + b + c + d) / 4.0, (ERROR_IN_RANGE * (high - low)).max(least_error)]
    })
}

fn less(a: Lanes, b: Lanes) -> Lanes {
    from_fn(|lane| a[lane] - b[lane])
}

/// Sorts each lane with Batcher's network, which has no branches.
#[inline(always)]
fn sorted<const N: usize>(mut values: [[f32; N]; 8]) -> [[f32; N]; 8] {
    let lower = [0, 2, 4, 6, 0, 1, 4, 5, 1, 5, 0, 1, 2, 3, 2, 3, 1, 3, 5];
    let upper = [1, 3, 5, 7, 2, 3, 6, 7, 2, 6, 4, 5, 6, 7, 4, 5, 2, 4, 6];
    for (lower, upper) in lower.into_iter().zip(upper) {
        let (a, b) = (values[lower], values[upper]);
        values[lower] = from_fn(|lane| if a[lane] < b[lane] { a[lane] } else { b[lane] });
        values[upper] = from_fn(|lane| if a[lane] < b[lane] { b[lane] } else { a[lane] });
    }
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_network_sorts() {
        // One that sorts every pattern of 0 and 1 sorts everything.
        for bits in 0..=u8::MAX {
            assert!(sorted::<1>(from_fn(|at| [f32::from(bits >> at & 1)])).is_sorted());
        }
    }

    #[test]
    fn sectors_follow_the_arc_in_whatever_order_it_was_taken() {
        let degrees = (0..16).map(|n| f64::from(n * 7 % 16) * 4.0 - 30.0);
        let sectors = Sectors::new(degrees.map(f64::to_radians)).unwrap();
        assert_eq!(sectors.of_view, Vec::from_iter((0..16).map(|n| n * 7 % 16 / 2)));
        assert!((sectors.arc.to_degrees() - 60.0).abs() < 1e-9);
    }
}
