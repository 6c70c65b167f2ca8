//! A part of a scan as a system of equations: its rays, and its frames as the arrays b and W.

use std::cell::OnceCell;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use super::outside::Outside;
use super::setup::{Loaded, System};
use super::survey::Survey;
use crate::backend::Model;
use crate::error::{Result, ensure};
use crate::fbp::{Apodisation, Fbp};
use crate::geometry::{Geometry, Grid, Vector};
use crate::job::domain::{Part, Readout, ReadoutFrames, field_radius, slices_of};
use crate::plan::{Buffer, Need, Use};
use crate::progress::Watch;
use crate::ranks::Ranks;
use crate::scan::Scan;
use crate::solver::arrays::{B, GROUP, SLAB, T, W, X};
use crate::solver::{StepProfile, Subsets};
use crate::workspace::{Array, Workspace};

/// A part of a scan, and the voxels that are to explain it.
#[derive(Clone)]
pub(crate) struct Selection {
    pub scan: Scan,
    /// The scan's views, in the order that they are stored in.
    pub views: Vec<usize>,
    /// How many of the last of them are held out of the fit.
    pub held_out: usize,
    pub window: Readout,
    pub geometry: Rc<Geometry>,
    pub grid: Grid,
    /// With several ranks, this alone is one rank's part.
    pub model: Arc<Model>,
    /// Whether the object is wider than the window.
    pub is_truncated: bool,
    /// What is subtracted from the line integrals.
    pub outside: Option<Rc<Outside>>,
    pub apodisation: Apodisation,
    /// That of the whole scan, so that every part of it is solved in the same steps.
    pub survey: Rc<Survey>,
    /// The threads that read it.
    pub readers: usize,
    fbp: Rc<OnceCell<Fbp>>,
}

impl Selection {
    pub fn new(scan: &Scan, views: Vec<usize>, window: Readout, grid: Grid) -> Result<Self> {
        let Readout { rows, columns, bin } = window.clone();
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
            survey: Rc::default(),
            readers: 1,
            fbp,
        })
    }

    /// All of a scan's views and pixels.
    pub fn whole(scan: &Scan, grid: Grid) -> Result<Self> {
        let geometry = scan.geometry();
        Self::new(scan, (0..geometry.views.len()).collect(), Readout::whole(geometry), grid)
    }

    /// The same data, in these views and rows of the scan and for another grid. It is not shared.
    pub fn part(
        &self,
        views: Vec<usize>,
        held_out: usize,
        rows: Range<usize>,
        grid: Grid,
    ) -> Result<Self> {
        let part = Self::new(&self.scan, views, Readout { rows, ..self.window.clone() }, grid)?;
        Ok(Self {
            held_out,
            is_truncated: self.is_truncated,
            outside: self.outside.clone(),
            survey: self.survey.clone(),
            apodisation: self.apodisation,
            readers: self.readers,
            ..part
        })
    }

    /// The views that are fitted, in these bins of rows and columns and for another grid.
    pub fn binned(&self, bin: [usize; 2], grid: Grid) -> Result<Self> {
        let mut views = self.views[..self.fitted()].to_vec();
        views.sort_unstable();
        let binned = Self::new(&self.scan, views, Readout { bin, ..self.window.clone() }, grid)?;
        let Self { is_truncated, outside, survey, .. } = self.clone();
        Ok(Self { is_truncated, outside, survey, ..binned })
    }

    /// Reads a few of its views, whichever rank this is.
    pub fn measure(&self) -> Result<Rc<Survey>> {
        let [_, rows, columns] = self.geometry.shape();
        let mut reader = ReadoutFrames::new(&self.scan, &self.window, 0..rows)?;
        let mut views = self.views.clone();
        views.sort_unstable();
        let pitch = self.geometry.pitch_at_axis()[1];
        let survey = Survey::of(&views, [rows, columns], pitch, |view, values, weights| {
            let weights = self.scan.has_weights().then(|| weights.view_mut());
            reader.read(view, values.view_mut(), weights)?;
            self.outside
                .iter()
                .for_each(|it| it.subtract(view, &self.window, 0, values.view_mut()));
            Ok(())
        });
        survey.map(Rc::new)
    }

    /// A part of it along z, in the same views.
    pub fn within(&self, part: &Part) -> Result<Self> {
        let rows = self.window.rows.start + part.rows.start..self.window.rows.start + part.rows.end;
        let grid = slices_of(&self.grid, &part.slices)?;
        let within = self.part(self.views.clone(), self.held_out, rows, grid)?;
        let [is_stack, was] = [&within, self].map(|it| it.geometry.has_a_slice_per_row(&it.grid));
        ensure!(is_stack == was, "this part would be taken for a stack of slices");
        Ok(within)
    }

    /// Divided among the ranks, if there are several, with this many ghost slices.
    pub fn shared(self, ranks: Ranks, ghosts: usize) -> Result<Self> {
        if ranks.count == 1 {
            return Ok(self);
        }
        Ok(Self { model: Arc::new(self.model.shared(ranks, ghosts)?), ..self })
    }

    /// All of it, for one rank to work on alone.
    pub fn unshared(&self) -> Result<Self> {
        self.part(self.views.clone(), self.held_out, self.window.rows.clone(), self.grid)
    }

    /// Sets an image to 0 beyond the field of view, unless the object is known to reach there. FBP
    /// leaves large errors in those voxels, and the few rays that cross them are slow to remove them.
    pub fn clear_corners(&self, space: &mut Workspace, image: Array) -> Result<()> {
        if self.is_truncated || self.outside.is_some() || !self.geometry.stands_along_z() {
            return Ok(());
        }
        let (radius, nz, mut j) = (field_radius(self.scan.geometry()), space.model.nz, 0.0);
        space.edit_bytes(image, |plane| {
            for (i, stack) in plane.chunks_mut(size_of::<f32>() * nz).enumerate() {
                if self.grid.position([0.0, j, i as f64]).truncate().length() > radius {
                    stack.fill(0);
                }
            }
            j += 1.0;
        })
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
        let reading =
            if self.readers > 1 { self.readers as u64 * self.loader_bytes() } else { reading };
        vec![
            Buffer::on_host("reading the scan", reading),
            Buffer::before_arrays("calibration, beyond the arrays", calibration),
            Buffer::before_arrays("opening the scan, beyond the arrays", scan.opening_bytes()),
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
        self.fbp().run(space, [B, if space.holds(T) { T } else { B }], X, watch)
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
        Ok(Loaded { scale: self.survey.scale, checksum: self.read_into(space, weights, watch)? })
    }
}
