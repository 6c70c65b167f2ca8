//! The scan that programs and jobs hold, which is calibrated when its frames are first needed.

use std::fmt;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use ndarray::{ArcArray, Ix3};

use crate::correction::Correction;
use crate::error::{Error, ErrorKind, Result, ensure};
use crate::formats::{Axes, Reads, claiming};
use crate::geometry::{Geometry, Grid};
use crate::journal;
use crate::progress::Watch;
use crate::scan::calibrate::{self, Mode};
use crate::scan::describe::description::{AngleUnit, Description, VolumeAxes};
use crate::scan::describe::preparation::Preparation;
use crate::scan::describe::settings::Angles;
use crate::scan::describe::{angles, vendors};
use crate::scan::frames::calibrated::Calibrated;
use crate::scan::frames::corrections::Corrections;
use crate::scan::frames::described::{Described, Opening};
use crate::scan::frames::reader::FrameReader;
use crate::scan::frames::sources::{Field, Sources, Weighting};
use crate::scan::frames::stack::Stack;

/// A geometry, and where its projections are. Cheap to clone.
#[derive(Clone)]
pub struct Scan(Arc<Stage>);

// It is only ever held in an `Arc`, so its size does not matter.
#[allow(clippy::large_enum_variant)]
#[derive(Clone)]
pub(super) enum Stage {
    /// With the outcome of calibrating it in each mode, which may read the whole scan and so is kept.
    Described(Described, [OnceLock<Result<Scan>>; 2]),
    Calibrated(Calibrated),
}

