//! Total-variation CT reconstruction within a memory budget.
//!
//! **Every large buffer is named and sized in a [`Plan`] before any is allocated, and the
//! iterations allocate none.** A job fits its budget, or is refused at the start.
//!
//! A [`Scan`] comes from a file, by [`Scan::open`], or from arrays:
//!
//! ```
//! use pdfw::ndarray::{Array3, s};
//! use pdfw::{Detector, Geometry, Grid, Options, Orbit, Resources, Scan};
//!
//! let degrees = (0..20).map(|view| f64::from(view) * 18.0).collect();
//! let geometry = Geometry::new(&Orbit::cone(200.0, 400.0, degrees), &Detector::new(12, 64, 0.8))?;
//! let grid = Grid::new([6, 48, 48], [0.5; 3])?;
//!
//! let mut block = Array3::zeros(grid.shape());
//! block.slice_mut(s![1..5, 12..30, 20..40]).fill(0.02);
//! let scanner = Scan::from_geometry(geometry.clone())?.with_grid(grid);
//! let projections = pdfw::project(&scanner, block.to_shared(), &Resources::default())?;
//!
//! let mut options = Options::default();
//! options.resources.memory = Some(100_000_000);
//! let scan = Scan::from_array(geometry, projections.into_shared())?.with_grid(grid);
//! let result = pdfw::reconstruct(&scan, &options)?;
//! assert!((result.volume - block).abs().mean().unwrap() < 0.001);
//! # Ok::<(), pdfw::Error>(())
//! ```
//!
//! [`Job`] also plans, reports progress and writes straight to a file. [`ScanOptions`] changes how
//! files are read. [`solve`] takes any [`LinearOperator`] in place of a scan, and [`Projector`]
//! lends ours to your own solver. Decisions and warnings go to the `log` crate.
//!
//! Take array types from the [`ndarray`] that this crate exports. The implementations of clap's
//! traits serve the command line, and are not a part of the interface.

mod api;
mod backend;
#[doc(hidden)]
pub mod bindings;
mod bytes;
#[doc(hidden)]
pub mod cli;
mod correction;
mod demo;
mod error;
mod fbp;
mod flags;
mod formats;
#[cfg(doctest)]
#[doc = include_str!("../../docs/rust.md")]
mod guide {}
#[cfg(test)]
#[path = "../../tests/fuzz/mod.rs"]
mod fuzz;
mod geometry;
mod histogram;
mod job;
mod journal;
mod options;
mod phantom;
mod picture;
mod plan;
mod progress;
mod ranges;
mod ranks;
mod report;
mod scan;
mod selftest;
mod solver;
mod statistics;
mod stripes;
mod system;
mod workspace;

pub use api::{
    Findings, Job, Outcome, Preview, Projector, ScanOptions, Series, SeriesSummary, Status,
    backproject, correct, inspect, project, reconstruct, simulate, solve,
};
pub use backend::{DeviceChoice, LinearOperator};
pub use correction::Correction;
pub use error::{Error, ErrorKind, Result};
pub use fbp::Window;
pub use formats::{Dtype, ValueRange};
pub use geometry::{Beam, Detector, DetectorShape, Geometry, Grid, Orbit};
pub use job::{
    Corrected, Measurement, RecipeRecord, Reconstruction, Slices, Start, Stop, Summary, Support,
    Trust, ViewSlice,
};
pub use ndarray;
pub use options::{Algorithm, Highest, Options, Resources};
pub use pdfw_kernels::schedule::Steps;
pub use plan::{Buffer, Forecast, Layout, Place, Plan};
pub use progress::{Progress, Stage};
pub use scan::Scan;
pub use solver::regulariser::{Differences, Potential};
pub use solver::{Misfit, Schedule};
