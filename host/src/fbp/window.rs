//! The windows that soften FBP's ramp filter at high frequencies.

use std::f64::consts::{FRAC_PI_2, PI};

use rustfft::FftPlanner;
use rustfft::num_complex::Complex32;
use serde::Serialize;

/// The shape of FBP's window, from the sharpest to the smoothest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Window {
    /// The plain ramp
    #[default]
    RamLak,
    /// Times sin(πf/2) / (πf/2), where f is 1 at the cut-off
    SheppLogan,
    /// Times cos(πf/2)
    Cosine,
    /// Times cos²(πf/2)
    Hann,
}

/// A window that ends at a frequency.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Apodisation {
    pub window: Window,
    /// As a part of the detector's Nyquist frequency.
    pub cutoff: f64,
    /// The standard deviation of a Gaussian blur besides, in columns.
    pub blur: f64,
}

impl Apodisation {
    pub const NONE: Self = Self { window: Window::RamLak, cutoff: 1.0, blur: 0.0 };

    /// The taps of an even filter after this window, from 0 to `reach`. `tap` gives those before.
    pub(super) fn apply(self, tap: impl Fn(isize) -> f64, reach: usize) -> Vec<f32> {
        if self == Self::NONE {
            return (0..=reach).map(|apart| tap(apart as isize) as f32).collect();
        }
        // With room to spare, so that what wraps round is negligible.
        let length = (2 * reach + 256).next_power_of_two();
        let folded = |index: usize| index.min(length - index);
        let mut values: Vec<_> =
            (0..length).map(|index| Complex32::from(tap(folded(index) as isize) as f32)).collect();
        // The filter is even, so the transform is its own inverse.
        let transform = FftPlanner::new().plan_fft_forward(length);
        transform.process(&mut values);
        for (index, value) in values.iter_mut().enumerate() {
            *value *=
                (self.gain(2.0 * folded(index) as f64 / length as f64) / length as f64) as f32;
        }
        transform.process(&mut values);
        values[..=reach].iter().map(|value| value.re).collect()
    }

    fn gain(self, part_of_nyquist: f64) -> f64 {
        let angle = FRAC_PI_2 * part_of_nyquist / self.cutoff;
        let of_blur = (-0.5 * (PI * self.blur * part_of_nyquist).powi(2)).exp();
        of_blur
            * match self.window {
                _ if part_of_nyquist > self.cutoff => 0.0,
                Window::SheppLogan if angle > 0.0 => angle.sin() / angle,
                Window::RamLak | Window::SheppLogan => 1.0,
                Window::Cosine => angle.cos(),
                Window::Hann => angle.cos().powi(2),
            }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ramp(apart: isize) -> f64 {
        match apart {
            0 => 0.25,
            _ if apart % 2 == 0 => 0.0,
            _ => -(std::f64::consts::PI * apart as f64).powi(-2),
        }
    }

    #[test]
    fn windowed_ramps_have_their_closed_forms() {
        let shepp_logan = |n: isize| -2.0 / (9.869_604_4 * (4 * n * n - 1) as f64);
        let hann = |n: isize| 0.5 * ramp(n) + 0.25 * (ramp(n - 1) + ramp(n + 1));
        let known: [(_, &dyn Fn(isize) -> f64); 2] =
            [(Window::SheppLogan, &shepp_logan), (Window::Hann, &hann)];
        for (window, expected) in known {
            let taps = Apodisation { window, cutoff: 1.0, blur: 0.0 }.apply(ramp, 40);
            for (apart, tap) in (0..).zip(taps) {
                assert!((f64::from(tap) - expected(apart)).abs() < 1e-5, "{window:?} at {apart}");
            }
        }
    }
}