impl Scan {
    /// Opens a scan file, or a scanner's own file or folder. Reads headers only.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, &Preparation::default())
    }

    pub(crate) fn open_with(path: impl AsRef<Path>, preparation: &Preparation) -> Result<Self> {
        Self::open_noting(path.as_ref(), preparation, &[])
    }

    /// `guesses` are what the caller has assumed, which are kept with the readers' own.
    pub(crate) fn open_noting(
        path: &Path,
        preparation: &Preparation,
        guesses: &[String],
    ) -> Result<Self> {
        let (scan, said) = journal::during(|| {
            guesses.iter().for_each(|text| journal::guess!("{text}"));
            Self::read_headers(path, preparation)
        });
        let (mut scan, flags) = (scan?, preparation.flags());
        scan.edit().opening = Opening { path: path.canonicalize().ok(), flags, said }.into();
        Ok(scan)
    }

    fn read_headers(path: &Path, preparation: &Preparation) -> Result<Self> {
        let (scan, reads) = Reads::during(|| {
            claiming(None, || {
                let path = &vendors::header_of(path)?;
                Self::checked(Self::describe(path, preparation)?.1, preparation, path)
            })
        });
        let (mut scan, bytes) = scan?;
        scan.edit().opening_bytes = bytes;
        if let Some(obstacle) = scan.described().description.notes.obstacles.first() {
            return Err(Error::input(obstacle).naming(path));
        }
        scan.edit().reads = reads.into();
        Ok(scan)
    }

    /// The name of the file's format, and what the file and the command line say together.
    pub(super) fn describe(
        path: &Path,
        preparation: &Preparation,
    ) -> Result<(&'static str, Description)> {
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

    pub(super) fn checked(
        description: Description,
        preparation: &Preparation,
        origin: &Path,
    ) -> Result<Self> {
        Described::new(description, preparation, origin)
            .map(Self::awaiting)
            .map_err(|error| error.naming(origin))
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
        Described::in_memory(geometry, sources).map(Self::awaiting)
    }

    /// A scan that is yet to be calibrated.
    pub(super) fn awaiting(described: Described) -> Self {
        Self(Arc::new(Stage::Described(described, Default::default())))
    }

    pub(super) fn of(calibrated: Calibrated) -> Self {
        Self(Arc::new(Stage::Calibrated(calibrated)))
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

    pub(super) fn edit(&mut self) -> &mut Described {
        match Arc::make_mut(&mut self.0) {
            Stage::Described(described, outcomes) => {
                *outcomes = Default::default();
                described
            }
            Stage::Calibrated(calibrated) => &mut calibrated.described,
        }
    }

    pub(super) fn stage(&self) -> &Stage {
        &self.0
    }

    pub(in crate::scan) fn described(&self) -> &Described {
        match self.stage() {
            Stage::Described(described, _) | Stage::Calibrated(Calibrated { described, .. }) => {
                described
            }
        }
    }

    /// What calibration found, if it has run.
    pub(super) fn found(&self) -> Option<&Corrections> {
        match self.stage() {
            Stage::Described(..) => None,
            Stage::Calibrated(calibrated) => Some(&calibrated.corrections),
        }
    }

    pub(super) fn to_calibrated(&self) -> Result<Calibrated> {
        match self.calibrated()?.stage() {
            Stage::Calibrated(calibrated) => Ok(calibrated.clone()),
            Stage::Described(described, _) => Err(described.lack_of_frames()),
        }
    }

    /// The rays, after cropping and binning. An axis that the data are to decide is still centred.
    pub fn geometry(&self) -> &Geometry {
        &self.described().geometry
    }

    /// The volume, if the scan gives one.
    pub fn grid(&self) -> Option<Grid> {
        self.described().grid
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
        let Stage::Described(described, outcomes) = self.stage() else { return Ok(self.clone()) };
        if described.sources.is_err() && !self.has_open_geometry() {
            return Ok(self.clone());
        }
        let kept = &outcomes[mode as usize];
        if let Some(outcome) = kept.get() {
            return outcome.clone();
        }
        let (outcome, said) =
            journal::during(|| calibrate::calibrate(described, mode, threads, watch));
        let keep = |mut found: Calibrated| {
            found.corrections.said = said;
            Self::of(found)
        };
        match outcome {
            Err(error) if error.kind() == ErrorKind::Interrupted => Err(error),
            outcome => kept.get_or_init(|| outcome.map(keep)).clone(),
        }
    }

    /// Whether the frames may call for weights, and so for memory, that the headers do not show.
    pub(crate) fn may_need_weights(&self) -> bool {
        let settings = self.described().description.preprocessing_in_force();
        [
            settings.bad_pixels,
            settings.blank_frames,
            settings.align,
            self.described().description.preprocessing.straighten,
        ]
        .contains(&Some(true))
    }

    /// Whether calibration found line integrals that only negative values can explain.
    pub(crate) fn has_negative_contrast(&self) -> bool {
        self.found().is_some_and(|corrections| corrections.has_negative_contrast)
    }

    /// Whether it leaves a part of its geometry for the data to decide.
    pub(crate) fn has_open_geometry(&self) -> bool {
        calibrate::is_open(&self.described().description)
    }

    /// The same scan with its final geometry. That needs no projections unless it says "auto".
    pub(crate) fn aligned(&self) -> Result<Self> {
        match (self.has_open_geometry(), &self.described().sources) {
            (true, Ok(_)) => return self.calibrated(),
            (true, Err(_)) => journal::warning!(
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
        calibrate::is_open(&self.described().description)
    }

    pub(crate) fn has_projections(&self) -> bool {
        self.described().sources.is_ok()
    }

    /// Whether its frames are counts, as far as that is known before calibration.
    pub(crate) fn holds_counts(&self) -> bool {
        self.found().is_some_and(|corrections| corrections.exposure.is_some())
    }

    fn needs_weights(&self) -> bool {
        self.found().is_some_and(|corrections| corrections.needs_weights)
    }

    pub(crate) fn has_weights(&self) -> bool {
        match &self.described().sources {
            Ok(sources) => sources.weights.is_some() || self.needs_weights(),
            Err(_) => self
                .described()
                .description
                .projections
                .as_ref()
                .is_some_and(|p| p.weights.is_some()),
        }
    }

    /// What calibration found wrong and corrected.
    pub(crate) fn corrections(&self) -> &[Correction] {
        self.found().map_or(&[], |corrections| &corrections.made)
    }

    /// The options that state the geometry that calibration found.
    pub(crate) fn settled_options(&self) -> &[String] {
        &self.described().settled
    }

    /// The axes that volumes of this scan are stored in.
    pub(crate) fn axes(&self) -> Axes {
        let description = &self.described().description;
        let are_rtk = description.volume_axes == Some(VolumeAxes::Rtk);
        Axes { are_rtk, millimetres: description.length_unit().millimetres() }
    }

    /// The most working memory of `calibrated`, and of one `FrameReader`.
    pub(crate) fn reading_bytes(&self) -> u64 {
        let has_weights = self.found().map_or(self.may_need_weights(), |it| it.needs_weights);
        self.described().reader_bytes(has_weights) + calibrate::working_bytes(self.described())
    }

    /// The part of that which only `calibrated` takes.
    pub(crate) fn calibration_bytes(&self) -> u64 {
        let fields =
            self.described().sources.iter().flat_map(|sources| [&sources.flat, &sources.dark]);
        let buffers = fields.flatten().map(|field| match field {
            Field::Frames(stack) => stack.buffer_bytes,
            Field::Level(_) => 0,
        });
        buffers.sum::<u64>() + calibrate::working_bytes(self.described())
    }

    /// What the scan keeps once it is calibrated: arrays in memory, the flat, the dark and stripes.
    pub(crate) fn held_bytes(&self) -> u64 {
        self.described().stacks().map(Stack::held_bytes).sum::<u64>()
            + calibrate::kept_bytes(self.described(), self.found())
            + self.described().description.listed_bytes()
    }

    /// The most memory that opening it took and has given back, beyond what its record will take.
    pub(crate) fn opening_bytes(&self) -> u64 {
        self.described().opening_bytes.saturating_sub(self.described().description.listed_bytes())
    }

    /// Names the folder for the uncompressed or reordered copies that some files need.
    pub(crate) fn use_scratch(&self, folder: &Path) {
        self.described().stacks().for_each(|stack| stack.use_scratch(folder));
    }

    /// The file or folder that was opened.
    pub(crate) fn origin(&self) -> Option<&Path> {
        self.described().origin.as_deref()
    }

    /// All that the scan is read from.
    pub(crate) fn reads(&self) -> Reads {
        let mut reads = Reads::clone(&self.described().reads);
        if !self.has_projections() {
            reads.add(&self.described().description.reads());
        }
        reads
    }

    /// The description in force, with what was decided.
    pub(crate) fn record(&self) -> serde_json::Value {
        let mut record = self.described().description.record();
        record["file"] = self.described().origin.as_ref().map(|path| path.to_string_lossy()).into();
        record["shape"] = self.described().geometry.shape().into();
        record
    }

    pub(crate) fn frames(&self) -> Result<FrameReader> {
        match self.calibrated()?.stage() {
            Stage::Calibrated(calibrated) => calibrated.reader(),
            Stage::Described(described, _) => Err(described.lack_of_frames()),
        }
    }
}

impl fmt::Debug for Scan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (origin, shape) = (&self.described().origin, self.described().geometry.shape());
        f.debug_struct("Scan")
            .field("origin", origin)
            .field("shape", &shape)
            .finish_non_exhaustive()
    }
}
