//! The `pdfw` command.

mod arguments;
mod console;
mod demo;
mod examples;
mod help;
mod inspect;
mod preview;
mod reconstruct;
mod report;
mod selftest;
mod signals;

use std::ffi::OsString;
use std::path::PathBuf;

use arguments::{Input, Noise, limit_simulation};
use clap::{Args, CommandFactory, FromArgMatches, Parser, Subcommand};
use console::Console;
use report::Reporting;

use crate::error::{ErrorKind, Result};
use crate::job;
use crate::options::{Options, Resources};
use crate::ranks::{Ranks, Session};
use crate::scan::{Preparation, Scan};

/// Total-variation CT reconstruction within a memory budget
#[derive(Parser)]
#[command(name = "pdfw", version, args_override_self = true)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print the result as one JSON object on standard output
    #[arg(long, global = true, help_heading = "Output")]
    json: bool,
    /// Print only warnings and errors
    #[arg(short, long, global = true, help_heading = "Output")]
    quiet: bool,
    /// Also print how each decision was reached
    #[arg(short, long, global = true, help_heading = "Output")]
    verbose: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Simulate a scan, reconstruct it, and draw the result
    Demo(demo::Demo),
    /// Reconstruct a scan, or a series of them
    Reconstruct(reconstruct::Reconstruct),
    /// Take a quick look at a scan, or try values of an option on one slice
    Preview(preview::Preview),
    /// Give the memory, the scratch space and the time of a reconstruction, without running it
    Plan {
        /// Not written; scratch files would go beside it
        #[arg(short, long, value_name = "VOLUME")]
        output: Option<PathBuf>,
        #[command(flatten)]
        input: Input,
        #[command(flatten)]
        options: Options,
        #[command(flatten)]
        reporting: Reporting,
    },
    /// Write a scan's corrected line integrals, and a scan file for them
    Correct {
        /// The projections to write, in any format of volumes. NAME.toml goes beside them, and
        /// NAME.weights.npy unless all pixels count alike
        #[arg(short, long, value_name = "PROJECTIONS")]
        output: PathBuf,
        #[command(flatten)]
        input: Input,
        #[command(flatten)]
        resources: Resources,
    },
    /// Compute the line integrals of a volume
    Project {
        /// The volume
        volume: PathBuf,
        /// A scan file with the geometry; it needs no [projections]
        #[arg(long)]
        scan: PathBuf,
        /// The projections to write
        #[arg(short, long, value_name = "PROJECTIONS")]
        output: PathBuf,
        #[command(flatten)]
        resources: Resources,
    },
    /// Apply the transpose of project to a scan's projections, unfiltered
    Backproject {
        /// The volume to write
        #[arg(short, long, value_name = "VOLUME")]
        output: PathBuf,
        #[command(flatten)]
        input: Input,
        #[command(flatten)]
        resources: Resources,
    },
    /// Compute the exact line integrals of an analytic phantom
    Simulate(Simulate),
    /// Check each kernel on a device against the CPU, and time it
    Selftest(selftest::Selftest),
    /// Say what a scanner's file holds, and write a scan file for it
    Inspect(inspect::Inspect),
    /// Print a script with which a shell completes commands and options
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

impl Command {
    fn saves_checkpoints(&self) -> bool {
        match self {
            Self::Demo(demo::Demo { options, .. })
            | Self::Reconstruct(reconstruct::Reconstruct { options, .. }) => {
                options.checkpoint.is_some()
            }
            _ => false,
        }
    }
}

#[derive(Args)]
struct Simulate {
    /// A scan file with the geometry
    scan: PathBuf,
    /// torso, shepp-logan, ball, or a TOML file of shapes
    #[arg(long, value_name = "P", default_value = "torso")]
    phantom: String,
    /// The projections to write
    #[arg(short, long, value_name = "PROJECTIONS")]
    output: PathBuf,
    #[command(flatten)]
    noise: Noise,
    /// CPU threads [default: all]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
}

