//! The stacks of voxels whose footprints may reach some neighbouring columns of the detector.
//!
//! Knowing them lets a thread gather its own pixel, where scattering would need atomic additions.

use core::ops::Range;

use super::hardware::{floor, quick_cosine, quick_root, quick_sine};
use crate::Real;
use crate::footprint::Upright;
use crate::gpu::Projection;

/// The space between the rays to the columns' outer edges, widened by the reach of a footprint.
///
/// It is crossed in steps along the axis that the rays follow most closely.
pub struct Wedge {
    steps_along_x: bool,
    pub steps: Range<i32>,
    sideways: Range<i32>,
    edges: [Edge; 2],
}

/// At each step, the sideways index is at least or at most `start + slope × step`.
struct Edge {
    start: f32,
    slope: f32,
    is_upper: bool,
}

impl Edge {
    /// Leaves out the steps at which it shuts out every sideways index, as most do in a thin slab.
    #[inline(always)]
    fn clip(&self, steps: Range<i32>, sideways: &Range<i32>) -> Range<i32> {
        let last_inside = if self.is_upper { sideways.start } else { sideways.end - 1 };
        let crossing = (last_inside as f32 - self.start) / self.slope;
        let crossing = floor(crossing.limit(steps.start as f32, steps.end as f32));
        if self.slope == 0.0 {
            steps
        } else if (self.slope > 0.0) == self.is_upper {
            crossing..steps.end
        } else {
            steps.start..steps.end.min(crossing + 1)
        }
    }
}

impl Wedge {
    #[inline(always)]
    pub fn new(view: &Upright, columns: Range<u32>, job: &Projection) -> Self {
        let x = job.stacks[0] as i32..job.stacks[1] as i32;
        let y = job.first_plane as i32..(job.first_plane + job.planes) as i32;
        let widening = widening(view, &x, &y);
        // A voxel can reach the columns only if both of these, dotted with (i, j, 1), are positive.
        let sides = [(columns.start, 1.0_f32), (columns.end, -1.0)].map(|(edge, inwards)| {
            let position = (edge as f32 - view.centre_column) / view.focal;
            let (sine, cosine) = match view.is_arc {
                0 => (position, 1.0),
                _ => (quick_sine(position), quick_cosine(position)),
            };
            let [i, j, one] =
                [0, 1, 2].map(|n| inwards * (view.across[n] * cosine - view.depth[n] * sine));
            let rounding = 4e-6 * (one.abs() + view.depth[2].abs() * f32::from(view.is_arc != 0));
            [i, j, one + 0.51 * widening * (i.abs() + j.abs()) + rounding]
        });
        let steps_along_x = sides[0][1].abs() > sides[0][0].abs();
        let edges = sides.map(|[i, j, one]| {
            let (along, aside) = if steps_along_x { (i, j) } else { (j, i) };
            let scale = -1.0 / aside.abs().greater(1e-6 * along.abs()).copysign(aside);
            Edge { start: one * scale, slope: along * scale, is_upper: scale > 0.0 }
        });
        let (steps, sideways) = if steps_along_x { (x, y) } else { (y, x) };
        let steps = edges.iter().fold(steps, |steps, edge| edge.clip(steps, &sideways));
        Self { steps_along_x, steps, sideways, edges }
    }

    /// The sideways indices to try in `count` steps from `step` on; none beyond the last step.
    #[inline(always)]
    pub fn at(&self, step: i32, count: i32) -> Range<i32> {
        let (mut least, mut most) = (self.sideways.start as f32, (self.sideways.end - 1) as f32);
        for edge in &self.edges {
            let widens = (edge.slope > 0.0) == edge.is_upper;
            let bound =
                ((step + (count - 1) * i32::from(widens)) as f32).fma(edge.slope, edge.start);
            most = if edge.is_upper { most.min(bound) } else { most };
            least = if edge.is_upper { least } else { least.max(bound) };
        }
        floor(-least).saturating_neg()..if step < self.steps.end { floor(most) + 1 } else { 0 }
    }

    /// The (i, j) of a stack.
    #[inline(always)]
    pub fn stack(&self, step: i32, sideways: i32) -> [i32; 2] {
        if self.steps_along_x { [step, sideways] } else { [sideways, step] }
    }
}

/// How much further than its voxel's corners a footprint may reach. Its width is that seen from the
/// voxel's centre, which is too large by a part that grows as the source comes near.
#[inline(always)]
fn widening(view: &Upright, x: &Range<i32>, y: &Range<i32>) -> f32 {
    let (a, d) = (view.across, view.depth);
    let least = |factor: f32, range: &Range<i32>| {
        (factor * range.start as f32).lesser(factor * (range.end - 1) as f32)
    };
    let nearest = least(d[0], x) + least(d[1], y) + d[2];
    let side = |n: usize| match view.is_arc {
        0 => d[n].abs(),
        _ => quick_root(a[n] * a[n] + d[n] * d[n]),
    };
    nearest / (nearest - 0.5 * (side(0) + side(1))).greater(1e-6 * nearest)
}
