//! The stopping rule: has the image stopped changing?
//!
//! A few planes are kept and compared at iterations that lie ever further apart. Over such a gap a
//! slow method moves as far, in proportion to what it has left to go, as a fast one.

use pdfw_kernels::rules::{Assign, Distance};

use super::arrays::X;
use crate::error::Result;
use crate::plan::{Need, Use};
use crate::workspace::{Array, Extent, Workspace};

const SAMPLE: Array = Array::image("planes for the stopping rule", Extent::Plane);

/// When a run ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stopping {
    /// After this many iterations.
    After(usize),
    /// When the image has stopped changing.
    WhenSettled,
}

impl Stopping {
    /// The number of iterations, if it is known beforehand.
    pub fn iterations(self) -> Option<usize> {
        if let Self::After(iterations) = self { Some(iterations) } else { None }
    }
}

pub(crate) struct Settling;

impl Settling {
    const SAMPLES: usize = 7;
    /// The RMS change, relative to the image's RMS, below which it has settled.
    pub const TOLERANCE: f64 = 0.01;

    pub fn needs() -> impl Iterator<Item = Need> {
        (0..Self::SAMPLES).map(|number| Need::new(SAMPLE.numbered(number), Use::Idle))
    }

    /// Whether to look after this many iterations: 4, 6, 8, 10, 13, 17, 22 and so on.
    pub fn is_due(iterations: usize) -> bool {
        let mut due = 4;
        while due < iterations {
            due += due.div_ceil(4).max(2);
        }
        due == iterations
    }

    /// The relative change since the last call.
    pub fn change(space: &mut Workspace) -> Result<f64> {
        let (zero, one) = (Array::constant(0.0), Array::constant(1.0));
        let (mut change, mut size) = (0.0, 0.0);
        for number in 0..Self::SAMPLES {
            let y = space.model.ny * (number + 1) / (Self::SAMPLES + 1);
            let (sample, plane) = (SAMPLE.numbered(number), y..y + 1);
            space.move_to(sample, &plane);
            change += space.map(Distance { scale: 1.0 }, [X, sample, one], &plane)?;
            size += space.map(Distance { scale: 1.0 }, [X, zero, one], &plane)?;
            space.map(Assign { scale: 1.0 }, [sample, X], &plane)?;
        }
        Ok(if change == 0.0 { 0.0 } else { (change / size).sqrt() })
    }
}
