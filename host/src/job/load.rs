//! From the scan's frames to the arrays b and W.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{ArrayView2, Axis};

use crate::backend::Model;
use crate::error::{Result, ensure};
use crate::geometry::{Geometry, Grid};
use crate::progress::{Stage, Watch};
use crate::ranks::Ranks;
use crate::scan::Scan;
use crate::solver::arrays::B;
use crate::workspace::{Array, Extent, Workspace};

/// A part of a scan, and the voxels that are to explain it.
#[derive(Clone)]
pub(super) struct Selection {
    /// The scan's views, in the order that they are stored in.
    pub views: Vec<usize>,
    pub rows: Range<usize>,
    pub geometry: Geometry,
    pub grid: Grid,
    /// With several ranks, this alone is one rank's part.
    pub model: Arc<Model>,
}

impl Selection {
    pub fn new(scan: &Scan, views: Vec<usize>, rows: Range<usize>, grid: Grid) -> Result<Self> {
        let whole = scan.geometry();
        let geometry =
            whole.select(views.iter().copied()).window(rows.clone(), 0..whole.columns, [1, 1]);
        let model = Arc::new(Model::new(&geometry, &grid)?);
        Ok(Self { views, rows, geometry, grid, model })
    }

    /// Divided among the ranks, if there are several, with this many ghost slices.
    pub fn shared(self, ranks: Ranks, ghosts: usize) -> Result<Self> {
        if ranks.count == 1 {
            return Ok(self);
        }
        Ok(Self { model: Arc::new(self.model.shared(ranks, ghosts)?), ..self })
    }

    /// The same rows and voxels, divided in the same way, with other views.
    pub fn with_views(&self, scan: &Scan, views: Vec<usize>) -> Result<Self> {
        let ghosts = self.model.share.as_ref().map_or(0, |share| share.ghosts);
        Self::new(scan, views, self.rows.clone(), self.grid)?.shared(self.model.ranks(), ghosts)
    }

    /// Fills `B`, and `weights` unless it is a constant.
    pub fn load(
        &self,
        scan: &Scan,
        space: &mut Workspace,
        weights: Array,
        watch: &mut Watch,
    ) -> Result<Totals> {
        let is_weighted = !matches!(weights.extent, Extent::Constant(_));
        let mut reader = scan.frames()?;
        let mut totals = Totals::default();
        let [_, first] = self.model.origin();
        let rows = self.rows.start + first..self.rows.start + first + self.model.rows;
        // A few rows tell as much as all of them, for what is only a scale.
        let is_sampled = |row: &usize| (first + row).is_multiple_of(self.rows.len().div_ceil(16));
        let sampled: Vec<usize> = self.model.counted_rows().filter(is_sampled).collect();
        for group in space.groups(&space.views()) {
            space.write_views([B, weights], &group, |view, [mut values, mut weights]| {
                watch.report(Stage::Reading, view, Some(self.views.len()))?;
                let weights_out = is_weighted.then(|| weights.view_mut());
                reader.read(self.views[view], rows.clone(), values.view_mut(), weights_out)?;
                let weights = is_weighted.then(|| weights.view());
                totals.add(values.view(), weights, &sampled);
                totals.sign(
                    self.views[view],
                    [values.view()].into_iter().chain(weights.as_ref().map(|w| w.view())),
                );
                Ok(())
            })?;
        }
        totals.pool(self.model.ranks());
        ensure!(
            totals.largest < Totals::LARGEST,
            "the line integrals reach {:e}, too large to square in single precision; scale them down",
            totals.largest
        );
        Ok(totals)
    }
}

/// Sums over the data, from which their scale follows.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    /// Σ b² and Σ |b|.
    squares: f64,
    sizes: f64,
    /// Σ over the detector's rows of (Σ |b|)², and Σ W |b|.
    row_sizes_squared: f64,
    weighted_sizes: f64,
    largest: f32,
    checksum: u32,
}

impl Totals {
    const LARGEST: f32 = 1e17;

    fn add(&mut self, values: ArrayView2<f32>, weights: Option<ArrayView2<f32>>, rows: &[usize]) {
        self.largest = values.fold(self.largest, |largest, value| largest.max(value.abs()));
        for &row in rows {
            let weights = weights.as_ref().map(|weights| weights.index_axis(Axis(0), row));
            let mut row_size = 0.0;
            for (column, &value) in values.row(row).iter().enumerate() {
                let size = f64::from(value.abs());
                let weight = weights.as_ref().map_or(1.0, |weights| f64::from(weights[column]));
                self.squares += size * size;
                self.weighted_sizes += weight * size;
                row_size += size;
            }
            self.sizes += row_size;
            self.row_sizes_squared += row_size * row_size;
        }
    }

    fn sign<'a>(&mut self, view: usize, frames: impl Iterator<Item = ArrayView2<'a, f32>>) {
        let mut checksum = crc32fast::Hasher::new_with_initial(view as u32);
        for frame in frames {
            checksum
                .update(bytemuck::cast_slice(frame.to_slice_memory_order().expect("a whole view")));
        }
        self.checksum = self.checksum.wrapping_add(checksum.finalize());
    }

    /// Makes the sums those of all the ranks.
    fn pool(&mut self, ranks: Ranks) {
        let Self { squares, sizes, row_sizes_squared, weighted_sizes, .. } = self;
        for sum in [squares, sizes, row_sizes_squared, weighted_sizes] {
            *sum = ranks.sum(*sum);
        }
        self.largest = ranks.gather(self.largest).into_iter().fold(0.0, f32::max);
    }

    /// Of every value and weight that this rank holds, whatever order the views are stored in.
    pub fn checksum(&self) -> u32 {
        self.checksum
    }

    /// The value of a uniform object that would cast such shadows: their height over their width.
    pub fn typical_value(&self, column_pitch: f64) -> f64 {
        let (height, width) = (self.squares / self.sizes, self.row_sizes_squared / self.squares);
        Some(height / (width * column_pitch)).filter(|value| value.is_normal()).unwrap_or(1.0)
    }

    /// The mean weight of the rays through the object.
    pub fn typical_weight(&self) -> f64 {
        Some(self.weighted_sizes / self.sizes).filter(|weight| weight.is_normal()).unwrap_or(1.0)
    }
}
