//! What the data have shown to be wrong with a stated geometry.

use super::description::{AngleUnit, Description, Direction};
use super::settings::Angles;
use crate::geometry::Beam;

/// The parts of a geometry that change. It fits a scan and any of its views or rows alike.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Amendment {
    pub axis: Option<f64>,
    /// What each angle's distance from the first is multiplied by.
    pub span: Option<f64>,
    /// At a stated angle, the degrees that the stage turned besides. The span stays as it is.
    pub jumps: Vec<[f64; 2]>,
    pub reverses: bool,
    /// From the source to the detector. A parallel beam becomes a cone with its detector at the axis.
    pub distance: Option<f64>,
    pub feed: Option<f64>,
    pub aligns: bool,
}

impl Amendment {
    pub fn apply(&self, description: &mut Description, degrees: &mut [f64]) {
        self.axis.into_iter().for_each(|column| description.place_axis(column));
        let unit = description.length_unit();
        let Description { geometry, length_unit, preprocessing, notes, .. } = description;
        if let &mut [first, .., last] = degrees
            && (self.span.is_some() || !self.jumps.is_empty())
        {
            let added = |upto: f64| -> f64 {
                let passed = self.jumps.iter().filter(|[at, _]| (upto - at) * (last - first) > 0.0);
                passed.map(|[_, more]| more).sum()
            };
            let span = (last - first) * degrees.len() as f64 / (degrees.len() - 1) as f64;
            let times = self.span.unwrap_or(1.0) * (span / (span + added(last)));
            degrees.iter_mut().for_each(|it| *it = first + (*it - first + added(*it)) * times);
            geometry.angles = Some(Angles::compact(degrees.to_vec()));
            geometry.angle_unit = Some(AngleUnit::Degrees);
        }
        if self.reverses {
            let other =
                if geometry.is_reversed() { Direction::Forward } else { Direction::Reversed };
            geometry.direction = Some(other);
        }
        if self.distance.is_some() && geometry.beam == Some(Beam::Parallel) {
            // A cone's pitch of 1 would pass for a millimetre.
            *length_unit = Some(unit);
            (geometry.beam, geometry.source_to_axis) = (Some(Beam::Cone), self.distance);
        }
        geometry.source_to_detector = self.distance.or(geometry.source_to_detector);
        geometry.feed = self.feed.or(geometry.feed);
        preprocessing.align = self.aligns.then_some(true).or(preprocessing.align);
        notes.amendment = Some(self.clone());
    }
}
