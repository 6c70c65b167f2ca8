//! Interpolates a spectrum between the points of its transform.
//!
//! The kernel is the exponential of a semicircle (Barnett, Magland and af Klinteberg, SIAM J. Sci.
//! Comput. 41, 2019). Dividing the image by its transform first makes the interpolation all but exact.

use std::f64::consts::PI;
use std::ops::Range;

use fearless_simd::f32x8;
use fearless_simd::prelude::*;

use crate::backend::cpu::signals::PAIRS;

/// The points that it reaches, and how much longer than the image the transform is. Together they
/// leave an error of 1e-3 at the image's edge, and far less within.
pub(super) const WIDTH: usize = 6;
pub(super) const PADDING: f64 = 1.25;
/// Its table has 2 to this power entries between two points.
const BITS: u32 = 8;

/// A frequency in cycles a voxel, as a part of 2⁶⁴. It wraps round as the spectrum does.
pub(super) type Turn = u64;

pub(super) fn turn(cycles: f64) -> Turn {
    ((cycles - cycles.round()) * 2_f64.powi(64)) as i64 as Turn
}

/// The voxel that has the transform's first place. Those before it have the last, in whole vectors.
pub(super) fn middle(voxels: usize) -> usize {
    (voxels + PAIRS) / (2 * PAIRS) * PAIRS
}

fn at(distance: f64) -> f64 {
    let sharpness = 0.97 * PI * WIDTH as f64 * (1.0 - 0.5 / PADDING);
    let height = (1.0 - (2.0 * distance / WIDTH as f64).powi(2)).max(0.0).sqrt();
    (sharpness * (height - 1.0)).exp() - (-sharpness).exp()
}

/// The kernel along one axis of the plane.
pub(super) struct Kernel {
    /// The length of the transform.
    pub size: usize,
    /// From a frequency back to the first point that it reaches.
    behind: Turn,
    table: Vec<[f32; 8]>,
    /// What each voxel is multiplied by.
    pub factors: Vec<f32>,
}

impl Kernel {
    pub fn new(voxels: usize, size: usize) -> Self {
        let behind = (WIDTH / 2 - 1) as f64;
        let weights = |step: u32| {
            let beyond = behind + f64::from(step) / f64::from(1 << BITS);
            std::array::from_fn(|point| at(beyond - point as f64) as f32)
        };
        let quadrature = (0..8 * WIDTH).map(|step| (step as f64 + 0.5) / 16.0);
        let quadrature: Vec<_> =
            quadrature.map(|distance| (distance, at(distance) / 8.0)).collect();
        let factor = |index: usize| {
            let angle = 2.0 * PI * (index as f64 - middle(voxels) as f64) / size as f64;
            let terms =
                quadrature.iter().map(|(distance, weight)| weight * (angle * distance).cos());
            terms.sum::<f64>().recip() as f32
        };
        Self {
            size,
            behind: turn(behind / size as f64),
            table: (0..=1 << BITS).map(weights).collect(),
            factors: (0..voxels).map(factor).collect(),
        }
    }

    /// Both halves of the voxels, each with its first place in the transform.
    pub fn halves(&self) -> [(Range<usize>, usize); 2] {
        let middle = middle(self.factors.len());
        [(0..middle, self.size - middle), (middle..self.factors.len(), 0)]
    }

    /// The places in the transform that no voxel has.
    pub fn padding(&self) -> Range<usize> {
        let middle = middle(self.factors.len());
        self.factors.len() - middle..self.size - middle
    }

    /// The first point that a frequency reaches, and in the low 32 bits how far beyond it is.
    #[inline(always)]
    fn place(&self, frequency: Turn) -> u64 {
        (frequency.wrapping_sub(self.behind) >> 32) * self.size as u64
    }

    #[inline(always)]
    pub fn first(&self, frequency: Turn) -> usize {
        (self.place(frequency) >> 32) as usize
    }

    /// Of the [`WIDTH`] points from the first. The rest only fill a vector.
    #[inline(always)]
    pub fn weights<S: Simd>(&self, simd: S, frequency: Turn) -> [f32; 8] {
        let beyond = self.place(frequency) as u32;
        let (entry, part) = ((beyond >> (32 - BITS)) as usize, (beyond << BITS >> 8) as f32);
        let below: f32x8<S> = self.table[entry].simd_into(simd);
        let above: f32x8<S> = self.table[entry + 1].simd_into(simd);
        (above - below).mul_add(part / 16_777_216.0, below).into()
    }
}
