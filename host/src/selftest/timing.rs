//! The main kernels on the paper's scanner, with the time that the model gives a GPU for each.

use std::sync::Arc;

use pdfw_kernels::footprint::Purpose;
use pdfw_kernels::potential::Potential;
use pdfw_kernels::stencil::UpdateZ;

use super::{Bench, Work, scans};
use crate::backend::{Backend, Cost, Span, Specification};
use crate::error::Result;

// A thread's machine instructions for each unit of work. `tests/benchmarks/gpu.py` counts them,
// and fails if these are out of date.
const PROJECT: f64 = 30.0;
const BACKPROJECT_CONE: f64 = 31.0;
const BACKPROJECT: f64 = 24.0;
const UPDATE_Z: f64 = 170.0;
const FILTER_ROWS: f64 = 1.4;

const CASE: &str = "the paper's scanner";
/// The `--size` from which the volume has the paper's width.
const FULL_SIZE: usize = 96;
const FULL_WIDTH: usize = 512;
/// A narrower volume would time only the launches.
const LEAST_WIDTH: usize = 64;
/// A GPU that has been idle takes a while to raise its clock.
const RUNS: usize = 5;

impl Bench {
    /// `room` is the bytes that the GPU has free.
    pub(super) fn time(&mut self, gpu: &Specification, room: u64, size: usize) -> Result<()> {
        // Two images and a little more.
        let fits = (room as usize / (10 * scans::PAPER_SLICES)).isqrt();
        let width = (FULL_WIDTH * size / FULL_SIZE).min(FULL_WIDTH).min(fits);
        if width < LEAST_WIDTH {
            return Ok(());
        }
        self.model = Arc::new(scans::paper(width)?);
        self.runs = if size < FULL_SIZE { 1 } else { RUNS };
        let all_views = |span| Span { first: 0, count: self.model.views, ..span };
        let (x, z) = (self.image(0, 0), self.image(1, 0));
        let (input, data) = (all_views(self.data(0)), all_views(self.data(1)));
        let [voxels, pixels] = [x, data].map(|span| span.elements().len() as f64);
        let (pairs, products) = (voxels * data.count as f64, pixels * self.model.columns as f64);
        let update =
            UpdateZ { weights: [1.0; 13], potential: Potential::L1, keep: 0.75, gain: 0.125 };
        let taps = vec![1.0; 2 * self.model.columns - 1];

        let mut time = |kernel, spans: [Span; 2], instructions, floats: f64, work: Work| {
            self.compare(kernel, CASE, &spans, work)?;
            let seconds = gpu.least_seconds(Cost { instructions, bytes: 4.0 * floats });
            self.checks.last_mut().expect("one was added").model_seconds = Some(seconds);
            Result::Ok(())
        };
        time("project", [x, data], PROJECT * pairs, voxels + pixels, &|device| {
            device.project(x, data, false).map(|()| 0.0)
        })?;
        for (kernel, purpose, each) in [
            ("backproject", Purpose::MATCHED, BACKPROJECT_CONE),
            ("FBP", Purpose::FBP, BACKPROJECT),
        ] {
            time(kernel, [x, data], each * pairs, voxels + pixels, &|device| {
                device.backproject(data, x, false, &purpose).map(|()| 0.0)
            })?;
        }
        time("z, l1", [x, z], UPDATE_Z * voxels, 3.0 * voxels, &|device| {
            device.update_z(&update, x, z).map(|()| 0.0)
        })?;
        time("row filter", [input, data], FILTER_ROWS * products, 2.0 * pixels, &|device| {
            device.set_row_filter(&taps)?;
            device.filter_rows(input, data).map(|()| 0.0)
        })
    }
}
