//! Self-contained HTML pages about a scan or its reconstruction, and the pictures in them.

mod corrections;
mod differences;
mod folders;
mod markup;
mod page;
mod plot;
mod sections;
mod viewer;

pub(crate) use differences::Difference;
pub(crate) use folders::Folders;
pub(crate) use markup::number;
pub(crate) use page::Page;
pub(crate) use sections::{Allowance, Sections};
pub(crate) use viewer::{Figure, Row, Viewer};
