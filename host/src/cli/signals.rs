//! Ctrl-C, and a batch system's request to end.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, Once};
use std::time::Duration;

/// Signals closer together than this are one: `timeout` and shells send to a whole group too.
const POLL: Duration = Duration::from_millis(50);

/// The signal that has come and has not been dealt with, or 0.
static CAUGHT: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);
static CAN_SAVE: AtomicBool = AtomicBool::new(false);
static STOPPING: AtomicBool = AtomicBool::new(false);

/// If the command `can_save` a checkpoint, the first signal only [asks it to stop](must_stop).
/// Any other ends the process at once.
pub(super) fn listen(can_save: bool) {
    static START: Once = Once::new();
    CAN_SAVE.store(can_save, Ordering::SeqCst);
    STOPPING.store(false, Ordering::SeqCst);
    START.call_once(|| {
        // If either step fails, signals keep their usual meaning.
        if std::thread::Builder::new().stack_size(128 << 10).spawn(watch).is_ok() {
            system::catch();
        }
    });
}

pub(super) fn must_stop() -> bool {
    STOPPING.load(Ordering::SeqCst)
}

fn watch() {
    loop {
        std::thread::sleep(POLL);
        let signal = CAUGHT.swap(0, Ordering::SeqCst);
        if signal == 0 {
            continue;
        }
        if CAN_SAVE.load(Ordering::SeqCst) && !STOPPING.swap(true, Ordering::SeqCst) {
            // Whatever arrives before the notice is shown belongs to the same request.
            std::thread::sleep(POLL);
            CAUGHT.store(0, Ordering::SeqCst);
            log::warn!("stopping at the end of this step; a second signal stops at once");
        } else {
            crate::formats::remove_temporary_files();
            system::end_by(signal);
        }
    }
}

#[cfg(not(windows))]
mod system {
    use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};
    use signal_hook::{flag, low_level};

    use super::{Arc, CAUGHT};

    pub(super) fn catch() {
        for signal in [SIGINT, SIGTERM] {
            flag::register_usize(signal, Arc::clone(&CAUGHT), signal as usize).ok();
        }
        // A file that outgrows `ulimit -f` is then an error with a message, as on a full disk.
        flag::register(SIGXFSZ, Arc::default()).ok();
    }

    pub(super) fn end_by(signal: usize) {
        low_level::emulate_default_handler(signal as i32).ok();
    }
}

#[cfg(windows)]
mod system {
    use windows_sys::Win32::Foundation::STATUS_CONTROL_C_EXIT;
    use windows_sys::Win32::System::Console::{
        CTRL_BREAK_EVENT, CTRL_C_EVENT, SetConsoleCtrlHandler,
    };

    use super::{CAUGHT, Ordering};

    /// Windows calls this on a thread of its own, and ends the process if it returns 0.
    extern "system" fn handle(event: u32) -> i32 {
        if [CTRL_C_EVENT, CTRL_BREAK_EVENT].contains(&event) {
            CAUGHT.store(1, Ordering::SeqCst);
            return 1;
        }
        // The window is closing, which leaves no time for a checkpoint.
        crate::formats::remove_temporary_files();
        0
    }

    pub(super) fn catch() {
        // SAFETY: the handler has the signature that Windows expects, and lives as long as we do.
        unsafe { SetConsoleCtrlHandler(Some(handle), 1) };
    }

    /// With the status that stops a batch file too.
    pub(super) fn end_by(_: usize) {
        std::process::exit(STATUS_CONTROL_C_EXIT);
    }
}
