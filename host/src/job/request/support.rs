//! Where the support comes from.

use std::path::PathBuf;

use serde::{Serialize, Serializer};

/// The voxels that may hold matter. All others are 0.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Support {
    /// Those that are not 0 in a file, which is shaped like the volume.
    File(PathBuf),
    /// The hull that the views carve: those that no ray through air crosses.
    Auto,
    /// The cylinder along z that fits the object's outline in the views.
    Disc,
}

impl From<std::ffi::OsString> for Support {
    fn from(text: std::ffi::OsString) -> Self {
        match text.to_ascii_lowercase().to_str() {
            Some("auto") => Self::Auto,
            Some("disc" | "disk") => Self::Disc,
            _ => Self::File(text.into()),
        }
    }
}

impl Serialize for Support {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::File(path) => serializer.collect_str(&path.display()),
            Self::Auto => serializer.serialize_str("auto"),
            Self::Disc => serializer.serialize_str("disc"),
        }
    }
}