/// Runs the command with these arguments, the first of which is its name, and returns its exit
/// status: 0 when done, 2 for bad input or usage, and 1 for anything else.
pub fn main(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let arguments: Vec<_> = arguments.into_iter().collect();
    let is_brief = arguments.iter().any(|word| word == "-h");
    let matches = help::arranged(Cli::command(), is_brief).try_get_matches_from(arguments);
    let cli = match matches.and_then(|matches| Cli::from_arg_matches(&matches)) {
        Ok(cli) => cli,
        Err(error) => {
            let _ = error.print();
            return if error.use_stderr() { 2 } else { 0 };
        }
    };
    crate::system::keep_allocator_lean();
    silence_decoders();
    let can_share = matches!(cli.command, Command::Reconstruct(_) | Command::Plan { .. });
    let session = Session::join(can_share);
    let ranks = session.as_ref().map_or(Ranks::ALONE, |session| session.ranks);
    let console = Console::start(cli.quiet, cli.verbose, cli.json, ranks);
    signals::listen(cli.command.saves_checkpoints());
    let outcome = session.as_ref().map_err(Clone::clone).and_then(|_| run(cli.command, &console));
    console.clear();
    crate::backend::cuda::Gpu::close_all();
    let Err(error) = outcome else { return 0 };
    let is_usage = matches!(error.kind(), ErrorKind::Input | ErrorKind::Memory);
    Session::fail(ranks, &error, if is_usage { 2 } else { 1 })
}

/// A decoder's panic is reported as an error in its file, and need not be printed too. The hook is
/// the whole process's, so the library leaves it alone.
fn silence_decoders() {
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !crate::formats::is_decoding() {
            usual(panic);
        }
    }));
}

fn run(command: Command, console: &Console) -> Result<()> {
    let written = |path: &PathBuf| {
        console.result(&serde_json::json!({ "output": path.to_string_lossy() }), "")
    };
    match command {
        Command::Demo(demo) => demo.run(console),
        Command::Preview(preview) => preview.run(console),
        Command::Selftest(selftest) => selftest.run(console),
        Command::Inspect(inspect) => inspect.run(console),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "pdfw", &mut script);
            let script = String::from_utf8_lossy(&script);
            console.result(&serde_json::json!({ "script": script }), &script)
        }
        Command::Reconstruct(reconstruct) => reconstruct.run(console),
        Command::Correct { output, input, resources } => {
            let scan = input.open(&resources, None, console)?;
            let made = crate::api::correct_watched(&scan, &output, &resources, console.watch())?;
            console.clear();
            let weights = made.weights.iter().map(|it| format!(", {it}")).collect::<String>();
            log::info!("wrote {}{weights} and {}", made.output, made.scan_file);
            console.result(&made, "")
        }
        Command::Plan { output, input, options, reporting } => {
            let job = reporting.job(
                &input.open(&options.resources, options.like.as_deref(), console)?,
                &options,
                console,
            );
            let plan = job.forecast(Some(&output.unwrap_or_default()))?;
            console.result(&plan, &plan)
        }
        Command::Project { volume, scan, output, resources } => {
            let input = Input { scan, preparation: Preparation::default() };
            let (scan, watch) = (input.open(&resources, None, console)?, console.watch());
            let runner = &mut resources.runner(Some(&output), watch)?;
            job::operators::project_file(runner, &scan, &volume, &output)?;
            written(&output)
        }
        Command::Backproject { output, input, resources } => {
            let (scan, watch) = (input.open(&resources, None, console)?, console.watch());
            let runner = &mut resources.runner(Some(&output), watch)?;
            job::operators::backproject_to_file(runner, &scan, &output)?;
            written(&output)
        }
        Command::Simulate(Simulate { scan, phantom, output, noise, threads }) => {
            limit_simulation(threads)?;
            crate::api::simulate(&Scan::open(scan)?, &phantom, noise.photons, noise.seed, &output)?;
            written(&output)
        }
    }
}
