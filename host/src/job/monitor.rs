//! The cost and the RMSD, iteration by iteration.

use pdfw_kernels::rules::Distance;

use super::region::Region;
use super::volumes::Source;
use crate::error::Result;
use crate::solver::arrays::X;
use crate::workspace::{Array, Extent, Workspace};

/// The reference inside the region of interest, and NaN outside it.
pub(super) const REFERENCE: Array = Array::image("reference", Extent::Whole);

/// A reference volume on the device.
pub(super) struct Reference {
    voxels: usize,
}

impl Reference {
    /// The region of interest is the cylinder about the output's middle that touches its sides.
    pub fn load(space: &mut Workspace, mut source: Source, region: &Region) -> Result<Self> {
        let (shape, offset) = (region.output.shape(), region.offset);
        let from_middle = |axis: usize, index: usize| {
            (2.0 * (index as f64 - offset[axis] as f64) + 1.0) / shape[axis] as f64 - 1.0
        };
        let mut voxels = 0;
        source.load(space, REFERENCE, region, |first, mut block| {
            for ((k, j, i), value) in block.indexed_iter_mut() {
                let (z, y, x) = (from_middle(0, k), from_middle(1, first + j), from_middle(2, i));
                if z.abs() < 1.0 && x * x + y * y <= 1.0 {
                    voxels += 1;
                } else {
                    *value = f32::NAN;
                }
            }
        })?;
        Ok(Self { voxels })
    }

    /// The RMSD of the image in `X` from the reference.
    pub fn rmsd(&self, space: &mut Workspace) -> Result<f64> {
        let sum = space.map_all(Distance { scale: 1.0 }, [X, REFERENCE, Array::constant(1.0)])?;
        Ok((sum / self.voxels as f64).sqrt())
    }
}

/// One line of the history.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Measurement {
    /// The iterations that are done. The starting image has 0.
    pub iteration: usize,
    /// Spent iterating, without the time taken to measure.
    pub seconds: f64,
    /// The cost of the image.
    pub cost: f64,
    /// Its RMSD from the reference, if there is one.
    pub rmsd: Option<f64>,
}
