//! The command line's flags, which Python's keyword arguments become.

use std::ffi::OsString;

use clap::{Arg, ArgMatches, Args, Command};
use pdfw::{Options, Resources, bindings};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use serde_json::json;

fn bare() -> Command {
    Command::new("pdfw").no_binary_name(true).disable_help_flag(true)
}

fn matches(command: Command, arguments: Vec<OsString>) -> PyResult<ArgMatches> {
    command.try_get_matches_from(arguments).map_err(refusal)
}

fn refusal(error: clap::Error) -> PyErr {
    let text = error.to_string();
    let cause = text.trim_start_matches("error: ").split("\n\n").next();
    PyValueError::new_err(cause.unwrap_or_default().trim().to_owned())
}

pub fn parse<T: Args>(arguments: Vec<OsString>) -> PyResult<T> {
    T::from_arg_matches(&matches(T::augment_args(bare()), arguments)?).map_err(refusal)
}

pub fn parse_reading(arguments: Vec<OsString>) -> PyResult<ArgMatches> {
    matches(bindings::with_reading_flags(bare()), arguments)
}

/// JSON that lists the flags for `reading`, for the `machine`, and for `solving`, which includes
/// the machine's.
#[pyfunction]
pub fn describe_flags() -> String {
    let describe = |flag: &Arg| {
        let choices = flag.get_possible_values();
        json!({
            "name": flag.get_long(),
            "is_switch": !flag.get_action().takes_values(),
            "syntax": flag.get_value_names().unwrap_or_default().join(" "),
            "choices": choices.iter().map(|choice| choice.get_name()).collect::<Vec<_>>(),
        })
    };
    let all = |command: Command| command.get_arguments().map(describe).collect::<Vec<_>>();
    let groups = json!({
        "reading": all(bindings::with_reading_flags(bare())),
        "machine": all(Resources::augment_args(bare())),
        "solving": all(Options::augment_args(bare())),
    });
    groups.to_string()
}
