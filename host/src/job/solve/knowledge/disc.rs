//! `--support disc`: the cylinder along z that the outermost rays through the object touch.
//!
//! The tangents of a short arc fix the whole circle, and so the part of the outline that no view sees.

use glam::{DMat3, DVec2, DVec3};
use ndarray::{Array1, Array2, ArrayView1, Axis};

use crate::error::{Result, ensure};
use crate::geometry::Grid;
use crate::journal;
use crate::ranges::split;
use crate::scan::Scan;
use crate::solver::arrays::X;
use crate::workspace::Workspace;

/// The views that are looked at, and the bands of rows that each is averaged into, against noise.
const FRAMES: usize = 64;
const BANDS: usize = 16;
/// The outline is where a band first stays above this part of the view's peak for a few pixels.
const OUTLINE: f32 = 0.06;
const PIXELS: usize = 3;
/// The part of the tangents that may lie outside the disc.
const OUTLIERS: f64 = 0.03;
/// The RMS distance of the tangents from the circle, over its radius, beyond which it is a poor fit.
const ROUND: f64 = 0.02;
/// A disc is a fair start for an outline that is this near to round.
const OVAL: f64 = 0.1;

pub(super) struct Disc {
    centre: DVec2,
    radius: f64,
}

/// The object lies where `normal · point ≤ distance`.
struct Tangent {
    normal: DVec2,
    distance: f64,
}

/// Whether the rays that graze the object on both sides, in every view, touch one circle.
pub(crate) fn is_round(scan: &Scan, views: &[usize]) -> Result<bool> {
    let tangents = tangents(scan, views)?;
    let is_in_view = tangents.len() == 2 * views.len().div_ceil(views.len().div_ceil(FRAMES));
    // Over an arc of ±a, the tangents of an ellipse whose half-axes are (1 ± e) times a radius stray
    // from the nearest circle's by about 0.3 e sin²a of it, so a short arc must fit more closely.
    let lean = |it: &Tangent| it.normal.perp_dot(tangents[tangents.len() / 2].normal).powi(2);
    let most = 0.3 * OVAL * tangents.iter().map(lean).fold(0.0, f64::max);
    Ok(is_in_view && circle(&tangents).is_ok_and(|(disc, spread)| spread < most * disc.radius))
}

pub(super) fn fit(scan: &Scan, views: &[usize]) -> Result<Disc> {
    let (Disc { centre, radius }, spread) = circle(&tangents(scan, views)?)?;
    log::info!(
        "the disc has the radius {radius:.5} about x = {:.5}, y = {:.5}",
        centre.x,
        centre.y
    );
    if spread > ROUND * radius + scan.geometry().pitch_at_axis()[1] {
        journal::warning!(
            "the object is not round, so --support disc may cut off parts of it; --support auto \
             follows any outline"
        );
    }
    Ok(Disc { centre, radius })
}

/// With the RMS distance of the tangents from it.
fn circle(tangents: &[Tangent]) -> Result<(Disc, f64)> {
    // Least squares for normal · centre + radius = distance.
    let (mut gram, mut sum) = (DMat3::ZERO, DVec3::ZERO);
    for Tangent { normal, distance } in tangents {
        let row = normal.extend(1.0);
        gram += DMat3::from_cols(row * row.x, row * row.y, row);
        sum += row * *distance;
    }
    let (count, best) = (tangents.len() as f64, gram.inverse() * sum);
    ensure!(
        gram.determinant() > 1e-5 * count.powi(3) && best.z > 0.0,
        "--support disc needs the object's outline with air beside it, in views from several \
         directions; give a mask with --support FILE, or leave it out"
    );
    let centre = best.truncate();
    let mut reaches: Vec<f64> =
        tangents.iter().map(|it| it.distance - it.normal.dot(centre)).collect();
    reaches.sort_by(f64::total_cmp);
    let radius = reaches[((1.0 - OUTLIERS) * count) as usize];
    let spread = (reaches.iter().map(|reach| (reach - best.z).powi(2)).sum::<f64>() / count).sqrt();
    Ok((Disc { centre, radius }, spread))
}

impl Disc {
    /// Sets `X` to 1 in the voxels that hold a good part of the disc, and to 0 in the others.
    pub fn draw(&self, space: &mut Workspace, grid: &Grid) -> Result<()> {
        let reach = self.radius + 0.25 * grid.dx.max(grid.dy);
        space.write_image(X, |first, mut block| {
            for ((_, j, i), value) in block.indexed_iter_mut() {
                let place = grid.position([0.0, (first + j) as f64, i as f64]).truncate();
                *value = (place.distance(self.centre) <= reach).into();
            }
            Ok(())
        })
    }
}

/// In each view, the rays that graze the object where it is widest, unless it leaves the detector.
fn tangents(scan: &Scan, views: &[usize]) -> Result<Vec<Tangent>> {
    let (geometry, mut reader, mut tangents) = (scan.geometry(), scan.frames()?, Vec::new());
    let [_, rows, columns] = geometry.shape();
    let mut views = views.to_vec();
    views.sort_unstable();
    let mut row = Array2::zeros((1, columns));
    for &view in views.iter().step_by(views.len().div_ceil(FRAMES)) {
        let mut highest = Array1::<f32>::zeros(columns);
        for band in split(&(0..rows), rows.div_ceil(BANDS)) {
            let mut mean = Array1::zeros(columns);
            for index in band.clone() {
                reader.read(view, index..index + 1, row.view_mut(), None)?;
                mean.scaled_add(1.0 / band.len() as f32, &row.index_axis(Axis(0), 0));
            }
            highest.zip_mut_with(&mean, |most, value| *most = most.max(*value));
        }
        let ray = |column: f64| geometry.ray(view, (rows - 1) as f64 / 2.0, column);
        let mirrored = edge(highest.slice(ndarray::s![..;-1])).map(|at| (columns - 1) as f64 - at);
        for (column, outwards) in [(edge(highest.view()), -1.0), (mirrored, 1.0)] {
            let Some(column) = column else { continue };
            let [(point, along), (beside, further)] = [column, column + outwards].map(ray);
            let normal = along.truncate().perp().normalize_or_zero();
            let normal = normal * normal.dot((beside + further - point).truncate()).signum();
            tangents.push(Tangent { normal, distance: normal.dot(point.truncate()) });
        }
    }
    Ok(tangents)
}

/// Where a profile rises out of the air.
fn edge(profile: ArrayView1<f32>) -> Option<f64> {
    let level = OUTLINE * profile.fold(0.0, |most, value| value.max(most));
    let is_above = |pixels: ArrayView1<f32>| pixels.iter().all(|value| *value > level);
    let inside = profile.windows(PIXELS).into_iter().position(is_above)?;
    let (before, after) = (profile[inside.checked_sub(1)?], profile[inside]);
    Some(inside as f64 - f64::from((after - level) / (after - before)))
}
