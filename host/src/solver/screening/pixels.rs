//! The pixels of the detector that would draw rings or arcs, from the measurements in `B`.

use ndarray::{Array2, ShapeBuilder};

use super::unsteady::Unsteady;
use super::{Noise, read};
use crate::backend::Rays;
use crate::error::Result;
use crate::solver::arrays::B;
use crate::stripes::{SECTORS, Sectors};
use crate::workspace::{Units, Workspace};

/// What each pixel reads too much, or NaN if it is unsteady, indexed `[column, row]`. `pixels` are
/// those of the whole detector.
pub(super) fn offsets(
    space: &mut Workspace,
    views: &Units,
    noise: &Noise,
    axis: Option<f64>,
    pixels: f64,
) -> Result<Array2<f32>> {
    let model = std::sync::Arc::clone(&space.model);
    let (columns, rows) = (model.columns, model.rows);
    let angle = |view: usize| match &model.rays {
        Rays::Upright(all) => all[view].across[1].atan2(all[view].across[0]),
        Rays::Levelled(it) => it.views[view].across[1].atan2(it.views[view].across[0]),
        Rays::Tilted(all) => all[view].across[1].atan2(all[view].across[0]),
    };
    let Some(sectors) = Sectors::new(views.clone().map(|view| angle(view).into())) else {
        return Ok(Array2::zeros((columns, rows)));
    };

    let mut sums = vec![(Array2::zeros((rows, columns).f()), 0); SECTORS];
    for group in space.groups(views) {
        space.read_views(B, &group, |view, values| {
            let (sum, count) = &mut sums[sectors.of_view[view - views.start]];
            *sum += &values;
            *count += 1;
            Ok(())
        })?;
    }
    let shared = sectors.shared(sums).expect("every sector has views");
    let mut offsets = shared.stripes(axis, pixels, false).reversed_axes();
    let steady = shared.into_steady_jumps();

    let (mut unsteady, mut frame) =
        (Unsteady::new((columns, rows)), Array2::zeros((columns, rows)));
    for view in sectors.order.iter().map(|place| views.start + place) {
        read(space, B, &(view..view + 1), &mut frame, |measured, value| *measured = value)?;
        frame -= &offsets;
        unsteady.add(&frame, noise);
    }
    let axis = axis.unwrap_or((columns - 1) as f64 / 2.0);
    for (row, steady) in steady.outer_iter().enumerate() {
        for column in unsteady.in_row(row, steady, axis, sectors.arc) {
            offsets[[column, row]] = f32::NAN;
        }
    }
    Ok(offsets)
}
