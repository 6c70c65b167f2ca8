//! A fingerprint of all that decides what the PTX does.

use std::fs;
use std::path::{Path, PathBuf};

use crate::compile::PTX_OPTIONS;
use crate::{Result, in_workspace};

/// FNV-1a of the options, the version of libm and the kernels' source, whatever its line ends.
pub fn hash() -> Result<u64> {
    let lock = fs::read_to_string(in_workspace("Cargo.lock"))?;
    let libm = lock.lines().skip_while(|line| *line != r#"name = "libm""#).nth(1);
    let mut text = PTX_OPTIONS.concat() + libm.unwrap_or_default();
    for file in rust_files(&in_workspace("kernels/src"))? {
        text += &fs::read_to_string(file)?;
    }
    let bytes = text.bytes().filter(|&byte| byte != b'\r');
    Ok(bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    }))
}

fn rust_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = vec![];
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            files.extend(rust_files(&path)?);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    files.sort();
    Ok(files)
}
