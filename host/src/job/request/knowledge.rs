//! What the user knows of the object besides its projections.

use std::path::PathBuf;

use serde_json::{Map, Value};

use super::support::Support;
use crate::error::Result;

/// As the options state it.
#[derive(Clone, Default)]
pub(crate) struct Knowledge {
    pub support: Option<Support>,
    pub prior: Option<PathBuf>,
}

impl Knowledge {
    /// By the names of their options.
    pub fn files(&self) -> impl Iterator<Item = (&'static str, &PathBuf)> {
        let support = if let Some(Support::File(path)) = &self.support { Some(path) } else { None };
        let named = [("support", support), ("prior", self.prior.as_ref())];
        named.into_iter().filter_map(|(name, path)| Some((name, path?)))
    }

    /// Replaces the names of its files in a checkpoint's settings by what the files hold.
    pub fn identify(&self, settings: &mut Map<String, Value>) -> Result<()> {
        for (name, path) in self.files() {
            let mut reader = crate::formats::open_array(path)?;
            let ([slices, rows, columns], mut checksum) =
                (reader.shape(), crc32fast::Hasher::new());
            let mut row = ndarray::Array3::zeros((1, 1, columns));
            for (k, j) in ndarray::indices((slices, rows)) {
                reader.read([k, j, 0], row.view_mut())?;
                row.iter().for_each(|value| checksum.update(&value.to_le_bytes()));
            }
            let content = format!("a volume with the checksum {:08x}", checksum.finalize());
            settings.insert(name.into(), content.into());
        }
        Ok(())
    }
}
