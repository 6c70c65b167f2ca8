//! Ctrl-C, and a batch system's request to end.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Once};
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};

/// Signals closer together than this are one: `timeout` and shells send to a whole group too.
const POLL: Duration = Duration::from_millis(50);

static CAN_SAVE: AtomicBool = AtomicBool::new(false);
static STOPPING: AtomicBool = AtomicBool::new(false);

/// If the command `can_save` a checkpoint, the first signal only [asks it to stop](must_stop).
/// Any other ends the process at once.
pub(super) fn listen(can_save: bool) {
    static START: Once = Once::new();
    CAN_SAVE.store(can_save, Ordering::SeqCst);
    STOPPING.store(false, Ordering::SeqCst);
    START.call_once(|| {
        let caught = Arc::new(AtomicUsize::new(0));
        let watched = Arc::clone(&caught);
        // If either step fails, signals keep their usual meaning.
        if std::thread::Builder::new().stack_size(128 << 10).spawn(move || watch(&watched)).is_ok()
        {
            for signal in [SIGINT, SIGTERM] {
                signal_hook::flag::register_usize(signal, Arc::clone(&caught), signal as usize)
                    .ok();
            }
        }
        // A file that outgrows `ulimit -f` is then an error with a message, as on a full disk.
        #[cfg(unix)]
        signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default()).ok();
    });
}

pub(super) fn must_stop() -> bool {
    STOPPING.load(Ordering::SeqCst)
}

fn watch(caught: &AtomicUsize) {
    loop {
        std::thread::sleep(POLL);
        let signal = caught.swap(0, Ordering::SeqCst);
        if signal == 0 {
            continue;
        }
        if CAN_SAVE.load(Ordering::SeqCst) && !STOPPING.swap(true, Ordering::SeqCst) {
            // Whatever arrives before the notice is shown belongs to the same request.
            std::thread::sleep(POLL);
            caught.store(0, Ordering::SeqCst);
            log::warn!("stopping at the end of this step; a second signal stops at once");
        } else {
            crate::formats::remove_temporary_files();
            signal_hook::low_level::emulate_default_handler(signal as i32).ok();
        }
    }
}
