//! Where the starting image comes from.

use std::path::PathBuf;

use ndarray::{ArcArray, Ix3};
use serde::{Serialize, Serializer};

/// The image that the iterations start from.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Start {
    /// The filtered back projection.
    #[default]
    Fbp,
    /// Zeros.
    Zero,
    /// A volume in a file.
    File(PathBuf),
    /// A volume in memory, indexed `[z, y, x]`.
    Array(ArcArray<f32, Ix3>),
}

impl From<std::ffi::OsString> for Start {
    fn from(text: std::ffi::OsString) -> Self {
        match text.to_ascii_lowercase().to_str() {
            Some("fbp") => Self::Fbp,
            Some("zero") => Self::Zero,
            _ => Self::File(text.into()),
        }
    }
}

impl Serialize for Start {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Fbp => serializer.serialize_str("fbp"),
            Self::Zero => serializer.serialize_str("zero"),
            Self::File(path) => serializer.collect_str(&path.display()),
            Self::Array(_) => serializer.serialize_str("an array"),
        }
    }
}
