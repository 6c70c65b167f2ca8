//! Convolution along detector rows, by FFT.

use std::sync::Arc;

use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::thread_pool::ThreadPool;

/// The transforms done together. Each carries two rows, so together they use whole cache lines.
const BATCH: usize = 8;
/// A cache line lies between them, or their elements would all compete for the same places in it.
const GAP: usize = 8;

pub(super) struct RowFilter {
    rows: usize,
    columns: usize,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    response: Vec<Complex32>,
    /// Per thread: a batch of signals, and the transform's working memory.
    scratch: Vec<[Vec<Complex32>; 2]>,
}

impl RowFilter {
    /// Long enough that the ends do not wrap round, and quick to transform.
    fn length(columns: usize) -> usize {
        let power = (2 * columns).next_power_of_two();
        if power / 4 * 3 >= 2 * columns { power / 4 * 3 } else { power }
    }

    /// The response, both transforms' tables, and each thread's scratch.
    pub fn bytes(columns: usize, threads: usize) -> usize {
        (3 + threads * (BATCH + 1)) * (Self::length(columns) + GAP) * size_of::<Complex32>()
    }

    pub fn new(rows: usize, columns: usize, threads: usize) -> Self {
        let length = Self::length(columns);
        let mut planner = FftPlanner::new();
        let (forward, inverse) =
            (planner.plan_fft_forward(length), planner.plan_fft_inverse(length));
        let working = forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len());
        let zeros = |count| vec![Complex32::ZERO; count];
        let scratch =
            (0..threads).map(|_| [zeros(BATCH * (length + GAP)), zeros(working)]).collect();
        Self { rows, columns, forward, inverse, response: zeros(length), scratch }
    }

    pub fn set(&mut self, taps: &[f32]) {
        let length = self.response.len();
        self.response.fill(Complex32::ZERO);
        for (index, tap) in taps.iter().enumerate() {
            self.response[(index + length + 1 - self.columns) % length].re = tap / length as f32;
        }
        self.forward.process_with_scratch(&mut self.response, &mut self.scratch[0][1]);
    }

    pub fn apply(&mut self, pool: &ThreadPool, input: &[f32], output: &mut [f32]) {
        let Self { rows, columns, ref forward, ref inverse, ref response, .. } = *self;
        let (length, stride) = (response.len(), response.len() + GAP);
        let views = input.chunks(rows * columns).zip(output.chunks_mut(rows * columns));
        pool.share(
            8 * input.len(),
            views,
            &mut self.scratch,
            &|(input, output), [signals, working]| {
                for first in (0..rows).step_by(2 * BATCH) {
                    let batch = first..rows.min(first + 2 * BATCH);
                    let signals = &mut signals[..batch.len().div_ceil(2) * stride];
                    for (column, line) in input.chunks(rows).enumerate() {
                        let (pairs, last) = line[batch.clone()].as_chunks();
                        for (signal, &[re, im]) in pairs.iter().enumerate() {
                            signals[signal * stride + column] = Complex32::new(re, im);
                        }
                        if let [last] = last {
                            signals[pairs.len() * stride + column] = last.into();
                        }
                    }
                    for signal in signals.chunks_mut(stride).map(|it| &mut it[..length]) {
                        signal[columns..].fill(Complex32::ZERO);
                        forward.process_with_scratch(signal, working);
                        signal.iter_mut().zip(response).for_each(|(value, gain)| *value *= gain);
                        inverse.process_with_scratch(signal, working);
                    }
                    for (column, line) in output.chunks_mut(rows).enumerate() {
                        let (pairs, last) = line[batch.clone()].as_chunks_mut();
                        for (signal, pair) in pairs.iter_mut().enumerate() {
                            let Complex32 { re, im } = signals[signal * stride + column];
                            *pair = [re, im];
                        }
                        if let [last] = last {
                            *last = signals[pairs.len() * stride + column].re;
                        }
                    }
                }
            },
        );
    }
}
