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
        if let Some((times, &first)) = self.span.zip(degrees.first()) {
            degrees.iter_mut().for_each(|angle| *angle = first + (*angle - first) * times);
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
