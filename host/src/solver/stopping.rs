//! The stopping rule: has the image stopped changing?
//!
//! The image is compared with itself at iterations that lie ever further apart. Over such a gap a
//! slow method moves as far, in proportion to what it has left to go, as a fast one.
//!
//! A copy of the image would cost a volume, so only a sketch of it is kept: its planes, summed with
//! random signs. Every voxel counts, and two sketches are on average as far apart as their images.

use pdfw_kernels::fixed::noise;
use pdfw_kernels::rules::{Assign, Combine, Distance};

use super::arrays::{NOWHERE, X};
use crate::error::Result;
use crate::plan::{Need, Use};
use crate::ranges::split;
use crate::workspace::{Array, Extent, Workspace};

const SKETCH: Array = Array::image("sketch for the stopping rule", Extent::Plane);

/// When a run ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stopping {
    /// After this many iterations.
    After(usize),
    /// When the RMS change of the image, relative to its RMS, is less than this. `None` leaves the
    /// figure to the method.
    WhenSettled { tolerance: Option<f64> },
}

impl Stopping {
    /// The number of iterations, if it is known beforehand.
    pub fn iterations(self) -> Option<usize> {
        if let Self::After(iterations) = self { Some(iterations) } else { None }
    }
}

pub(crate) struct Settling;

impl Settling {
    /// The planes in a sketch. One more is needed to make the next sketch in.
    const PLANES: usize = 4;

    pub fn needs() -> impl Iterator<Item = Need> {
        (0..=Self::PLANES).map(|number| Need::new(SKETCH.numbered(number), Use::Idle))
    }

    /// Whether to look after this many iterations: 4, 6, 8, 10, 13, 17, 22 and so on.
    pub fn is_due(iterations: usize) -> bool {
        let mut due = 4;
        while due < iterations {
            due += due.div_ceil(4).max(2);
        }
        due == iterations
    }

    /// The relative change of the image in `X` since the last call.
    pub fn change(space: &mut Workspace) -> Result<f64> {
        let (sum, one) = (SKETCH.numbered(Self::PLANES), Array::constant(1.0));
        let (ny, mut change) = (space.model.ny, 0.0);
        for (number, band) in split(&(0..ny), ny.div_ceil(Self::PLANES)).enumerate() {
            let (kept, first) = (SKETCH.numbered(number), band.start..band.start + 1);
            space.map(Assign { scale: 0.0 }, [sum, NOWHERE], &first)?;
            for plane in split(&band, 1) {
                let gain = noise(plane.start as u32, 2).signum();
                space.move_to(sum, &plane);
                space.map(Combine { keep: 1.0, gain }, [sum, X], &plane)?;
            }
            space.move_to(sum, &first);
            space.move_to(kept, &first);
            change += space.map(Distance { scale: 1.0 }, [sum, kept, one], &first)?;
            space.map(Assign { scale: 1.0 }, [kept, sum], &first)?;
        }
        let size = space.map_all(Distance { scale: 1.0 }, [X, NOWHERE, one])?;
        Ok(if change == 0.0 { 0.0 } else { (change / size).sqrt().min(f64::MAX) })
    }
}
