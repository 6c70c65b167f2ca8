//! The stopping rule: has the image stopped changing?
//!
//! The image is compared with itself at iterations that lie ever further apart. Over such a gap a
//! slow method moves as far, in proportion to what it has left to go, as a fast one.
//!
//! A copy of the image would cost a volume, so only a sketch of it is kept: its planes, summed with
//! random signs. Every voxel counts, and two sketches are on average as far apart as their images.

use pdfw_kernels::fixed::noise;
use pdfw_kernels::rules::{Assign, Combine};

use super::arrays::{NOWHERE, X};
use crate::error::Result;
use crate::plan::{Need, Use};
use crate::ranges::split;
use crate::workspace::{Array, Extent, Units, Workspace};

const SKETCH: Array = Array::image("sketch for the stopping rule", Extent::Plane);

/// When a run ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stopping {
    /// After this many iterations.
    After(usize),
    /// After as many as the default schedule needed on a sample, by the views held out there.
    Rehearsed(usize),
    /// When the RMS change of the image, relative to its RMS, is less than this. `None` is the
    /// method's own figure.
    WhenSettled { tolerance: Option<f64> },
}

pub(crate) struct Settling;

impl Settling {
    /// The planes in a sketch. One more is needed to make the next sketch in.
    const PLANES: usize = 4;

    pub fn needs() -> impl Iterator<Item = Need> {
        (0..=Self::PLANES).map(|number| Need::new(SKETCH.numbered(number), Use::Idle))
    }

    /// Whether to look after this many iterations: at 4, 6, 8, 10, 13, 17, 22 and so on.
    pub fn is_due(iterations: usize) -> bool {
        let mut due = 4;
        while due < iterations {
            due += due.div_ceil(4).max(2);
        }
        due == iterations
    }

    /// The RMS change since the last call of the voxels within these ranges of z, y and x, over the
    /// RMS of all of `X`. A margin may go on changing for long, and is of no interest.
    pub fn change(space: &mut Workspace, within: &[Units; 3]) -> Result<f64> {
        let (sum, planes) = (SKETCH.numbered(Self::PLANES), &within[1]);
        let mut change = 0.0;
        for (number, band) in split(planes, planes.len().div_ceil(Self::PLANES)).enumerate() {
            let (kept, first) = (SKETCH.numbered(number), band.start..band.start + 1);
            space.map(Assign { scale: 0.0 }, [sum, NOWHERE], &first)?;
            for plane in split(&band, 1) {
                let gain = noise(plane.start as u32, 2).signum();
                space.move_to(sum, &plane);
                space.map(Combine { keep: 1.0, gain }, [sum, X], &plane)?;
            }
            space.move_to(sum, &first);
            space.move_to(kept, &first);
            space.map(Combine { keep: 1.0, gain: -1.0 }, [kept, sum], &first)?;
            change += squares(space, kept, within)?;
            space.map(Assign { scale: 1.0 }, [kept, sum], &first)?;
        }
        let size = space.squares(X)?;
        let slices = space.model.ranks().sum(space.model.slices.len() as f64);
        let all = slices * (space.model.nx * space.model.ny) as f64;
        let judged: f64 = within.iter().map(|range| range.len() as f64).product();
        Ok(if change == 0.0 { 0.0 } else { (change / judged / (size / all)).sqrt().min(f64::MAX) })
    }
}

/// The sum of the squares in a plane, over the ranges of z and x and over all ranks.
fn squares(space: &mut Workspace, plane: Array, [along_z, _, along_x]: &[Units; 3]) -> Result<f64> {
    let (nz, own, [first, _]) = (space.model.nz, space.model.slices.clone(), space.model.origin());
    let mut sum = 0.0;
    space.read_bytes(plane, |bytes| {
        let stacks = bytemuck::cast_slice::<_, f32>(bytes).chunks(nz);
        for stack in stacks.take(along_x.end).skip(along_x.start) {
            let judged = own.clone().filter(|slice| along_z.contains(&(first + slice)));
            sum += judged.map(|slice| f64::from(stack[slice]).powi(2)).sum::<f64>();
        }
        Ok(())
    })?;
    Ok(space.model.ranks().sum(sum))
}
