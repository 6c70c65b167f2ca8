//! Filtered back projection, which on a cone beam is the method of Feldkamp, Davis and Kress.

mod extension;
mod redundancy;
mod window;

use std::f64::consts::PI;
use std::rc::Rc;

use extension::Extension;
use ndarray::ArrayViewMut2;
use pdfw_kernels::footprint::{Purpose, Turns};
use pdfw_kernels::rules::{Combine, Multiply};
use redundancy::Redundancy;
pub(crate) use window::Apodisation;
pub use window::Window;

use crate::error::{Result, ensure};
use crate::geometry::{Beam, DetectorShape, Geometry, Grid, Vector};
use crate::progress::{Stage, Watch};
use crate::solver::arrays::{GROUP, NOWHERE, SLAB};
use crate::workspace::{Array, Units, Workspace};

pub(crate) struct Fbp {
    geometry: Rc<Geometry>,
    views: Units,
    redundancy: Redundancy,
    is_truncated: bool,
    apodisation: Apodisation,
}

impl Fbp {
    /// For the first `views` views. `is_truncated` says that the object is wider than the detector.
    pub fn new(
        geometry: &Rc<Geometry>,
        views: usize,
        grid: &Grid,
        is_truncated: bool,
        apodisation: Apodisation,
    ) -> Self {
        let views = 0..views;
        let redundancy = Redundancy::new(geometry, views.end, grid);
        Self { geometry: Rc::clone(geometry), views, redundancy, is_truncated, apodisation }
    }

    /// Whether [`run`](Self::run) reads its data twice, so that it cannot filter it in place.
    pub fn rereads(&self) -> bool {
        self.redundancy.short_side.is_some()
    }

