//! Runs every kernel on a device and on the CPU, and compares what they leave in memory.

mod large;
mod report;
mod scans;
mod timing;

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use pdfw_kernels::fixed::{Fixed, noise};
use pdfw_kernels::footprint::{Purpose, Turns};
use pdfw_kernels::isotropic::Isotropic;
use pdfw_kernels::mask::VOXELS_PER_WORD;
use pdfw_kernels::potential::Potential;
use pdfw_kernels::rules::{Access, Rule};
use pdfw_kernels::stencil::{Direction, Tap, UpdateZ};
use pdfw_kernels::{for_each_rule, rules};
use report::{Check, Outcome, TOLERANCE};
use scans::Scan;

use crate::backend::{Backend, Counted, Device, Model, Operand, Span, Target};
use crate::error::{Error, ErrorKind, Result};

/// `size` is about the number of voxels across the volumes that are used.
pub(crate) fn run(target: &Target, size: usize) -> Result<Outcome> {
    let (reference, scans) = (target.reference(None)?, scans::all(size)?);
    let mut bench = Bench::new(target, &reference, &scans[0].model)?;
    bench.rules()?;
    let room = target.own_memory(&bench.model).map_or(0, |memory| memory.room);
    for Scan { case, model } in scans {
        bench.model = model;
        bench.projectors(case)?;
        if scans::SHAPES.contains(&case) {
            bench.stencils(case)?;
        }
    }
    if let Some(gpu) = target.specification() {
        bench.time(gpu, room, size)?;
    }
    Ok(bench.outcome(target, &reference))
}

/// Checks the projectors on an image of at least this many elements, and then on such data.
pub(crate) fn run_large(target: &Target, elements: u64) -> Result<Outcome> {
    let (reference, side) = (target.reference(None)?, (elements as f64).cbrt().ceil() as usize);
    let [image, data] = scans::large(side)?.map(Arc::new);
    let mut bench = Bench::new(target, &reference, &image)?;
    bench.transpose("large image")?;
    bench.model = data;
    bench.transpose("large data")?;
    Ok(bench.outcome(target, &reference))
}

/// Fails unless every kernel of a GPU agrees with the CPU on a few tiny scans. A GPU that has
/// passed is not checked again by this process.
pub(crate) fn quick_check(target: &Target) -> Result<()> {
    static PASSED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let mut passed = PASSED.lock().unwrap_or_else(PoisonError::into_inner);
    if passed.contains(&target.name()) {
        return Ok(());
    }
    let scans = scans::all(8)?;
    let mut bench = Bench::new(target, &target.reference(Some(1))?, &scans[0].model)?;
    bench.rules()?;
    bench.stencils(scans[0].case)?;
    for Scan { case, model } in scans.into_iter().filter(|it| scans::QUICK.contains(&it.case)) {
        bench.model = model;
        bench.projectors(case)?;
    }
    if let Some(Check { kernel, error, .. }) = bench.checks.iter().find(|check| !check.passes()) {
        let message = format!("its kernel \"{kernel}\" differs from the CPU's by {error:.1e}");
        return Err(Error::new(ErrorKind::Device, message));
    }
    passed.insert(target.name());
    Ok(())
}

/// Runs kernels, and returns their sum or 0.
type Work<'a> = &'a dyn Fn(&mut Device) -> Result<f64>;

struct Bench {
    /// The one under test, then the reference.
    devices: [Device; 2],
    model: Arc<Model>,
    /// How often each piece of work is run. Its shortest time counts.
    runs: usize,
    checks: Vec<Check>,
}

impl Bench {
    fn new(tested: &Target, reference: &Target, model: &Arc<Model>) -> Result<Self> {
        let folder = std::env::temp_dir();
        let devices = [tested.open(&folder)?, reference.open(&folder)?];
        Ok(Self { devices, model: Arc::clone(model), runs: 1, checks: Vec::new() })
    }

    /// Single precision places a footprint only to its epsilon times the detector's width, and each
    /// device rounds in its own way. The test values change by a quarter from pixel to pixel.
    fn tolerance(&self) -> f64 {
        TOLERANCE
            .max(0.25 * f64::from(f32::EPSILON) * self.model.columns.max(self.model.rows) as f64)
    }

