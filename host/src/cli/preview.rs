//! `pdfw preview`.

use std::path::PathBuf;

use serde_json::json;

use super::arguments::Input;
use super::console::Console;
use crate::api::{self, ScanOptions};
use crate::error::Result;
use crate::options::Options;

#[derive(clap::Args)]
pub(super) struct Preview {
    /// The page or the picture to write
    #[arg(short, long, value_name = "FILE.html|FILE.png", default_value = "preview.html")]
    output: PathBuf,
    /// Show one slice at full resolution for several values of centre, smoothing or
    /// beam-hardening. Any option can be given values of your own, as in roll=0,0.5,1
    #[arg(long = "try", value_name = "WHAT[=VALUES]")]
    trial: Option<String>,
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    options: Options,
}

impl Preview {
    pub fn run(self, console: &Console) -> Result<()> {
        let Self { output, trial, input, options } = self;
        let mut preview = api::Preview::new(input.scan, &ScanOptions(input.preparation), &options)
            .on_progress(console.follower());
        if let Some(what) = trial {
            preview = preview.trying(&what);
        }
        preview.warnings = console.gather_jobs();
        let findings = preview.write(&output)?;
        console.clear();
        let mut result = json!(findings);
        result["output"] = output.to_string_lossy().into();
        console.result(&result, findings)?;
        log::info!("wrote {}", output.display());
        Ok(())
    }
}