    /// Why FBP of this scan is good only as a starting image, if that is so.
    pub fn caveat(&self) -> Option<&'static str> {
        if !self.geometry.stands_along_z() {
            return Some("the detector's columns do not run along z, as FBP needs them to");
        }
        (self.is_truncated && self.wastes_offset()).then_some(
            "with an offset detector and no full turn, FBP is right only within the circle that \
             the short side sees",
        )
    }

    /// Refuses an object of this `radius` about the axis, if the detector was offset to hold it but
    /// did not go round. This is for an FBP that is the result, and not a start.
    pub fn check_coverage(&self, radius: f64) -> Result<()> {
        let seen = self.redundancy.short_edge.abs();
        ensure!(
            self.is_truncated || !self.wastes_offset() || radius <= seen,
            "FBP of an offset detector needs a full turn: the object reaches {radius:.3} from the \
             axis and the short side sees {seen:.3}, so this arc misses rays; leave out --algorithm \
             fbp, as the default method has no such limit"
        );
        Ok(())
    }

    /// Whether the detector is offset, and no opposite view makes up for its short side.
    fn wastes_offset(&self) -> bool {
        self.geometry.short_side().is_some() && self.redundancy.short_side.is_none()
    }

    /// Sets `image` from `data`, by way of `filtered`.
    pub fn run(
        &self,
        space: &mut Workspace,
        data: [Array; 2],
        image: Array,
        watch: &mut Watch,
    ) -> Result<()> {
        self.in_parts(space, data, Some(image), watch, &|space, slab| {
            space.map(Combine { keep: 1.0, gain: 1.0 }, [image, SLAB], slab).map(drop)
        })
    }

    /// Shows `add` each slab of each part of the result in `SLAB`. The first part goes straight
    /// to `first`, if that is given.
    pub fn in_parts(
        &self,
        space: &mut Workspace,
        [data, filtered]: [Array; 2],
        mut first: Option<Array>,
        watch: &mut Watch,
        add: &dyn Fn(&mut Workspace, &Units) -> Result<()>,
    ) -> Result<()> {
        // The filter's tails reach beyond the short side of an offset detector, where half the
        // object is. A second pass adds what a detector next to the real one would hold.
        let beyond = self.redundancy.short_side.map(|side| side * self.geometry.columns as isize);
        let (mut turns, [first_slice, _]) = (self.redundancy.turns, space.model.origin());
        if turns != Turns::ALL {
            turns.lowest -= first_slice as f32;
            turns.highest -= first_slice as f32;
        }
        for shift in [0].into_iter().chain(beyond) {
            let (ramp, columns) = (self.ramp(), self.geometry.columns);
            let (tap, reach) = (|apart| ramp(apart + shift), columns as isize - 1);
            space.set_row_filter(&(-reach..=reach).map(tap).collect::<Vec<_>>())?;
            let extension = self.is_truncated.then(|| Extension::new(columns, tap));
            for group in space.groups(&self.views) {
                self.filter(space, [data, filtered], extension.as_ref(), &group)?;
            }
            let mut purpose = Purpose::FBP;
            (purpose.first_column, purpose.turns) = (shift as f32, turns);
            let image = first.take();
            for slab in space.slabs() {
                watch.report(Stage::Fbp, slab.start, Some(space.model.ny))?;
                let into = image.unwrap_or(SLAB);
                space.backproject_for(&purpose, filtered, &self.views, into, &slab)?;
                if image.is_none() {
                    add(space, &slab)?;
                }
            }
        }
        Ok(())
    }

    fn filter(
        &self,
        space: &mut Workspace,
        [data, filtered]: [Array; 2],
        extension: Option<&Extension>,
        group: &Units,
    ) -> Result<()> {
        let [_, first_row] = space.model.origin();
        space.write_views([GROUP, NOWHERE], group, |view, [weights, _]| {
            self.weigh(view, first_row, weights);
            Ok(())
        })?;
        space.map(Multiply { scale: 1.0 }, [GROUP, data], group)?;
        space.filter_rows(GROUP, filtered, group)?;
        let Some(extension) = extension else { return Ok(()) };
        let mut ends = Vec::new();
        space.read_views(GROUP, group, |_, frame| {
            ends.extend(extension.ends(&frame));
            Ok(())
        })?;
        space.write_views([GROUP, NOWHERE], group, |view, [frame, _]| {
            extension.respond(&ends[(view - group.start) * frame.nrows()..], frame);
            Ok(())
        })?;
        space.map(Combine { keep: 1.0, gain: 1.0 }, [filtered, GROUP], group).map(drop)
    }

    /// The windowed ramp filter's weight between columns that are this far apart.
    fn ramp(&self) -> impl Fn(isize) -> f32 {
        let view = &self.geometry.views[0];
        let pixel_angle = view.u.length() / view.normal_from_source().1;
        let tap = move |apart: isize| match (apart as f64, self.geometry.detector_shape) {
            (0.0, _) => 0.25,
            _ if apart % 2 == 0 => 0.0,
            (apart, DetectorShape::Flat) => -(PI * apart).powi(-2),
            (apart, DetectorShape::Arc) => {
                let angle = (apart * pixel_angle).abs().min(0.9 * PI);
                -(pixel_angle / (PI * angle.sin())).powi(2)
            }
        };
        // An offset detector and the extension of its rows each reach a further width at most.
        let taps = self.apodisation.apply(tap, 3 * self.geometry.columns);
        move |apart| taps[apart.unsigned_abs()]
    }

    /// Each ray's share of the integral over directions, per unit length on the detector.
    fn weigh(&self, index: usize, first_row: usize, mut weights: ArrayViewMut2<f32>) {
        let (geometry, view) = (&self.geometry, &self.geometry.views[index]);
        let middle_row = (geometry.rows - 1) as f64 / 2.0;
        let to_axis = Vector::new(-view.source.x, -view.source.y, 0.0);
        let scale = 1.0 / (view.normal_from_source().1 * view.u.length());
        for (column, mut weights) in weights.columns_mut().into_iter().enumerate() {
            let (point, direction) = geometry.ray(index, middle_row, column as f64);
            let share_in = |row: usize| {
                let (point, direction) = geometry.ray(index, row as f64, column as f64);
                self.redundancy.share(index, point, direction)
            };
            // On a rolled detector the axis leans, so a column's share of the overlap changes along it.
            let leans = self.rereads() && (view.v.x != 0.0 || view.v.y != 0.0);
            let varies = leans && share_in(0) != share_in(geometry.rows - 1);
            let share = if varies { 1.0 } else { self.redundancy.share(index, point, direction) };
            match geometry.beam {
                Beam::Parallel => {
                    let level = direction.truncate().length();
                    weights.fill((share * level / view.u.cross(direction).length()) as f32);
                }
                Beam::Fan => weights.fill((share * scale * to_axis.dot(direction)) as f32),
                Beam::Cone => {
                    // The ray to a row is `middle + up × rise`.
                    let middle = geometry.pixel(index, middle_row, column as f64) - view.source;
                    let relative = |value: f64| (value / middle.length_squared()) as f32;
                    let (linear, square) =
                        (relative(2.0 * middle.dot(view.v)), relative(view.v.length_squared()));
                    let along =
                        |step: Vector| (share * scale * to_axis.dot(step) / middle.length()) as f32;
                    let (first, slope) = (along(middle), along(view.v));
                    let weights = weights.as_slice_mut().expect("rows are stored together");
                    for (row, weight) in (first_row as i32..).zip(weights) {
                        let up = row as f32 - middle_row as f32;
                        *weight = (first + slope * up) / (1.0 + up * (linear + up * square)).sqrt();
                    }
                }
            }
            if varies {
                (first_row..)
                    .zip(weights)
                    .for_each(|(row, weight)| *weight *= share_in(row) as f32);
            }
        }
    }
}
