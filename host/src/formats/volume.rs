//! How a volume lies in its file.

use std::path::{Path, PathBuf};

use ndarray::{ArrayBase, ArrayViewMut3, Axis, Ix3, RawData};

use super::{ArrayReader, check_block, open_array};
use crate::error::{Result, ensure};
use crate::geometry::{Grid, Vector};

/// Where an array lies in space, as ITK describes it. Each field starts with the array's last,
/// fastest axis: x, y, z.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub(crate) struct Placement {
    pub(crate) spacing: [f64; 3],
    /// The middle of the first pixel or voxel.
    pub(crate) origin: [f64; 3],
    /// `direction[i]` is the unit vector along which the array's axis `i` grows.
    pub(crate) direction: [[f64; 3]; 3],
}

impl Default for Placement {
    fn default() -> Self {
        let direction = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
        Self { spacing: [1.0; 3], origin: [0.0; 3], direction }
    }
}

impl Placement {
    pub(super) fn is_proper(&self) -> bool {
        let mut positions = self.origin.iter().chain(self.direction.as_flattened());
        self.spacing.iter().all(|length| length.is_normal()) && positions.all(|x| x.is_finite())
    }

    /// Whether voxels have the same size and order in both, to the precision of a header.
    fn has_the_steps_of(&self, other: &Self) -> bool {
        (0..3).all(|axis| {
            let [a, b] = [self, other].map(|p| Vector::from(p.direction[axis]) * p.spacing[axis]);
            a.distance(b) <= 1e-3 * b.length()
        })
    }
}

/// How many millimetres a unit of length has, by any of its usual names.
pub(crate) fn millimetres_per(unit: &str) -> Option<f64> {
    let unit = unit.trim().to_lowercase().replace("metre", "meter").replace(['µ', 'μ'], "u");
    Some(match unit.trim_end_matches('s') {
        "m" | "meter" => 1e3,
        "cm" | "centimeter" => 10.0,
        "mm" | "millimeter" => 1.0,
        "um" | "micron" | "micrometer" => 1e-3,
        "nm" | "nanometer" => 1e-6,
        "å" | "angstrom" => 1e-7,
        _ => return None,
    })
}

/// The axes that a volume file is stored in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Axes {
    /// Rotation is about z.
    #[default]
    Ours,
    /// Rotation is about Y: X = x, Y = z and Z = −y.
    Rtk,
}

impl Axes {
    /// The file's shape for our `[z, y, x]`.
    pub(crate) fn stored_shape(self, [nz, ny, nx]: [usize; 3]) -> [usize; 3] {
        match self {
            Self::Ours => [nz, ny, nx],
            Self::Rtk => [ny, nz, nx],
        }
    }

    /// A block of a volume of `shape`, and its origin, as the file has them.
    pub(super) fn stored_block<S: RawData>(
        self,
        shape: [usize; 3],
        origin: [usize; 3],
        mut block: ArrayBase<S, Ix3>,
    ) -> Result<([usize; 3], ArrayBase<S, Ix3>)> {
        check_block(shape, origin, block.dim().into())?;
        let [k, j, i] = origin;
        match self {
            Self::Ours => Ok((origin, block)),
            Self::Rtk => {
                block.invert_axis(Axis(1));
                Ok(([shape[1] - j - block.dim().1, k, i], block.permuted_axes([1, 0, 2])))
            }
        }
    }

    pub(super) fn placement(self, grid: &Grid) -> Placement {
        let (spacing, origin) = match self {
            Self::Ours => ([grid.dx, grid.dy, grid.dz], grid.position([0.0; 3]).into()),
            Self::Rtk => {
                let first = grid.position([0.0, (grid.ny - 1) as f64, 0.0]);
                ([grid.dx, grid.dz, grid.dy], [first.x, first.z, 0.0 - first.y])
            }
        };
        Placement { spacing, origin, ..Placement::default() }
    }
}

/// Opens a volume that must have the grid's shape, to be read as our `[z, y, x]`.
pub(crate) fn open_volume(path: &Path, grid: &Grid, axes: Axes) -> Result<Box<dyn ArrayReader>> {
    let stored = open_array(path)?;
    let (found, expected) = (stored.shape(), axes.stored_shape(grid.shape()));
    ensure!(
        found == expected,
        "{}: the volume has the shape {found:?}, but the scan's is {expected:?}; \
         set nx, ny and nz under [volume] to match",
        path.display()
    );
    for caveat in stored.caveats() {
        log::warn!("{}: {caveat}", path.display());
    }
    let wanted = axes.placement(grid);
    // The default is what programs write when they have not been told.
    let differs = |own: &Placement| *own != Placement::default() && !own.has_the_steps_of(&wanted);
    if let Some(Placement { spacing, direction, .. }) = stored.placement().filter(differs) {
        log::warn!(
            "{}: its voxels are {spacing:?} along {direction:?}, but are taken to be the scan's, \
             {:?} along x, y and z",
            path.display(),
            wanted.spacing
        );
    }
    Ok(Box::new(Volume { stored, axes, shape: grid.shape() }))
}

struct Volume {
    stored: Box<dyn ArrayReader>,
    axes: Axes,
    shape: [usize; 3],
}

impl ArrayReader for Volume {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn dimensions(&self) -> usize {
        3
    }

    fn read(&mut self, origin: [usize; 3], out: ArrayViewMut3<f32>) -> Result<()> {
        let (origin, out) = self.axes.stored_block(self.shape, origin, out)?;
        self.stored.read(origin, out)
    }

    fn buffer_bytes(&self) -> u64 {
        self.stored.buffer_bytes()
    }

    fn use_scratch(&mut self, folder: &Path) {
        self.stored.use_scratch(folder);
    }

    fn files(&self) -> Vec<PathBuf> {
        self.stored.files()
    }
}
