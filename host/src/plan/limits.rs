//! What a job is allowed: memory, a layout, and a folder for what does not fit.

use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::system::is_ram_disk;

/// Where `/tmp` is a RAM disk, this is still on a real one.
const LASTING_TEMPORARY: &str = "/var/tmp";

#[derive(Clone, Debug)]
pub(crate) struct Limits {
    /// The cap on the device's memory in bytes. Without one, a job may take what is free.
    pub memory: Option<u64>,
    pub layout: Layout,
    /// The folder for scratch files.
    pub scratch: PathBuf,
    /// Whether the plan is for another machine, which has the `memory` and any disk that it needs.
    pub is_elsewhere: bool,
}

/// How the arrays are kept, from the most memory to the least.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Layout {
    /// The first that fits
    #[default]
    Auto,
    /// Everything in memory
    Resident,
    /// Two images in place of three
    Lean,
    /// As few images as possible, and z in 16 bits
    Compact,
    /// Slabs and groups of views pass through fixed buffers
    Streamed,
}

impl Layout {
    /// Those that `Auto` tries, from the most memory to the least.
    pub(crate) const ALL: [Self; 4] = [Self::Resident, Self::Lean, Self::Compact, Self::Streamed];
}

/// The folder for scratch files where none is named: the output's, or else a temporary one. A
/// folder that is kept in memory would save nothing, so it is the last resort.
pub(crate) fn default_scratch(output: Option<&Path>) -> PathBuf {
    let beside = output.map(|output| folder_of(output).to_owned());
    let mut folders = beside.into_iter().chain([std::env::temp_dir(), LASTING_TEMPORARY.into()]);
    let on_disk = folders.find(|folder| folder.is_dir() && !is_ram_disk(folder));
    on_disk.unwrap_or_else(std::env::temp_dir)
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
