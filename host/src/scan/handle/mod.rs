//! What the rest of the program holds of a scan, and may ask of it.

mod excerpt;
mod inspection;
mod moved;
mod reading;
mod restated;
mod scan;

pub(crate) use inspection::Inspection;
pub(crate) use reading::Reading;
pub use scan::Scan;
