//! The main kernels on the paper's scanner, with the time that the model gives a GPU for each.

use std::sync::Arc;

use pdfw_kernels::footprint::Purpose;
use pdfw_kernels::potential::Potential;
use pdfw_kernels::stencil::UpdateZ;

use super::{Bench, scans};
use crate::backend::{Backend, Cost, Span, Specification};
use crate::error::Result;
use crate::geometry::DetectorShape;

// A thread's machine instructions for each unit of work. `tests/benchmarks/gpu.py` counts them,
// and fails if these are out of date.
const PROJECT: f64 = 37.0;
const BACKPROJECT_CONE: f64 = 32.0;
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
        self.runs = if size < FULL_SIZE { 1 } else { RUNS };
        for (case, shape, degrees) in [
            ("flat", DetectorShape::Flat, 0.0),
            ("flat, tilted by 1°", DetectorShape::Flat, 1.0),
            (CASE, DetectorShape::Arc, 0.0),
        ] {
            self.model = Arc::new(scans::paper(width, shape, degrees)?);
            self.time_projectors(gpu, case)?;
        }
        let (x, z) = (self.image(0, 0), self.image(1, 0));
        let (input, data) = (self.all_views(0), self.all_views(1));
        let [voxels, pixels] = [x, data].map(|span| span.elements().len() as f64);
        let update =
            UpdateZ { weights: [1.0; 13], potential: Potential::L1, keep: 0.75, gain: 0.125 };
        self.compare("z, l1", CASE, &[x, z], &|it| it.update_z(&update, x, z).map(|()| 0.0))?;
        self.add_model(gpu, UPDATE_Z * voxels, 3.0 * voxels);
        let taps = vec![1.0; 2 * self.model.columns - 1];
        self.compare("row filter", CASE, &[input, data], &|device| {
            device.set_row_filter(&taps)?;
            device.filter_rows(input, data).map(|()| 0.0)
        })?;
        self.add_model(gpu, FILTER_ROWS * pixels * self.model.columns as f64, 2.0 * pixels);
        Ok(())
    }

    fn time_projectors(&mut self, gpu: &Specification, case: &'static str) -> Result<()> {
        let (x, data) = (self.image(0, 0), self.all_views(1));
        let [voxels, pixels] = [x, data].map(|span| span.elements().len() as f64);
        for (kernel, purpose, each) in [
            ("project", None, PROJECT),
            ("backproject", Some(Purpose::MATCHED), BACKPROJECT_CONE),
            ("FBP", Some(Purpose::FBP), BACKPROJECT),
        ] {
            self.compare(kernel, case, &[x, data], &|device| {
                match &purpose {
                    None => device.project(x, data, false)?,
                    Some(purpose) => device.backproject(data, x, false, purpose)?,
                }
                Ok(0.0)
            })?;
            if case == CASE {
                self.add_model(gpu, each * voxels * data.count as f64, voxels + pixels);
            }
        }
        Ok(())
    }

    fn all_views(&self, buffer: usize) -> Span {
        Span { first: 0, count: self.model.views, ..self.data(buffer) }
    }

    /// To the last check, which moved so many `floats`.
    fn add_model(&mut self, gpu: &Specification, instructions: f64, floats: f64) {
        let seconds = gpu.least_seconds(Cost { instructions, bytes: 4.0 * floats });
        self.checks.last_mut().expect("one was added").model_seconds = Some(seconds);
    }
}
