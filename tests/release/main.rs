//! Runs what was frozen of release 0.1.0. See `README.md`: this file may change, `frozen` may not.

// Later versions of the tools must not ask for changes to the client.
#[rustfmt::skip]
#[allow(warnings, clippy::all)]
#[path = "frozen/client.rs"]
mod client;
mod script;

use std::fs;
use std::path::{Path, PathBuf};

use pdfw_test_support::lab::Lab;

fn frozen() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/release/frozen")
}

/// The frozen files' names, with `/` after a folder, in the same order on every system.
fn frozen_files(folder: &str) -> Vec<String> {
    let mut names = Vec::new();
    for entry in frozen().join(folder).read_dir().unwrap().map(Result::unwrap) {
        let name = format!("{folder}{}", entry.file_name().display());
        if entry.path().is_dir() {
            names.extend(frozen_files(&format!("{name}/")));
        } else {
            names.push(name);
        }
    }
    names.sort();
    names
}

/// A scratch folder with a copy of the frozen files.
fn lab() -> Lab {
    let lab = Lab::new(env!("CARGO_BIN_EXE_pdfw"), env!("CARGO_TARGET_TMPDIR"));
    for name in frozen_files("") {
        fs::create_dir_all(lab.path(&name).parent().unwrap()).unwrap();
        fs::write(lab.path(&name), fs::read(frozen().join(&name)).unwrap()).unwrap();
    }
    lab
}

#[test]
fn the_frozen_files_are_unchanged() {
    let mut checksum = crc32fast::Hasher::new();
    for name in frozen_files("") {
        checksum.update(name.as_bytes());
        checksum.update(&fs::read(frozen().join(name)).unwrap());
    }
    let cure = "restore tests/release/frozen, and mend pdfw instead";
    assert_eq!(checksum.finalize(), 0x3a30_76f5, "{cure}");
}

#[test]
fn the_rust_client_works() -> pdfw::Result<()> {
    let lab = lab();
    client::traits_and_variants();
    client::option_fields();
    client::geometries()?;
    client::operators(&lab.path(""))?;
    client::reconstructions(&lab.path(""))?;
    client::jobs(&lab.path(""))?;
    client::own_operator()
}

#[test]
fn the_command_lines_scan_files_and_checkpoints_work() {
    let lab = lab();
    let failures = script::run(&lab, &fs::read_to_string(lab.path("commands.txt")).unwrap());
    assert!(failures.is_empty(), "{} failed:\n\n{}", failures.len(), failures.join("\n\n"));
}
