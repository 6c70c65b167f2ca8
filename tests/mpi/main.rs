//! Several ranks on this machine, under Open MPI. `run.sh` builds and runs these.
#![cfg(target_os = "linux")]

use std::fs;

use pdfw_test_support::lab::{Lab, Setting, result, signal, wait_for, with_peak};
use serde_json::Value;

/// Shared memory only, and no spinning, as the ranks may outnumber the cores.
const OPTIONS: &str = "--oversubscribe --bind-to none --timeout 300 --mca pml ob1 \
                       --mca btl self,vader --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1";
const SMOOTH: &str = "reconstruct scan.toml --device cpu --lambda 300 --potential huber";

fn lab() -> Lab {
    Lab::new(env!("CARGO_BIN_EXE_pdfw"), env!("CARGO_TARGET_TMPDIR"))
}

fn mpirun(lab: &Lab, ranks: usize, arguments: &str) -> std::process::Command {
    // SAFETY: `geteuid` takes nothing and cannot fail.
    let as_root = if unsafe { libc::geteuid() } == 0 { "--allow-run-as-root" } else { "" };
    lab.command(&format!("mpirun {as_root} {OPTIONS} -n {ranks} pdfw {arguments} --json"))
}

#[track_caller]
fn run(lab: &Lab, ranks: usize, arguments: &str) -> Value {
    result(mpirun(lab, ranks, arguments).output().unwrap())
}

#[track_caller]
fn failure(lab: &Lab, ranks: usize, arguments: &str) -> String {
    let output = mpirun(lab, ranks, arguments).output().unwrap();
    let messages = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(2), "{messages}");
    messages
}

#[track_caller]
fn agree(lab: &Lab, counts: &[usize], command: &str) {
    let alone = lab.run(&format!("{command} -o alone.npy"));
    for &ranks in counts {
        let shared = run(lab, ranks, &format!("{command} -o shared.npy"));
        assert_eq!(shared["plan"]["ranks"], ranks);
        let apart = lab.difference("shared.npy", "alone.npy");
        assert!(apart < 2e-4, "{command} on {ranks}: {apart}");
        for key in ["iterations", "lambda", "cost", "rmsd", "operator_norm"] {
            let [found, expected] = [&shared, &alone].map(|run| run[key].as_f64().unwrap_or(1.0));
            assert!(
                (found - expected).abs() <= 1e-3 * expected,
                "{command}: {key} {found}, {expected}"
            );
        }
    }
}

#[test]
fn one_two_and_four_ranks_agree() {
    let lab = lab().small(Setting::CONE).weighted();
    agree(&lab, &[1, 2, 4], &format!("{SMOOTH} --iterations 4"));
    agree(&lab, &[2], "reconstruct scan.toml --device cpu --potential huber --iterations 2");
    agree(&lab, &[2, 4], &format!("{SMOOTH} --iterations 4 --schedule s2 --history h.csv"));
}

#[test]
fn they_agree_in_every_geometry() {
    use Setting as S;
    for setting in [S::ARC, S::OFFSET, S::TILTED, S::PARALLEL, S::FAN, S::HELIX] {
        // The start is the FBP, so that is compared too.
        agree(&lab().small(setting), &[3], &format!("{SMOOTH} --iterations 1"));
    }
}

#[test]
fn they_agree_in_every_layout_and_option() {
    let lab = lab().small(Setting::CONE);
    agree(&lab, &[2], "reconstruct scan.toml --device cpu --algorithm fbp");
    fs::rename(lab.path("alone.npy"), lab.path("fbp.npy")).unwrap();
    for options in [
        "--iterations 3 --layout streamed --pad --init fbp.npy --reference fbp.npy",
        "--iterations 3 --layout compact --schedule s2 --min none",
        "--iterations 3 --differences second --layout streamed",
        "--iterations 3 --algorithm pdcp",
        "--iterations 2 --algorithm lalm --subsets 2",
        "--iterations 3 --isotropic --prior fbp.npy --support auto --layout streamed",
        "--iterations 3 --algorithm sirt --support disc",
        "--iterations 3 --algorithm cgls",
        "--views ::3",
    ] {
        agree(&lab, &[2], &format!("{SMOOTH} {options}"));
    }
}

