//! Layouts, budgets and checkpoints, through the command line.

#[cfg(target_os = "linux")]
mod budgets;
mod checkpoints;
#[cfg(target_os = "linux")]
mod inputs;
mod layouts;
#[cfg(target_os = "linux")]
mod parts;
#[cfg(target_os = "linux")]
mod signals;

use pdfw_test_support::lab::Lab;

/// A smooth potential lets runs that round differently be compared voxel by voxel.
const SMOOTH: &str = "reconstruct scan.toml --device cpu --lambda 300 --potential huber --delta 50";

fn lab() -> Lab {
    Lab::new(env!("CARGO_BIN_EXE_pdfw"), env!("CARGO_TARGET_TMPDIR"))
}

/// The budget that a refusal names.
fn named_budget(message: &str) -> &str {
    let (_, rest) = message.split_once("works is --memory ").expect(message);
    rest.split(' ').next().unwrap()
}

#[test]
fn several_ranks_never_run_the_same_job_each() {
    let lab = lab();
    let mut commands = vec![("demo", "only reconstruct and plan")];
    commands.extend(cfg!(not(feature = "mpi")).then_some(("plan scan.toml", "--features mpi")));
    for (command, cure) in commands {
        let mut command = lab.command(&format!("pdfw {command}"));
        let output = command.env("OMPI_COMM_WORLD_SIZE", "4").output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&output.stderr).contains(cure));
        assert!(lab.files().is_empty());
    }
}
