//! Runs a job without the GIL, and passes on its progress, its messages and its errors.

use std::cell::RefCell;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use log::{Level, LevelFilter};
use pdfw::bindings::Follower;
use pdfw::{Error, ErrorKind, Progress};
use pyo3::exceptions::{
    PyFloatingPointError, PyKeyboardInterrupt, PyMemoryError, PyOSError, PyRuntimeError,
    PyValueError,
};
use pyo3::prelude::*;

/// Taking the GIL can mean waiting for a busy thread, so without a callback it is taken rarely.
const POLL: Duration = Duration::from_millis(100);

thread_local! {
    /// A job's messages wait here until it can raise what a handler or a warning filter raises.
    static MESSAGES: RefCell<Vec<(Level, String)>> = const { RefCell::new(Vec::new()) };
}

struct Logger;

impl log::Log for Logger {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.target().starts_with("pdfw")
    }

    fn log(&self, record: &log::Record) {
        if self.enabled(record.metadata()) {
            let message = (record.level(), record.args().to_string());
            MESSAGES.with_borrow_mut(|messages| messages.push(message));
        }
    }

    fn flush(&self) {}
}

/// `pdfw._messages.Caller`.
#[derive(FromPyObject)]
pub struct Caller {
    /// Takes a level's name and a message.
    say: Py<PyAny>,
    /// Takes a stage's name, the steps done and their total.
    progress: Option<Py<PyAny>>,
}

impl Caller {
    /// Whatever Python raises meanwhile, Ctrl-C included, stops `work` and is the result.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(Follower) -> pdfw::Result<T> + Send,
    ) -> PyResult<T> {
        // Not on import, as the command line brings its own logger.
        if log::set_logger(&Logger).is_ok() {
            log::set_max_level(LevelFilter::Debug);
        }
        let (mut raised, mut next) = (None, Instant::now());
        let outcome = py.detach(|| {
            work(&mut |progress| {
                if raised.is_none() && (self.progress.is_some() || Instant::now() >= next) {
                    raised = Python::attach(|py| self.report(py, progress)).err();
                    next = Instant::now() + POLL;
                }
                if raised.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })
        });
        let delivered = self.deliver(py);
        raised.map_or(Ok(()), Err)?;
        let value = outcome.map_err(exception)?;
        delivered.map(|()| value)
    }

    fn report(&self, py: Python<'_>, progress: Progress) -> PyResult<()> {
        py.check_signals()?;
        self.deliver(py)?;
        if let Some(callback) = &self.progress {
            let stage = serde_json::json!(progress.stage);
            callback.call1(py, (stage.as_str(), progress.done, progress.total))?;
        }
        Ok(())
    }

    fn deliver(&self, py: Python<'_>) -> PyResult<()> {
        for (level, message) in MESSAGES.take() {
            self.say.call1(py, (level.as_str(), message))?;
        }
        Ok(())
    }
}

pub fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error.kind() {
        ErrorKind::Input => PyValueError::new_err(message),
        ErrorKind::Memory => PyMemoryError::new_err(message),
        ErrorKind::Diverged => PyFloatingPointError::new_err(message),
        ErrorKind::Interrupted => PyKeyboardInterrupt::new_err(message),
        ErrorKind::System => PyOSError::new_err(message),
        _ => PyRuntimeError::new_err(message),
    }
}
