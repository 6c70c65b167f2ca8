//! Isotropic total variation: φ of the length of the forward differences along x, y and z.

use bytemuck::{Pod, Zeroable};

use crate::Real;
use crate::potential::Potential;
use crate::stencil::Offset;

/// The image around one voxel, or around each voxel of a vector.
pub trait Neighbourhood {
    /// One number, or one for each voxel.
    type Value: Real;

    /// The image at an offset. Where it has no voxel, any number.
    fn at(&self, offset: Offset) -> Self::Value;

    /// `value` where the image has a voxel at this offset, and 0 elsewhere.
    fn if_inside(&self, offset: Offset, value: Self::Value) -> Self::Value;
}

/// The Frank-Wolfe step `z ← keep z + gain ∇Σ φ(‖d‖)`, where d is a voxel's three differences.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Isotropic {
    /// The symmetric G in ‖d‖² = dᵀGd. The identity gives the Euclidean length.
    pub metric: [[f32; 3]; 3],
    /// φ.
    pub potential: Potential,
    /// 1 − α. If it is 0, z is not read.
    pub keep: f32,
    /// αλ.
    pub gain: f32,
    /// 1 to take ‖d‖ itself in place of the gradient, from which the penalty's value follows.
    pub takes_length: u32,
}

// No closures or array maps below: they would be compiled without the caller's vector instructions.
impl Isotropic {
    /// What is blended into the output at one voxel.
    #[inline(always)]
    pub fn term<X: Neighbourhood>(&self, x: &X) -> X::Value {
        if self.takes_length != 0 {
            return self.measure(differences(x, [0, 0, 0])).0;
        }
        // A voxel starts three differences, and ends one of each of three neighbours.
        let [along_x, along_y, along_z] = self.slopes(x, [0, 0, 0]);
        (x.if_inside([-1, 0, 0], self.slopes(x, [-1, 0, 0])[0]) - x.if_inside([1, 0, 0], along_x))
            + (x.if_inside([0, -1, 0], self.slopes(x, [0, -1, 0])[1])
                - x.if_inside([0, 1, 0], along_y))
            + (x.if_inside([0, 0, -1], self.slopes(x, [0, 0, -1])[2])
                - x.if_inside([0, 0, 1], along_z))
    }

    /// The new z.
    #[inline(always)]
    pub fn blend(&self, z: f32, term: f32) -> f32 {
        if self.keep == 0.0 { self.gain * term } else { self.keep * z + self.gain * term }
    }

    /// The derivatives of φ(‖d‖) by the differences of the voxel at `from`; 0 where all three are.
    #[inline(always)]
    fn slopes<X: Neighbourhood>(&self, x: &X, from: Offset) -> [X::Value; 3] {
        let (length, [a, b, c]) = self.measure(differences(x, from));
        let factor = self.potential.slope(length) / length.greater(length.constant(LEAST_LENGTH));
        [a * factor, b * factor, c * factor]
    }

    /// ‖d‖ and Gd.
    #[inline(always)]
    fn measure<R: Real>(&self, d: [R; 3]) -> (R, [R; 3]) {
        let [x, y, z] = self.metric;
        let weighted = [dot(d, x), dot(d, y), dot(d, z)];
        let square = d[0].fma(weighted[0], d[1].fma(weighted[1], d[2] * weighted[2]));
        (square.magnitude().root(), weighted)
    }
}

/// The squares of shorter lengths lose their precision.
const LEAST_LENGTH: f32 = 1e-18;

#[inline(always)]
fn dot<R: Real>([a, b, c]: [R; 3], [x, y, z]: [f32; 3]) -> R {
    a.fma(a.constant(x), b.fma(a.constant(y), c * z))
}

/// A difference that would leave the image is 0.
#[inline(always)]
fn differences<X: Neighbourhood>(x: &X, [i, j, k]: Offset) -> [X::Value; 3] {
    let (here, [a, b, c]) = (x.at([i, j, k]), [[i + 1, j, k], [i, j + 1, k], [i, j, k + 1]]);
    [x.if_inside(a, x.at(a) - here), x.if_inside(b, x.at(b) - here), x.if_inside(c, x.at(c) - here)]
}
