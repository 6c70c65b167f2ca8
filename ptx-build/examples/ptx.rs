//! `cargo ptx`. It is an example, not a binary, so that `cargo install` finds only `pdfw`.

use std::process::ExitCode;

const USAGE: &str = "usage: cargo ptx [COMMAND]
  (none)       compile the kernels and replace the committed PTX
  fresh        check that the committed PTX comes from today's sources
  assemble     assemble it with ptxas, refuse spills, and print each kernel's registers
  document     put those figures in docs/gpus.md
  rebuild      compile the kernels and assemble the result, replacing nothing
  bare-metal   link the kernels' example for a microcontroller, with no allocator";

fn main() -> ExitCode {
    let assemble = |ptx: &str| ptx_build::assemble(ptx).map(|table| print!("{table}"));
    let outcome = match std::env::args().nth(1).as_deref() {
        None => ptx_build::regenerate(),
        Some("fresh") => ptx_build::check_fresh(),
        Some("assemble") => ptx_build::committed().and_then(|ptx| assemble(&ptx)),
        Some("document") => ptx_build::document(),
        Some("rebuild") => ptx_build::compile().and_then(|ptx| assemble(&ptx)),
        Some("bare-metal") => ptx_build::build_for_bare_metal(),
        Some(_) => Err(USAGE.into()),
    };
    outcome
        .inspect_err(|error| eprintln!("{error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
