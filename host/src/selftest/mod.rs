//! Runs every kernel on a device and on the CPU, and compares what they leave in memory.

mod scans;

use std::fmt::{self, Display};
use std::sync::Arc;
use std::time::Instant;

use pdfw_kernels::fixed::{Fixed, noise};
use pdfw_kernels::footprint::{Purpose, Turns};
use pdfw_kernels::potential::Potential;
use pdfw_kernels::rules::Rule;
use pdfw_kernels::stencil::{Direction, Tap, UpdateZ};
use pdfw_kernels::{for_each_rule, rules};
use serde::Serialize;

use crate::backend::{Backend, Counted, Device, Model, Operand, Span, Target};
use crate::error::Result;

/// The largest error that passes.
pub(crate) const TOLERANCE: f64 = 1e-5;

#[derive(Serialize)]
pub(crate) struct Outcome {
    device: String,
    reference: String,
    tolerance: f64,
    checks: Vec<Check>,
}

#[derive(Serialize)]
struct Check {
    kernel: &'static str,
    case: &'static str,
    /// The RMS of the difference over the RMS of the reference, in the worst array or sum.
    error: f64,
    seconds: f64,
    reference_seconds: f64,
}

impl Check {
    fn passes(&self) -> bool {
        self.error <= TOLERANCE
    }
}

impl Outcome {
    pub fn failures(&self) -> usize {
        self.checks.iter().filter(|check| !check.passes()).count()
    }
}

impl Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} against {}\n", self.device, self.reference)?;
        writeln!(
            f,
            "{:<16}{:<26}{:>8}{:>11}{:>14}",
            "kernel", "case", "error", "ms", "reference ms"
        )?;
        for check @ Check { kernel, case, error, .. } in &self.checks {
            let [ms, reference_ms] =
                [check.seconds, check.reference_seconds].map(|time| 1e3 * time);
            let verdict = if check.passes() { "" } else { "  FAILED" };
            writeln!(
                f,
                "{kernel:<16}{case:<26}{error:>8.1e}{ms:>11.3}{reference_ms:>14.3}{verdict}"
            )?;
        }
        let (all, passed) = (self.checks.len(), self.checks.len() - self.failures());
        writeln!(f, "\n{passed} of {all} checks agree to {TOLERANCE:e}")
    }
}

/// `size` is about the number of voxels across the volumes that are used.
pub(crate) fn run(target: &Target, size: usize) -> Result<Outcome> {
    let (reference, folder) = (target.reference()?, std::env::temp_dir());
    let devices = [target.open(&folder)?, reference.open(&folder)?];
    let scans = scans::all(size)?;
    let mut bench =
        Bench { devices, model: Arc::clone(&scans[0].1), offset: 2, checks: Vec::new() };
    macro_rules! check_rule {
        ($rule:ident, $arrays:literal) => {
            bench.rule::<rules::$rule, $arrays>(stringify!($rule))?
        };
    }
    for_each_rule!(check_rule);
    // Most of this buffer is never touched, so it costs the host nothing.
    if target.own_memory(&bench.model).is_some_and(|memory| memory.room > 9_000_000_000) {
        bench.offset = (1 << 31) - 1000;
        bench.projectors("past 2^31 elements")?;
        bench.stencils("past 2^31 elements")?;
        bench.offset = 2;
    }
    for (case, model) in scans {
        bench.model = model;
        bench.projectors(case)?;
        if scans::SHAPES.contains(&case) {
            bench.stencils(case)?;
        }
    }
    let (device, reference) = (target.description(), reference.description());
    Ok(Outcome { device, reference, tolerance: TOLERANCE, checks: bench.checks })
}

struct Bench {
    /// The one under test, then the reference.
    devices: [Device; 2],
    model: Arc<Model>,
    /// The elements before the span in the first buffer.
    offset: usize,
    checks: Vec<Check>,
}

impl Bench {
    fn image(&self, buffer: usize, first: usize) -> Span {
        let (count, unit) = (self.model.ny - first, self.model.plane_len());
        Span {
            buffer,
            offset: if buffer == 0 { self.offset } else { 2 },
            first,
            count,
            unit,
            fixed: None,
        }
    }

    fn data(&self, buffer: usize) -> Span {
        Span { count: self.model.views - 1, unit: self.model.view_len(), ..self.image(buffer, 1) }
    }

    /// In two parts, of which the second adds to the first.
    fn projectors(&mut self, case: &'static str) -> Result<()> {
        let (image, data) = (self.image(0, 1), self.data(1));
        self.compare("project", case, &[image, data], &|device| {
            let [first, rest] = split(image);
            device.project(first, data, false)?;
            device.project(rest, data, true).map(|()| 0.0)
        })?;
        let mut fbp = Purpose::FBP;
        if case == scans::HELIX {
            let depth = self.model.nz as f32;
            fbp.turns =
                Turns { length: depth / 3.0, fade: 3.0, lowest: depth / 4.0, highest: depth };
            fbp.first_column = -2.0;
        }
        for (kernel, purpose) in [("backproject", Purpose::MATCHED), ("FBP", fbp)] {
            self.compare(kernel, case, &[image, data], &|device| {
                let [first, rest] = split(data);
                device.backproject(first, image, false, &purpose)?;
                device.backproject(rest, image, true, &purpose).map(|()| 0.0)
            })?;
        }
        Ok(())
    }

