//! How long a whole run would take, from a few iterations on a small problem of the same kind.

use std::fmt::{self, Display};
use std::time::Duration;

use indicatif::HumanDuration;
use ndarray::ArcArray;

use super::Preview;
use super::coarse::{coarsened, work};
use crate::error::Result;
use crate::geometry::Grid;
use crate::job::{Start, starts_at_half_size};
use crate::options::{Algorithm, Options};
use crate::plan::{Layout, Plan};
use crate::scan::Scan;

/// The small problem has about this many pairs of a voxel and a view, and at most these views.
const WORK: f64 = 2e8;
const VIEWS: usize = 120;
/// It keeps up to this many slices, as the projectors' speed depends on their number.
const SLICES: usize = 256;
const TIMED_ITERATIONS: usize = 3;
/// The iterations that the trials usually call for on real scans, from half size and from FBP.
const USUAL_ITERATIONS: [usize; 2] = [16, 8];
/// The trials, the start and the finish take about as long as this many more.
const BESIDES: f64 = 6.0;

/// Beyond this many seconds, the quicker way is mentioned.
const LONG: f64 = 600.0;

pub(super) struct Estimate {
    pub seconds: f64,
    /// Their number, and the seconds of each. FBP has none.
    iterations: Option<(usize, f64)>,
    direct_seconds: f64,
    is_streamed: bool,
}

impl Estimate {
    /// For a run with this `plan`, whose reading and FBP take `direct_seconds`.
    pub fn new(
        preview: &mut Preview,
        sample: &Scan,
        grid: &Grid,
        plan: &Plan,
        direct_seconds: f64,
    ) -> Result<Self> {
        let (given, is_streamed) = (preview.options.clone(), plan.scratch_bytes > 0);
        if given.algorithm == Algorithm::Fbp {
            return Ok(Self {
                seconds: direct_seconds,
                iterations: None,
                direct_seconds,
                is_streamed,
            });
        }
        let views = plan.data_shape[0].min(VIEWS).min(sample.geometry().views.len());
        let along = grid.nz.div_ceil(SLICES);
        let excess = work([grid.nz / along, grid.ny, grid.nx], views) / WORK;
        let small = coarsened(sample, grid, along, excess.sqrt().ceil() as usize)?;
        let all = small.geometry().views.len();
        let geometry = small.geometry().select((0..views).map(|view| view * all / views));
        // An iteration takes as long on any data, so no frame is read. These draw no warning.
        let zeros = ArcArray::zeros(geometry.shape());
        let small = Scan::from_array(geometry, zeros)?.with_grid(small.output_grid()?);

        let mut options = Options {
            algorithm: given.algorithm,
            schedule: given.schedule,
            neighbours: given.neighbours,
            differences: given.differences,
            lambda: Some(1.0),
            init: Start::Zero,
            iterations: Some(TIMED_ITERATIONS),
            resources: given.resources,
            ..Options::default()
        };
        options.resources.layout = Layout::Auto;
        let timed = preview.job(&small, &options).run()?.summary;
        let larger =
            work(plan.solved_shape, plan.data_shape[0]) / work(timed.plan.solved_shape, views);
        let each = timed.iteration_seconds / TIMED_ITERATIONS as f64 * larger;
        let usual = USUAL_ITERATIONS[usize::from(!starts_at_half_size(plan))];
        let count = given.iterations.unwrap_or(usual);
        let seconds = direct_seconds + each * (count as f64 + BESIDES);
        Ok(Self { seconds, iterations: Some((count, each)), direct_seconds, is_streamed })
    }
}

impl Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rounded = |seconds: f64| match Duration::try_from_secs_f64(seconds) {
            _ if seconds < 10.0 => format!("{seconds:.2} seconds"),
            duration => HumanDuration(duration.unwrap_or(Duration::MAX)).to_string(),
        };
        write!(f, "The whole run would take roughly {} here", rounded(self.seconds))?;
        if let Some((count, each)) = self.iterations {
            write!(f, ", if it needs {count} iterations of {} each", rounded(each))?;
        }
        if self.is_streamed {
            f.write_str(", and longer if the scratch disk is slow")?;
        }
        if self.iterations.is_some() && self.seconds > LONG {
            write!(f, "; --algorithm fbp would take {}", rounded(self.direct_seconds))?;
        }
        Ok(())
    }
}
