//! What was understood of a file, to show and to write as a scan file.

use std::path::{Path, PathBuf};

use super::scan::Scan;
use crate::error::Result;
use crate::journal;
use crate::progress::Watch;
use crate::scan::calibrate::Mode;
use crate::scan::describe::description::Description;
use crate::scan::describe::preparation::Preparation;
use crate::scan::describe::{angles, file, vendors};

/// A file's description, with whatever its frames could settle.
pub(crate) struct Inspection {
    pub format: &'static str,
    description: Description,
    /// The scan file that was read, if it was one.
    pub given: Option<PathBuf>,
    /// Absent if the file leaves out something that a geometry needs.
    pub scan: Option<Scan>,
}

impl Inspection {
    pub fn of(path: &Path, preparation: &Preparation) -> Result<Self> {
        Self::admitted(path, preparation, |_| Ok(1))
    }

    /// `admit` may refuse the scan before any pixel is read, and gives the threads to read with.
    pub fn admitted(
        path: &Path,
        preparation: &Preparation,
        admit: impl FnOnce(&Scan) -> Result<usize>,
    ) -> Result<Self> {
        let path = &vendors::header_of(path)?;
        let (format, description) = Scan::describe(path, preparation)?;
        let given = (format == vendors::SCAN_FILE).then(|| path.clone());
        let (geometry, detector) = (&description.geometry, &description.detector);
        let lacks_angles = geometry.angles.is_none() && preparation.angles.is_none();
        let is_partial =
            geometry.vectors.is_none() && (lacks_angles || detector.column_pitch.is_none());
        let scan = match Scan::checked(description.clone(), preparation, path) {
            Err(error) if is_partial && format != vendors::SCAN_FILE => {
                journal::warning!("{error}");
                return Ok(Self { format, description, given, scan: None });
            }
            scan => scan?.only_viewed(),
        };
        scan.described()
            .description
            .notes
            .obstacles
            .iter()
            .for_each(|obstacle| journal::warning!("{obstacle}"));
        let scan = match &scan.described().sources {
            Ok(_) => admit(&scan).and_then(|threads| {
                scan.calibrated_as(Mode::Automatic, threads, &mut Watch::default())
            })?,
            Err(error) => {
                journal::warning!("no frames were read: {error}");
                scan
            }
        };
        Ok(Self {
            format,
            description: scan.described().description.clone(),
            given,
            scan: Some(scan),
        })
    }

    /// All that the description names, read or not.
    pub fn named(&self) -> crate::formats::Reads {
        self.description.reads()
    }

    /// The text of a scan file that will be kept in `folder`.
    pub fn scan_file(&self, folder: &Path) -> Result<String> {
        let mut description = self.description.clone();
        description.preprocessing = description.preprocessing_in_force();
        let text = file::write(&description, folder)?;
        Ok(match (&description.geometry.angles, &description.geometry.vectors) {
            (None, None) => {
                text.replace("[geometry]\n", "[geometry]\n# angles = { start = 0.0, step = 1.0 }\n")
            }
            _ => text,
        })
    }

    /// The description, as `Scan::record` gives it.
    pub fn record(&self) -> serde_json::Value {
        let mut record = self.scan.as_ref().map_or_else(|| self.description.record(), Scan::record);
        record["format"] = self.format.into();
        record
    }

    /// One line on the size of the scan.
    pub fn summary(&self) -> String {
        let Some(state) = self.scan.as_ref().map(Scan::described) else {
            return format!("{}, incomplete", self.format);
        };
        let ([rows, columns], views) = (state.frame_size, state.geometry.views.len());
        let over =
            state.degrees.as_ref().map(|degrees| format!(" over {:.2}°", angles::span(degrees)));
        format!(
            "{}: {views} views{} of {rows} rows and {columns} columns",
            self.format,
            over.unwrap_or_default()
        )
    }
}
