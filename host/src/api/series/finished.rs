//! What the record beside a volume tells a series: whether its scan is finished, and by what recipe.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::api::ScanOptions;
use crate::api::like::Earlier;
use crate::error::Result;
use crate::formats::{Record, is_result, read_text};
use crate::job::Trust;
use crate::options::Options;
use crate::scan::Scan;

/// All that a volume of a series follows from. Its record keeps this under `options.series`.
#[derive(PartialEq, Serialize, Deserialize)]
pub(super) struct Membership {
    asked: Value,
    /// A checksum that changes with the scan.
    scan: u32,
    /// That of the scan which decided the recipe.
    leader: u32,
}

impl Membership {
    pub fn new(asked: &Value, scan: &Scan, leader: Option<&Finished>) -> Result<Self> {
        let reads = scan.reads();
        // Reading every frame again would take a second run nearly as long as an FBP.
        let stamp = |path: &Path| {
            let file = path.metadata().ok().filter(|it| it.is_file())?;
            Some(format!("{:?} {} {:?}", path.file_name(), file.len(), file.modified().ok()))
        };
        let files: BTreeSet<_> = reads.paths().filter_map(stamp).collect();
        let arrays = scan.origin().is_none().then(|| scan.raw_checksum()).transpose()?;
        let mut checksum = crc32fast::Hasher::new();
        checksum.update(json!([files, arrays, scan.grid()]).to_string().as_bytes());
        checksum.update(bytemuck::cast_slice(scan.geometry().vectors().as_flattened()));
        let scan = checksum.finalize();
        let leader = leader.map_or(scan, |it| it.membership().leader);
        Ok(Self { asked: asked.clone(), scan, leader })
    }
}

/// What was asked of the series, as far as that shapes its volumes. Numbers are text, so that they
/// come back from a record as they were.
pub(super) fn asked(reading: &ScanOptions, options: &Options, decides_each: bool) -> Result<Value> {
    let like = options.like.as_deref().map(Earlier::read).transpose()?;
    let like = like.map(|it| json!([it.trials, it.options]).to_string());
    let storing = json!([options.slices, options.dtype, options.range]).to_string();
    Ok(json!({
        "reading": reading.0.flags(),
        "options": options.flags(),
        "storing": storing,
        "like": like,
        "each": decides_each,
    }))
}

/// A volume that a series has written.
#[derive(Deserialize)]
pub(super) struct Finished {
    #[serde(skip)]
    pub output: PathBuf,
    options: Member,
    pub result: Figures,
    stored: Option<Stored>,
}

#[derive(Deserialize)]
struct Member {
    series: Membership,
}

#[derive(Deserialize)]
pub(super) struct Figures {
    pub lambda: Option<f64>,
    pub trust: Trust,
    pub warnings: Vec<String>,
}

#[derive(Deserialize)]
struct Stored {
    slope: f64,
    intercept: f64,
    dtype: String,
}

impl Finished {
    pub fn at(output: &Path) -> Option<Self> {
        let text = is_result(output).then(|| read_text(&Record::path_for(output)))?.ok()?;
        Some(Self { output: output.into(), ..serde_json::from_str(&text).ok()? })
    }

    pub fn membership(&self) -> &Membership {
        &self.options.series
    }

    pub fn answers(&self, asked: &Value) -> bool {
        self.membership().asked == *asked
    }

    /// The `--range` that its integers stand for, if it has integers.
    pub fn range(&self) -> Option<String> {
        let Stored { slope, intercept, dtype } = self.stored.as_ref()?;
        let limits = match dtype.as_str() {
            "<u2" => [0.0, 65535.0],
            "|u1" => [0.0, 255.0],
            _ => [-128.0, 127.0],
        };
        let [low, high] = limits.map(|integer| intercept + slope * integer);
        Some(format!("{low}:{high}"))
    }
}
