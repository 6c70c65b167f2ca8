//! Results go to standard output; progress, notes and errors to standard error.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::ops::ControlFlow;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressDrawTarget, ProgressStyle};
use log::{Level, LevelFilter};

use crate::error::{Error, ErrorKind, Result};
use crate::progress::{Progress, Stage, Watch};
use crate::ranks::Ranks;

/// Shared with the logger, which must lift it out of the way of each line.
static BAR: LazyLock<ProgressBar> = LazyLock::new(ProgressBar::hidden);

/// The warnings so far, once [`Console::gather_jobs`] has been called.
static GATHERED: Mutex<Option<Vec<String>>> = Mutex::new(None);

/// Where there is no terminal to draw a bar on, as in a batch job, a line comes this often.
const LINE_EVERY: Duration = Duration::from_secs(10);

pub(super) struct Console {
    json: bool,
    /// Of several ranks, only the first prints.
    pub ranks: Ranks,
}

struct Logger;

impl log::Log for Logger {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.target().starts_with("pdfw")
    }

    fn log(&self, record: &log::Record) {
        let prefix = match record.level() {
            Level::Error => "error: ",
            Level::Warn => "warning: ",
            _ => "",
        };
        if self.enabled(record.metadata()) && is_news(record) {
            // Nothing useful can be done if standard error is closed.
            let _ = BAR.suspend(|| writeln!(io::stderr(), "{prefix}{}", record.args()));
        }
    }

    fn flush(&self) {}
}

fn gathered() -> MutexGuard<'static, Option<Vec<String>>> {
    GATHERED.lock().unwrap_or_else(PoisonError::into_inner)
}

fn is_news(record: &log::Record) -> bool {
    let mut gathered = gathered();
    let Some(warnings) = gathered.as_mut() else { return true };
    match record.level() {
        Level::Warn => {
            let warning = record.args().to_string();
            let is_new = !warnings.contains(&warning);
            warnings.extend(is_new.then_some(warning));
            is_new
        }
        Level::Info if log::max_level() == LevelFilter::Info => {
            ["pdfw::cli", "pdfw::api"].iter().any(|own| record.target().starts_with(own))
        }
        _ => true,
    }
}

impl Console {
    pub fn start(quiet: bool, verbose: bool, json: bool, ranks: Ranks) -> Self {
        let _ = log::set_logger(&Logger);
        *gathered() = None;
        let is_first = ranks.is_first();
        log::set_max_level(match (quiet, verbose) {
            _ if !is_first => LevelFilter::Error,
            (true, _) => LevelFilter::Warn,
            (_, true) => LevelFilter::Debug,
            _ => LevelFilter::Info,
        });
        if is_first && !quiet && io::stderr().is_terminal() {
            BAR.set_draw_target(ProgressDrawTarget::stderr());
            BAR.finish_and_clear();
        }
        Self { json, ranks }
    }

    /// For a command that runs many jobs: their notes are printed only with --verbose, and each
    /// warning once. Returns a function that lists the warnings.
    pub fn gather_jobs(&self) -> fn() -> Vec<String> {
        *gathered() = Some(Vec::new());
        || gathered().clone().unwrap_or_default()
    }

    pub fn clear(&self) {
        BAR.finish_and_clear();
    }

    /// Prints `object` if JSON was asked for, and `text` otherwise.
    pub fn result(&self, object: &impl serde::Serialize, text: impl Display) -> Result<()> {
        if !self.ranks.is_first() {
            return Ok(());
        }
        let printed = if self.json {
            writeln!(io::stdout(), "{}", serde_json::json!(object))
        } else {
            write!(io::stdout(), "{text}")
        };
        match printed {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(Error::new(ErrorKind::System, format_args!("cannot print the result: {error}")))
            }
            _ => Ok(()),
        }
    }

    pub fn watch(&self) -> Watch<'static> {
        Watch::new(Box::new(self.follower()))
    }

    /// A callback that shows progress, and passes on a signal's request to stop.
    pub fn follower(&self) -> impl FnMut(Progress) -> ControlFlow<()> + use<> {
        let (mut shown, mut last_line) = (None, Instant::now());
        move |Progress { stage, done, total, thousandths }| {
            // One bar runs through all the stages of a reconstruction.
            let (bar, (done, total)) = match thousandths {
                Some(done) => (None, (done.into(), Some(1000))),
                None => (Some(stage), (done, total)),
            };
            if shown.replace(bar) != Some(bar) || (done as u64) < BAR.position() {
                let template = match total {
                    Some(_) => "{msg:22} {wide_bar} {percent:>3} %, {eta} left",
                    None => "{msg:22} {spinner} {pos} in {elapsed}",
                };
                BAR.reset();
                BAR.set_style(
                    ProgressStyle::with_template(template).expect("the templates are valid"),
                );
            }
            BAR.set_message(title(stage));
            BAR.set_length(total.unwrap_or(0) as u64);
            BAR.set_position(done as u64);
            if BAR.is_hidden() && last_line.elapsed() > LINE_EVERY {
                last_line = Instant::now();
                // A bar that waits at its end tells nothing of the time.
                let left = total.filter(|total| done > 0 && 100 * done < 99 * total).map(|total| {
                    format!(": {} %, {} left", 100 * done / total.max(1), HumanDuration(BAR.eta()))
                });
                log::info!("{}{}", title(stage), left.unwrap_or_default());
            }
            if super::signals::must_stop() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        }
    }
}

fn title(stage: Stage) -> &'static str {
    match stage {
        Stage::ModellingOutside => "modelling the outside",
        Stage::ChoosingLambda => "choosing λ",
        Stage::Calibrating => "calibrating",
        Stage::Aligning => "aligning",
        Stage::FindingDensity => "finding the density",
        Stage::StartingAtHalfSize => "starting at half size",
        Stage::Reading => "reading",
        Stage::Measuring => "finding the step sizes",
        Stage::Fbp => "back-projecting",
        Stage::Iterating => "iterating",
        Stage::Projecting => "projecting",
    }
}
