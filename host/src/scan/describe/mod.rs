//! From a scan file, a scanner's own files and the command line to a description and its rays.

pub(super) mod amendment;
mod angle_table;
mod angle_units;
pub(super) mod angles;
pub(super) mod description;
pub(super) mod file;
pub(super) mod layout;
pub(super) mod numbering;
pub(super) mod preparation;
pub(super) mod settings;
pub(crate) mod table;
pub(super) mod vendors;
