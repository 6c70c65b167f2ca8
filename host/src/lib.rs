//! Total-variation CT reconstruction within a memory budget.

mod error;
mod formats;
mod geometry;
mod picture;

pub use error::{Error, ErrorKind, Result};
pub use geometry::{Beam, Detector, DetectorShape, Geometry, Grid, Orbit};
