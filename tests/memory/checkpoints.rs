//! A resumed run is the unbroken one, and nothing else is resumed.

use std::fs;
use std::ops::ControlFlow;
use std::path::Path;

use pdfw::{
    Algorithm, DeviceChoice, ErrorKind, Job, Layout, Options, Progress, Scan, Schedule, Stage,
};
use pdfw_test_support::lab::{Lab, Setting};

use crate::{SMOOTH, lab};

fn options(lab: &Lab, change: impl Fn(&mut Options)) -> Options {
    let mut options = Options::default();
    (options.lambda, options.iterations) = (Some(300.0), Some(9));
    options.resources.device = DeviceChoice::Cpu;
    options.checkpoint = Some(lab.path("state"));
    change(&mut options);
    options
}

fn stop_after(iterations: usize) -> impl FnMut(Progress) -> ControlFlow<()> {
    move |progress| match (progress.stage, progress.done) {
        (Stage::Iterating, done) if done == iterations => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    }
}

#[test]
fn a_run_stopped_twice_ends_in_the_same_bits() {
    let lab = lab().small(Setting::CONE).weighted();
    let scan = Scan::open(lab.path("scan.toml")).unwrap();
    let forms = [Layout::Resident, Layout::Lean, Layout::Compact, Layout::Streamed];
    let mut all: Vec<Options> = [Schedule::Auto, Schedule::S2]
        .into_iter()
        .flat_map(|schedule| forms.map(|layout| (schedule, layout)))
        .map(|form| {
            options(&lab, |it| (it.schedule, it.resources.layout, it.min) = (form.0, form.1, None))
        })
        .collect();
    all.push(options(&lab, |it| {
        (it.schedule, it.history) = (Schedule::S1, Some(lab.path("h.csv")))
    }));
    all.push(options(&lab, |it| it.iterations = None));
    all.extend(
        [Algorithm::Pdcp, Algorithm::Lalm].map(|one| options(&lab, |it| it.algorithm = one)),
    );
    for mut options in all {
        fs::remove_file(lab.path("state")).ok();
        let mut plain = options.clone();
        plain.checkpoint = None;
        let unbroken = Job::new(&scan, &plain).run().unwrap();
        for iterations in [0, 5] {
            let stopped = Job::new(&scan, &options).on_progress(stop_after(iterations)).run();
            assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Interrupted);
            (options.resume, options.resources.threads) = (true, Some(1 + iterations % 3));
        }
        // The second time, nothing is left to do.
        for _ in 0..2 {
            let resumed = Job::new(&scan, &options).run().unwrap();
            assert!(resumed.volume == unbroken.volume, "{options:?}");
            let [found, expected] = [&resumed, &unbroken]
                .map(|it| (it.summary.iterations, it.summary.stop, it.summary.cost));
            assert_eq!(found, expected);
        }
    }
}

#[test]
fn a_run_from_half_size_resumes_to_the_same_bits() {
    let lab = lab().scan(Setting::FAN, [18, 1, 130], [1, 97, 96]);
    let scan = Scan::open(lab.path("scan.toml")).unwrap();
    let mut options = options(&lab, |it| it.iterations = None);
    let unbroken = Job::new(&scan, &options).run().unwrap();
    fs::remove_file(lab.path("state")).unwrap();
    for iterations in [0, 3] {
        let stopped = Job::new(&scan, &options).on_progress(stop_after(iterations)).run();
        assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Interrupted);
        options.resume = true;
    }
    let resumed = Job::new(&scan, &options).run().unwrap();
    assert_eq!(resumed.summary.iterations, unbroken.summary.iterations);
    assert!(resumed.volume == unbroken.volume);
}

#[test]
fn a_finished_run_takes_more_iterations_in_the_form_that_it_had() {
    let lab = lab().small(Setting::CONE);
    let costs = |name| {
        let text = fs::read_to_string(lab.path(name)).unwrap();
        text.lines().map(|line| line.rsplit(',').next().unwrap().to_owned()).collect::<Vec<_>>()
    };
    lab.run(&format!("{SMOOTH} --layout compact --iterations 7 -o whole.npy --history whole.csv"));
    let saving = format!("{SMOOTH} --checkpoint state -o x.npy --history x.csv");
    lab.run(&format!("{saving} --layout compact --iterations 3"));
    assert_eq!(lab.run(&format!("{saving} --iterations 7 --resume"))["plan"]["layout"], "compact");
    assert_eq!(lab.values("x.npy"), lab.values("whole.npy"));
    assert_eq!(costs("x.csv"), costs("whole.csv"));

    lab.run(&format!("{SMOOTH} --iterations 7 -o whole.npy"));
    fs::remove_file(lab.path("state")).unwrap();
    lab.run(&format!("{saving} --iterations 3"));
    lab.run(&format!("{saving} --iterations 7 --resume --layout streamed"));
    assert!(lab.difference("x.npy", "whole.npy") < 1e-4);
}

