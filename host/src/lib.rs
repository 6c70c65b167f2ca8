//! Total-variation CT reconstruction within a memory budget.

mod backend;
#[doc(hidden)]
pub mod bindings;
#[doc(hidden)]
pub mod cli;
mod demo;
mod error;
mod fbp;
mod formats;
#[cfg(test)]
#[path = "../../tests/fuzz/mod.rs"]
mod fuzz;
mod geometry;
mod job;
mod options;
mod phantom;
mod picture;
mod plan;
mod progress;
mod ranks;
mod report;
mod scan;
mod selftest;
mod solver;
mod workspace;

pub use backend::LinearOperator;
pub use error::{Error, ErrorKind, Result};
pub use geometry::{Beam, Detector, DetectorShape, Geometry, Grid, Orbit};
pub use job::{Job, Reconstruction, Stop, Summary, backproject, project, reconstruct, solve};
pub use ndarray;
pub use options::{
    Algorithm, DeviceChoice, Differences, Layout, Options, Potential, Resources, Schedule, Start,
    ViewSlice,
};
pub use plan::{Buffer, Place, Plan};
pub use progress::{Progress, Stage};
pub use scan::Scan;
