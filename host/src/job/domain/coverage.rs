//! Which rays and which voxels a job needs, so that its volume is right whatever lies outside it.

use super::region::{Object, Region};
use super::window::Readout;
use crate::correction::Correction;
use crate::error::Result;
use crate::geometry::{Beam, Geometry, Grid};
use crate::scan::Scan;

/// The width of the volume's margin, in coarse voxels.
pub(crate) const MARGIN: usize = 2;
/// Rows are read for this many slices beyond the volume, as the regulariser links them to it.
const EXTRA_SLICES: isize = 3;
/// A volume of fewer slices than this is spoilt by less than a slice of matter above or below it.
const THIN: f64 = 40.0;
/// The outside is solved for in full if that takes at most this many times the volume's voxels...
const AFFORDABLE: f64 = 1.5;
/// ...or at most this many voxels in all.
const FEW_VOXELS: f64 = 1e6;
/// Coarse voxels grow until they are this part of the affordable number, or the detector has only
/// this many columns left.
const COARSE_SHARE: f64 = 0.5;
const FEWEST_COLUMNS: usize = 48;

/// What is done about matter that the rays cross outside the volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Padding {
    /// Nothing: all rays must be explained by the volume alone.
    None,
    /// Only the rows that cross the volume are used. A small outside is solved for with the volume,
    /// and a large one coarsely beforehand. The default volume's outside always counts as small.
    Modelled,
}

pub(crate) struct Coverage {
    pub region: Region,
    pub window: Readout,
    pub object: Object,
    /// The pixels and the voxels of the coarse reconstruction, if there is one.
    pub coarse: Option<(Readout, Grid)>,
}

impl Coverage {
    /// `padding` is `None` for FBP, which needs no more than the rows that cross the volume.
    pub fn new(
        scan: &Scan,
        views: &[usize],
        output: Grid,
        padding: Option<Padding>,
        has_pixels: bool,
    ) -> Result<Self> {
        let (geometry, mut region) = (scan.geometry(), Region::exactly(output));
        let mut window = Readout::whole(geometry);
        let is_given = scan.grid().is_some();
        if matches!(padding, None | Some(Padding::Modelled)) && is_given && geometry.rise() == 0.0 {
            window.rows = rows_crossing(geometry, views, &output)?;
        }
        let mut object = Object::survey(scan, views, &window.rows, has_pixels)?;
        if padding == Some(Padding::Modelled) {
            if is_given {
                object.reach_to_outline();
                object.end_within(&output);
            }
            object.allow_for_slab(geometry, views, &output);
        }
        if padding == Some(Padding::Modelled) {
            let thin = output.nz as f64 / THIN;
            region = Region::around(output, &object, geometry, thin.min(1.0))?;
        }

        let affordable = (AFFORDABLE * output.len() as f64).max(FEW_VOXELS);
        let (whole, mut coarse) = (region, None);
        if padding == Some(Padding::Modelled) && is_given && whole.solved.len() as f64 > affordable
        {
            let (bin, grid) =
                coarsened(geometry, &window, &whole.solved, COARSE_SHARE * affordable)?;
            region = whole.with_margins_up_to([bin[0], bin[1], bin[1]].map(|bin| MARGIN * bin))?;
            // The margin that it fades in across may hold all of a thin outside.
            let has_more = region.solved.shape() != whole.solved.shape();
            coarse = has_more.then(|| (Readout { bin, ..window.clone() }, grid));
        }
        if coarse.is_some() {
            window.columns = Readout::crossing(geometry, views, &region.solved).columns;
            if !geometry.has_a_slice_per_row(&output) && geometry.rise() == 0.0 {
                let rows = Readout::crossing(geometry, views, &region.solved).rows;
                window.rows = rows.start.max(window.rows.start)..rows.end.min(window.rows.end);
            }
        }
        // A fan beam with as many rows as slices would be taken for a stack of 2D scans.
        if window.rows.len() < geometry.rows && window.rows.len() == region.solved.nz {
            region.solved = region.solved.grown([0; 3], [1, 0, 0])?;
        }
        Ok(Self { region, window, object, coarse })
    }

    /// What is done about the outside, if there is any.
    pub fn correction(&self) -> Option<Correction> {
        let Region { output, solved, .. } = self.region;
        let how = match &self.coarse {
            Some((window, _)) => {
                format!("in voxels {} times as wide, and subtracted", window.bin[1])
            }
            None if solved != output => "in a margin, which is cropped on output".into(),
            None => return None,
        };
        let description =
            format!("the rays cross matter outside the volume; it is reconstructed {how}");
        Some(Correction::new("outside", description, "--pad=false").repeated_by("--pad"))
    }
}

fn rows_crossing(
    geometry: &Geometry,
    views: &[usize],
    grid: &Grid,
) -> Result<std::ops::Range<usize>> {
    if geometry.has_a_slice_per_row(grid) {
        return Ok(0..geometry.rows);
    }
    let extra = [EXTRA_SLICES, 0, 0];
    Ok(Readout::crossing(geometry, views, &grid.grown(extra, extra)?).rows)
}

/// The least binning of rows and columns at which `whole` takes at most `voxels`, and its grid.
fn coarsened(
    geometry: &Geometry,
    window: &Readout,
    whole: &Grid,
    voxels: f64,
) -> Result<([usize; 2], Grid)> {
    let most = (geometry.columns / FEWEST_COLUMNS).max(2).min(geometry.columns);
    // The slices of a fan beam tell nothing of each other, and a few rows are not worth binning.
    let rows = if geometry.beam == Beam::Fan { 1 } else { (window.rows.len() / 4).max(1) };
    let bins = |across: usize| [across.min(rows), across, across];
    let shape = |across| [0, 1, 2].map(|axis| whole.shape()[axis].div_ceil(bins(across)[axis]));
    let fits = |across: &usize| shape(*across).iter().product::<usize>() as f64 <= voxels;
    let across = (2..most).find(fits).unwrap_or(most);
    let spacing = [0, 1, 2].map(|axis| whole.spacing()[axis] * bins(across)[axis] as f64);
    let mut grid = Grid::new(shape(across), spacing)?.with_centre(whole.centre())?;
    if window.rows.len() < geometry.rows && window.rows.len() == grid.nz {
        grid = grid.grown([0; 3], [1, 0, 0])?;
    }
    Ok(([bins(across)[0], across], grid))
}
