//! Options by the names and in the words of the command line, so that the library has them all.

use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::path::Path;

use clap::{Arg, Args, Command};
use ndarray::{ArcArray, Ix3};

use crate::error::{Error, Result, ensure};
use crate::options::Options;
use crate::scan::{Preparation, Scan};

/// Whether `--name` is one of the flags of `T`.
pub(super) fn has_flag<T: Args>(name: &str) -> bool {
    flags::<T>().get_arguments().any(|flag| is_called(flag, name))
}

fn flags<T: Args>() -> Command {
    T::augment_args(Command::new("pdfw").no_binary_name(true).disable_help_flag(true))
}

fn is_called(flag: &Arg, name: &str) -> bool {
    let name = name.trim_start_matches("--").replace('_', "-");
    flag.get_long() == Some(&name)
}

/// Gives one flag a value, and leaves the other fields as they are.
fn set<T: Args + Clone>(fields: &mut T, name: &str, value: &OsStr) -> Result<()> {
    let command = flags::<T>();
    let Some(flag) = command.get_arguments().find(|flag| is_called(flag, name)).cloned() else {
        let names = command.get_arguments().filter_map(Arg::get_long).collect::<Vec<_>>();
        let names = names.join(", ");
        return Err(Error::input(format_args!("\"{name}\" is not one of these options: {names}")));
    };
    let mut word = OsString::from(format!("--{}", flag.get_long().unwrap_or_default()));
    let word = match (flag.get_action().takes_values(), value.to_str()) {
        (false, Some("true")) => Some(word),
        (false, Some("false")) => None,
        _ => {
            word.extend([OsStr::new("="), value]);
            Some(word)
        }
    };
    let others = command.get_arguments().map(|other| other.get_id().clone());
    let others: Vec<_> = others.filter(|other| other != flag.get_id()).collect();
    let mut matches = command.try_get_matches_from(word).map_err(refusal)?;
    // Their defaults would replace what was set before.
    others.iter().for_each(|other| drop(matches.try_clear_id(other.as_str())));
    fields.update_from_arg_matches(&matches).map_err(refusal)
}

fn refusal(error: clap::Error) -> Error {
    let text = error.to_string();
    Error::input(text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default().trim())
}

impl Options {
    /// Sets an option as `pdfw reconstruct --NAME=VALUE` does. A switch takes `true` or `false`.
    ///
    /// ```
    /// let mut options = pdfw::Options::default();
    /// options.set("views", "::8")?.set("memory", "2GB")?.set("lambda", 0.01)?;
    /// assert_eq!((options.lambda, options.resources.memory), (Some(0.01), Some(2_000_000_000)));
    /// # Ok::<(), pdfw::Error>(())
    /// ```
    pub fn set(&mut self, name: &str, value: impl Display) -> Result<&mut Self> {
        set(self, name, value.to_string().as_ref()).map(|()| self)
    }
}

/// How a scan's files are read: the options of `pdfw reconstruct --help` that are about the scan.
/// They take the place of what a scan file or a scanner's header says.
///
/// ```no_run
/// let mut reading = pdfw::ScanOptions::default();
/// reading.set("bin", 2)?.set("centre", 511.5)?.set_path("flat", "flats.tif")?;
/// let scan = reading.open("projections")?;
/// # Ok::<(), pdfw::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct ScanOptions(pub(crate) Preparation);

impl ScanOptions {
    /// Sets an option as `--NAME=VALUE` does.
    pub fn set(&mut self, name: &str, value: impl Display) -> Result<&mut Self> {
        self.set_path(name, value.to_string())
    }

    /// The same for an option that names a file.
    pub fn set_path(&mut self, name: &str, path: impl AsRef<Path>) -> Result<&mut Self> {
        set(&mut self.0, name, path.as_ref().as_os_str()).map(|()| self)
    }

    /// Gives `"flat"`, `"dark"` or `"weights"` an array in place of a file. Its axes are those of
    /// the projections as they are stored.
    pub fn set_array(&mut self, name: &str, frames: ArcArray<f32, Ix3>) -> Result<&mut Self> {
        ensure!(
            ["flat", "dark", "weights"].contains(&name),
            "\"{name}\" takes no array; flat, dark and weights do"
        );
        let label = format!("{name}.array");
        self.set(name, &label)?.0.arrays.insert(label.into(), frames);
        Ok(self)
    }

    /// A scan of frames in memory, indexed `[view, row, column]`, with the geometry and the volume
    /// of `rays`. They are read as a file's are, so counts are recognised and corrected.
    pub fn open_array(&self, rays: &Scan, frames: ArcArray<f32, Ix3>) -> Result<Scan> {
        self.open_array_like(rays, frames, None)
    }

    /// [`Scan::open`], with these options.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Scan> {
        Scan::open_with(path, &self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_option_changes_and_the_others_stay() -> Result<()> {
        let mut options = Options { min: None, by_distance: true, ..Options::default() };
        options.resources.threads = Some(3);
        options.set("--neighbours", 3)?.set("checkpoint_every", 5)?.set("resume", true)?;
        assert_eq!((options.neighbours, options.checkpoint_every), (3, 5.0));
        assert!(options.resume && options.by_distance && options.min.is_none());
        assert!(!options.set("by-distance", false)?.by_distance);
        assert_eq!(options.resources.threads, Some(3));
        Ok(())
    }

    #[test]
    fn a_wrong_name_or_value_is_explained() {
        let refusal = |name, value| Options::default().set(name, value).unwrap_err().to_string();
        assert!(refusal("lamda", "1").contains("lambda"));
        assert!(refusal("layout", "roomy").contains("streamed"));
        assert!(refusal("resume", "maybe").contains("--resume"));
    }
}
