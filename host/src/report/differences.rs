//! Where a result differs from its FBP by more than that difference's own noise.

use ndarray::{Array3, ArrayView2, Axis};

use super::sections::Sections;
use super::viewer::{Figure, Row};
use crate::histogram::Histogram;

/// Differences are averaged over squares this wide. An edge that is only sharper cancels in them,
/// and a lost crack or grain does not.
const WIDTH: usize = 3;
const MOST_PLACES: usize = 5;

/// FBP less the result, in the slices across z.
pub(crate) struct Difference<'a> {
    of: &'a Sections,
    slices: Array3<f32>,
}

/// A square that stands out.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Place {
    /// The slice, the row and the column of its middle, among those that were kept.
    at: [usize; 3],
    /// Its mean over the usual spread of such means.
    size: f32,
}

impl<'a> Difference<'a> {
    pub fn new(fbp: &Sections, result: &'a Sections) -> Self {
        Self { of: result, slices: &fbp.slices(0) - &result.slices(0) }
    }

    /// It opens at the slice that stands out most.
    pub fn row(&self) -> Row<'_> {
        let mut row = Row::across_each_axis(&[("", self.of)]).swap_remove(0);
        let (caption, spacing) = ("FBP less the result".into(), self.of.spacing(0));
        row.shown = standing_out(&self.slices).first().map_or(row.shown, |place| place.at[0]);
        Row { figures: vec![Figure { caption, slices: self.slices.view(), spacing }], ..row }
    }

    /// A sentence for each of the places that stand out most.
    pub fn places(&self) -> Vec<String> {
        let ([_, ny, nx], (_, rows, columns)) = (self.of.grid.shape(), self.slices.dim());
        let sentence = |Place { at: [slice, row, column], size }| {
            format!(
                "At z = {}, y = {}, x = {}, FBP is {} than the result by {:.0} times the usual difference",
                self.of.indices(0)[slice],
                row * (ny / rows),
                column * (nx / columns),
                if size > 0.0 { "brighter" } else { "darker" },
                f32::abs(size)
            )
        };
        standing_out(&self.slices).into_iter().map(sentence).collect()
    }
}

/// The means of a slice's squares within the circle that FBP sees, each with its middle.
fn squares(slice: ArrayView2<'_, f32>) -> impl Iterator<Item = ([usize; 2], f32)> {
    let (rows, columns) = slice.dim();
    let middles = ndarray::indices([rows, columns].map(|count| (count + 1).saturating_sub(WIDTH)));
    let mean = move |(row, column): (usize, usize)| {
        let square = slice.slice(ndarray::s![row..row + WIDTH, column..column + WIDTH]);
        ([row + WIDTH / 2, column + WIDTH / 2], square.sum() / (WIDTH * WIDTH) as f32)
    };
    let from_middle = |at: usize, count: usize| (2 * at + 1) as f32 / count as f32 - 1.0;
    let is_seen = move |([row, column], _): &([usize; 2], f32)| {
        from_middle(*row, rows).hypot(from_middle(*column, columns)) < 0.95
    };
    middles.into_iter().map(mean).filter(is_seen)
}

fn standing_out(slices: &Array3<f32>) -> Vec<Place> {
    let mut places: Vec<Place> = Vec::new();
    for (index, slice) in slices.axis_iter(Axis(0)).enumerate() {
        let mut means = Histogram::default();
        squares(slice).for_each(|(_, mean)| means.add(mean));
        // Noise alone seldom exceeds √(2 ln n) times its spread. Half as much again allows for the
        // noise being stronger inside the object than in the air.
        let least = 1.5 * (2.0 * (slices.len() as f32).ln()).sqrt();
        let spread = means.spread().max(f32::MIN_POSITIVE);
        for ([row, column], mean) in squares(slice).filter(|(_, mean)| mean.abs() > least * spread)
        {
            let place = Place { at: [index, row, column], size: mean / spread };
            let is_near = |other: &Place| {
                (1..3).all(|axis| other.at[axis].abs_diff(place.at[axis]) <= 2 * WIDTH)
            };
            if !places.iter().any(|other| is_near(other) && other.size.abs() >= place.size.abs()) {
                places.retain(|other| !is_near(other));
                places.push(place);
                places.sort_by(|a, b| b.size.abs().total_cmp(&a.size.abs()));
                places.truncate(MOST_PLACES);
            }
        }
    }
    places
}

#[cfg(test)]
mod tests {
    use ndarray::s;
    use pdfw_kernels::fixed::noise;

    use super::*;

    #[test]
    fn a_lost_grain_stands_out_and_noise_and_a_sharper_edge_do_not() {
        let mut slices = Array3::from_shape_fn((3, 60, 60), |(k, j, i)| {
            noise((i + 60 * (j + 60 * k)) as u32, 1)
        });
        slices.slice_mut(s![0, 10..50, 20]).mapv_inplace(|it| it + 1.0);
        slices.slice_mut(s![0, 10..50, 21]).mapv_inplace(|it| it - 1.0);
        assert_eq!(standing_out(&slices), []);
        slices.slice_mut(s![2, 30..33, 40..43]).mapv_inplace(|it| it - 1.5);
        let places = standing_out(&slices);
        assert!(
            places.len() == 1 && places[0].at == [2, 31, 41] && places[0].size < 0.0,
            "{places:?}"
        );
    }
}
