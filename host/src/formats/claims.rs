//! The memory that opening a scan takes. That comes before any plan, so each reader claims what a
//! file's size or header calls for before it allocates that, and is refused beyond the budget.

use std::cell::RefCell;

use crate::bytes::Bytes;
use crate::error::{Error, ErrorKind, Result};

/// A budget, and the part of it that the program takes before it reads anything.
#[derive(Clone, Copy)]
pub(crate) struct Cap {
    pub budget: u64,
    pub program: u64,
}

#[derive(Default)]
struct Claims {
    cap: Option<Cap>,
    most: u64,
    refusal: Option<Error>,
}

thread_local! {
    static CLAIMS: RefCell<Claims> = RefCell::default();
}

/// Runs `open` under `cap`, or else under that of the caller, and tells its largest claim.
pub(crate) fn claiming<T>(cap: Option<Cap>, open: impl FnOnce() -> Result<T>) -> Result<(T, u64)> {
    /// Puts the caller's claims back, also if `open` panics.
    struct Outer(Claims);
    impl Drop for Outer {
        fn drop(&mut self) {
            CLAIMS.set(std::mem::take(&mut self.0));
        }
    }
    let cap = cap.or(CLAIMS.with_borrow(|outer| outer.cap));
    let _outer = Outer(CLAIMS.replace(Claims { cap, ..Claims::default() }));
    let (opened, Claims { most, refusal, .. }) = (open(), CLAIMS.take());
    match (opened, refusal) {
        (Err(error), _) if error.kind() == ErrorKind::Memory => Err(error),
        // A search for a file passes over one that it cannot read, and must not do so for this cause.
        (_, Some(refusal)) => Err(refusal),
        (opened, None) => Ok((opened?, most)),
    }
}

/// To be called before `bytes` are held for `what`.
pub(crate) fn claim_memory(bytes: u64, what: impl std::fmt::Display) -> Result<()> {
    CLAIMS.with_borrow_mut(|claims| {
        claims.most = claims.most.max(bytes);
        let Some(Cap { budget, program }) = claims.cap else { return Ok(()) };
        if program.saturating_add(bytes) <= budget || is_left_to_plan(bytes, budget, program) {
            return Ok(());
        }
        let message = format!(
            "--memory {} is too little; with {what}, the program takes {} before any volume. Allow more memory",
            Bytes(budget),
            Bytes(program.saturating_add(bytes))
        );
        Err(claims.refusal.insert(Error::new(ErrorKind::Memory, message)).clone())
    })
}

/// A budget that the program alone exceeds is left to the plan, which names the smallest that
/// works, as long as reading adds little.
pub(crate) fn is_left_to_plan(bytes: u64, budget: u64, program: u64) -> bool {
    budget < program && bytes < 4_000_000
}
