//! Paganin's filter, which undoes the fringes of propagation behind one material.
//!
//! The measured transmission is (1 − L²∇²) times the one in contact with the object. With the
//! Laplacian of the pixel grid, a cosine transform along the rows leaves a tridiagonal system
//! down each column.

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayViewMut2, Axis, Zip};
use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

/// Under a ten-thousandth of the kernel lies beyond this many lengths.
const LENGTHS_OF_REACH: f64 = 9.0;

#[derive(Clone)]
pub(crate) struct Paganin {
    /// L in rows and in columns.
    lengths: [f64; 2],
    /// The columns of the detector that are filtered.
    pub columns: Range<usize>,
    /// All of its rows.
    rows: usize,
    fft: Arc<dyn Fft<f64>>,
    turns: Arc<[Complex64]>,
}

fn widened(part: &Range<usize>, reach: usize, count: usize) -> Range<usize> {
    part.start.saturating_sub(reach)..count.min(part.end + reach)
}

fn reach(length: f64) -> usize {
    (LENGTHS_OF_REACH * length).ceil().min(1e9) as usize
}

impl Paganin {
    /// The frames of memory that a reader needs for it: the result, and a block and its pivots in
    /// double precision.
    pub const FRAMES: u64 = 5;

    /// The `kept` columns get the values that they would have in the whole frame.
    pub fn new(lengths: [f64; 2], [rows, columns]: [usize; 2], kept: &Range<usize>) -> Self {
        let columns = widened(kept, reach(lengths[1]), columns);
        let count = columns.len();
        let turn = |index| Complex64::cis(-PI * index as f64 / (2 * count) as f64);
        let (fft, turns) = (FftPlanner::new().plan_fft_forward(2 * count), (0..count).map(turn));
        Self { lengths, columns, rows, fft, turns: turns.collect() }
    }

    /// Which of `rows` each block gives, and the rows that it is made from. Blocks have fixed
    /// places, so that no value depends on which rows are asked for.
    pub fn blocks(&self, rows: &Range<usize>) -> Vec<[Range<usize>; 2]> {
        let reach = reach(self.lengths[0]);
        let height = (2 * reach).max(16);
        let block = |index: usize| {
            let own = index * height..(index + 1) * height;
            [own.start.max(rows.start)..own.end.min(rows.end), widened(&own, reach, self.rows)]
        };
        (rows.start / height..rows.end.div_ceil(height)).map(block).collect()
    }

    /// Filters line integrals of its `columns`, which are mirrored at their edges.
    pub fn apply(&self, mut integrals: ArrayViewMut2<f32>) {
        // Only a pixel beyond the crop can be other than finite.
        let mut light = integrals.mapv(|b| if b.is_finite() { f64::from(-b).exp() } else { 1.0 });
        // The result is a mean, so only rounding could take it below this.
        let darkest = light.fold(f64::MAX, |least, &it| least.min(it)).max(f64::MIN_POSITIVE);
        let count = self.columns.len();
        let mut line = vec![Complex64::ZERO; 2 * count];
        let mut scratch = vec![Complex64::ZERO; self.fft.get_inplace_scratch_len()];
        for mut row in light.rows_mut() {
            line.fill(Complex64::ZERO);
            line.iter_mut().zip(&row).for_each(|(to, from)| to.re = *from);
            self.fft.process_with_scratch(&mut line, &mut scratch);
            row.indexed_iter_mut().for_each(|(at, to)| *to = (line[at] * self.turns[at]).re);
        }
        self.solve_columns(&mut light);
        for (row, mut out) in light.rows().into_iter().zip(integrals.rows_mut()) {
            line.fill(Complex64::ZERO);
            row.indexed_iter().for_each(|(at, from)| line[at] = self.turns[at] * from);
            line[0] /= 2.0;
            self.fft.process_with_scratch(&mut line, &mut scratch);
            for (to, from) in out.iter_mut().zip(&line) {
                *to = -(2.0 * from.re / count as f64).max(darkest).ln() as f32;
            }
        }
    }

    /// Thomas's algorithm, for all frequencies at once.
    fn solve_columns(&self, spectra: &mut Array2<f64>) {
        let ([down, along], last) = (self.lengths.map(|it| it * it), spectra.nrows() - 1);
        let own: Array1<f64> =
            self.turns.iter().map(|it| 1.0 + 4.0 * along * it.im * it.im).collect();
        let mut shares = Array2::zeros(spectra.dim());
        let (mut share, mut value) = (Array1::<f64>::zeros(own.len()), Array1::zeros(own.len()));
        for (at, mut row) in spectra.axis_iter_mut(Axis(0)).enumerate() {
            let neighbours = f64::from(u8::from(at > 0) + u8::from(at < last));
            Zip::from(&mut row).and(&own).and(&mut share).and(&mut value).for_each(
                |given, own, share, value: &mut f64| {
                    let pivot = own + down * (neighbours - *share);
                    *given = (*given + down * *value) / pivot;
                    (*share, *value) = (down / pivot, *given);
                },
            );
            shares.row_mut(at).assign(&share);
        }
        for at in (0..last).rev() {
            Zip::from(spectra.row_mut(at)).and(shares.row(at)).and(&mut value).for_each(
                |given, share, below| {
                    *given += share * *below;
                    *below = *given;
                },
            );
        }
    }
}
