//! What a checkpoint must have in common with the run that resumes it.

use std::ops::Range;

use crc32fast::Hasher;
use pdfw_kernels::stencil::{Filter, Tap};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::error::{Result, ensure};
use crate::geometry::{Geometry, Grid, Vector};
use crate::job::domain::Coverage;
use crate::job::request::Checkpointing;
use crate::job::system::Selection;
use crate::ranks::Ranks;
use crate::solver::Transform;

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::job) struct Identity {
    pub(super) settings: Map<String, Value>,
    /// Checksums of the rays, of the voxels that are solved for, and of the weights in D.
    pub(super) geometry: u32,
    pub(super) grid: u32,
    transform: u32,
    /// A checksum of D's filters, with the place of each weight. The oldest files have none.
    filters: Option<u32>,
    /// Older files have no extent, and at most this word for how they treated the outside.
    pub(super) extent: Option<Reach>,
    #[serde(skip_serializing)]
    pub(super) padding: Option<String>,
    pub(super) ranks: usize,
}

/// The voxels and the rays of a run, which it keeps even if a later pdfw would choose others.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::job) struct Reach {
    /// Before and after the volume, along z, y and x.
    pub(super) margins: [[usize; 3]; 2],
    pub(super) rows: Range<usize>,
    pub(super) columns: Range<usize>,
    /// Whether a coarse solve's projections were subtracted.
    pub(super) has_outside: bool,
}

impl Reach {
    pub fn of(Coverage { region, window, coarse, .. }: &Coverage) -> Self {
        let after =
            |at: usize| region.solved.shape()[at] - region.output.shape()[at] - region.offset[at];
        Self {
            margins: [region.offset, [0, 1, 2].map(after)],
            rows: window.rows.clone(),
            columns: window.columns.clone(),
            has_outside: coarse.is_some(),
        }
    }

    /// Does nothing if it does not fit the scan, which the checksums then show.
    pub(super) fn impose(&self, coverage: &mut Coverage, geometry: &Geometry) {
        let [before, after] = self.margins.map(|counts| counts.map(|count| count as isize));
        let fits = |part: &Range<usize>, all: usize| !part.is_empty() && part.end <= all;
        if let Ok(solved) = coverage.region.output.grown(before, after)
            && before.iter().chain(&after).all(|count| *count >= 0)
            && fits(&self.rows, geometry.rows)
            && fits(&self.columns, geometry.columns)
        {
            (coverage.region.solved, coverage.region.offset) = (solved, self.margins[0]);
            (coverage.window.rows, coverage.window.columns) =
                (self.rows.clone(), self.columns.clone());
            coverage.coarse.take_if(|_| !self.has_outside);
        }
    }
}

pub(super) fn of_geometry(geometry: &Geometry) -> u32 {
    let views = &geometry.views;
    let shapes = serde_json::json!([geometry.beam, geometry.detector_shape, geometry.shape()]);
    let places = views.iter().flat_map(|view| [view.source, view.middle]);
    let steps = views.iter().flat_map(|view| [view.u, view.v]);
    crc32fast::hash(format!("{shapes} {} {}", fingerprint(places), fingerprint(steps)).as_bytes())
}

pub(super) fn of_grid(grid: &Grid) -> u32 {
    let lengths = [Vector::new(grid.dx, grid.dy, grid.dz), grid.centre.into()];
    crc32fast::hash(format!("{:?} {}", grid.shape(), fingerprint(lengths.into_iter())).as_bytes())
}

impl Identity {
    /// `selection` has the views in the order that `--views` gives them.
    pub fn new(
        checkpointing: &Checkpointing,
        selection: &Selection,
        extent: Reach,
        transform: &Transform,
        ranks: Ranks,
    ) -> Self {
        // Sorted, as neither the order of taps nor that of filters changes D.
        let mut weights: Vec<f32> =
            transform.filters.iter().flatten().map(|tap| tap.weight).collect();
        weights.sort_by(f32::total_cmp);
        Self {
            settings: checkpointing.settings.clone(),
            geometry: of_geometry(&selection.geometry),
            grid: of_grid(&selection.grid),
            transform: crc32fast::hash(bytemuck::cast_slice(&weights)),
            filters: Some(checksum_of_filters(transform)),
            extent: Some(extent),
            padding: None,
            ranks: ranks.count,
        }
    }

    /// Refuses to continue a `saved` run of another problem. A setting that the checkpoint does not
    /// mention takes its value from `unstated`.
    pub fn check(&self, saved: &Self, unstated: &Map<String, Value>) -> Result<()> {
        const CURE: &str = "or leave out --resume to start afresh";
        for (name, now) in &self.settings {
            let then = saved.settings.get(name).or(unstated.get(name)).unwrap_or(&Value::Null);
            ensure!(
                then == now,
                "this checkpoint has other settings: --{} was {} and is now {}; give the same, {CURE}",
                name.replace('_', "-"),
                shown(then),
                shown(now)
            );
        }
        if saved.filters.is_none() && self.settings.get("filters").is_some_and(Value::is_string) {
            crate::journal::warning!(
                "this checkpoint records the weights of --filters but not their offsets; make sure \
                 that the file has not changed"
            );
        }
        let has_same_filters = self.transform == saved.transform
            && saved.filters.is_none_or(|filters| Some(filters) == self.filters);
        for (is_same, what) in [
            (self.geometry == saved.geometry, "another scan: the geometry differs"),
            (self.grid == saved.grid, "another scan: the volume differs"),
            (has_same_filters, "other settings: the filters differ"),
        ] {
            ensure!(is_same, "this checkpoint is of {what}; give the same, {CURE}");
        }
        let ranks = saved.ranks;
        ensure!(self.ranks == ranks, "this checkpoint is of {ranks} ranks; start as many, {CURE}");
        Ok(())
    }
}

/// A sum of checksums, as neither the order of the taps nor that of the filters changes D.
fn checksum_of_filters(transform: &Transform) -> u32 {
    let of_filter = |filter: &Filter| {
        let numbers = |tap: &Tap| (tap.offset, tap.weight.to_bits());
        let mut taps: Vec<_> = filter.iter().map(numbers).collect();
        taps.sort_unstable();
        crc32fast::hash(format!("{taps:?}").as_bytes())
    };
    transform.filters.iter().map(of_filter).fold(0, u32::wrapping_add)
}

fn shown(value: &Value) -> String {
    match value {
        Value::Null => "unset (auto or none)".into(),
        Value::String(text) => text.clone(),
        // That is how the options hold `--min auto`.
        other if other.as_f64().is_some_and(|it| it == 0.0 && it.is_sign_negative()) => {
            "auto".into()
        }
        other => other.to_string(),
    }
}

/// A checksum of vectors, rounded to a millionth of the longest. Sines differ in their last bit
/// between systems, and a checkpoint must move between them.
fn fingerprint(vectors: impl Iterator<Item = Vector> + Clone) -> u32 {
    let scale = vectors.clone().map(Vector::length).fold(0.0, f64::max);
    let mut checksum = Hasher::new();
    checksum.update(&(scale as f32).to_le_bytes());
    for number in vectors.flat_map(|vector| vector.to_array()) {
        checksum.update(&((number / scale * 1e6).round() as i32).to_le_bytes());
    }
    checksum.finalize()
}
