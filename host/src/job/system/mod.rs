//! A system of equations on a device: its data, its memory, and the volumes that go in and out.

mod enlarge;
mod loading;
mod outside;
mod roughness;
mod run;
mod runner;
mod selection;
mod setup;
mod survey;
mod volumes;

pub(crate) use enlarge::enlarging_bytes;
pub(crate) use outside::Outside;
pub use run::Measurement;
pub(crate) use run::{ImageCallback, Run};
pub(crate) use runner::{Machine, Planned, Runner};
pub(crate) use selection::Selection;
pub(crate) use setup::{Demands, Loaded, REFERENCE, Setup, System, least_bytes};
pub(crate) use survey::Survey;
pub(crate) use volumes::{Source, filling, read_output, sections, zeros};
