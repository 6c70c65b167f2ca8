//! Asks NVIDIA's assembler what each kernel needs.

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;

use crate::{Result, in_workspace};

/// Pascal, Turing, Ada and Blackwell.
const ARCHITECTURES: [&str; 4] = ["sm_60", "sm_75", "sm_89", "sm_120"];

/// libm's `log1pf` keeps one volatile float. More means an array that has left the registers.
const MOST_LOCAL_BYTES: u32 = 8;

#[derive(Debug, Default, PartialEq)]
struct Needs {
    registers: u32,
    local_bytes: u32,
    spilled_bytes: u32,
}

/// A Markdown table of registers and local memory. Fails if any kernel spills.
pub fn assemble(ptx: &str) -> Result<String> {
    let folder = in_workspace("target/cross");
    fs::create_dir_all(&folder)?;
    fs::write(folder.join("assembled.ptx"), ptx)?;
    let mut kernels = BTreeMap::<String, Vec<Needs>>::new();
    for architecture in ARCHITECTURES {
        let mut ptxas = Command::new("ptxas");
        ptxas.current_dir(&folder).args(["--verbose", "--gpu-name", architecture, "assembled.ptx"]);
        let output = ptxas.output().map_err(|error| {
            format!("cannot run ptxas ({error}); PyPI's nvidia-cuda-nvcc-cu12 has it")
        })?;
        let log = String::from_utf8_lossy(&output.stderr);
        if !output.status.success() {
            return Err(format!("ptxas fails for {architecture}:\n{log}").into());
        }
        for (name, needs) in read_log(&log).ok_or("ptxas's report is in an unknown form")? {
            if needs.spilled_bytes > 0 || needs.local_bytes > MOST_LOCAL_BYTES {
                return Err(format!("{name} spills registers or arrays on {architecture}").into());
            }
            kernels.entry(name.into()).or_default().push(needs);
        }
    }
    if kernels.len() != ptx.matches(".entry").count() {
        return Err("ptxas did not report every kernel".into());
    }

    let mut table = format!("| Kernel | {} | Local bytes |\n", ARCHITECTURES.join(" | "));
    table += &format!("|{}\n", "---|".repeat(ARCHITECTURES.len() + 2));
    for (name, needs) in kernels {
        let registers: Vec<_> = needs.iter().map(|needs| needs.registers.to_string()).collect();
        let local = needs.iter().map(|needs| needs.local_bytes).max().unwrap_or(0);
        table += &format!("| `{name}` | {} | {local} |\n", registers.join(" | "));
    }
    Ok(table)
}

fn read_log(log: &str) -> Option<Vec<(&str, Needs)>> {
    let entries = log.split("Compiling entry function '").skip(1);
    let needs = entries.map(|entry| {
        let before =
            |words: &str| entry.split_once(words)?.0.split_whitespace().last()?.parse().ok();
        let needs = Needs {
            registers: before(" registers")?,
            local_bytes: before(" bytes stack frame")?,
            spilled_bytes: before(" bytes spill stores")?,
        };
        Some((entry.split_once('\'')?.0, needs))
    });
    needs.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spill_is_noticed() {
        let log = "ptxas info    : Compiling entry function 'project' for 'sm_61'\n\
                   ptxas info    : Function properties for project\n    \
                   24 bytes stack frame, 20 bytes spill stores, 36 bytes spill loads\n\
                   ptxas info    : Used 32 registers, used 0 barriers, 416 bytes cmem[0]\n";
        let needs = Needs { registers: 32, local_bytes: 24, spilled_bytes: 20 };
        assert_eq!(read_log(log), Some(vec![("project", needs)]));
    }
}
