//! The voxels.

use super::orbit::check_length;
use super::{MAX_AXIS, Vector};
use crate::error::{Result, ensure};

/// A box of voxels. Arrays over it are indexed `[z, y, x]`.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub struct Grid {
    pub(crate) nx: usize,
    pub(crate) ny: usize,
    pub(crate) nz: usize,
    pub(crate) dx: f64,
    pub(crate) dy: f64,
    pub(crate) dz: f64,
    /// x, y and z of the middle of the box.
    pub(crate) centre: [f64; 3],
}

impl Grid {
    /// A grid centred on the origin. Both arguments are in array order: z, y, x.
    pub fn new([nz, ny, nx]: [usize; 3], [dz, dy, dx]: [f64; 3]) -> Result<Self> {
        for (name, count) in [("nx", nx), ("ny", ny), ("nz", nz)] {
            ensure!(
                (1..=MAX_AXIS).contains(&count),
                "{name} is {count}; give 1 to {MAX_AXIS} voxels"
            );
        }
        for (name, length) in [("dx", dx), ("dy", dy), ("dz", dz)] {
            check_length(name, length)?;
        }
        Ok(Self { nx, ny, nz, dx, dy, dz, centre: [0.0; 3] })
    }

    /// The same grid with its middle at this z, y and x.
    pub fn with_centre(self, [z, y, x]: [f64; 3]) -> Result<Self> {
        let centre = [x, y, z];
        ensure!(Vector::from(centre).is_finite(), "the volume's centre must be finite");
        Ok(Self { centre, ..self })
    }

    /// The z, y and x of its middle.
    pub fn centre(&self) -> [f64; 3] {
        let [x, y, z] = self.centre;
        [z, y, x]
    }

    /// Its middle in the order of [`shape`](Self::shape). This is [`centre`](Self::centre).
    pub fn centre_zyx(&self) -> [f64; 3] {
        self.centre()
    }

    /// Its middle in the order of a scan file's `centre`, and of the JSON's.
    pub fn centre_xyz(&self) -> [f64; 3] {
        self.centre
    }

    /// The x, y and z of the middle of the voxel that an array indexes by `[k, j, i]`.
    pub fn position_xyz(&self, index: [usize; 3]) -> [f64; 3] {
        self.position(index.map(|index| index as f64)).into()
    }

    /// The voxels along z, y and x.
    pub fn shape(&self) -> [usize; 3] {
        [self.nz, self.ny, self.nx]
    }

    /// The size of a voxel along z, y and x.
    pub fn spacing(&self) -> [f64; 3] {
        [self.dz, self.dy, self.dx]
    }

    /// The number of voxels.
    pub(crate) fn len(&self) -> u64 {
        self.shape().iter().map(|&count| count as u64).product()
    }

    /// The grid with this many voxels added before and after it, along z, y and x. A negative
    /// number removes some.
    pub(crate) fn grown(&self, before: [isize; 3], after: [isize; 3]) -> Result<Self> {
        let shape = [0, 1, 2].map(|axis| {
            self.shape()[axis].saturating_add_signed(before[axis].saturating_add(after[axis]))
        });
        let middle = [0, 1, 2].map(|axis| (shape[axis] as f64 - 1.0) / 2.0 - before[axis] as f64);
        Ok(Self { centre: self.position(middle).into(), ..Self::new(shape, self.spacing())? })
    }

    /// The heights of its floor and its ceiling.
    pub(crate) fn heights(&self) -> [f64; 2] {
        [-0.5, self.nz as f64 - 0.5].map(|k| self.position([k, 0.0, 0.0]).z)
    }

    /// The position of voxel `[k, j, i]`.
    pub(crate) fn position(&self, [k, j, i]: [f64; 3]) -> Vector {
        let from_middle = |index: f64, count: usize| index - (count as f64 - 1.0) / 2.0;
        Vector::from(self.centre)
            + Vector::new(
                from_middle(i, self.nx) * self.dx,
                from_middle(j, self.ny) * self.dy,
                from_middle(k, self.nz) * self.dz,
            )
    }
}
