//! The solids that phantoms are made of.

use glam::DMat3;

use crate::geometry::Vector;

/// A point on a ray and its unit direction.
pub(super) type Ray = (Vector, Vector);

/// The unit solid that a [`Shape`] is a stretched and turned copy of.
#[derive(Clone, Copy, Debug, PartialEq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Kind {
    Ellipsoid,
    /// About its own z axis, with flat ends.
    Cylinder,
}

/// A convex solid of one value.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    kind: Kind,
    pub centre: Vector,
    /// Takes offsets from the centre to the unit solid's coordinates.
    to_unit: DMat3,
    /// The radii of the largest ball inside and the smallest ball around.
    inner: f64,
    pub outer: f64,
    pub value: f64,
    /// Whether it hides the earlier shapes instead of adding to them.
    pub replaces: bool,
}

impl Shape {
    /// A shape along the axes that adds its value to what is there.
    pub fn new(kind: Kind, centre: [f64; 3], semi_axes: [f64; 3], value: f64) -> Self {
        let semi_axes = Vector::from(semi_axes);
        let outer = match kind {
            Kind::Ellipsoid => semi_axes.max_element(),
            Kind::Cylinder => semi_axes.x.max(semi_axes.y).hypot(semi_axes.z),
        };
        let (inner, to_unit) = (semi_axes.min_element(), DMat3::from_diagonal(semi_axes.recip()));
        Self { kind, centre: centre.into(), to_unit, inner, outer, value, replaces: false }
    }

    /// Tips the shape's z axis towards x, then turns it from x towards y. Both are in degrees.
    pub fn turned(self, tilt: f64, rotation: f64) -> Self {
        let turn = DMat3::from_rotation_z(rotation.to_radians())
            * DMat3::from_rotation_y(tilt.to_radians());
        Self { to_unit: self.to_unit * turn.transpose(), ..self }
    }

    /// Turns the shape's z axis to this direction, keeping its y axis level.
    pub fn along(self, direction: Vector) -> Self {
        let tilt = direction.x.hypot(direction.y).atan2(direction.z);
        self.turned(tilt.to_degrees(), direction.y.atan2(direction.x).to_degrees())
    }

    /// Magnifies space about the origin, then shifts it.
    pub fn placed(self, scale: f64, shift: Vector) -> Self {
        Self {
            centre: self.centre * scale + shift,
            to_unit: self.to_unit / scale,
            inner: self.inner * scale,
            outer: self.outer * scale,
            ..self
        }
    }

    /// The length of an offset in the norm whose unit ball is this shape.
    #[inline]
    fn norm(&self, offset: Vector) -> f64 {
        let unit = self.to_unit * offset;
        match self.kind {
            Kind::Ellipsoid => unit.length(),
            Kind::Cylinder => unit.with_z(0.0).length().max(unit.z.abs()),
        }
    }

    /// 0 at the centre, 1 on the surface and more outside.
    #[inline]
    pub fn level(&self, point: Vector) -> f64 {
        self.norm(point - self.centre)
    }

    /// The most that `level` differs between the middle of a box and any point of it.
    pub fn level_change(&self, half_sides: Vector) -> f64 {
        let corners = [(1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0)];
        let norms = corners.map(|(x, y)| self.norm(half_sides * Vector::new(x, y, 1.0)));
        norms.into_iter().fold(0.0, f64::max)
    }

    /// The distances along a line at which it enters and leaves.
    #[inline]
    pub fn chord(&self, ray: Ray) -> Option<[f64; 2]> {
        self.chord_below(1.0, ray)
    }

    /// False only if the line stays farther away than `margin`.
    #[inline]
    pub fn is_near(&self, ray @ (point, direction): Ray, margin: f64) -> bool {
        (self.centre - point).cross(direction).length_squared() <= (self.outer + margin).powi(2)
            && self.chord_below(1.0 + margin / self.inner, ray).is_some()
    }

    #[inline(always)]
    fn chord_below(&self, level: f64, (point, direction): Ray) -> Option<[f64; 2]> {
        let (point, step) = (self.to_unit * (point - self.centre), self.to_unit * direction);
        match self.kind {
            Kind::Ellipsoid => within(level, point, step),
            Kind::Cylinder => {
                let side = within(level, point.with_z(0.0), step.with_z(0.0))?;
                if side.iter().all(|distance| (point.z + distance * step.z).abs() <= level) {
                    return Some(side);
                }
                let ends = within(level, point * Vector::Z, step * Vector::Z)?;
                let [enter, leave] = [side[0].max(ends[0]), side[1].min(ends[1])];
                (enter < leave).then_some([enter, leave])
            }
        }
    }
}

/// The range of t for which `point + t step` is shorter than `radius`.
#[inline(always)]
fn within(radius: f64, point: Vector, step: Vector) -> Option<[f64; 2]> {
    let speed = step.length_squared();
    if speed < 1e-100 {
        return (point.length() <= radius).then_some([f64::NEG_INFINITY, f64::INFINITY]);
    }
    // Unlike b² − ac, this form of the discriminant keeps its digits when the source is far away.
    let discriminant = radius * radius * speed - point.cross(step).length_squared();
    (discriminant > 0.0).then(|| {
        let (nearest, half, scale) = (-point.dot(step), discriminant.sqrt(), speed.recip());
        [(nearest - half) * scale, (nearest + half) * scale]
    })
}
