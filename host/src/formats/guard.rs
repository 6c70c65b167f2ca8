//! Other people's decoders may panic on a damaged file. That must reach the user as an error.

use std::cell::Cell;
use std::fmt::Display;
use std::panic::{self, AssertUnwindSafe};

use crate::error::{Error, Result};

thread_local! {
    static DECODING: Cell<bool> = const { Cell::new(false) };
}

/// Whether a panic on this thread is about to become an error.
pub(crate) fn is_decoding() -> bool {
    DECODING.get()
}

/// Runs a decoder, and turns its error or its panic into ours.
pub(super) fn guarded<T, E: Display>(decode: impl FnOnce() -> Result<T, E>) -> Result<T> {
    let outer = DECODING.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(decode));
    DECODING.set(outer);
    let cause = match outcome {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(error)) => error.to_string(),
        Err(_) => "its structure is inconsistent".into(),
    };
    Err(Error::input(format_args!(
        "cannot be decoded: {cause}; if the file is damaged, copy it again, \
         and otherwise save it uncompressed"
    )))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_panic_becomes_an_error() {
        let error = super::guarded::<(), String>(|| panic!("out of bounds")).unwrap_err();
        assert!(error.to_string().contains("cannot be decoded"));
    }
}
