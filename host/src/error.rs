//! The one error type.

use std::fmt::{self, Display};
use std::path::Path;

/// The result of anything that can fail in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The broad cause of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file, an array or an option is wrong.
    Input,
    /// The job does not fit in the memory allowed.
    Memory,
    /// A device is missing or has failed.
    Device,
    /// The iterates grew without bound.
    Diverged,
    /// The caller or a signal stopped the run.
    Interrupted,
    /// The system failed during the work, as a full disk does.
    System,
}

/// A failure, with a message that names the file, the cause and the cure.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    /// The budget that a refusal for too little memory names.
    pub(crate) least_budget: Option<u64>,
    /// The same if the scan cannot even be read, which is too large a job to plan again.
    pub(crate) budget_to_read: Option<u64>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string(), least_budget: None, budget_to_read: None }
    }

    pub(crate) fn input(message: impl Display) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    pub(crate) fn of_scratch_file(error: &std::io::Error, folder: &Path) -> Self {
        let message =
            format!("a scratch file failed ({error}); name another folder with --scratch");
        Self::new(ErrorKind::System, message).in_file(folder)
    }

    /// Names the file that the message is about.
    pub(crate) fn in_file(self, path: &Path) -> Self {
        Self::new(self.kind, format_args!("{}: {}", path.display(), self.message))
    }

    /// As [`in_file`](Self::in_file), unless the message starts with that file or one inside it.
    pub(crate) fn naming(self, path: &Path) -> Self {
        let rest = self.message.strip_prefix(&*path.to_string_lossy());
        let is_named = rest.is_some_and(|rest| {
            rest.starts_with([':', ',', ' ', '/', '\\'])
                || path.to_string_lossy().ends_with(['/', '\\'])
        });
        if is_named { self } else { self.in_file(path) }
    }

    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Returns an [`ErrorKind::Input`] error unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::Error::input(format_args!($($message)+)));
        }
    };
}
pub(crate) use ensure;