    fn outcome(self, tested: &Target, reference: &Target) -> Outcome {
        Outcome {
            version: env!("CARGO_PKG_VERSION"),
            system: format!("{} on {}", std::env::consts::OS, std::env::consts::ARCH),
            device: tested.description(),
            gpu: tested.specification().cloned(),
            reference: reference.description(),
            tolerance: TOLERANCE,
            checks: self.checks,
        }
    }

    fn image(&self, buffer: usize, first: usize) -> Span {
        let (count, unit) = (self.model.ny - first, self.model.plane_len());
        Span { buffer, offset: 2, first, count, unit, fixed: None }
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
        if scans::HELICES.contains(&case) {
            let depth = self.model.nz as f32;
            fbp.turns =
                Turns { length: depth / 3.0, fade: 3.0, lowest: depth / 4.0, highest: depth };
            fbp.first_column = (self.model.columns / 5) as f32;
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
        let axes = std::array::from_fn(|pair| if pair < 3 { 0.7 + pair as f32 } else { 0.0 });
        for (kernel, weights, potential, z) in [
            ("z, l1", weights, Potential::L1, z),
            ("z, axes", axes, Potential::huber(0.2), self.image(1, 0)),
            ("z, Fair", weights, Potential::fair(0.2), z),
            ("z, 16-bit", weights, Potential::huber(0.2), in_16_bits(z)),
        ] {
            let update = UpdateZ { weights, potential, keep: 0.75, gain: 0.125 };
            self.compare(kernel, case, &[x, z], &|device| {
                device.update_z(&update, x, z).map(|()| 0.0)
            })?;
        }
        let metric = [[0.9, -0.2, 0.1], [-0.2, 0.5, 0.0], [0.1, 0.0, 1.3]];
        let potential = Potential::huber(0.2);
        let update = Isotropic { metric, potential, keep: 0.75, gain: 0.125, takes_length: 0 };
        self.compare("z, isotropic", case, &[x, z], &|device| {
            device.update_z_isotropic(&update, x, z).map(|()| 0.0)
        })?;
        let mask = Span { unit: z.unit.div_ceil(VOXELS_PER_WORD as usize), ..self.image(0, 1) };
        self.compare("mask", case, &[x, z], &|device| device.apply_mask(mask, z).map(|()| 0.0))?;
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

    fn rules(&mut self) -> Result<()> {
        macro_rules! check_rule {
            ($rule:ident, $arrays:literal) => {
                self.rule::<rules::$rule, $arrays>(stringify!($rule))?
            };
        }
        for_each_rule!(check_rule);
        Ok(())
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
            } else if N > 2 && R::ACCESS[N - 1] == Access::Read {
                operands[N - 1] = Operand::Repeated(Span { count: 1, ..spans[N - 1] });
            }
            self.compare(name, case, &spans, &|device| device.map(&rule, operands, counted))?;
        }
        Ok(())
    }

    /// Span n lies at the end of buffer n.
    fn compare(
        &mut self,
        kernel: &'static str,
        case: &'static str,
        spans: &[Span],
        work: Work,
    ) -> Result<()> {
        let sizes: Vec<_> = spans.iter().map(|span| span.bytes().end as u64).collect();
        let [tested, reference] = self.devices.each_mut().map(|device| -> Result<_> {
            device.prepare(&self.model, &sizes, &[])?;
            spans.iter().try_for_each(|&span| scramble(device, span))?;
            let (mut sum, mut seconds) = (0.0, f64::INFINITY);
            for _ in 0..self.runs {
                let start = Instant::now();
                sum = work(device)?;
                device.synchronise()?;
                seconds = seconds.min(start.elapsed().as_secs_f64());
            }
            let arrays = spans.iter().map(|&span| values(device, span));
            Ok((arrays.chain([Ok(vec![sum as f32])]).collect::<Result<Vec<_>>>()?, seconds))
        });
        let ((found, seconds), (wanted, reference_seconds)) = (tested?, reference?);
        let errors = found.iter().zip(&wanted).map(|(found, wanted)| relative_error(found, wanted));
        let error = errors.max_by(f64::total_cmp).unwrap_or(0.0);
        self.checks.push(Check {
            kernel,
            case,
            error,
            tolerance: self.tolerance(),
            seconds,
            reference_seconds,
            model_seconds: None,
        });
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
