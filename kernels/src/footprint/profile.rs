//! The two shapes that footprints are made of.

use crate::Real;

/// The profile of a rectangle seen from the side: one box blurred by a narrower one. Its
/// integral is 1.
#[derive(Clone, Copy, Debug)]
pub struct Trapezoid<R> {
    centre: R,
    /// Half the width of its base, and of its top.
    outer: R,
    inner: R,
    per_wide: R,
    bend: R,
}

impl<R: Real> Trapezoid<R> {
    /// From the widths of the two boxes, with `wide` ≥ `narrow` ≥ 0.
    #[inline(always)]
    pub fn new(centre: R, wide: R, narrow: R) -> Self {
        let narrow = narrow.greater(wide * 1e-4);
        let bend = wide.constant(0.5) / (wide * narrow);
        let per_wide = bend * (narrow + narrow);
        Self { centre, outer: (wide + narrow) * 0.5, inner: (wide - narrow) * 0.5, per_wide, bend }
    }

    /// The same shape, with its middle at `centre`.
    #[inline(always)]
    pub fn centred_at(&self, centre: R) -> Self {
        Self { centre, ..*self }
    }

    /// The same in another type, such as one lane of a vector.
    #[inline(always)]
    pub fn map<T>(&self, convert: impl Fn(&R) -> T) -> Trapezoid<T> {
        Trapezoid {
            centre: convert(&self.centre),
            outer: convert(&self.outer),
            inner: convert(&self.inner),
            per_wide: convert(&self.per_wide),
            bend: convert(&self.bend),
        }
    }

    /// Where its middle is.
    #[inline(always)]
    pub fn centre(&self) -> R {
        self.centre
    }

    /// Where it starts.
    #[inline(always)]
    pub fn start(&self) -> R {
        self.centre - self.outer
    }

    /// Where it ends.
    #[inline(always)]
    pub fn end(&self) -> R {
        self.centre + self.outer
    }

    /// Both of those.
    #[inline(always)]
    pub fn ends(&self) -> [R; 2] {
        [self.start(), self.end()]
    }

    /// The integral from the centre to `edge`, which is exactly constant beyond either end.
    #[inline(always)]
    pub fn integral_to(&self, edge: R) -> R {
        let zero = edge.constant(0.0);
        let at = (edge - self.centre).greater(zero - self.outer).lesser(self.outer);
        // A box as high as the top gives a ramp, from which the sloping sides take a square.
        let on_slope = at.greater(zero - self.inner).lesser(self.inner) - at;
        (on_slope * on_slope.magnitude()).fma(self.bend, at * self.per_wide)
    }

    /// What [`integral_to`](Self::integral_to) gives beyond its end: ½, but for rounding.
    #[inline(always)]
    pub fn half_integral(&self) -> R {
        let on_slope = self.inner - self.outer;
        (on_slope * on_slope.magnitude()).fma(self.bend, self.outer * self.per_wide)
    }

    /// The integral over the pixel that starts at `pixel`.
    #[inline(always)]
    pub fn share(&self, pixel: R) -> R {
        self.integral_to(pixel + 1.0) - self.integral_to(pixel)
    }
}

/// How much of an interval of this `length` lies below an edge that is `distance` above its start.
#[inline(always)]
pub fn length_below<R: Real>(distance: R, length: R) -> R {
    distance.greater(distance.constant(0.0)).lesser(length)
}

/// How much of an interval falls in each successive unit cell.
#[derive(Clone, Copy, Debug)]
pub struct Overlaps<R> {
    room: R,
    /// The length that no cell has taken yet.
    pub rest: R,
}

impl<R: Real> Overlaps<R> {
    /// For an interval that starts `fraction` of the way through the first cell.
    #[inline(always)]
    pub fn new(fraction: R, length: R) -> Self {
        Self { room: fraction.constant(1.0) - fraction, rest: length }
    }

    /// The length in the next cell.
    #[inline(always)]
    pub fn take(&mut self) -> R {
        let taken = self.room.lesser(self.rest);
        *self = Self { room: taken.constant(1.0), rest: self.rest - taken };
        taken
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_boxes_make_a_triangle() {
        let triangle = Trapezoid::new(2.0, 2.0, 2.0);
        let shares = [-1.0, 0.0, 1.0, 2.0, 3.0, 4.0].map(|pixel| triangle.share(pixel));
        assert_eq!(shares, [0.0, 0.125, 0.375, 0.375, 0.125, 0.0]);
    }

    #[test]
    fn a_voxel_seen_face_on_is_a_box() {
        let face = Trapezoid::new(1.25, 2.0, 0.0);
        for (pixel, share) in [(0.0, 0.375), (1.0, 0.5), (2.0, 0.125)] {
            assert!((face.share(pixel) - share).abs() < 1e-6);
        }
    }

    #[test]
    fn overlaps_add_up_to_the_length() {
        let mut overlaps = Overlaps::new(0.75, 1.5);
        assert_eq!([(); 4].map(|()| overlaps.take()), [0.25, 1.0, 0.25, 0.0]);
    }
}
