//! Warnings and guesses go to the log, and are also kept for the record of the work that drew them.

use std::cell::RefCell;

use log::Level;

thread_local! {
    /// What has been said within the outermost [`during`], if one is under way.
    static KEPT: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
}

/// Something that may spoil the result.
macro_rules! warning {
    ($($text:tt)*) => { $crate::journal::say(log::Level::Warn, module_path!(), format!($($text)*)) };
}

/// Something that was assumed or left out, and is probably right.
macro_rules! guess {
    ($($text:tt)*) => { $crate::journal::say(log::Level::Info, module_path!(), format!($($text)*)) };
}

pub(crate) use {guess, warning};

pub(crate) fn say(level: Level, module: &str, text: String) {
    log::log!(target: module, level, "{text}");
    recall([&text]);
}

/// Keeps what earlier work has already said.
pub(crate) fn recall<'a>(texts: impl IntoIterator<Item = &'a String>) {
    KEPT.with_borrow_mut(|kept| {
        let Some(kept) = kept else { return };
        for text in texts {
            kept.extend((!kept.contains(text)).then(|| text.clone()));
        }
    });
}

/// Runs `work`, and returns what it said on this thread, each thing once.
pub(crate) fn during<T>(work: impl FnOnce() -> T) -> (T, Vec<String>) {
    let outer = KEPT.replace(Some(Vec::new()));
    let outcome = work();
    let said = KEPT.replace(outer).unwrap_or_default();
    recall(&said);
    (outcome, said)
}

/// What the innermost [`during`] would return now.
pub(crate) fn so_far() -> Vec<String> {
    KEPT.with_borrow(|kept| kept.clone().unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_keeps_what_its_parts_say_once_and_nothing_from_before() {
        warning!("before");
        let (inner, outer) = during(|| {
            warning!("first");
            during(|| ["second", "first"].map(|text| guess!("{text}"))).1
        });
        assert_eq!([inner, outer], [["second", "first"], ["first", "second"]]);
        assert!(so_far().is_empty());
    }
}
