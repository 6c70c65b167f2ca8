//! `pdfw selftest`.

use clap::{Args, value_parser};

use super::console::Console;
use crate::backend::{DeviceChoice, Target};
use crate::error::{Error, ErrorKind, Result};

#[derive(Args)]
pub(super) struct Selftest {
    /// The processor to check; a CPU's vector code is checked against its portable code
    #[arg(long, value_name = "auto|cpu|cuda[:N]", default_value = "auto")]
    device: DeviceChoice,
    /// The width of the test volumes in voxels
    #[arg(long, value_name = "N", default_value_t = 96, value_parser = value_parser!(u16).range(8..=256))]
    size: u16,
}

impl Selftest {
    pub fn run(self, console: &Console) -> Result<()> {
        let target = Target::choose(self.device, None, console.ranks)?;
        let outcome = crate::selftest::run(&target, self.size.into())?;
        console.result(&outcome, &outcome)?;
        match outcome.failures() {
            0 => Ok(()),
            count => Err(Error::new(
                ErrorKind::Device,
                format_args!(
                    "{count} checks failed; do not trust {}, and report this output",
                    target.name()
                ),
            )),
        }
    }
}
