//! What `pdfw inspect`, `pdfw correct` and `pdfw simulate` do, for a program.

use std::path::Path;

use ndarray::Array3;

use super::ScanOptions;
use crate::error::Result;
use crate::formats::Reads;
use crate::geometry::Grid;
use crate::job::{self, Corrected, Files, Output};
use crate::journal;
use crate::options::{Options, Resources};
use crate::phantom::Phantom;
use crate::progress::{Stage, Watch};
use crate::scan::{Inspection, Scan};

impl Scan {
    /// The same scan with all that it leaves to the data measured, so that its
    /// [`geometry`](Self::geometry) is final. This reads the frames, once for all its clones.
    pub fn calibrate(&self) -> Result<Self> {
        self.calibrated()
    }

    /// The volume that a reconstruction would give: the scan's own, or else the default.
    pub fn output_grid(&self) -> Result<Grid> {
        job::output_grid(&self.aligned()?)
    }

    /// The corrected projections, indexed `[view, row, column]`.
    pub fn line_integrals(&self) -> Result<Array3<f32>> {
        self.read_all(&mut Watch::default())
    }

    pub(crate) fn read_all(&self, watch: &mut Watch) -> Result<Array3<f32>> {
        let (mut frames, shape @ [views, rows, _]) = (self.frames()?, self.geometry().shape());
        let mut values = job::zeros(shape)?;
        for (view, frame) in values.outer_iter_mut().enumerate() {
            watch.report(Stage::Reading, view, Some(views))?;
            frames.read(view, 0..rows, frame, None)?;
        }
        Ok(values)
    }
}

/// The text of a scan file that says what is understood of a scanner's file or folder, as `pdfw
/// inspect` writes it. Its paths are relative to the `folder` that it will be kept in.
pub fn inspect(
    path: impl AsRef<Path>,
    reading: &ScanOptions,
    folder: impl AsRef<Path>,
) -> Result<String> {
    Inspection::of(path.as_ref(), &reading.0)?.scan_file(folder.as_ref())
}

/// Writes a scan's corrected line integrals as `pdfw correct` does. Beside `NAME.EXT` go the scan
/// file `NAME.toml` and, unless all pixels count alike, `NAME.weights.npy`.
pub fn correct(scan: &Scan, output: impl AsRef<Path>, resources: &Resources) -> Result<Corrected> {
    correct_watched(scan, output.as_ref(), resources, Watch::default())
}

pub(crate) fn correct_watched(
    scan: &Scan,
    output: &Path,
    resources: &Resources,
    watch: Watch,
) -> Result<Corrected> {
    let (task, mut runner) =
        (Options::default().validate()?, resources.runner(Some(output), watch)?);
    journal::during(|| job::operators::correct(&mut runner, &task, scan, output)).0
}

/// Writes the exact line integrals of a phantom along a scan's rays, as `pdfw simulate` does.
///
/// `phantom` is `"torso"`, `"shepp-logan"`, `"ball"` or the path of a TOML file of shapes. With
/// `photons` in each pixel of the open beam they have Poisson noise, which `seed` chooses.
pub fn simulate(
    scan: &Scan,
    phantom: &str,
    photons: Option<f64>,
    seed: u64,
    output: impl AsRef<Path>,
) -> Result<()> {
    let (phantom, reads) = Reads::during(|| Phantom::named_or_file(phantom));
    let phantom = phantom?.fitted_to(scan.geometry(), scan.grid());
    Files::of_scan(scan).having_read(&reads).writing(Output::Projections, [&output]).check()?;
    job::simulate(scan, &phantom, photons, seed, output.as_ref())
}
