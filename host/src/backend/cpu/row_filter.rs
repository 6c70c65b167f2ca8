//! Convolution along detector rows, by FFT.

use std::sync::Arc;

use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::signals::{PAIRS, Signals};
use super::simd::Instructions;
use super::thread_pool::ThreadPool;
use crate::error::Result;

/// The groups of signals that are transformed together, so as to use whole cache lines.
const GROUPS: usize = 2;

pub(super) struct RowFilter {
    rows: usize,
    columns: usize,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    response: Vec<Complex32>,
    instructions: Instructions,
    scratch: Vec<Signals>,
}

impl RowFilter {
    /// Long enough that the ends do not wrap round, and quick to transform.
    fn length(columns: usize) -> usize {
        let power = (2 * columns).next_power_of_two();
        if power / 4 * 3 >= 2 * columns { power / 4 * 3 } else { power }
    }

    /// The response, both transforms' tables, and each thread's scratch.
    pub fn bytes(columns: usize, threads: usize) -> usize {
        let length = Self::length(columns);
        3 * length * size_of::<Complex32>() + threads * Signals::bytes(GROUPS, length)
    }

    pub fn new(
        rows: usize,
        columns: usize,
        instructions: Instructions,
        threads: usize,
    ) -> Result<Self> {
        let length = Self::length(columns);
        let mut planner = FftPlanner::new();
        let (forward, inverse) =
            (planner.plan_fft_forward(length), planner.plan_fft_inverse(length));
        let scratch = (0..threads)
            .map(|_| Signals::new(GROUPS, length, instructions))
            .collect::<Result<_>>()?;
        let response = vec![Complex32::ZERO; length];
        Ok(Self { rows, columns, forward, inverse, response, instructions, scratch })
    }

    pub fn set(&mut self, taps: &[f32]) {
        let length = self.response.len();
        self.response.fill(Complex32::ZERO);
        for (index, tap) in taps.iter().enumerate() {
            self.response[(index + length + 1 - self.columns) % length].re = tap / length as f32;
        }
        let Self { forward, response, scratch, .. } = self;
        scratch[0].each(1, |_, working| forward.process_with_scratch(response, working));
    }

    pub fn apply(&mut self, pool: &ThreadPool, input: &[f32], output: &mut [f32]) {
        let Self { rows, columns, ref forward, ref inverse, ref response, instructions, .. } =
            *self;
        let views = input.chunks(rows * columns).zip(output.chunks_mut(rows * columns));
        pool.share(8 * input.len(), views, &mut self.scratch, &|(input, output), signals| {
            for batch in crate::ranges::split(&(0..rows), 2 * PAIRS * GROUPS) {
                signals.put(0, input.chunks_exact(rows).map(|line| (&line[batch.clone()], 1.0)));
                signals.each(batch.len().div_ceil(2), |signal, working| {
                    let signal = &mut signal[..response.len()];
                    signal[columns..].fill(Complex32::ZERO);
                    forward.process_with_scratch(signal, working);
                    instructions.autovectorised(
                        #[inline(always)]
                        || {
                            signal
                                .iter_mut()
                                .zip(response)
                                .for_each(|(value, gain)| *value *= gain);
                        },
                    );
                    inverse.process_with_scratch(signal, working);
                });
                let lines =
                    output.chunks_exact_mut(rows).map(|line| (&mut line[batch.clone()], 1.0));
                signals.take(0, lines, false);
            }
        });
    }
}
