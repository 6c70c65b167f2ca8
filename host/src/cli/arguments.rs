//! The arguments that several commands share.

use std::path::PathBuf;

use clap::Args;

use super::console::Console;
use crate::api::ScanOptions;
use crate::backend::DeviceChoice;
use crate::error::Result;
use crate::job;
use crate::options::Resources;
use crate::phantom::Phantom;
use crate::ranks::Ranks;
use crate::scan::{Preparation, Scan};

#[derive(Args)]
pub(super) struct Input {
    /// A folder of frames, a scanner's own file, or a scan file
    pub scan: PathBuf,
    #[command(flatten)]
    pub preparation: Preparation,
}

impl Input {
    pub fn open(
        &self,
        resources: &Resources,
        like: Option<&std::path::Path>,
        console: &Console,
    ) -> Result<Scan> {
        let reading = ScanOptions(self.preparation.clone());
        let scan = resources.opening(console.ranks, || reading.open_like(&self.scan, like));
        crate::system::return_freed_memory();
        scan
    }
}

#[derive(Args)]
pub(super) struct Noise {
    /// Add the Poisson noise of this many photons per pixel of the open beam
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub photons: Option<f64>,
    /// Chooses the noise
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
}

impl Noise {
    pub fn simulate(&self, scan: &Scan, phantom: &Phantom, output: &std::path::Path) -> Result<()> {
        job::simulate(scan, phantom, self.photons, self.seed, output)
    }
}

/// Limits the threads that project and sample phantoms. They are the whole process's.
pub(super) fn limit_simulation(threads: Option<usize>) -> Result<()> {
    let resources = Resources { device: DeviceChoice::Cpu, threads, ..Resources::default() };
    let threads = resources.validate(Ranks::ALONE, None)?.threads;
    // Otherwise they are running already, or start when they are first needed.
    rayon::ThreadPoolBuilder::new().num_threads(threads).build_global().ok();
    Ok(())
}