#[test]
fn another_scan_or_other_settings_are_refused() {
    let lab = lab().small(Setting::CONE);
    let saving = format!("{SMOOTH} --iterations 2 -o x.npy --checkpoint state");
    lab.run(&saving);
    let saved = fs::read(lab.path("state")).unwrap();
    let refused = |more: &str, cause: &str| {
        let message = lab.refusal(&format!("{saving} --resume {more}"));
        assert!(message.contains(cause), "{message}");
        assert_eq!(fs::read(lab.path("state")).unwrap(), saved);
    };
    refused("--lambda 301", "--lambda was 300.0 and is now 301.0");
    refused("--min none", "--min was auto");
    refused("--views 1:", "--views");
    refused("--schedule s2", "--schedule");
    refused("--layout compact", "--layout");
    refused("--iterations 1", "already had 2");
    refused("--checkpoint missing", "no such checkpoint");
    refused("--checkpoint x.npy -o y.npy", "not a checkpoint");
    refused("--checkpoint b.npy", "also reads");
    assert!(
        lab.refusal(&format!("{saving} --checkpoint x.npy -o y.npy")).contains("would be lost")
    );
    assert!(lab.refusal(&format!("{saving} --checkpoint no/state")).contains("does not exist"));
    assert!(lab.refusal(&format!("{SMOOTH} -o x.npy --resume")).contains("--checkpoint"));

    for (old, new, cause) in [("500.0", "500.1", "geometry"), ("nz = 14", "nz = 15", "volume")] {
        lab.edit(old, new);
        refused("", cause);
        lab.edit(new, old);
    }
    let mut data = fs::read(lab.path("b.npy")).unwrap();
    let last = data.len() - 1;
    data[last] ^= 1;
    fs::write(lab.path("b.npy"), data).unwrap();
    refused("", "line integrals");
}

#[test]
fn damage_anywhere_is_found() {
    let lab = lab().small(Setting::CONE);
    let saving = format!("{SMOOTH} --iterations 1 -o x.npy --checkpoint state");
    lab.run(&saving);
    let saved = fs::read(lab.path("state")).unwrap();
    let end = saved.len();
    for place in [0, 8, 12, 15, 16, 100, end / 4, end / 2, end - 5, end - 1] {
        let mut flipped = saved.clone();
        flipped[place] ^= 0x10;
        for damaged in [&flipped[..], &saved[..place]] {
            fs::write(lab.path("state"), damaged).unwrap();
            let message = lab.refusal(&format!("{saving} --resume"));
            assert!(message.contains("error: state: this"), "{message}");
        }
    }
}

#[test]
fn a_failed_save_keeps_the_last_one_and_the_run_goes_on() {
    let lab = lab().small(Setting::CONE);
    fs::create_dir(lab.path("disk")).unwrap();
    let scan = Scan::open(lab.path("scan.toml")).unwrap();
    let mut options = options(&lab, |it| {
        (it.checkpoint, it.checkpoint_every) = (Some(lab.path("disk/state")), 0.0)
    });
    let unplug = |progress: Progress| {
        if (progress.stage, progress.done) == (Stage::Iterating, 4) {
            fs::rename(lab.path("disk"), lab.path("gone")).unwrap();
        }
        ControlFlow::Continue(())
    };
    let unbroken = Job::new(&scan, &options).on_progress(unplug).run().unwrap();
    (options.checkpoint, options.resume) = (Some(lab.path("gone/state")), true);
    let mut first = None;
    let note = |progress: Progress| {
        first = first.or((progress.stage == Stage::Iterating).then_some(progress.done));
        ControlFlow::Continue(())
    };
    assert!(Job::new(&scan, &options).on_progress(note).run().unwrap().volume == unbroken.volume);
    assert_eq!(first, Some(3));
}

/// The files were written after 3 iterations of these commands. They must never be written again:
/// they stand for the checkpoints that users have.
#[test]
fn checkpoints_of_version_1_still_resume() {
    let (lab, fixtures) =
        (lab(), Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/memory/fixtures"));
    for file in fixtures.read_dir().unwrap().map(Result::unwrap) {
        fs::copy(file.path(), lab.path("").join(file.file_name())).unwrap();
    }
    for (name, options) in [
        ("resident", "--schedule s2 --min none --init zero --layout resident"),
        ("compact", "--schedule s2 --min none --init zero --layout compact"),
        ("default", "--pad"),
        ("lean", "--layout lean"),
        ("pdcp", "--algorithm pdcp --neighbours 3"),
        ("lalm", "--algorithm lalm --neighbours 3"),
    ] {
        let command = format!("{SMOOTH} {options}");
        let resume = format!("{command} --checkpoint {name}.checkpoint --resume -o resumed.npy");
        assert!(lab.refusal(&format!("{resume} --iterations 2")).contains("already had 3"));
        // The default schedule's steps may change, but not the minimiser that version 0.1.0 found.
        if !options.contains("--schedule") && !options.contains("--algorithm") {
            lab.run(&format!("{resume} --iterations 1000"));
            // The lean file goes on with duals of 16 bits, whose rounding never dies away.
            let apart = lab.difference("resumed.npy", &format!("{name}-minimiser.npy"));
            assert!(apart < if name == "lean" { 2e-4 } else { 1e-5 }, "{name}: {apart}");
            continue;
        }
        lab.run(&format!("{resume} --iterations 6"));
        lab.run(&format!("{command} --iterations 6 -o whole.npy"));
        assert!(lab.difference("resumed.npy", "whole.npy") < 2e-3, "{name}");
    }
}

#[test]
fn filters_with_the_same_weights_at_other_offsets_are_refused() {
    let lab = lab().small(Setting::CONE);
    let saving = format!("{SMOOTH} --iterations 1 -o x.npy --checkpoint state --filters bank.txt");
    fs::write(lab.path("bank.txt"), "0 0 0 0 -1\n0 1 0 0 1\n").unwrap();
    lab.run(&saving);
    fs::write(lab.path("bank.txt"), "0 1 0 0 1\n0 0 0 0 -1\n").unwrap();
    lab.run(&format!("{saving} --resume"));
    fs::write(lab.path("bank.txt"), "0 0 0 0 -1\n0 0 1 0 1\n").unwrap();
    assert!(lab.refusal(&format!("{saving} --resume")).contains("the filters differ"));
}
