//! A part of a scan as a system of equations: its rays, and its frames as the arrays b and W.

use std::cell::OnceCell;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use super::outside::Outside;
use super::setup::{Loaded, System};
use super::totals::Totals;
use super::window::{Window, WindowReader};
use crate::backend::Model;
use crate::error::{Result, ensure};
use crate::fbp::{Apodisation, Fbp};
use crate::geometry::{Geometry, Grid, Vector};
use crate::plan::{Buffer, Need, Use};
use crate::progress::{Stage, Watch};
use crate::ranks::Ranks;
use crate::scan::Scan;
use crate::solver::arrays::{B, GROUP, SLAB, T, W, X};
use crate::solver::{StepProfile, Subsets};
use crate::workspace::{Array, Workspace};

/// A part of a scan, and the voxels that are to explain it.
#[derive(Clone)]
pub(super) struct Selection {
    pub scan: Scan,
    /// The scan's views, in the order that they are stored in.
    pub views: Vec<usize>,
    /// How many of the last of them are held out of the fit.
    pub held_out: usize,
    pub window: Window,
    pub geometry: Rc<Geometry>,
    pub grid: Grid,
    /// With several ranks, this alone is one rank's part.
    pub model: Arc<Model>,
    /// Whether the object is wider than the window.
    pub is_truncated: bool,
    /// What is subtracted from the line integrals.
    pub outside: Option<Rc<Outside>>,
    pub apodisation: Apodisation,
    fbp: Rc<OnceCell<Fbp>>,
}

impl Selection {
    pub fn new(scan: &Scan, views: Vec<usize>, window: Window, grid: Grid) -> Result<Self> {
        let Window { rows, columns, bin } = window.clone();
        let geometry = scan.geometry().select(views.iter().copied()).window(rows, columns, bin);
        let (model, geometry) = (Arc::new(Model::new(&geometry, &grid)?), Rc::new(geometry));
        let (scan, is_truncated, outside, fbp) = (scan.clone(), false, None, Rc::default());
        Ok(Self {
            scan,
            views,
            held_out: 0,
            window,
            geometry,
            grid,
            model,
            is_truncated,
            outside,
            apodisation: Apodisation::NONE,
            fbp,
        })
    }

    /// All of a scan's views and pixels.
    pub fn whole(scan: &Scan, grid: Grid) -> Result<Self> {
        let geometry = scan.geometry();
        Self::new(scan, (0..geometry.views.len()).collect(), Window::whole(geometry), grid)
    }

    /// The same data, in these views and rows of the scan and for another grid. It is not shared.
    pub fn part(
        &self,
        views: Vec<usize>,
        held_out: usize,
        rows: Range<usize>,
        grid: Grid,
    ) -> Result<Self> {
        let part = Self::new(&self.scan, views, Window { rows, ..self.window.clone() }, grid)?;
        Ok(Self {
            held_out,
            is_truncated: self.is_truncated,
            outside: self.outside.clone(),
            ..part
        })
    }

    /// The same data, in these bins of rows and columns and for another grid.
    pub fn binned(&self, bin: [usize; 2], grid: Grid) -> Result<Self> {
        let mut views = self.views.clone();
        views.sort_unstable();
        let binned = Self::new(&self.scan, views, Window { bin, ..self.window.clone() }, grid)?;
        Ok(Self { is_truncated: self.is_truncated, ..binned })
    }

    /// Divided among the ranks, if there are several, with this many ghost slices.
    pub fn shared(self, ranks: Ranks, ghosts: usize) -> Result<Self> {
        if ranks.count == 1 {
            return Ok(self);
        }
        Ok(Self { model: Arc::new(self.model.shared(ranks, ghosts)?), ..self })
    }

    pub fn fbp(&self) -> &Fbp {
        self.fbp.get_or_init(|| {
            Fbp::new(&self.geometry, self.fitted(), &self.grid, self.is_truncated, self.apodisation)
        })
    }

    /// What reading it holds on the host.
    pub fn buffers(&self) -> Vec<Buffer> {
        let (scan, calibration) = (&self.scan, self.scan.calibration_bytes());
        let reading = scan.reading_bytes() - calibration + self.window.reading_bytes(scan);
        vec![
            Buffer::on_host("reading the scan", reading),
            Buffer::before_arrays("calibration, beyond the arrays", calibration),
            Buffer::on_host("the scan's own arrays", scan.held_bytes()),
        ]
    }
}

impl System for Selection {
    fn model(&self) -> &Arc<Model> {
        &self.model
    }

    fn selection(&self) -> Option<&Selection> {
        Some(self)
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
        let ghosts = self.model.share.as_ref().map_or(0, |share| share.ghosts);
        let (fitted, held_out) = self.views.split_at(self.fitted());
        let views = [&subsets.arrange(fitted), held_out].concat();
        let arranged = self.part(views, self.held_out, self.window.rows.clone(), self.grid)?;
        arranged.shared(self.model.ranks(), ghosts)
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

    fn axis(&self) -> Option<f64> {
        Some(self.geometry.locate(0, Vector::Z * self.geometry.central_height(0))[1])
    }

    fn load(&self, space: &mut Workspace, weights: Array, watch: &mut Watch) -> Result<Loaded> {
        let is_weighted = weights == W;
        let [_, first] = self.model.origin();
        let mut reader =
            WindowReader::new(&self.scan, &self.window, first..first + self.model.rows)?;
        let mut totals = Totals::default();
        // A few rows tell as much as all of them, for what is only a scale.
        let is_sampled =
            |row: &usize| (first + row).is_multiple_of(self.geometry.rows.div_ceil(16));
        let sampled: Vec<usize> = self.model.counted_rows().filter(is_sampled).collect();
        for group in space.groups(&space.views()) {
            space.write_views([B, weights], &group, |place, [mut values, mut weights]| {
                watch.report(Stage::Reading, place, Some(self.views.len()))?;
                let view = self.views[place];
                reader.read(view, values.view_mut(), is_weighted.then(|| weights.view_mut()))?;
                let weights = is_weighted.then(|| weights.view());
                totals.add_to_checksum(view, [values.view()].into_iter().chain(weights));
                if let Some(outside) = &self.outside {
                    let origin = [self.window.rows.start + first, self.window.columns.start];
                    outside.subtract(view, origin, self.window.bin, values.view_mut());
                }
                totals.add(values.view(), weights, &sampled);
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
        Ok(Loaded { scale, roughness: totals.differences.roughness(), checksum: totals.checksum })
    }
}