#[test]
fn memory_per_rank_falls_and_keeps_to_the_plan() {
    let lab = lab().scan(Setting::PARALLEL, [2, 128, 64], [256, 256, 256]);
    let command = "reconstruct scan.toml --device cpu --lambda 300 --iterations 0 -o x.npy";
    let peaks = [1, 2, 4].map(|ranks| {
        let (summary, peak) = with_peak(mpirun(&lab, ranks, command));
        let planned = summary["plan"]["host_bytes"].as_u64().unwrap();
        // The plan counts all the code, of which about 8 MB is never touched.
        assert!(
            (peak..peak + peak / 6 + 8_000_000).contains(&planned),
            "{ranks}: {peak} of {planned}"
        );
        peak as f64
    });
    let images = 3.0 * 4.0 * 256_f64.powi(3);
    assert!(peaks[1] < images / 2.0 + 45e6 && peaks[2] < images / 4.0 + 45e6, "{peaks:?}");
}

#[test]
fn ranks_resume_even_if_killed_between_their_renames() {
    let lab = lab().small(Setting::CONE);
    let saving = format!("{SMOOTH} -o x.npy --checkpoint state");
    run(&lab, 2, &format!("{SMOOTH} --iterations 5 -o whole.npy"));
    run(&lab, 2, &format!("{saving} --iterations 2"));
    let older = fs::read(lab.path("state.rank1")).unwrap();
    run(&lab, 2, &format!("{saving} --iterations 3 --resume"));
    fs::rename(lab.path("state.rank1"), lab.path("state.rank1.next")).unwrap();
    fs::write(lab.path("state.rank1"), older).unwrap();
    run(&lab, 2, &format!("{saving} --iterations 5 --resume"));
    assert_eq!(lab.values("x.npy"), lab.values("whole.npy"));
    assert!(failure(&lab, 3, &format!("{saving} --resume")).contains("start as many"));
}

/// The last rank that `mpirun` started.
fn a_rank_of(mpirun: u32) -> u32 {
    let status = |process: &u32| fs::read_to_string(format!("/proc/{process}/status")).ok();
    let names = fs::read_dir("/proc").unwrap().map(|entry| entry.unwrap().file_name());
    let processes = names.filter_map(|name| name.to_str()?.parse().ok());
    let parent = format!("\nPPid:\t{mpirun}\n");
    processes
        .filter(|process| status(process).is_some_and(|text| text.contains(&parent)))
        .max()
        .unwrap()
}

#[test]
fn a_signal_to_one_rank_saves_all_and_a_kill_ends_all() {
    let lab = lab().small(Setting::CONE);
    let saving = format!("{SMOOTH} -o x.npy --checkpoint state");
    run(&lab, 2, &format!("{saving} --iterations 1"));
    let endless = format!("{saving} --iterations 100000000 --resume");
    let mut job = mpirun(&lab, 2, &endless).spawn().unwrap();
    wait_for(&mut job, "resuming after iteration 1");
    signal(a_rank_of(job.id()), libc::SIGTERM);
    let saved = wait_for(&mut job, "interrupted after iteration ");
    assert_eq!(job.wait_with_output().unwrap().status.code(), Some(1));

    let mut job = mpirun(&lab, 2, &endless).spawn().unwrap();
    assert!(saved.starts_with(&(wait_for(&mut job, "resuming after iteration ") + ",")));
    signal(a_rank_of(job.id()), libc::SIGKILL);
    assert_eq!(job.wait_with_output().unwrap().status.code(), Some(128 + libc::SIGKILL));
}

#[test]
fn a_rank_that_fails_ends_the_job_with_its_message() {
    let lab = lab().small(Setting::CONE);
    let both = format!("{SMOOTH} -o x.npy : -n 1 pdfw reconstruct missing.toml -o x.npy");
    assert!(failure(&lab, 1, &both).contains("rank 1 of 2: missing.toml"));
    assert!(failure(&lab, 2, &format!("{SMOOTH} -o no/x.npy")).contains("does not exist"));
    lab.edit("nz = 14", "nz = 2");
    assert!(failure(&lab, 3, &format!("{SMOOTH} -o x.npy")).contains("at most 2"));
    assert_eq!(lab.files().iter().filter(|name| name.starts_with('x')).count(), 0);
}
