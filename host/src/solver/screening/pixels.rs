//! The pixels of the detector that would draw rings or arcs, from the measurements in `B`.

use ndarray::{Array2, ShapeBuilder};
use pdfw_kernels::footprint::Upright;

use super::unsteady::{ENOUGH_VIEWS, Unsteady};
use super::{Noise, read};
use crate::backend::Rays;
use crate::error::Result;
use crate::solver::arrays::B;
use crate::stripes::{Broad, FEWEST_COLUMNS, SECTORS, Sectors, beyond_chance};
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
    let sectors = Sectors::new(views.clone().map(|view| angle(view).into()));
    let Some(sectors) = sectors.filter(|_| columns >= FEWEST_COLUMNS) else {
        return Ok(Array2::zeros((columns, rows)));
    };

    let mut sums = vec![(Array2::zeros((rows, columns).f()), 0); SECTORS];
    // Only a level circle about a known axis looks the same from opposite sides.
    let circle = match &model.rays {
        Rays::Upright(all) => {
            let place = |it: &Upright| [it.centre_column, it.centre_row, it.source_slice];
            let is_alike = |it: &Upright| {
                place(it).iter().zip(place(&all[0])).all(|(a, b)| (a - b).abs() < 0.01)
            };
            all.iter().all(is_alike).then(|| all[0].is_parallel())
        }
        _ => None,
    };
    let mut broad =
        circle.and_then(|is_parallel| Broad::new(&sectors, is_parallel, (rows, columns)));
    for group in space.groups(views) {
        space.read_views(B, &group, |view, values| {
            let (sum, count) = &mut sums[sectors.of_view[view - views.start]];
            *sum += &values;
            *count += 1;
            broad.iter_mut().for_each(|broad| broad.add(view - views.start, values));
            Ok(())
        })?;
    }
    let shared = sectors.shared(&sums).expect("every sector has views");
    let mut offsets = shared.stripes(axis, pixels, false);
    if let Some((broad, axis)) = broad.zip(axis) {
        broad.add_to(&mut offsets, &sums, axis, beyond_chance(pixels));
    }
    drop(sums);
    let mut offsets = offsets.reversed_axes();
    let steady = shared.into_steady_jumps();

    let (mut unsteady, mut frame) =
        (Unsteady::new((columns, rows)), Array2::zeros((columns, rows)));
    let every = (views.len() / ENOUGH_VIEWS).max(1);
    for view in sectors.order.iter().step_by(every).map(|place| views.start + place) {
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
