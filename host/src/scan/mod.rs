//! From a scan file, or a scanner's own files, to a geometry and line integrals.
//!
//! Every kind of input becomes a `Description`, which is what a scan file says. [`Scan::open`]
//! checks it against the headers of its arrays, `Scan::calibrated` measures what it leaves open,
//! and a `FrameReader` corrects the frames as they are read.

mod angle_table;
mod angles;
mod calibration;
mod cleaning;
mod corrections;
mod description;
mod excerpt;
mod exposure;
mod file;
mod frames;
mod inspection;
mod layout;
mod moved;
mod numbering;
mod preparation;
mod references;
mod repair;
mod saturation;
mod settings;
mod shift;
mod sources;
mod spots;
mod stack;
mod state;
pub(crate) mod statistics;
mod straighten;
pub(crate) mod table;
#[cfg(test)]
mod tests;
mod vendors;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use ndarray::{ArcArray, Ix3};

pub(crate) use calibration::Mode;
pub(crate) use frames::FrameReader;
pub(crate) use inspection::Inspection;
pub(crate) use preparation::Preparation;
pub(crate) use shift::{Shift, cubic_shares};
pub(crate) use vendors::holds_scan;

use crate::correction::Correction;
use crate::error::{Error, ErrorKind, Result, ensure};
use crate::formats::{Axes, Reads, claiming};
use crate::geometry::{Geometry, Grid};
use crate::progress::Watch;
use description::{AngleUnit, Description, VolumeAxes};
use layout::Window;
use settings::Angles;
use sources::{Field, Sources, Weighting};
use stack::Stack;
use state::State;

/// A geometry, and where its projections are. Cheap to clone.
#[derive(Clone)]
pub struct Scan(Arc<State>);

