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
    /// Instead, check the projectors on an image and on data of this many elements, of 4 bytes each
    #[arg(long, value_name = "N", conflicts_with = "size", value_parser = value_parser!(u64).range(4096..=1 << 36))]
    large: Option<u64>,
}

impl Selftest {
    pub fn run(self, console: &Console) -> Result<()> {
        let target = Target::choose(self.device, None, console.ranks)?;
        let outcome = match self.large {
            Some(elements) => crate::selftest::run_large(&target, elements)?,
            None => crate::selftest::run(&target, self.size.into())?,
        };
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
