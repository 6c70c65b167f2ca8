//! What a checkpoint must have in common with the run that resumes it.

use crc32fast::Hasher;
use pdfw_kernels::stencil::{Filter, Tap};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::error::{Result, ensure};
use crate::geometry::Vector;
use crate::job::domain::Padding;
use crate::job::request::Checkpointing;
use crate::job::system::Selection;
use crate::ranks::Ranks;
use crate::solver::Transform;

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::job) struct Identity {
    settings: Map<String, Value>,
    /// Checksums of the rays, of the voxels that are solved for, and of the weights in D.
    geometry: u32,
    grid: u32,
    transform: u32,
    /// A checksum of D's filters, with the place of each weight. Version 0.1.0 wrote none.
    filters: Option<u32>,
    pub(super) padding: Option<Padding>,
    ranks: usize,
}

impl Identity {
    /// `selection` has the views in the order that `--views` gives them.
    pub fn new(
        checkpointing: &Checkpointing,
        selection: &Selection,
        padding: Padding,
        transform: &Transform,
        ranks: Ranks,
    ) -> Self {
        let Selection { geometry, grid, .. } = selection;
        let views = &geometry.views;
        let shapes = serde_json::json!([geometry.beam, geometry.detector_shape, geometry.shape()]);
        let places = views.iter().flat_map(|view| [view.source, view.middle]);
        let steps = views.iter().flat_map(|view| [view.u, view.v]);
        let rays = format!("{shapes} {} {}", fingerprint(places), fingerprint(steps));
        let lengths = [Vector::new(grid.dx, grid.dy, grid.dz), grid.centre.into()];
        let voxels = format!("{:?} {}", grid.shape(), fingerprint(lengths.into_iter()));
        // Sorted, as neither the order of taps nor that of filters changes D.
        let mut weights: Vec<f32> =
            transform.filters.iter().flatten().map(|tap| tap.weight).collect();
        weights.sort_by(f32::total_cmp);
        Self {
            settings: checkpointing.settings.clone(),
            geometry: crc32fast::hash(rays.as_bytes()),
            grid: crc32fast::hash(voxels.as_bytes()),
            transform: crc32fast::hash(bytemuck::cast_slice(&weights)),
            filters: Some(checksum_of_filters(transform)),
            padding: Some(padding),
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
            log::warn!(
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
