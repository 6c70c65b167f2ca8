//! The part of the detector that a job reads.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Zip, s};

use super::region::hull;
use crate::error::Result;
use crate::geometry::{Geometry, Grid};
use crate::scan::{FrameReader, Scan};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Readout {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    /// The rows and the columns that are averaged into one pixel.
    pub bin: [usize; 2],
}

impl Readout {
    pub fn whole(geometry: &Geometry) -> Self {
        Self { rows: 0..geometry.rows, columns: 0..geometry.columns, bin: [1, 1] }
    }

    /// The rows and the columns whose rays cross a box in any of these views.
    pub fn crossing(geometry: &Geometry, views: &[usize], grid: &Grid) -> Self {
        let corner = |bits: usize| {
            let end = |axis: usize| (bits >> axis & 1) as f64 * grid.shape()[axis] as f64 - 0.5;
            grid.position([0, 1, 2].map(end))
        };
        let [rows, columns] = [(0, geometry.rows), (1, geometry.columns)].map(|(axis, count)| {
            let of_view =
                |&view: &usize| (0..8).map(move |bits| geometry.locate(view, corner(bits))[axis]);
            let [first, last] = hull(views.iter().flat_map(of_view));
            let crossing = (first - 0.5) as usize..count.min((last + 2.5) as usize);
            if crossing.is_empty() { 0..count } else { crossing }
        });
        Self { rows, columns, bin: [1, 1] }
    }

    /// What a [`ReadoutFrames`] holds.
    pub fn reading_bytes(&self, scan: &Scan) -> u64 {
        let (columns, frames) = (scan.geometry().columns, 1 + u64::from(scan.has_weights()));
        let is_direct = self.bin == [1, 1] && self.columns.len() == columns;
        if is_direct { 0 } else { 4 * frames * (self.rows.len() * columns) as u64 }
    }
}

/// Reads the same rows of a window, view after view.
pub(crate) struct ReadoutFrames {
    reader: FrameReader,
    window: Readout,
    /// The whole rows of the values and of the weights, unless they can be read in place.
    buffers: Option<[Array2<f32>; 2]>,
}

impl ReadoutFrames {
    /// `rows` are counted in the window's own pixels.
    pub fn new(scan: &Scan, window: &Readout, rows: Range<usize>) -> Result<Self> {
        let place = |row: usize| window.rows.start + row * window.bin[0];
        let window = Readout { rows: place(rows.start)..place(rows.end), ..window.clone() };
        let buffer = |is_needed: bool| {
            Array2::zeros((window.rows.len() * usize::from(is_needed), scan.geometry().columns))
        };
        let buffers =
            (window.reading_bytes(scan) > 0).then(|| [true, scan.has_weights()].map(buffer));
        Ok(Self { reader: scan.frames()?, window, buffers })
    }

    pub fn read(
        &mut self,
        view: usize,
        mut values: ArrayViewMut2<f32>,
        weights: Option<ArrayViewMut2<f32>>,
    ) -> Result<()> {
        let Readout { rows, columns, bin } = self.window.clone();
        let Some([all_values, all_weights]) = &mut self.buffers else {
            return self.reader.read(view, rows, values, weights);
        };
        let wanted = weights.is_some().then(|| all_weights.view_mut());
        self.reader.read(view, rows, all_values.view_mut(), wanted)?;
        let Some(mut weights) = weights else {
            average(all_values.slice(s![.., columns]), bin, values);
            return Ok(());
        };
        // A pixel with no weight may hold anything, which must not reach its bin.
        let is_binned = bin != [1, 1];
        if is_binned {
            *all_values *= &*all_weights;
        }
        average(all_values.slice(s![.., columns.clone()]), bin, values.view_mut());
        average(all_weights.slice(s![.., columns]), bin, weights.view_mut());
        if is_binned {
            values.zip_mut_with(&weights, |value, weight| *value /= weight.max(f32::MIN_POSITIVE));
        }
        Ok(())
    }
}

fn average(fine: ArrayView2<f32>, bin: [usize; 2], mut coarse: ArrayViewMut2<f32>) {
    let (rows, columns) = coarse.dim();
    coarse.fill(0.0);
    for (row, column) in ndarray::indices(bin).into_iter() {
        let pixels = fine.slice(s![row..rows * bin[0]; bin[0], column..columns * bin[1]; bin[1]]);
        Zip::from(&mut coarse).and(pixels).for_each(|mean, value| *mean += value);
    }
    coarse /= (bin[0] * bin[1]) as f32;
}
