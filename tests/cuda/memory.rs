//! The plan's promise, on the device.

use crate::{Lab, Run, SCAN};

const JOB: &str = "scan.toml --device cuda --lambda 30 --potential huber --delta 50 -o x.npy";

fn traffic(run: &Run) -> u64 {
    run.count("uploaded_bytes") + run.count("downloaded_bytes")
}

#[test]
fn device_bytes_equal_the_plan() {
    let lab = Lab::with(SCAN);
    for layout in ["resident", "lean", "compact", "streamed"] {
        let job = format!("{JOB} --iterations 1 --layout {layout}");
        let (plan, run) =
            (lab.succeed(&format!("plan {job}")), lab.succeed(&format!("reconstruct {job}")));
        assert!(plan.count("peak_bytes") <= run.count("peak_bytes"), "{layout}");
        assert_eq!(run.count("peak_bytes"), plan.json["device_bytes"], "{layout}");
        assert_eq!(run.count("launches_before_last_allocation"), 0, "{layout}");
    }
}

#[test]
fn one_byte_too_few_is_refused_before_any_work() {
    let lab = Lab::with(SCAN);
    let job = format!("reconstruct {JOB} --iterations 1");
    let message = lab.fail(&format!("{job} --memory 1"), 2, "the smallest budget").stderr;
    let least: u64 =
        message.rsplit('(').next().unwrap().split(' ').next().unwrap().parse().unwrap();

    let refused = lab.fail(&format!("{job} --memory {}", least - 1), 2, "is too little");
    assert_eq!([refused.count("peak_bytes"), refused.count("calls.cuLaunchKernel")], [0, 0]);
    let refused = lab.fail(&format!("MEMORY={} {job}", least - 1), 2, "on cuda:0, which has room");
    assert_eq!(refused.count("peak_bytes"), 0);
    assert!(!lab.path("x.npy").exists());
    assert_eq!(lab.succeed(&format!("{job} --memory {least}")).count("peak_bytes"), least);
}

#[test]
fn no_array_crosses_the_bus_inside_the_loop() {
    let lab = Lab::with(SCAN);
    for schedule in ["auto", "s2"] {
        let run = |passes| {
            lab.succeed(&format!("reconstruct {JOB} --schedule {schedule} --iterations {passes}"))
        };
        // Both runs look at the residual once, after the fourth pass.
        let per_pass = (traffic(&run(9)) - traffic(&run(5))) / 4;
        assert!(per_pass < 4 * 20 * 16, "{schedule}: {per_pass} bytes is more than one view");
    }
}

#[test]
fn a_gpu_smaller_than_one_volume_streams_with_overlap() {
    let long = SCAN.replace("ny = 16", "ny = 64").replace("dy = 1.0", "dy = 0.25");
    let lab = Lab::with(&long.replace("count = 12", "count = 4").replace("30.0", "50.0"));
    let volume = 4 * 14 * 64 * 12;
    for (schedule, orders) in [("s2", &["forward"][..]), ("auto", &["reverse", "3"])] {
        let job = format!("reconstruct {JOB} --schedule {schedule} --iterations 2");
        lab.succeed(&format!("{job} -o resident.npy"));
        for order in orders {
            let run = lab.succeed(&format!("MEMORY={} ORDER={order} {job}", volume - 1));
            assert_eq!(run.json["plan"]["layout"], "streamed");
            assert!(lab.difference("x.npy", "resident.npy") < 1e-4, "{schedule} in order {order}");
            let (overlapped, all) = (run.count("overlapped_bytes"), traffic(&run));
            assert!(overlapped > all / 2, "{schedule}: {overlapped} of {all} bytes");
        }
    }
    // The result would be wrong without the events, so the comparison does test them.
    let job = format!("reconstruct {JOB} --iterations 2 --layout streamed");
    let unordered = lab.run(&format!("FAIL=cuStreamWaitEvent:0:0 {job}"));
    assert!(unordered.status != Some(0) || lab.difference("x.npy", "resident.npy") > 1e-2);
}

#[test]
fn streaming_is_staged_where_little_memory_can_be_page_locked() {
    let lab = Lab::with(SCAN);
    let job = format!("reconstruct {JOB} --iterations 2 --layout streamed");
    let whole = lab.succeed(&format!("{job} -o locked.npy")).count("peak_pinned_bytes");
    // The first limit cuts each copy into several.
    for (limit, order) in [(4096, "reverse"), (whole - 1, "5")] {
        let run = lab.succeed(&format!("LOCKABLE={limit} ORDER={order} {job}"));
        assert!(run.stderr.contains("copies are staged"), "{}", run.stderr);
        assert!((1..=limit).contains(&run.count("peak_pinned_bytes")));
        assert_eq!(lab.floats("x.npy"), lab.floats("locked.npy"), "{limit}");
    }
    lab.fail(&format!("LOCKABLE=0 {job}"), 2, "page-locking host memory");
}
