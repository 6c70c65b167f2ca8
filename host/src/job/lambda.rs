//! Chooses λ by how well a fit predicts views that it has not seen.

use super::region::Object;
use super::setup::Setup;
use crate::backend::{Device, Target};
use crate::error::Result;
use crate::options::Options;
use crate::progress::Watch;
use crate::scan::Scan;

pub(super) fn choose(
    _: &Scan,
    _: &Options,
    _: &Setup,
    _: &Object,
    _: (&Target, &mut Device),
    _: &mut Watch,
) -> Result<f64> {
    Err(crate::error::Error::input("give --lambda"))
}
