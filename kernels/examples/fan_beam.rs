//! Algorithm 1 on a small fan-beam problem, in static buffers and with no allocator.
//!
//!     cargo run --package pdfw-kernels --example fan_beam
//!
//! `cargo ptx bare-metal` builds it for a Cortex-M4F, where its buffers take 17 kB. There it
//! starts at `_start`, which a board's own reset handler would call.

#![cfg_attr(target_os = "none", no_std, no_main)]

use core::f32::consts::TAU;
use core::sync::atomic::{AtomicBool, Ordering};

use pdfw_kernels::footprint::{Purpose, Upright};
use pdfw_kernels::schedule::Steps;
use pdfw_kernels::solver::{Buffers, Error, Operator, Problem, Solver};
use pdfw_kernels::stencil::Shape;

/// The image has this many pixels a side, each of size 1.
const SIDE: usize = 32;
const VIEWS: usize = 12;
const COLUMNS: usize = 48;
const SOURCE_TO_AXIS: f32 = 80.0;
const SOURCE_TO_DETECTOR: f32 = 120.0;
const PITCH: f32 = 1.25;
const LAMBDA: f32 = 0.3;
const ITERATIONS: usize = 300;

/// Two discs, each as x, y, radius and the value that it adds.
const DISCS: [[f32; 4]; 2] = [[0.5, -1.0, 12.0, 1.0], [5.0, 2.0, 3.5, 1.0]];

type Image = [f32; SIDE * SIDE];
type Sinogram = [f32; VIEWS * COLUMNS];

/// All the memory of the algorithm, under the paper's names.
struct Memory {
    x: Image,
    x_bar: Image,
    z: Image,
    b: Sinogram,
    t: Sinogram,
}

/// The one set of buffers, which only the first caller gets.
fn take_buffers() -> Option<&'static mut Memory> {
    static IS_TAKEN: AtomicBool = AtomicBool::new(false);
    static mut BUFFERS: Memory = Memory {
        x: [0.0; SIDE * SIDE],
        x_bar: [0.0; SIDE * SIDE],
        z: [0.0; SIDE * SIDE],
        b: [0.0; VIEWS * COLUMNS],
        t: [0.0; VIEWS * COLUMNS],
    };
    let buffers = &raw mut BUFFERS;
    // SAFETY: the flag lets one caller through, so this is the only reference.
    (!IS_TAKEN.swap(true, Ordering::AcqRel)).then(|| unsafe { &mut *buffers })
}

/// The unit vectors along the detector and along the central ray of a view.
fn directions(view: usize) -> [[f32; 2]; 2] {
    let (sin, cos) = libm::sincosf(TAU * view as f32 / VIEWS as f32);
    [[cos, sin], [-sin, cos]]
}

/// A view as the kernels take it: seen from pixel (0, 0), in units of the detector's distance.
fn upright(view: usize) -> Upright {
    let corner = (1.0 - SIDE as f32) / 2.0;
    let [across, depth] = directions(view);
    let on_grid = |[x, y]: [f32; 2], at_axis: f32| {
        [x, y, (x + y) * corner + at_axis].map(|length| length / SOURCE_TO_DETECTOR)
    };
    Upright {
        across: on_grid(across, 0.0),
        depth: on_grid(depth, SOURCE_TO_AXIS),
        focal: SOURCE_TO_DETECTOR / PITCH,
        centre_column: COLUMNS as f32 / 2.0,
        rows_per_slice: 1.0,
        voxel: [1.0; 2],
        ..bytemuck::Zeroable::zeroed()
    }
}

/// The elements of A for one view and one pixel, each with its detector column.
fn footprint(view: &Upright, pixel: usize) -> impl Iterator<Item = (usize, f32)> {
    let (i, j) = ((pixel % SIDE) as f32, (pixel / SIDE) as f32);
    let (profile, gain) = view.across_columns(i, j, &Purpose::MATCHED);
    let columns = profile.start() as usize..COLUMNS.min(profile.end() as usize + 1);
    columns.map(move |column| (column, gain * profile.share(column as f32)))
}

/// A, whose elements are worked out whenever they are needed.
struct Fan([Upright; VIEWS]);

impl Operator for Fan {
    fn project(&self, x: &[f32], mut take: impl FnMut(usize, f32)) {
        for (view, first) in self.0.iter().zip((0..).step_by(COLUMNS)) {
            let mut line = [0.0; COLUMNS];
            for (pixel, value) in x.iter().enumerate() {
                footprint(view, pixel).for_each(|(column, a)| line[column] += a * value);
            }
            (first..).zip(line).for_each(|(ray, sum)| take(ray, sum));
        }
    }