    fn stencils(&mut self, case: &'static str) -> Result<()> {
        let (x, z) = (self.image(0, 0), self.image(1, 1));
        let weights = std::array::from_fn(|pair| (pair % 7) as f32 / 6.0);
        for (kernel, potential, z) in [
            ("z, l1", Potential::L1, z),
            ("z, Fair", Potential::fair(0.2), z),
            ("z, 16-bit", Potential::huber(0.2), in_16_bits(z)),
        ] {
            let update = UpdateZ { weights, potential, keep: 0.75, gain: 0.125 };
            self.compare(kernel, case, &[x, z], &|device| {
                device.update_z(&update, x, z).map(|()| 0.0)
            })?;
        }
        let depth = i32::from(self.model.nz > 1);
        let taps = [([0, 0, 0], -2.0), ([1, -1, 0], 0.5), ([-2, 1, depth], 0.25)];
        let taps = taps.map(|(offset, weight)| Tap { offset, weight });
        for (kernel, direction) in
            [("D", Direction::Forward), ("D transposed", Direction::Transposed)]
        {
            self.compare(kernel, case, &[x, z], &|device| {
                device.convolve(&taps, direction, x, z).map(|()| 0.0)
            })?;
        }
        let (input, output) = (self.data(0), self.data(1));
        let taps: Vec<_> =
            (0..2 * self.model.columns as u32 - 1).map(|tap| noise(tap, 9)).collect();
        self.compare("row filter", case, &[input, output], &|device| {
            device.set_row_filter(&taps)?;
            device.filter_rows(input, output).map(|()| 0.0)
        })
    }

    /// Rules are plain numbers, so any rule can be given some. A last 0 makes Fair's potential Huber's.
    fn rule<R: Rule<N>, const N: usize>(&mut self, name: &'static str) -> Result<()> {
        let (line, mut rule) = (self.model.nz, R::zeroed());
        for (case, is_mixed) in [("floats", false), ("mixed codings", true)] {
            let numbers = bytemuck::bytes_of_mut(&mut rule).as_chunks_mut().0;
            numbers
                .iter_mut()
                .zip(3_u8..)
                .for_each(|(to, n)| *to = (f32::from(n) / 8.0).to_ne_bytes());
            let mut spans: [_; N] = std::array::from_fn(|buffer| self.image(buffer, 1));
            let mut operands = spans.map(Operand::Span);
            let mut counted = Counted { line, start: 0, end: line };
            if is_mixed {
                numbers.iter_mut().skip(1).last().into_iter().for_each(|last| *last = [0; 4]);
                spans[0] = in_16_bits(spans[0]);
                operands[N - 1] = Operand::Constant(0.5);
                operands[0] = Operand::Span(spans[0]);
                counted = Counted { line, start: 1, end: line - 2 };
            }
            self.compare(name, case, &spans, &|device| device.map(&rule, operands, counted))?;
        }
        Ok(())
    }

    /// Span n lies at the end of buffer n. `work` returns a sum, or 0.
    fn compare(
        &mut self,
        kernel: &'static str,
        case: &'static str,
        spans: &[Span],
        work: &dyn Fn(&mut Device) -> Result<f64>,
    ) -> Result<()> {
        let sizes: Vec<_> = spans.iter().map(|span| span.bytes().end as u64).collect();
        let [tested, reference] = self.devices.each_mut().map(|device| -> Result<_> {
            device.prepare(&self.model, &sizes, &[])?;
            spans.iter().try_for_each(|&span| scramble(device, span))?;
            let start = Instant::now();
            let sum = work(device)?;
            // Reading waits for the work to end.
            values(device, Span { count: 1, unit: 1, ..spans[0] })?;
            let seconds = start.elapsed().as_secs_f64();
            let arrays = spans.iter().map(|&span| values(device, span));
            Ok((arrays.chain([Ok(vec![sum as f32])]).collect::<Result<Vec<_>>>()?, seconds))
        });
        let ((found, seconds), (wanted, reference_seconds)) = (tested?, reference?);
        let errors = found.iter().zip(&wanted).map(|(found, wanted)| relative_error(found, wanted));
        let error = errors.max_by(f64::total_cmp).unwrap_or(0.0);
        self.checks.push(Check { kernel, case, error, seconds, reference_seconds });
        Ok(())
    }
}

fn split(span: Span) -> [Span; 2] {
    let rest = Span { offset: span.offset + 2 * span.unit, first: span.first + 2, ..span };
    [Span { count: 2, ..span }, Span { count: span.count - 2, ..rest }]
}

fn in_16_bits(span: Span) -> Span {
    Span { fixed: Some(Fixed::within(4.0)), ..span }
}

/// Fills a span with repeatable numbers from 0.1 to 1.1.
fn scramble(device: &mut Device, span: Span) -> Result<()> {
    let values =
        (0..span.elements().len() as u32).map(|index| 0.6 + noise(index, span.buffer as u32));
    let bytes: Vec<_> = match span.fixed {
        Some(fixed) => values.flat_map(|value| fixed.encode(value, 0).to_ne_bytes()).collect(),
        None => values.flat_map(f32::to_ne_bytes).collect(),
    };
    device.write(span, &bytes)
}

fn values(device: &mut Device, span: Span) -> Result<Vec<f32>> {
    let mut bytes = vec![0; span.bytes().len()];
    device.read(span, &mut bytes)?;
    Ok(match span.fixed {
        Some(fixed) => {
            bytes.as_chunks().0.iter().map(|&two| fixed.decode(i16::from_ne_bytes(two))).collect()
        }
        None => bytes.as_chunks().0.iter().copied().map(f32::from_ne_bytes).collect(),
    })
}

/// Never negative, so that a NaN sorts above every number.
fn relative_error(found: &[f32], wanted: &[f32]) -> f64 {
    let square = |value: f32| f64::from(value).powi(2);
    let error: f64 = found.iter().zip(wanted).map(|(found, wanted)| square(found - wanted)).sum();
    let size: f64 = wanted.iter().copied().map(square).sum();
    if error == 0.0 { 0.0 } else { (error / size).sqrt().abs() }
}
