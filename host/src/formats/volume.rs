//! How a volume lies in its file.

use std::path::Path;

use ndarray::{ArrayBase, Ix3, RawData};

use super::described::Metadata;
use super::orientation::Turn;
use super::{ArrayReader, open_array};
use crate::error::{Error, Result, ensure};
use crate::geometry::{Grid, Vector};
use crate::journal;

/// What a header's rounding may do to a length or a direction, as a share of it.
const PRECISION: f64 = 1e-3;

/// Where an array lies in space, as ITK describes it. Each field starts with the array's last,
/// fastest axis: x, y, z.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub(crate) struct Placement {
    pub(crate) spacing: [f64; 3],
    /// The middle of the first pixel or voxel.
    pub(crate) origin: [f64; 3],
    /// `direction[i]` is the unit vector along which the array's axis `i` grows.
    pub(crate) direction: [[f64; 3]; 3],
    /// Whether lengths count pixels of unknown size. Otherwise they are millimetres.
    pub(crate) is_in_pixels: bool,
}

impl Default for Placement {
    fn default() -> Self {
        let direction = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
        Self { spacing: [1.0; 3], origin: [0.0; 3], direction, is_in_pixels: false }
    }
}

impl Placement {
    pub(super) fn is_proper(&self) -> bool {
        let mut positions = self.origin.iter().chain(self.direction.as_flattened());
        self.spacing.iter().all(|length| length.is_normal()) && positions.all(|x| x.is_finite())
    }

    /// Whether it is what ITK or nibabel write when they have not been told.
    fn is_blank(&self) -> bool {
        let ras = [[-1.0, 0.0, 0.0], [0.0, -1.0, 0.0], [0.0, 0.0, 1.0]];
        [Self::default(), Self { direction: ras, ..Self::default() }].contains(self)
    }

    /// What makes each index grow along z, y and x. An array that lies askew has none.
    fn turn(&self) -> Option<Turn> {
        let mut turn = Turn::default();
        for (axis, wanted) in [Vector::Z, Vector::Y, Vector::X].into_iter().enumerate() {
            let step = |stored: usize| Vector::from(self.direction[2 - stored]);
            let is_along = |&stored: &usize| step(stored).abs().abs_diff_eq(wanted, PRECISION);
            turn.order[axis] = (0..3).find(is_along)?;
            turn.flips[axis] = step(turn.order[axis]).dot(wanted) < 0.0;
        }
        Some(turn)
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
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Axes {
    /// In RTK's, rotation is about Y: X = x, Y = z and Z = −y. In ours it is about z.
    pub(crate) are_rtk: bool,
    /// The millimetres in a unit of the grid's lengths, unless those count pixels.
    pub(crate) millimetres: Option<f64>,
}

impl Axes {
    pub(crate) const OURS: Self = Self { are_rtk: false, millimetres: Some(1.0) };

    /// The name of the grid's unit of length.
    pub(crate) fn unit(self) -> &'static str {
        let is_it = |name: &&str| millimetres_per(name) == self.millimetres;
        ["nm", "µm", "mm", "cm", "m"].into_iter().find(is_it).unwrap_or("pixel")
    }

    fn turn(self) -> Turn {
        let rtk = Turn { order: [1, 0, 2], flips: [false, true, false] };
        if self.are_rtk { rtk } else { Turn::default() }
    }

    /// The file's shape for our `[z, y, x]`, or the reverse.
    pub(crate) fn stored_shape(self, shape: [usize; 3]) -> [usize; 3] {
        self.turn().shape(shape)
    }

    /// A block of a volume of `shape`, and its origin, as the file has them.
    pub(super) fn stored_block<S: RawData>(
        self,
        shape: [usize; 3],
        origin: [usize; 3],
        block: ArrayBase<S, Ix3>,
    ) -> Result<([usize; 3], ArrayBase<S, Ix3>)> {
        self.turn().stored_block(shape, origin, block)
    }

    pub(super) fn placement(self, grid: &Grid) -> Placement {
        let (spacing, origin) = match self.are_rtk {
            false => ([grid.dx, grid.dy, grid.dz], grid.position([0.0; 3]).into()),
            true => {
                let first = grid.position([0.0, (grid.ny - 1) as f64, 0.0]);
                ([grid.dx, grid.dz, grid.dy], [first.x, first.z, 0.0 - first.y])
            }
        };
        let unit = self.millimetres.unwrap_or(1.0);
        let [spacing, origin] = [spacing, origin].map(|lengths| lengths.map(|it| it * unit));
        let is_in_pixels = self.millimetres.is_none();
        Placement { spacing, origin, is_in_pixels, ..Placement::default() }
    }
}

/// Where a volume's header puts it, and what makes its indices grow along the file's z, y and x.
fn bearings(stored: &dyn ArrayReader, path: &Path) -> Result<(Option<Placement>, Turn)> {
    let placement = stored.placement().filter(|placement| !placement.is_blank());
    let Some(own) = placement else { return Ok((None, Turn::default())) };
    let turn = own.turn().ok_or_else(|| {
        Error::input(format_args!(
            "its axes run along {:?}, askew to the scan's; resample it to the scan's volume, or \
             save it as .npy to have it taken index by index",
            own.direction
        ))
        .in_file(path)
    })?;
    Ok((placement, turn))
}

/// The shape that [`open_volume`] finds in a file, as our `[z, y, x]`.
pub(crate) fn volume_shape(path: &Path, axes: Axes) -> Result<[usize; 3]> {
    let stored = open_array(path)?;
    Ok(axes.stored_shape(bearings(&*stored, path)?.1.shape(stored.shape())))
}

/// Opens a volume that must have the grid's shape, to be read as our `[z, y, x]`.
pub(crate) fn open_volume(path: &Path, grid: &Grid, axes: Axes) -> Result<Box<dyn ArrayReader>> {
    let stored = open_array(path)?;
    stored.remarks().iter().try_for_each(|remark| remark.tell(path, true))?;
    let (placement, turn) = bearings(&*stored, path)?;
    let (found, expected) = (turn.shape(stored.shape()), axes.stored_shape(grid.shape()));
    ensure!(
        found == expected,
        "{}: the volume has the shape {found:?}, but the scan's is {expected:?}; \
         set nx, ny and nz under [volume] to match",
        path.display()
    );
    if let Some(Placement { spacing, direction, .. }) = placement {
        if turn != Turn::default() {
            log::info!("{}: its axes run along {direction:?}, so it is turned", path.display());
        }
        let (own, wanted) =
            ([2, 1, 0].map(|axis| spacing[2 - turn.order[axis]]), axes.placement(grid));
        let differs = |axis: usize| (own[axis] / wanted.spacing[axis] - 1.0).abs() > PRECISION;
        if !wanted.is_in_pixels && (0..3).any(differs) {
            journal::warning!(
                "{}: its voxels are {own:?}, but are taken to be the scan's, {:?}",
                path.display(),
                wanted.spacing
            );
        }
    }
    let turned = |reader: Box<dyn ArrayReader>, turn| {
        Metadata { turn, files: reader.files(), ..Metadata::default() }.around(reader)
    };
    Ok(turned(turned(stored, turn), axes.turn()))
}
