//! Where the rays go.

use super::{Beam, DetectorShape, Geometry, Grid, Vector};

impl Geometry {
    /// The point at a detector position, in 0-based pixels.
    pub(crate) fn pixel(&self, view: usize, row: f64, column: f64) -> Vector {
        let view = &self.views[view];
        let up = view.v * (row - (self.rows - 1) as f64 / 2.0);
        let flat = view.middle + view.u * (column - (self.columns - 1) as f64 / 2.0) + up;
        if self.detector_shape == DetectorShape::Flat {
            return flat;
        }
        let (normal, radius) = view.normal_from_source();
        let along = view.u.normalize();
        let arc = (flat - view.source).dot(along);
        let (sin, cos) = (arc / radius).sin_cos();
        flat + along * (radius * sin - arc) + normal * (radius * (cos - 1.0))
    }

    /// The ray through a detector position: a point on it and its unit direction.
    pub(crate) fn ray(&self, view: usize, row: f64, column: f64) -> (Vector, Vector) {
        let pixel = self.pixel(view, row, column);
        let view = &self.views[view];
        match self.beam {
            Beam::Parallel => (pixel, view.source.normalize()),
            Beam::Cone => (view.source, (pixel - view.source).normalize()),
            Beam::Fan => {
                let axis = view.v.normalize();
                let source = view.source + axis * (pixel - view.source).dot(axis);
                (source, (pixel - source).normalize())
            }
        }
    }

    /// The row and the column, in 0-based pixels, whose ray passes through a point.
    pub(crate) fn locate(&self, view: usize, point: Vector) -> [f64; 2] {
        let view = &self.views[view];
        let (apart, up) = (point - view.source, view.v.normalize());
        let (normal, distance) = view.normal_from_source();
        let ray = match self.beam {
            Beam::Parallel => view.source,
            Beam::Fan => apart.reject_from(up),
            Beam::Cone => apart,
        };
        let mut on_detector = point + ray * ((view.middle - point).dot(normal) / ray.dot(normal));
        if self.detector_shape == DetectorShape::Arc {
            let (ahead, aside) = (apart.dot(normal), apart.dot(view.u.normalize()));
            let magnified =
                if self.beam == Beam::Cone { distance / ahead.hypot(aside) } else { 1.0 };
            let level = normal + view.u.normalize() * aside.atan2(ahead);
            on_detector = view.source + level * distance + up * apart.dot(up) * magnified;
        }
        let (place, area) = (on_detector - view.middle, view.u.cross(view.v).dot(normal));
        [
            view.u.cross(place).dot(normal) / area + (self.rows - 1) as f64 / 2.0,
            place.cross(view.v).dot(normal) / area + (self.columns - 1) as f64 / 2.0,
        ]
    }

    /// The signed distance from the rotation axis to a ray.
    pub(crate) fn offset_of(point: Vector, direction: Vector) -> f64 {
        point.truncate().perp_dot(direction.truncate().normalize_or_zero())
    }

    /// The heights between which a ray is within `radius` of the axis. A ray that stays further
    /// away gives the height at which it is nearest.
    pub(crate) fn heights_of((point, direction): (Vector, Vector), radius: f64) -> [f64; 2] {
        let level = direction.truncate().length().max(1e-3);
        let nearest =
            point.z - direction.z * point.truncate().dot(direction.truncate()) / level.powi(2);
        let half_chord =
            (radius.powi(2) - Self::offset_of(point, direction).powi(2)).max(0.0).sqrt();
        let rise = half_chord * direction.z.abs() / level;
        [nearest - rise, nearest + rise]
    }

    /// The offsets of the rays at the outer edges of the first and the last column.
    pub(crate) fn edge_offsets(&self, view: usize) -> [f64; 2] {
        [-0.5, self.columns as f64 - 0.5].map(|column| {
            let (point, direction) = self.ray(view, (self.rows - 1) as f64 / 2.0, column);
            Self::offset_of(point, direction)
        })
    }

    /// If one side of the detector is much shorter than the other: −1 if it is the side of the
    /// first column, and 1 if that of the last.
    pub(crate) fn short_side(&self) -> Option<isize> {
        let [first, last] = self.edge_offsets(0).map(f64::abs);
        (first.min(last) < 0.8 * first.max(last)).then_some(if first < last { -1 } else { 1 })
    }

    /// Whether the rows are stacked along z, more or less, in every view.
    pub(crate) fn stands_along_z(&self) -> bool {
        self.views.iter().all(|view| view.v.normalize().z.abs() > 0.3)
    }

    /// The height at which a row's middle ray passes the axis.
    pub(crate) fn height_at_axis(&self, view: usize, row: f64) -> f64 {
        Self::heights_of(self.ray(view, row, (self.columns - 1) as f64 / 2.0), 0.0)[0]
    }

    /// The height at which the detector's normal through the source passes the axis.
    pub(crate) fn central_height(&self, view: usize) -> f64 {
        let view = &self.views[view];
        let ray = match self.beam {
            Beam::Parallel => (view.middle, view.source.normalize()),
            _ => (view.source, view.normal_from_source().0),
        };
        Self::heights_of(ray, 0.0)[0]
    }

    /// The distances between the rays of neighbouring rows and columns, where they pass the axis.
    pub(crate) fn pitch_at_axis(&self) -> [f64; 2] {
        let view = &self.views[0];
        if self.beam == Beam::Parallel {
            return [view.v, view.u].map(|step| step.cross(view.source.normalize()).length());
        }
        let (normal, distance) = view.normal_from_source();
        let shrink =
            (Vector::Z * self.central_height(0) - view.source).dot(normal).abs() / distance;
        [
            view.v.length() * if self.beam == Beam::Cone { shrink } else { 1.0 },
            view.u.length() * shrink,
        ]
    }

    /// The source's least distance from the axis.
    pub(crate) fn source_radius(&self) -> f64 {
        let sources = self.views.iter().filter(|_| self.beam != Beam::Parallel);
        sources.map(|view| view.source.truncate().length()).fold(f64::INFINITY, f64::min)
    }

    /// How far the detector travels along the axis, or 0 if that is a negligible part of a row.
    pub(crate) fn rise(&self) -> f64 {
        let heights = || self.views.iter().map(|view| view.middle.z);
        let rise = heights().fold(f64::MIN, f64::max) - heights().fold(f64::MAX, f64::min);
        if rise < 1e-3 * self.views[0].v.length() { 0.0 } else { rise }
    }

    /// In a two-dimensional scan, or a stack of them, row n is slice n however thick either is.
    pub(crate) fn has_a_slice_per_row(&self, grid: &Grid) -> bool {
        self.rows == grid.nz && (self.beam == Beam::Fan || self.rows == 1) && self.rise() == 0.0
    }
}
