//! The potential φ that the regulariser applies to each element of Dx.

use bytemuck::{Pod, Zeroable};

use crate::Real;

/// |t|, Huber's or Fair's potential.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Potential {
    delta: f32,
    /// The slope is `t * steepness`, up to ±`most`.
    steepness: f32,
    most: f32,
    is_fair: u32,
}

impl Potential {
    /// |t|: Huber's potential as δ → 0. Its slope is sign(t), with sign(0) = 0.
    pub const L1: Self = Self { delta: 0.0, steepness: f32::MAX, most: 1.0, is_fair: 0 };

    /// Has the slope t, so that the regulariser's gradient is DᵀDx. Only the slope is defined.
    pub const QUADRATIC: Self = Self { delta: 1.0, steepness: 1.0, most: f32::MAX, is_fair: 0 };

    /// t²/2δ within δ, and |t| − δ/2 beyond.
    pub fn huber(delta: f32) -> Self {
        Self { delta, steepness: (1.0 / delta).lesser(f32::MAX), ..Self::L1 }
    }

    /// |t| − δ ln(1 + |t|/δ).
    pub fn fair(delta: f32) -> Self {
        Self { is_fair: 1, ..Self::huber(delta) }
    }

    /// The slope of φ(`weight` t), in a form that takes fewer operations.
    pub fn weighted(&self, weight: f32) -> WeightedSlope {
        let weight = weight.abs();
        if self.is_fair() {
            let delta = if weight == 0.0 { f32::MAX } else { self.delta / weight };
            return WeightedSlope { gain: weight, potential: Self { delta, ..*self } };
        }
        // Steep enough to be a sign, and far from overflow.
        let steepness = (self.steepness * weight).lesser(1e25);
        let potential = Self { most: self.most / steepness, ..*self };
        WeightedSlope { gain: weight * steepness, potential }
    }

    /// Whether it is Fair's potential.
    #[inline(always)]
    pub fn is_fair(&self) -> bool {
        self.is_fair != 0
    }

    /// φ(t).
    #[inline(always)]
    pub fn value(&self, t: f32) -> f32 {
        let size = t.abs();
        if self.is_fair != 0 {
            size - self.delta * libm::log1pf(size * self.steepness)
        } else {
            let inner = size.lesser(self.delta);
            size - inner + 0.5 * inner * (inner * self.steepness)
        }
    }

    /// φ′(t), which is where a Frank-Wolfe step moves the dual to.
    #[inline(always)]
    pub fn slope<R: Real>(&self, t: R) -> R {
        if self.is_fair != 0 {
            t / (t.magnitude() + self.delta)
        } else {
            (t * self.steepness).limit(-self.most, self.most)
        }
    }

    /// The t that minimises `weight` φ(t) + ½ (t − `from`)².
    #[inline(always)]
    pub fn shrink(&self, from: f32, weight: f32) -> f32 {
        let size = from.abs();
        let excess = size - weight - self.delta;
        let shrunk = if self.is_fair != 0 {
            // The positive root of t² − excess t − δ size, in the form that does not cancel.
            let root = (excess * excess + 4.0 * self.delta * size).root();
            if excess > 0.0 {
                0.5 * (excess + root)
            } else {
                2.0 * self.delta * size / (root - excess)
            }
        } else if excess >= 0.0 {
            size - weight
        } else {
            size * self.delta / (self.delta + weight)
        };
        shrunk.copysign(from)
    }
}

/// The slope of φ(w t) is `gain × shape(t)`.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct WeightedSlope {
    /// The factor that does not depend on t.
    pub gain: f32,
    potential: Potential,
}

impl WeightedSlope {
    /// `FAIR` says whether the potential is Fair's, so that a loop need not ask.
    #[inline(always)]
    pub fn shape<const FAIR: bool, R: Real>(&self, t: R) -> R {
        Potential { steepness: 1.0, is_fair: FAIR.into(), ..self.potential }.slope(t)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn all() -> [Potential; 3] {
        [Potential::L1, Potential::huber(0.5), Potential::fair(0.5)]
    }

    #[test]
    fn the_slope_of_l1_is_the_sign() {
        let signs = [-3e38, -1e-30, 0.0, 1e-30, 7.0].map(|t| Potential::L1.slope(t));
        assert_eq!(signs, [-1.0, -1.0, 0.0, 1.0, 1.0]);
    }

    #[test]
    fn values_follow_the_definitions() {
        assert_eq!(Potential::L1.value(-2.0), 2.0);
        assert_eq!(Potential::huber(0.5).value(0.25), 0.0625);
        assert_eq!(Potential::huber(0.5).value(-2.0), 1.75);
        assert!((Potential::fair(0.5).value(2.0) - 1.195_281).abs() < 1e-6);
    }

    #[test]
    fn slopes_are_derivatives() {
        for potential in all() {
            for t in [-2.0, -0.3, 0.1, 0.9] {
                let secant = (potential.value(t + 0.01) - potential.value(t - 0.01)) / 0.02;
                assert!((secant - potential.slope(t)).abs() < 1e-3, "{potential:?} at {t}");
            }
        }
    }

    #[test]
    fn a_weighted_slope_follows_the_chain_rule() {
        for potential in all().into_iter().chain([Potential::QUADRATIC]) {
            for weight in [0.0, 0.3, -2.0, 1e6] {
                let weighted = potential.weighted(weight);
                for t in [-2.0, -1e-12, 0.0, 0.1] {
                    let shape = match potential.is_fair() {
                        true => weighted.shape::<true, f32>(t),
                        false => weighted.shape::<false, f32>(t),
                    };
                    let wanted = weight * potential.slope(weight * t);
                    assert!((weighted.gain * shape - wanted).abs() <= 1e-6 * wanted.abs());
                }
            }
        }
    }

    #[test]
    fn shrinking_minimises() {
        for potential in all() {
            for from in [-3.0, -0.4, 0.0, 0.7, 1.5] {
                let cost = |t: f32| 0.8 * potential.value(t) + 0.5 * (t - from) * (t - from);
                let best = potential.shrink(from, 0.8);
                assert!(cost(best) <= cost(best - 0.01).min(cost(best + 0.01)), "{potential:?}");
            }
        }
    }
}
