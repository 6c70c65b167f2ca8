//! Compiles the kernels to PTX with rustc's own NVPTX back end, and checks the result.
//!
//! The PTX is committed, so that users need no unstable feature and no CUDA toolkit. Its first
//! lines hold a hash of its sources, which unlike its bytes survives a new compiler.

mod assemble;
mod compile;
mod sources;

use std::fs;
use std::path::{Path, PathBuf};

pub use assemble::assemble;
pub use compile::{build_for_bare_metal, compile};

/// The result of any step, with a message for whoever ran it.
pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

const COMMITTED: &str = "host/src/backend/cuda/kernels.ptx";

fn in_workspace(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name(path)
}

fn stamp() -> Result<String> {
    Ok(format!("// Sources: {:016x}", sources::hash()?))
}

/// The PTX that `pdfw` embeds.
pub fn committed() -> Result<String> {
    Ok(fs::read_to_string(in_workspace(COMMITTED))?)
}

/// Replaces the committed PTX.
pub fn regenerate() -> Result {
    let header = "// Generated from the kernels crate by `cargo ptx`. Do not edit.";
    Ok(fs::write(in_workspace(COMMITTED), format!("{header}\n{}\n{}", stamp()?, compile()?))?)
}

/// Replaces the manual's table of registers.
pub fn document() -> Result {
    let (path, table) = (in_workspace("docs/gpus.md"), assemble(&committed()?)?);
    let page = fs::read_to_string(&path)?;
    let parts = page
        .split_once("| Kernel | sm_")
        .and_then(|(before, rest)| Some((before, rest.split_once("\n\n")?.1)));
    let (before, after) = parts.ok_or("docs/gpus.md has no table of registers")?;
    Ok(fs::write(path, format!("{before}{table}\n{after}"))?)
}

/// Fails if the kernels have changed since the PTX was made. It needs no compiler.
pub fn check_fresh() -> Result {
    if committed()?.lines().nth(1) != Some(&stamp()?) {
        return Err(format!("{COMMITTED} is older than the kernels; run `cargo ptx`").into());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_committed_ptx_is_fresh() {
        super::check_fresh().unwrap();
    }
}
