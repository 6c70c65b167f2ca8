//! Small scans written to a scratch folder, and read back.

mod alignment;
mod angles;
mod faults;
mod folders;
mod nexus;
mod phase;
mod pixels;
mod scan_file;
mod unstated;
mod vendors;

use std::cell::RefCell;
use std::fs;
use std::path::PathBuf;

use ndarray::{Array, Array3, Dimension, s};

use super::{Preparation, Scan};
use crate::error::{ErrorKind, Result};
use crate::geometry::{Geometry, Vector};

/// A parallel beam of unit pixels that lacks only its `angles`.
const PARALLEL: &str = "[detector]\ncolumn_pitch = 1.0\n[geometry]\nbeam = \"parallel\"\n";

struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::Builder::new().prefix("pdfw é ").tempdir().unwrap())
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        path
    }

    fn npy<D: Dimension>(&self, name: &str, array: &Array<f32, D>) {
        let shape: String = array.shape().iter().map(|length| format!("{length},")).collect();
        let header = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': ({shape}), }}");
        let mut bytes = b"\x93NUMPY\x01\x00\x76\x00".to_vec();
        bytes.extend(format!("{header:117}\n").bytes());
        bytes.extend(array.iter().flat_map(|value| value.to_le_bytes()));
        self.write(name, bytes);
    }

    fn open(&self, scan_file: &str) -> Result<Scan> {
        Scan::open(self.write("scan.toml", scan_file))
    }

    /// Opens `p.npy` as a parallel beam at one degree a view, with more lines under [projections].
    fn parallel(&self, more: &str) -> Result<Scan> {
        self.open(&format!(
            "{PARALLEL}angles = {{ step = 1.0 }}\n[projections]\nfile = 'p.npy'\n{more}"
        ))
    }
}

/// An array in which every value is different and positive.
fn ramp(shape: [usize; 3]) -> Array3<f32> {
    Array3::from_shape_fn(shape, |(v, r, c)| {
        0.1 + 0.1 * v as f32 + 0.03 * r as f32 + 0.007 * c as f32
    })
}

/// All line integrals and weights, read `band` rows at a time.
fn read_in_bands(scan: &Scan, band: usize) -> Result<[Array3<f32>; 2]> {
    let shape = scan.geometry().shape();
    let (mut values, mut weights) = (Array3::zeros(shape), Array3::zeros(shape));
    let mut frames = scan.frames()?;
    for view in (0..shape[0]).rev() {
        for start in (0..shape[1]).step_by(band) {
            let rows = start..(start + band).min(shape[1]);
            let part = s![view, rows.clone(), ..];
            frames.read(view, rows, values.slice_mut(part), Some(weights.slice_mut(part)))?;
        }
    }
    Ok([values, weights])
}

fn read(scan: &Scan) -> Result<Array3<f32>> {
    read_in_bands(scan, scan.geometry().rows).map(|[values, _]| values)
}

#[track_caller]
fn assert_close(found: &Array3<f32>, expected: &Array3<f32>, tolerance: f32) {
    assert_eq!(found.dim(), expected.dim());
    for ((at, found), expected) in found.indexed_iter().zip(expected) {
        assert!((found - expected).abs() <= tolerance, "{found} at {at:?}, expected {expected}");
    }
}

#[track_caller]
fn assert_refused<T>(result: Result<T>, words: &[&str]) {
    let error = result.err().expect("an error");
    assert_eq!(error.kind(), ErrorKind::Input);
    for word in words {
        assert!(error.to_string().contains(word), "`{word}` is not in: {error}");
    }
}

/// The exact line integrals of a few off-centre rods and balls within 25 of the axis.
fn project(geometry: &Geometry) -> Array3<f32> {
    let rod = f64::INFINITY;
    let bodies = [
        ([2.0, -1.0, 0.0], 21.0, rod, 0.02),
        ([-9.0, 6.0, 0.0], 5.0, rod, 0.04),
        ([11.0, 8.0, 1.0], 3.0, 30.0, 0.08),
        ([4.0, -12.0, -1.0], 6.0, 9.0, -0.015),
    ];
    Array3::from_shape_fn(geometry.shape(), |(view, row, column)| {
        let (point, direction) = geometry.ray(view, row as f64, column as f64);
        let chords = bodies.iter().map(|&(centre, radius, height, value)| {
            let axes = Vector::new(radius, radius, height);
            let (p, d) = ((point - Vector::from(centre)) / axes, direction / axes);
            let reach = p.dot(d).powi(2) - d.length_squared() * (p.length_squared() - 1.0);
            value * 2.0 * reach.max(0.0).sqrt() / d.length_squared()
        });
        chords.sum::<f64>() as f32
    })
}

/// Adds seeded Gaussian noise.
fn noisy<D: Dimension>(array: Array<f32, D>, sigma: f32) -> Array<f32, D> {
    use rand_distr::Distribution;
    let mut random = rand_pcg::Pcg32::new(7, 11);
    let noise = rand_distr::Normal::new(0.0, sigma).unwrap();
    array.map(|value| value + noise.sample(&mut random))
}

fn flags(line: &str) -> Preparation {
    #[derive(clap::Parser)]
    struct Line {
        #[command(flatten)]
        preparation: Preparation,
    }
    <Line as clap::Parser>::parse_from(["pdfw"].into_iter().chain(line.split_whitespace()))
        .preparation
}

/// What `work` returns, and what it logs on this thread.
fn logged<T>(work: impl FnOnce() -> T) -> (T, String) {
    thread_local!(static LINES: RefCell<String> = RefCell::default());
    struct Recorder;
    impl log::Log for Recorder {
        fn enabled(&self, _: &log::Metadata) -> bool {
            true
        }
        fn log(&self, record: &log::Record) {
            LINES.with_borrow_mut(|lines| {
                *lines += &format!("{}: {}\n", record.level(), record.args())
            });
        }
        fn flush(&self) {}
    }
    log::set_logger(&Recorder).ok();
    log::set_max_level(log::LevelFilter::Info);
    LINES.take();
    (work(), LINES.take())
}
