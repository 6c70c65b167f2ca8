//! The cost and the RMSD, iteration by iteration.

use pdfw_kernels::rules::Distance;

use crate::error::Result;
use crate::job::domain::Region;
use crate::job::system::{REFERENCE, Source};
use crate::solver::arrays::X;
use crate::workspace::{Array, Workspace};

/// A reference volume on the device.
pub(crate) struct Reference {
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
