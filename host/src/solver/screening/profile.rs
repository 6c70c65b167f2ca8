//! One row of the detector, averaged over the views.

use std::ops::Range;

/// What is this part as strong on the other side of the axis belongs to the object.
pub(super) const TWIN: f32 = 0.35;

pub(super) struct Profile {
    pub predicted: Vec<f32>,
    pub residuals: Vec<f32>,
    /// Of the residuals.
    pub magnitudes: Vec<f32>,
    /// That of the mean projection.
    pub steepness: Vec<f32>,
    /// That of single projections, whose edges the mean blurs.
    pub passing_edges: Vec<f32>,
    /// From −1 if the measurements jump down before a column in every view, to 1 if they jump up.
    pub votes: Vec<f32>,
    pub views: f32,
    /// The standard deviation of one residual.
    pub spread: f32,
    /// The column behind the axis of rotation.
    pub axis: Option<f64>,
}

impl Profile {
    pub fn around(&self, column: usize, reach: usize) -> Range<usize> {
        let end = self.residuals.len().min(column + reach + 1);
        column.saturating_sub(reach).min(end)..end
    }

    /// The columns near the mirror image of a place on the row.
    pub fn mirror(&self, place: f64, reach: usize) -> Range<usize> {
        let mirrored = self.axis.map(|axis| (2.0 * axis - place).round()).filter(|at| *at >= 0.0);
        mirrored.map_or(0..0, |at| self.around(at as usize, reach))
    }
}