impl Scan {
    /// Opens a scan file, or a scanner's own file or folder. Reads headers only.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, &Preparation::default())
    }

    pub(crate) fn open_with(path: impl AsRef<Path>, preparation: &Preparation) -> Result<Self> {
        let (scan, reads) = Reads::during(|| {
            claiming(None, || {
                let path = &vendors::header_of(path.as_ref())?;
                Self::described(Self::describe(path, preparation)?.1, preparation, path)
            })
        });
        let (mut scan, bytes) = scan?;
        scan.edit().opening_bytes = bytes;
        if let Some(obstacle) = scan.0.description.notes.obstacles.first() {
            return Err(Error::input(obstacle).naming(path.as_ref()));
        }
        scan.edit().reads = reads.into();
        Ok(scan)
    }

    /// The name of the file's format, and what the file and the command line say together.
    fn describe(path: &Path, preparation: &Preparation) -> Result<(&'static str, Description)> {
        let (format, mut description) =
            vendors::describe(path, preparation).map_err(|error| error.naming(path))?;
        // A vendor's reader has already turned the angles that it lists into degrees.
        let is_converted = format != vendors::SCAN_FILE
            && preparation.angles.is_none()
            && !matches!(description.geometry.angles, Some(Angles::File(_)));
        preparation.apply(&mut description).map_err(|error| error.naming(path))?;
        if is_converted {
            // Only angles that could be taken for radians need their unit written down.
            let geometry = &mut description.geometry;
            let doubt = geometry.angles.as_ref().and_then(|it| angles::doubtful_unit(it, None));
            geometry.angle_unit = doubt.and(Some(AngleUnit::Degrees));
        }
        Ok((format, description))
    }

    fn described(
        description: Description,
        preparation: &Preparation,
        origin: &Path,
    ) -> Result<Self> {
        let state = State::new(description, preparation, origin);
        state.map(|state| Self(Arc::new(state))).map_err(|error| error.naming(origin))
    }

    /// A scan of line integrals in memory, indexed `[view, row, column]`.
    pub fn from_array(geometry: Geometry, projections: ArcArray<f32, Ix3>) -> Result<Self> {
        let stack = Stack::in_memory(projections);
        ensure!(
            stack.shape() == geometry.shape(),
            "the projections have shape {:?}, but the geometry has {:?} (views, rows, columns)",
            stack.shape(),
            geometry.shape()
        );
        Self::in_memory(geometry, Ok(Sources::of(stack)))
    }

    /// A scan with no projections, which is enough to [`project`](crate::project) a volume.
    pub fn from_geometry(geometry: Geometry) -> Result<Self> {
        Self::in_memory(geometry, Err(Error::input("the scan has no projections")))
    }

    fn in_memory(geometry: Geometry, sources: Result<Sources>) -> Result<Self> {
        let (description, [_, rows, columns]) = (Description::default(), geometry.shape());
        Ok(Self(Arc::new(State {
            origin: None,
            reads: Arc::default(),
            opening_bytes: 0,
            degrees: None,
            frame_size: [rows, columns],
            window: Window::new(&description.preprocessing, [rows, columns])?,
            geometry,
            grid: None,
            sources,
            corrections: None,
            settled: Vec::new(),
            views_per_frame: 1,
            calibrated: Default::default(),
            description,
        })))
    }

    /// Sets the diagonal of W: one weight for each pixel, indexed `[view, row, column]`.
    pub fn with_weights(mut self, weights: ArcArray<f32, Ix3>) -> Result<Self> {
        let sources = self.edit().sources.as_mut().map_err(|error| error.clone())?;
        sources.weigh_by(Stack::in_memory(weights))?;
        Ok(self)
    }

    /// Weighs each ray by the fraction of its photons that came through.
    pub fn with_poisson_weights(mut self) -> Self {
        if let Ok(sources) = &mut self.edit().sources {
            sources.weights = Some(Weighting::Poisson);
        }
        self
    }

    /// Sets the volume to reconstruct.
    pub fn with_grid(mut self, grid: Grid) -> Self {
        self.edit().grid = Some(grid);
        self
    }

    fn edit(&mut self) -> &mut State {
        let state = Arc::make_mut(&mut self.0);
        state.calibrated = Default::default();
        state
    }

    /// The rays, after cropping and binning. An axis that the data are to decide is still centred.
    pub fn geometry(&self) -> &Geometry {
        &self.0.geometry
    }

    /// The volume, if the scan gives one.
    pub fn grid(&self) -> Option<Grid> {
        self.0.grid
    }

    /// The same scan, with whatever was left to the data measured from them.
    pub(crate) fn calibrated(&self) -> Result<Self> {
        self.calibrated_as(Mode::Automatic, 1, &mut Watch::default())
    }

    /// As [`calibrated`](Self::calibrated), on up to this many threads, and with progress.
    pub(crate) fn calibrated_as(
        &self,
        mode: Mode,
        threads: usize,
        watch: &mut Watch,
    ) -> Result<Self> {
        if self.0.corrections.is_some() {
            return Ok(self.clone());
        }
        let kept = &self.0.calibrated[mode as usize];
        if let Some(outcome) = kept.get() {
            return outcome.clone();
        }
        match calibration::calibrate(&self.0, mode, threads, watch) {
            Err(error) if error.kind() == ErrorKind::Interrupted => Err(error),
            outcome => kept.get_or_init(|| outcome.map(|state| Self(Arc::new(state)))).clone(),
        }
    }

    /// Whether the frames may call for weights, and so for memory, that the headers do not show.
    pub(crate) fn may_need_weights(&self) -> bool {
        let settings = self.0.description.preprocessing_in_force();
        [
            settings.bad_pixels,
            settings.blank_frames,
            settings.align,
            self.0.description.preprocessing.straighten,
        ]
        .contains(&Some(true))
    }

    /// Whether calibration found line integrals that only negative values can explain.
    pub(crate) fn has_negative_contrast(&self) -> bool {
        self.0.corrections.as_ref().is_some_and(|corrections| corrections.has_negative_contrast)
    }

    /// Whether it leaves a part of its geometry for the data to decide.
    pub(crate) fn has_open_geometry(&self) -> bool {
        calibration::is_open(&self.0.description)
    }

    /// The same scan with its final geometry. That needs no projections unless it says "auto".
    pub(crate) fn aligned(&self) -> Result<Self> {
        match (self.has_open_geometry(), &self.0.sources) {
            (true, Ok(_)) => return self.calibrated(),
            (true, Err(_)) => log::warn!(
                "with no projections to decide \"auto\", the axis is taken to be centred and upright, \
                 and the angles as given"
            ),
            (false, _) => {}
        }
        Ok(self.clone())
    }

    /// The same scan with every pixel as it was measured, whatever its weight.
    pub(crate) fn without_weights(mut self) -> Self {
        if let Ok(sources) = &mut self.edit().sources {
            sources.weights = None;
        }
        self
    }

    /// Whether [`aligned`](Self::aligned) has to read the projections.
    pub(crate) fn leaves_geometry_to_data(&self) -> bool {
        calibration::is_open(&self.0.description)
    }

    pub(crate) fn has_projections(&self) -> bool {
        self.0.sources.is_ok()
    }

    /// Whether its frames are counts, as far as that is known before calibration.
    pub(crate) fn holds_counts(&self) -> bool {
        self.0.corrections.as_ref().is_some_and(|corrections| corrections.exposure.is_some())
    }

    pub(crate) fn has_weights(&self) -> bool {
        match &self.0.sources {
            Ok(sources) => sources.weights.is_some() || self.0.needs_weights(),
            Err(_) => self.0.description.projections.as_ref().is_some_and(|p| p.weights.is_some()),
        }
    }

    /// What calibration found wrong and corrected.
    pub(crate) fn corrections(&self) -> &[Correction] {
        self.0.corrections.as_ref().map_or(&[], |corrections| &corrections.made)
    }

    /// The options that state the geometry that calibration found.
    pub(crate) fn settled_options(&self) -> &[String] {
        &self.0.settled
    }

    /// The axes that volumes of this scan are stored in.
    pub(crate) fn axes(&self) -> Axes {
        let description = &self.0.description;
        let are_rtk = description.volume_axes == Some(VolumeAxes::Rtk);
        Axes { are_rtk, millimetres: description.length_unit().millimetres() }
    }

    /// The most working memory of `calibrated`, and of one `FrameReader`.
    pub(crate) fn reading_bytes(&self) -> u64 {
        self.0.reader_bytes() + calibration::working_bytes(&self.0)
    }

    /// The part of that which only `calibrated` takes.
    pub(crate) fn calibration_bytes(&self) -> u64 {
        let fields = self.0.sources.iter().flat_map(|sources| [&sources.flat, &sources.dark]);
        let buffers = fields.flatten().map(|field| match field {
            Field::Frames(stack) => stack.buffer_bytes,
            Field::Level(_) => 0,
        });
        buffers.sum::<u64>() + calibration::working_bytes(&self.0)
    }

    /// What the scan keeps once it is calibrated: arrays in memory, the flat, the dark and stripes.
    pub(crate) fn held_bytes(&self) -> u64 {
        self.0.stacks().map(Stack::held_bytes).sum::<u64>()
            + calibration::kept_bytes(&self.0)
            + self.0.description.listed_bytes()
    }

    /// The most memory that opening it took, and has given back.
    pub(crate) fn opening_bytes(&self) -> u64 {
        self.0.opening_bytes
    }

    /// Names the folder for the uncompressed or reordered copies that some files need.
    pub(crate) fn use_scratch(&self, folder: &Path) {
        self.0.stacks().for_each(|stack| stack.use_scratch(folder));
    }

    /// The file or folder that was opened.
    pub(crate) fn origin(&self) -> Option<&Path> {
        self.0.origin.as_deref()
    }

    /// All that the scan is read from.
    pub(crate) fn reads(&self) -> Reads {
        let mut reads = Reads::clone(&self.0.reads);
        if !self.has_projections() {
            reads.add(&self.0.description.reads());
        }
        reads
    }

    /// The description in force, with what was decided.
    pub(crate) fn record(&self) -> serde_json::Value {
        let mut record = self.0.description.record();
        record["file"] = self.0.origin.as_ref().map(|path| path.to_string_lossy()).into();
        record["shape"] = self.0.geometry.shape().into();
        record
    }

    pub(crate) fn frames(&self) -> Result<FrameReader> {
        let Self(state) = self.calibrated()?;
        state.reader(state.corrections.clone().unwrap_or_default(), state.window.clone())
    }
}

impl fmt::Debug for Scan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (origin, shape) = (&self.0.origin, self.0.geometry.shape());
        f.debug_struct("Scan")
            .field("origin", origin)
            .field("shape", &shape)
            .finish_non_exhaustive()
    }
}
