//! Turns a frequency response into the taps of a filter along the detector's rows.

use std::sync::Arc;

use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use crate::error::Result;
use crate::workspace::Workspace;

/// Keeps its buffers, as the response changes inside the loop.
pub(super) struct RowResponse {
    transform: Arc<dyn Fft<f32>>,
    spectrum: Vec<Complex32>,
    working: Vec<Complex32>,
    taps: Vec<f32>,
}

impl RowResponse {
    pub fn new(columns: usize) -> Self {
        let transform = FftPlanner::new().plan_fft_inverse((2 * columns).next_power_of_two());
        Self {
            spectrum: vec![Complex32::ZERO; transform.len()],
            working: vec![Complex32::ZERO; transform.get_inplace_scratch_len()],
            taps: vec![0.0; 2 * columns - 1],
            transform,
        }
    }

    /// `response` takes cycles per pixel, from 0 to ½. The filter's eigenvalues lie within its range.
    pub fn set(&mut self, space: &mut Workspace, response: impl Fn(f64) -> f64) -> Result<()> {
        let length = self.spectrum.len();
        for (index, value) in self.spectrum.iter_mut().enumerate() {
            let frequency = index.min(length - index) as f64 / length as f64;
            *value = Complex32::from((response(frequency) / length as f64) as f32);
        }
        self.transform.process_with_scratch(&mut self.spectrum, &mut self.working);
        let middle = self.taps.len() / 2;
        for (index, tap) in self.taps.iter_mut().enumerate() {
            *tap = self.spectrum[index.abs_diff(middle)].re;
        }
        space.set_row_filter(&self.taps)
    }
}
