//! Total-variation CT reconstruction within a memory budget.

mod backend;
mod demo;
mod error;
mod formats;
#[cfg(test)]
#[path = "../../fuzz/mod.rs"]
mod fuzz;
mod geometry;
mod phantom;
mod picture;
mod report;
mod scan;

pub use error::{Error, ErrorKind, Result};
pub use geometry::{Beam, Detector, DetectorShape, Geometry, Grid, Orbit};
pub use scan::Scan;
