//! Order statistics and small linear fits, which the corrections share.

use ndarray::{ArrayView1, s};

/// The median absolute value of normal noise, in standard deviations.
pub(crate) const MEDIAN_DEVIATION: f32 = 0.6745;

/// The median of the values, which it reorders, or 0 if there are none.
pub(crate) fn median<T: Copy + Default + Halfway>(values: &mut [T]) -> T {
    if values.is_empty() {
        return T::default();
    }
    let is_even = values.len().is_multiple_of(2);
    let (below, &mut upper, _) = values.select_nth_unstable_by(values.len() / 2, T::order);
    let lower = is_even.then(|| below.iter().copied().max_by(T::order)).flatten();
    lower.map_or(upper, |lower| upper.halfway(lower))
}

/// What [`median`] needs of a float of either width.
pub(crate) trait Halfway {
    fn order(&self, other: &Self) -> std::cmp::Ordering;
    fn halfway(self, other: Self) -> Self;
}

macro_rules! halfway {
    ($($float:ty),*) => {$(
        impl Halfway for $float {
            fn order(&self, other: &Self) -> std::cmp::Ordering {
                self.total_cmp(other)
            }

            fn halfway(self, other: Self) -> Self {
                self.midpoint(other)
            }
        }
    )*};
}
halfway!(f32, f64);

/// The value that this `share` of the finite values lie below, or 0 if there are none.
pub(crate) fn quantile(values: impl IntoIterator<Item = f32>, share: f32) -> f32 {
    let mut values: Vec<f32> = values.into_iter().filter(|value| value.is_finite()).collect();
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    let rank = ((last as f32 * share).round() as usize).min(last);
    *values.select_nth_unstable_by(rank, f32::total_cmp).1
}

/// At most `most` of `0..count`, evenly spread, and none at the very ends unless all are taken.
pub(crate) fn spread(count: usize, most: usize) -> impl ExactSizeIterator<Item = usize> + Clone {
    let taken = count.min(most);
    (0..taken).map(move |index| (2 * index + 1) * count / (2 * taken))
}

/// How far `profile` must move to lie on `reference`, up to a third of its length.
pub(crate) fn lag(profile: ArrayView1<f32>, reference: ArrayView1<f32>) -> Option<f32> {
    /// Two profiles that correlate less than this at their best say nothing of a shift.
    const ALIKE: f32 = 0.5;
    let length = profile.len() as isize;
    if length < 12 {
        return None;
    }
    // Slopes are matched, as they take no notice of a level or of what leaves at the ends.
    let step = 2.max(length / 64);
    let [own, other] =
        [profile, reference].map(|it| &it.slice(s![step..]) - &it.slice(s![..-step]));
    let (length, scale) = (length - step, (own.dot(&own) * other.dot(&other)).sqrt());
    let correlation = |lag: isize| {
        let (own, other) = if lag >= 0 { (&own, &other) } else { (&other, &own) };
        own.slice(s![..length - lag.abs()]).dot(&other.slice(s![lag.abs()..])) / scale
    };
    let lags = (-length / 3..=length / 3).map(|lag| (lag, correlation(lag)));
    let (best, peak) = lags.max_by(|a, b| a.1.total_cmp(&b.1))?;
    let (before, after) = (correlation(best - 1), correlation(best + 1));
    let between = (before - after) / (2.0 * (before - 2.0 * peak + after));
    (peak > ALIKE && between.abs() <= 0.5).then_some(best as f32 + between)
}

/// The normal equations of a weighted linear fit with `N` unknowns.
#[derive(Clone, Copy)]
pub(crate) struct LeastSquares<const N: usize> {
    matrix: [[f64; N]; N],
    right: [f64; N],
}

impl<const N: usize> Default for LeastSquares<N> {
    fn default() -> Self {
        Self { matrix: [[0.0; N]; N], right: [0.0; N] }
    }
}

impl<const N: usize> LeastSquares<N> {
    /// Adds the equation `terms · unknowns = value`.
    pub fn add(&mut self, terms: [f64; N], value: f64, weight: f64) {
        for ((row, right), term) in self.matrix.iter_mut().zip(&mut self.right).zip(terms) {
            row.iter_mut().zip(terms).for_each(|(sum, other)| *sum += weight * term * other);
            *right += weight * term * value;
        }
    }

    /// `None` if the equations do not determine every unknown.
    pub fn solve(&self) -> Option<[f64; N]> {
        self.solve_first(N)
    }

    /// The fit of the first `count` unknowns, with the others held at 0.
    pub fn solve_first(&self, count: usize) -> Option<[f64; N]> {
        // The matrix is positive definite, so elimination needs no pivoting.
        let Self { mut matrix, mut right } = *self;
        for pivot in 0..count {
            let (line, value) = (matrix[pivot], right[pivot]);
            if !line[pivot].is_normal() || line[pivot] <= 1e-12 * self.matrix[pivot][pivot] {
                return None;
            }
            for row in (0..count).filter(|&row| row != pivot) {
                let factor = matrix[row][pivot] / line[pivot];
                matrix[row]
                    .iter_mut()
                    .zip(line)
                    .for_each(|(entry, above)| *entry -= factor * above);
                right[row] -= factor * value;
            }
        }
        let solved =
            std::array::from_fn(|at| if at < count { right[at] / matrix[at][at] } else { 0.0 });
        solved.iter().all(|value: &f64| value.is_finite()).then_some(solved)
    }
}
