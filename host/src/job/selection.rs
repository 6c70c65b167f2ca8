//! A part of a scan as a system of equations: its rays, and its frames as the arrays b and W.

use std::cell::OnceCell;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use ndarray::{ArrayView2, Axis};

use super::setup::{Loaded, System};
use crate::backend::Model;
use crate::error::{Result, ensure};
use crate::fbp::Fbp;
use crate::geometry::{Geometry, Grid};
use crate::plan::{Buffer, Need, Use};
use crate::progress::{Stage, Watch};
use crate::ranks::Ranks;
use crate::scan::Scan;
use crate::solver::arrays::{B, GROUP, SLAB, T, W, X};
use crate::solver::{Scale, StepProfile, Subsets};
use crate::workspace::{Array, Workspace};

/// A part of a scan, and the voxels that are to explain it.
#[derive(Clone)]
pub(super) struct Selection {
    pub scan: Scan,
    /// The scan's views, in the order that they are stored in.
    pub views: Vec<usize>,
    /// How many of the last of them are held out of the fit.
    pub held_out: usize,
    pub rows: Range<usize>,
    pub geometry: Rc<Geometry>,
    pub grid: Grid,
    /// With several ranks, this alone is one rank's part.
    pub model: Arc<Model>,
    fbp: Rc<OnceCell<Fbp>>,
}

impl Selection {
    pub fn new(scan: &Scan, views: Vec<usize>, rows: Range<usize>, grid: Grid) -> Result<Self> {
        let whole = scan.geometry();
        let geometry =
            whole.select(views.iter().copied()).window(rows.clone(), 0..whole.columns, [1, 1]);
        let (model, geometry) = (Arc::new(Model::new(&geometry, &grid)?), Rc::new(geometry));
        let (scan, fbp) = (scan.clone(), Rc::default());
        Ok(Self { scan, views, held_out: 0, rows, geometry, grid, model, fbp })
    }

    /// All of a scan's views and rows.
    pub fn whole(scan: &Scan, grid: Grid) -> Result<Self> {
        let [views, rows, _] = scan.geometry().shape();
        Self::new(scan, (0..views).collect(), 0..rows, grid)
    }

    pub fn holding_out(self, held_out: usize) -> Self {
        Self { held_out, fbp: Rc::default(), ..self }
    }

    /// Divided among the ranks, if there are several, with this many ghost slices.
    pub fn shared(self, ranks: Ranks, ghosts: usize) -> Result<Self> {
        if ranks.count == 1 {
            return Ok(self);
        }
        Ok(Self { model: Arc::new(self.model.shared(ranks, ghosts)?), ..self })
    }

    pub fn fbp(&self) -> &Fbp {
        self.fbp.get_or_init(|| Fbp::new(&self.geometry, self.fitted(), &self.grid))
    }
}

/// What reading a scan holds on the host.
pub(super) fn scan_buffers(scan: &Scan) -> Vec<Buffer> {
    let calibration = scan.calibration_bytes();
    vec![
        Buffer::on_host("reading the scan", scan.reading_bytes() - calibration),
        Buffer::before_arrays("calibration, beyond the arrays", calibration),
        Buffer::on_host("the scan's own arrays", scan.held_bytes()),
    ]
}

impl System for Selection {
    fn model(&self) -> &Arc<Model> {
        &self.model
    }

    fn grid(&self) -> &Grid {
        &self.grid
    }

    fn weights(&self) -> Array {
        if self.scan.has_weights() { W } else { Array::constant(1.0) }
    }

    fn fitted(&self) -> usize {
        self.views.len() - self.held_out
    }

    fn in_subsets(self, subsets: Subsets) -> Result<Self> {
        let (fitted, held_out) = self.views.split_at(self.fitted());
        let views = [&subsets.arrange(fitted), held_out].concat();
        let ghosts = self.model.share.as_ref().map_or(0, |share| share.ghosts);
        let arranged = Self::new(&self.scan, views, self.rows.clone(), self.grid)?;
        arranged.holding_out(self.held_out).shared(self.model.ranks(), ghosts)
    }

    fn estimate(&self, space: &mut Workspace, watch: &mut Watch) -> Result<()> {
        self.fbp().run(space, if space.holds(T) { T } else { B }, watch)
    }

    fn estimate_needs(&self) -> Vec<Need> {
        let always = [(X, Use::Read), (B, Use::Backprojected), (GROUP, Use::Updated)];
        let to_reread = [(T, Use::Backprojected), (SLAB, Use::Updated)];
        let uses = always.into_iter().chain(to_reread.into_iter().filter(|_| self.fbp().rereads()));
        uses.map(|(array, usage)| Need::new(array, usage)).collect()
    }

    fn step_profile(&self) -> StepProfile {
        StepProfile::new(&self.geometry, &self.grid)
    }

    fn load(&self, space: &mut Workspace, weights: Array, watch: &mut Watch) -> Result<Loaded> {
        let is_weighted = weights == W;
        let mut reader = self.scan.frames()?;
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
                totals.add_to_checksum(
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
        let scale = totals.scale(self.geometry.pitch_at_axis()[1]);
        Ok(Loaded { scale, checksum: totals.checksum })
    }
}

/// Sums over the data, from which their scale follows.
#[derive(Clone, Copy, Debug, Default)]
struct Totals {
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

    fn add_to_checksum<'a>(
        &mut self,
        view: usize,
        frames: impl Iterator<Item = ArrayView2<'a, f32>>,
    ) {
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

    fn scale(&self, column_pitch: f64) -> Scale {
        let or_one = |value: f64| if value.is_normal() { value } else { 1.0 };
        // A uniform object with such projections has their height over their width as its value.
        let (height, width) = (self.squares / self.sizes, self.row_sizes_squared / self.squares);
        Scale {
            value: or_one(height / (width * column_pitch)),
            weight: or_one(self.weighted_sizes / self.sizes),
        }
    }
}
