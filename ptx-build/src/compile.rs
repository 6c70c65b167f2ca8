//! Runs a Rust compiler that has the source of `core`, for targets that have no prebuilt one.

use std::env::{self, consts::EXE_SUFFIX};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::{Result, in_workspace};

/// For Pascal and later, in the PTX of CUDA 10. Inlining everything leaves no calls and no stack.
pub const PTX_OPTIONS: [&str; 5] = [
    "-Ctarget-cpu=sm_60",
    "-Ctarget-feature=+ptx63",
    "-Cllvm-args=-inline-threshold=100000",
    "-Cllvm-args=-unroll-threshold=2000",
    "-Cllvm-args=-unroll-partial-threshold=150",
];

/// The kernels as self-contained PTX.
pub fn compile() -> Result<String> {
    let output = in_workspace("target/cross/kernels.ptx");
    let mut cargo = cross_cargo("nvptx64-nvidia-cuda")?;
    cargo.args(["--config=profile.release.lto='fat'", "--config=profile.release.codegen-units=1"]);
    cargo.args(["--crate-type=staticlib", "--", &format!("--emit=asm={}", output.display())]);
    run(cargo.args(PTX_OPTIONS))?;

    // LLVM's comments would only repeat the names.
    let ptx = fs::read_to_string(output)?;
    let lines = ptx.lines().map(|line| line.split("//").next().unwrap_or(line).trim_end());
    let ptx: String = lines.filter(|line| !line.is_empty()).flat_map(|line| [line, "\n"]).collect();
    match ptx.lines().find(|line| line.contains(".func")) {
        Some(line) => Err(format!("a kernel can panic, or calls a function: {line}").into()),
        None => Ok(ptx),
    }
}

/// Links the example for a microcontroller. Only `core` is built for that target, so this fails if
/// anything needs `alloc` or `std`.
pub fn build_for_bare_metal() -> Result {
    let mut cargo = cross_cargo("thumbv7em-none-eabihf")?;
    // Debian's compiler comes without `rust-lld`, so the usual toolchain lends its own.
    let libraries = Command::new("rustc").arg("--print=target-libdir").output()?.stdout;
    let linkers = Path::new(String::from_utf8_lossy(&libraries).trim()).with_file_name("bin");
    let folders = env::var_os("PATH").unwrap_or_default();
    cargo.env("PATH", env::join_paths(env::split_paths(&folders).chain([linkers]))?);
    run(cargo.arg("--example=fan_beam"))
}

fn cross_cargo(target: &str) -> Result<Command> {
    let folders = env::var_os("PATH").unwrap_or_default();
    let folder =
        env::split_paths(&folders).find(|folder| has_source(&tool(folder, "rustc"))).ok_or(
            "no rustc on the PATH has the standard library's source; run `rustup component add \
         rust-src`, or on Debian install rustc-web, cargo-web and rust-web-src",
        )?;
    let mut cargo = Command::new(tool(&folder, "cargo"));
    cargo.current_dir(in_workspace("kernels")).env_remove("RUSTFLAGS");
    cargo.env("RUSTC", tool(&folder, "rustc")).env("RUSTC_BOOTSTRAP", "1");
    cargo.args(["rustc", "--release", "-Zbuild-std=core", "--target", target]);
    cargo.arg("--config=profile.release.panic='abort'");
    cargo.arg("--target-dir").arg(in_workspace("target/cross"));
    Ok(cargo)
}

fn tool(folder: &Path, name: &str) -> PathBuf {
    folder.join(format!("{name}{EXE_SUFFIX}"))
}

fn has_source(rustc: &Path) -> bool {
    Command::new(rustc).arg("--print=sysroot").output().is_ok_and(|output| {
        let sysroot = String::from_utf8_lossy(&output.stdout);
        Path::new(sysroot.trim()).join("lib/rustlib/src/rust/library/core").is_dir()
    })
}

fn run(cargo: &mut Command) -> Result {
    if cargo.status()?.success() { Ok(()) } else { Err("the kernels did not compile".into()) }
}
