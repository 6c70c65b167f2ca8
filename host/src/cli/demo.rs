//! `pdfw demo`.

use std::path::{Path, PathBuf};

use ndarray::{Array3, Axis};

use super::arguments::{Noise, limit_simulation};
use super::console::Console;
use super::report::{Reporting, announce};
use crate::demo::{PROJECTIONS, Size};
use crate::error::{Error, Result};
use crate::formats::{AtomicFile, Record, read_text, written_content};
use crate::job::{Files, Output, Task};
use crate::options::Options;
use crate::picture::{Greyscale, Picture};
use crate::scan::Scan;

/// Shows lung and bone, and the paper's, which shows soft tissue.
const WINDOWS: [Greyscale; 2] =
    [Greyscale { low: 0.0, high: 1800.0 }, Greyscale { low: 800.0, high: 1200.0 }];
const PANEL_PIXELS: usize = 512;

#[derive(clap::Args)]
pub(super) struct Demo {
    /// How finely the scanner samples
    #[arg(long, value_enum, default_value_t)]
    size: Size,
    /// The folder for scan.toml, its projections, volume.npy and demo.png
    #[arg(short, long, value_name = "DIR", default_value = "demo")]
    output: PathBuf,
    #[command(flatten)]
    noise: Noise,
    #[command(flatten)]
    pub options: Options,
    #[command(flatten)]
    reporting: Reporting,
}

impl Demo {
    pub fn run(&self, console: &Console) -> Result<()> {
        let Self { size, output: folder, noise, options, reporting } = self;
        // A bad option must be refused before the folder is touched.
        let task = Task { report: reporting.report.clone(), ..options.validate()? };
        limit_simulation(options.resources.threads)?;
        std::fs::create_dir_all(folder).map_err(|error| {
            Error::input(format_args!("cannot be made a folder: {error}")).in_file(folder)
        })?;
        let (scan_file, volume, picture) =
            (folder.join("scan.toml"), folder.join("volume.npy"), folder.join("demo.png"));
        let projections = folder.join(PROJECTIONS);
        refuse_others([&scan_file, &projections, &volume, &picture])?;
        Files::default()
            .writing(Output::Rewritten, [&scan_file])
            .writing(Output::Projections, [&projections])
            .writing(Output::Volume, [&volume])
            .writing(Output::Plain, [&picture])
            .with_task(&task, console.ranks)
            .check()?;
        AtomicFile::save(&scan_file, size.scan_file().as_bytes())?;
        // The projections of a demo of another size would contradict the new scan file.
        let _ = std::fs::remove_file(&projections);

        log::info!("simulating a torso");
        let phantom = size.phantom();
        noise.simulate(&Scan::open(&scan_file)?, &phantom, &projections)?;
        let scan = Scan::open(&scan_file)?;
        let mut job = reporting.job(&scan, options, console);
        job.keeps_preview = true;
        let summary = job.write(&volume)?;

        let ([nz, ny, nx], [_, dy, dx]) = (summary.grid.shape(), summary.grid.spacing());
        let mut truth = Array3::zeros((1, ny, nx));
        phantom.voxelise(&summary.grid, [nz / 2, 0, 0], truth.view_mut());
        let preview = summary.preview.as_ref().expect("a preview was asked for");
        let method = format!("{:?}", options.algorithm).to_uppercase();
        let slices = [
            ("Truth", truth.index_axis(Axis(0), 0)),
            ("FDK", preview.fbp.central(0)),
            (&method, preview.result.central(0)),
        ];
        let rows = WINDOWS.map(|window| {
            Picture::side_by_side(&slices.each_ref().map(|(name, slice)| {
                let label = format!("{name}, {} to {} HU", window.low, window.high);
                Picture::grey(slice.view(), [dy, dx], window, PANEL_PIXELS).labelled(&label)
            }))
        });
        AtomicFile::save(&picture, &Picture::stacked(&rows).png()?)?;
        announce(console, &summary, &volume)?;
        log::info!("wrote {}", picture.display());
        Ok(())
    }
}

/// The user names only the folder, so a demo replaces nothing in it but what pdfw wrote.
fn refuse_others([scan_file, projections, volume, picture]: [&Path; 4]) -> Result<()> {
    let sizes = <Size as clap::ValueEnum>::value_variants();
    let is_demo =
        read_text(scan_file).is_ok_and(|text| sizes.iter().any(|size| size.scan_file() == text));
    let is_unsigned = is_demo && Record::beside(volume).is_some_and(|record| record.is_unsigned());
    let files = [
        (scan_file, is_demo),
        (projections, is_demo && written_content(projections).is_some()),
        (volume, is_demo && written_content(volume).is_some()),
        (picture, is_unsigned || Picture::is_signed(picture)),
    ];
    match files.into_iter().find(|(path, is_ours)| path.exists() && !is_ours) {
        Some((path, _)) => {
            Err(Error::input("is not from a demo, and would be lost; name another folder with -o")
                .in_file(path))
        }
        None => Ok(()),
    }
}
