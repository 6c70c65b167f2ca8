//! What it takes to read a scan again, or another scan in the same way.

use std::path::PathBuf;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::Scan;
use crate::error::Result;
use crate::flags::Flags;
use crate::scan::calibrate::{HARDENING, PHASE};
use crate::scan::frames::sources::{Field, Weighting};

/// The flags that describe one scan, and not how a series of them is treated.
const OWN: [&str; 8] =
    ["geometry", "direction", "centre", "roll", "tilt-axis", "flat", "dark", "air"];

/// A recipe's part about the reading options.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Reading {
    /// The file or folder that was named.
    pub scan: Option<PathBuf>,
    /// The flags that any scan gets, and those that only this one does.
    pub shared: Flags,
    pub own: Flags,
    /// What this scan's data decided for other scans too, so that their values compare.
    pub found: Flags,
}

impl Scan {
    /// Of a calibrated scan.
    pub(crate) fn reading(&self) -> Reading {
        let opening = &self.described().opening;
        let is_own = |(name, value): &(String, String)| match name.as_str() {
            "angles" | "weights" => std::path::Path::new(value)
                .extension()
                .is_some_and(|it| it.to_string_lossy().contains(char::is_alphabetic)),
            name => OWN.contains(&name) && value != "auto",
        };
        let (own, shared) = opening.flags.clone().into_iter().partition(is_own);
        let fitted = self.corrections().iter().filter(|it| [PHASE, HARDENING].contains(&it.name));
        let found = fitted
            .filter_map(|it| Some((it.name.into(), it.repeat.as_ref()?.split_once('=')?.1.into())));
        let found = found.collect();
        Reading { scan: opening.path.clone(), shared, own, found }
    }

    /// What was warned of or guessed as it was opened, and as it was calibrated.
    pub(crate) fn warnings(&self) -> impl Iterator<Item = &String> {
        self.described()
            .opening
            .said
            .iter()
            .chain(self.found().iter().flat_map(|it| &it.said).collect::<Vec<_>>())
    }

    /// Of its arrays as their files hold them, and of the corrections that it asks for.
    pub(crate) fn raw_checksum(&self) -> Result<u32> {
        let (described, mut checksum) = (self.described(), crc32fast::Hasher::new());
        let sources = described.sources()?;
        for stack in sources.stacks() {
            let ([frames, rows, columns], mut reader) = (stack.shape(), stack.reader()?);
            let mut values = Array2::zeros((rows, columns));
            for frame in 0..frames {
                reader.read(frame, 0..rows, values.view_mut())?;
                checksum.update(bytemuck::cast_slice(values.as_slice().expect("it is contiguous")));
            }
        }
        let levels = [&sources.flat, &sources.dark]
            .map(|field| if let Some(Field::Level(level)) = field { Some(*level) } else { None });
        let is_poisson = matches!(sources.weights, Some(Weighting::Poisson));
        let asked = crate::flags::changed(&described.description.preprocessing);
        let stated =
            serde_json::json!([levels, is_poisson, self.holds_counts(), asked, sources.exposures]);
        checksum.update(stated.to_string().as_bytes());
        Ok(checksum.finalize())
    }
}