    fn backproject(&self, t: &[f32], mut take: impl FnMut(usize, f32)) {
        for pixel in 0..SIDE * SIDE {
            let of_view = |(view, line): (&Upright, &[f32])| -> f32 {
                footprint(view, pixel).map(|(column, a)| a * line[column]).sum()
            };
            take(pixel, self.0.iter().zip(t.chunks(COLUMNS)).map(of_view).sum());
        }
    }
}

/// Minimises ½ ‖Ax − b‖² + λ ‖Dx‖₁ over x ≥ 0, with the paper's steps S2.
fn reconstruct(Memory { x, x_bar, z, b, t }: &mut Memory) -> Result<(), Error> {
    let shape = Shape { counts: [SIDE as u32, SIDE as u32, 1] };
    let mut problem = Problem::new(Fan(core::array::from_fn(upright)), shape, b, LAMBDA);
    problem.bounds.min = 0.0;
    let mut solver = Solver::new(problem, Buffers { x, x_bar: Some(x_bar), z, t })?;
    let norm = solver.norm_bound();
    (0..ITERATIONS).try_for_each(|k| solver.step(Steps::s2(k, norm)))
}

/// The exact integral of the discs along one ray.
fn line_integral(view: usize, column: usize) -> f32 {
    let [across, depth] = directions(view);
    let aside = (column as f32 + 0.5 - COLUMNS as f32 / 2.0) * PITCH / SOURCE_TO_DETECTOR;
    let chord = |[x, y, radius, value]: [f32; 4]| {
        let (u, v) = (x * across[0] + y * across[1], x * depth[0] + y * depth[1] + SOURCE_TO_AXIS);
        let miss = (u - aside * v) / libm::hypotf(1.0, aside);
        2.0 * value * libm::sqrtf((radius * radius - miss * miss).max(0.0))
    };
    DISCS.map(chord).iter().sum()
}

/// The discs' mean over a pixel, from 4 × 4 points.
fn truth(pixel: usize) -> f32 {
    let place =
        |index: usize, part: usize| (4 * index + part) as f32 / 4.0 + 0.125 - SIDE as f32 / 2.0;
    let at = |point: usize| -> f32 {
        let (px, py) = (place(pixel % SIDE, point % 4), place(pixel / SIDE, point / 4));
        let inside =
            DISCS.iter().filter(|[x, y, radius, _]| libm::hypotf(px - x, py - y) < *radius);
        inside.map(|disc| disc[3]).sum()
    };
    (0..16).map(at).sum::<f32>() / 16.0
}

/// Scans the discs, reconstructs them, and returns the RMS error.
fn scan_and_reconstruct(buffers: &mut Memory) -> Result<f32, Error> {
    for (ray, b) in buffers.b.iter_mut().enumerate() {
        *b = line_integral(ray / COLUMNS, ray % COLUMNS);
    }
    reconstruct(buffers)?;
    let errors = buffers.x.iter().enumerate().map(|(pixel, x)| x - truth(pixel));
    Ok(libm::sqrtf(errors.map(|error| error * error).sum::<f32>() / (SIDE * SIDE) as f32))
}

#[cfg(not(target_os = "none"))]
fn main() {
    let buffers = take_buffers().expect("they are taken only here");
    let error = scan_and_reconstruct(buffers).expect("the buffers suit the problem");
    for row in buffers.x.chunks(SIDE).rev() {
        let shade =
            |value: &f32| ["  ", "..", "++", "##", "@@"][((2.0 * value + 0.5) as usize).min(4)];
        println!("{}", row.iter().map(shade).collect::<String>());
    }
    println!("RMS error {error:.3}, in {} bytes of buffers", size_of::<Memory>());
}

#[cfg(target_os = "none")]
#[unsafe(no_mangle)]
extern "C" fn _start() -> ! {
    core::hint::black_box(take_buffers().map(scan_and_reconstruct));
    loop {}
}

#[cfg(target_os = "none")]
#[panic_handler]
fn halt(_: &core::panic::PanicInfo) -> ! {
    loop {}
}

#[test]
fn twelve_views_give_back_the_discs() {
    let error = scan_and_reconstruct(take_buffers().unwrap()).unwrap();
    // The discs' own RMS is 0.7.
    assert!(error < 0.05, "{error}");
    assert!(take_buffers().is_none());
}
