//! A counting allocator shows that the heap's peak is the plan's, and that the loop allocates no
//! array. It counts the whole process, so this program has one test.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ops::ControlFlow;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use pdfw::{Algorithm, DeviceChoice, Job, Options, Progress, Scan, Schedule, Stage};
use pdfw_test_support::lab::{Lab, Setting};

static LIVE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);
static LARGEST: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every call goes on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PEAK.fetch_max(LIVE.fetch_add(layout.size(), SeqCst) + layout.size(), SeqCst);
        LARGEST.fetch_max(layout.size(), SeqCst);
        // SAFETY: the caller's promises are the ones that this needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LIVE.fetch_sub(layout.size(), SeqCst);
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Tables, names and queues, which the plan counts as "program". An image here is 1 MB.
const SMALL_THINGS: usize = 300_000;
/// The thread pool's queue grows by blocks of 1.5 kB. A plane here is 16 kB, and a view 20 kB.
const NO_ARRAY: usize = 4096;

#[test]
fn the_peak_is_the_plans_and_the_loop_allocates_no_array() {
    let lab = Lab::new(env!("CARGO_BIN_EXE_pdfw"), env!("CARGO_TARGET_TMPDIR"));
    let lab = lab.scan(Setting::CONE, [6, 32, 160], [32, 96, 128]).weighted();
    let scan = Scan::open(lab.path("scan.toml")).unwrap();
    for (algorithm, schedule, layout) in [
        (Algorithm::Fbp, Schedule::Auto, pdfw::Layout::Resident),
        (Algorithm::Pdcp, Schedule::Auto, pdfw::Layout::Resident),
        (Algorithm::Pdfw, Schedule::S1, pdfw::Layout::Resident),
        (Algorithm::Pdfw, Schedule::S2, pdfw::Layout::Resident),
        (Algorithm::Pdfw, Schedule::S2, pdfw::Layout::Compact),
        (Algorithm::Pdfw, Schedule::Auto, pdfw::Layout::Resident),
        (Algorithm::Pdfw, Schedule::Auto, pdfw::Layout::Lean),
        (Algorithm::Pdfw, Schedule::Auto, pdfw::Layout::Streamed),
    ] {
        let mut options = Options::default();
        (options.algorithm, options.schedule, options.resources.layout) =
            (algorithm, schedule, layout);
        // A third would begin by screening, which takes the frames that the plan lists for it.
        (options.lambda, options.iterations, options.min) = (Some(300.0), Some(2), None);
        (options.resources.device, options.resources.threads) = (DeviceChoice::Cpu, Some(2));
        let mut in_loop = 0;
        let watch = |progress: Progress| {
            let largest = LARGEST.swap(0, SeqCst);
            if progress.stage == Stage::Iterating && progress.done > 0 {
                in_loop = in_loop.max(largest);
            }
            ControlFlow::Continue(())
        };
        let before = LIVE.load(SeqCst);
        PEAK.store(before, SeqCst);
        let job = Job::new(&scan, &options).on_progress(watch);
        let plan = job.write(lab.path("x.npy")).unwrap().plan;
        let peak = PEAK.load(SeqCst) - before;

        let bytes = |names: &[&str]| -> usize {
            let named = plan.buffers.iter().filter(|buffer| names.contains(&&*buffer.name));
            named.map(|buffer| buffer.bytes as usize).sum()
        };
        let most = plan.host_bytes as usize - bytes(&["program"]);
        // No two of these are held at the same time.
        let least = most
            - bytes(&[
                "reading the scan",
                "enlarging that image",
                "screening the residual",
                "writing",
            ]);
        assert!((least..most + SMALL_THINGS).contains(&peak), "{peak} for\n{plan}");
        assert!(in_loop < NO_ARRAY, "{in_loop} bytes in the loop of {schedule:?}, {layout:?}");
    }
}
