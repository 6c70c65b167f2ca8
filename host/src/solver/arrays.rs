//! The arrays that the methods share, by their names in the paper.

use crate::workspace::Array;
use crate::workspace::Extent::{Piece, Whole};

/// The image.
pub(crate) const X: Array = Array::image("x", Whole);
/// The image, extrapolated.
pub(crate) const X_BAR: Array = Array::image("x̄", Whole);
/// Dᵀ of the regulariser's dual.
pub(crate) const Z: Array = Array::image("z", Whole);
/// The line integrals.
pub(crate) const B: Array = Array::data("b", Whole);
/// Their weights.
pub(crate) const W: Array = Array::data("W", Whole);
/// The dual of the data term.
pub(crate) const T: Array = Array::data("t", Whole);
/// A slab on its way to an image, such as that of Aᵀt.
pub(crate) const SLAB: Array = Array::image("slab", Piece);
/// A group of views on its way to the data, such as that of Ax.
pub(crate) const GROUP: Array = Array::data("group of views", Piece);
/// In the place of an array that is not kept.
pub(crate) const NOWHERE: Array = Array::constant(0.0);
