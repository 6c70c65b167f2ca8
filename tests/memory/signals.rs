//! What signals, kills and full disks leave behind.

use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::process::ExitStatusExt;
use std::process::Child;
use std::time::Duration;

use libc::{SIGINT, SIGTERM};
use pdfw_test_support::lab::{Lab, Setting, signal, wait_for};

use crate::lab;

const COMMAND: &str = "reconstruct scan.toml --device cpu --lambda 300 --schedule s2 --threads 1";

fn start_endless(lab: &Lab, options: &str) -> Child {
    let line = format!("pdfw {COMMAND} --iterations 100000000 -o x.npy {options}");
    lab.command(&line).spawn().unwrap()
}

fn leading_number(text: &str) -> usize {
    text.split(|letter: char| !letter.is_ascii_digit()).next().unwrap().parse().unwrap()
}

fn assert_resumes_exactly(lab: &Lab, iterations: usize) {
    lab.run(&format!("{COMMAND} --iterations {iterations} -o x.npy --checkpoint state --resume"));
    lab.run(&format!("{COMMAND} --iterations {iterations} -o whole.npy"));
    assert_eq!(lab.values("x.npy"), lab.values("whole.npy"));
}

#[test]
fn either_signal_saves_a_checkpoint() {
    let lab = lab().small(Setting::CONE);
    lab.run(&format!("{COMMAND} --iterations 1 -o x.npy --checkpoint state"));
    let (earlier, mut done) = (lab.values("x.npy"), 1);
    for kind in [SIGINT, SIGTERM] {
        let mut child = start_endless(&lab, "--checkpoint state --resume");
        assert_eq!(leading_number(&wait_for(&mut child, "resuming after iteration ")), done);
        signal(child.id(), kind);
        done = leading_number(&wait_for(&mut child, "interrupted after iteration "));
        assert_eq!(child.wait().unwrap().code(), Some(1));
    }
    assert_eq!(lab.values("x.npy"), earlier);
    assert_resumes_exactly(&lab, done + 2);
}

#[test]
fn without_a_checkpoint_a_signal_ends_it_and_leaves_nothing() {
    let lab = lab().small(Setting::CONE);
    let before = lab.files();
    let mut child = start_endless(&lab, "--layout streamed --history h.csv");
    wait_for(&mut child, "layout streamed");
    signal(child.id(), SIGTERM);
    assert_eq!(child.wait().unwrap().signal(), Some(SIGTERM));
    assert_eq!(lab.files(), before);
}

#[test]
fn a_second_signal_ends_it_at_once() {
    let lab = lab().small(Setting::CONE);
    // Printing its result into a full pipe holds it where it cannot heed the first.
    let (_reader, mut full) = std::io::pipe().unwrap();
    // SAFETY: this only asks for the size of a pipe that is open.
    let room = unsafe { libc::fcntl(full.as_raw_fd(), libc::F_GETPIPE_SZ) };
    full.write_all(&vec![0; room as usize]).unwrap();
    let line = format!("pdfw {COMMAND} --iterations 1 -o x.npy --checkpoint state --json");
    let mut child = lab.command(&line).stdout(full).spawn().unwrap();
    wait_for(&mut child, "wrote x.npy");
    signal(child.id(), SIGINT);
    wait_for(&mut child, "a second signal");
    signal(child.id(), SIGINT);
    assert_eq!(child.wait().unwrap().signal(), Some(SIGINT));
}

#[test]
fn a_kill_at_any_moment_leaves_a_good_checkpoint() {
    let lab = lab().small(Setting::CONE);
    lab.run(&format!("{COMMAND} --iterations 1 -o x.npy --checkpoint state"));
    let mut done = 0;
    for pause in [5, 11, 17, 23, 31, 0] {
        let mut child = start_endless(&lab, "--checkpoint state --resume --checkpoint-every 0");
        done = leading_number(&wait_for(&mut child, "resuming after iteration "));
        std::thread::sleep(Duration::from_millis(pause));
        child.kill().unwrap();
        child.wait().unwrap();
    }
    let message =
        lab.refusal(&format!("{COMMAND} --iterations 0 -o x.npy --checkpoint state --resume"));
    let last = leading_number(message.split_once("already had ").unwrap().1);
    assert!(last >= done);
    assert_resumes_exactly(&lab, last + 2);
}

#[test]
fn a_disk_without_room_is_refused_and_keeps_its_checkpoint() {
    let lab = lab().small(Setting::CONE);
    lab.run(&format!("{COMMAND} --iterations 1 -o x.npy --checkpoint state"));
    // The volume fits under this limit, and the checkpoint does not.
    let line =
        format!("prlimit --fsize=100000 pdfw {COMMAND} -o x.npy --checkpoint state --resume");
    let output = lab.command(&line).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("state: there is no room"));
    assert_resumes_exactly(&lab, 3);
}
