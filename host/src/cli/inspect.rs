//! `pdfw inspect`.

use std::path::{Path, PathBuf};

use super::arguments::Input;
use super::console::Console;
use crate::backend::DeviceChoice;
use crate::bytes::parse_bytes;
use crate::error::Result;
use crate::formats::{AtomicFile, Reads, place};
use crate::job::{Files, Output};
use crate::options::Resources;
use crate::ranks::Ranks;
use crate::scan::Inspection;

/// A list of more lines than this is shortened on the screen.
const LONGEST_LIST: usize = 4;

#[derive(clap::Args)]
pub(super) struct Inspect {
    /// A scan file to write, which gives the same result and can be edited
    #[arg(short, long, value_name = "scan.toml")]
    output: Option<PathBuf>,
    /// CPU threads [default: all]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// A hard cap on the memory of the whole process, such as 300MB [default: what is free]
    #[arg(long, value_name = "SIZE", value_parser = parse_bytes)]
    memory: Option<u64>,
    /// The folder for uncompressed copies of compressed files [default: a temporary one]
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
    #[command(flatten)]
    input: Input,
}

impl Inspect {
    pub fn run(self, console: &Console) -> Result<()> {
        self.output.as_deref().map(AtomicFile::create).transpose()?;
        let (threads, memory, scratch) = (self.threads, self.memory, self.scratch);
        let resources = Resources {
            device: DeviceChoice::Cpu,
            threads,
            memory,
            scratch,
            ..Resources::default()
        };
        let machine = resources.validate(Ranks::ALONE, self.output.as_deref())?;
        let Input { scan, preparation } = &self.input;
        let (inspection, reads) = Reads::during(|| {
            resources.opening(Ranks::ALONE, || {
                Inspection::admitted(scan, preparation, |scan| {
                    machine.admit(scan).map(|()| machine.threads)
                })
            })
        });
        let inspection = inspection?;
        if let Some(path) = &self.output {
            let text = inspection.scan_file(path.parent().unwrap_or(Path::new("")))?;
            let is_given =
                inspection.given.as_deref().is_some_and(|given| place(given) == place(path));
            // Writing what is there already loses nothing, and lets a script be run again.
            let is_same =
                path.metadata().is_ok_and(|file| file.is_file() && file.len() == text.len() as u64)
                    && std::fs::read(path).is_ok_and(|bytes| bytes == text.as_bytes());
            if !is_given && !is_same {
                let files = Files::default().having_read(&reads).having_read(&inspection.named());
                files.writing(Output::Plain, [path]).check()?;
            }
            AtomicFile::save(path, text.as_bytes())?;
            log::info!("wrote {}", path.display());
        }
        let shown = shortened(&inspection.scan_file(Path::new(""))?);
        console.result(&inspection.record(), format_args!("# {}\n{shown}", inspection.summary()))
    }
}

fn shortened(scan_file: &str) -> String {
    let lines: Vec<_> = scan_file.lines().collect();
    let runs = lines.chunk_by(|a, b| a.starts_with(' ') && b.starts_with(' '));
    let shown = runs.map(|run| match run {
        [first, .., last] if run.len() > LONGEST_LIST => format!("{first}\n    ...\n{last}\n"),
        _ => run.join("\n") + "\n",
    });
    shown.collect()
}
