//! From scanners' own files to volumes, through the command line.

mod balls;
mod beamlines;
mod laboratory;
mod phoenix;
mod rtk;
mod synchrotron;
mod tescan;
mod tilt_series;
mod zeiss;

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Command;

use ndarray::{Array3, ArrayView, Dimension};
use serde_json::Value;

/// A scratch folder that commands run in.
struct Desk(tempfile::TempDir);

impl Desk {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }

    /// Runs `pdfw COMMAND INPUT OPTIONS --json`: its exit status, its result and its messages.
    fn attempt(
        &self,
        command: &str,
        input: impl AsRef<Path>,
        options: &str,
    ) -> (i32, Value, String) {
        let mut pdfw = Command::new(env!("CARGO_BIN_EXE_pdfw"));
        pdfw.current_dir(self.0.path()).arg(command).arg(input.as_ref());
        let output = pdfw.args(options.split_whitespace()).arg("--json").output().unwrap();
        let result = serde_json::from_slice(&output.stdout).unwrap_or_default();
        (output.status.code().unwrap(), result, String::from_utf8(output.stderr).unwrap())
    }

    #[track_caller]
    fn run(&self, command: &str, input: impl AsRef<Path>, options: &str) -> (Value, String) {
        let (status, result, messages) = self.attempt(command, input, options);
        assert_eq!(status, 0, "{messages}");
        (result, messages)
    }

    #[track_caller]
    fn fbp(&self, input: impl AsRef<Path>, options: &str) -> Image {
        self.run("reconstruct", input, &format!("--algorithm fbp -o volume.mha {options}"));
        Image::read(&self.path("volume.mha"))
    }

    /// Writes the scan file of a scanner's file, with `counts` voxels of one size along x, y and z.
    #[track_caller]
    fn scan_file(&self, input: impl AsRef<Path>, [nx, ny, nz]: [usize; 3], size: f64) -> PathBuf {
        fs::remove_file(self.path("written.toml")).ok();
        self.run("inspect", input, "-o written.toml");
        let text = fs::read_to_string(self.path("written.toml")).unwrap();
        let volume =
            format!("nx = {nx}\nny = {ny}\nnz = {nz}\ndx = {size}\ndy = {size}\ndz = {size}");
        self.write("written.toml", format!("{text}[volume]\n{volume}"))
    }
}

/// A MetaImage of floats.
#[derive(PartialEq)]
struct Image {
    values: Array3<f32>,
    /// Along x, y and z, which are the array's axes in reverse.
    origin: Vec<f64>,
    spacing: Vec<f64>,
}

impl Image {
    fn read(path: &Path) -> Self {
        let bytes = fs::read(path).unwrap();
        let header = String::from_utf8_lossy(&bytes[..bytes.len().min(1 << 20)]).into_owned();
        let field =
            |key: &str| header.lines().find_map(|line| line.strip_prefix(&format!("{key} = ")));
        let numbers = |key: &str| -> Vec<f64> {
            field(key).unwrap().split_whitespace().map(|word| word.parse().unwrap()).collect()
        };
        let shape = [2, 1, 0].map(|axis| numbers("DimSize")[axis] as usize);
        let mut data = Vec::new();
        match field("ElementDataFile").unwrap() {
            "LOCAL" => data.extend(&bytes[bytes.len() - 4 * shape.iter().product::<usize>()..]),
            name => {
                let packed = fs::File::open(path.with_file_name(name)).unwrap();
                flate2::read::ZlibDecoder::new(packed).read_to_end(&mut data).unwrap();
            }
        }
        let values = data.as_chunks().0.iter().map(|&word| f32::from_le_bytes(word)).collect();
        let values = Array3::from_shape_vec(shape, values).unwrap();
        Self { values, origin: numbers("Offset"), spacing: numbers("ElementSpacing") }
    }

    fn position(&self, (k, j, i): (usize, usize, usize)) -> [f64; 3] {
        [0, 1, 2].map(|axis| self.origin[axis] + self.spacing[axis] * [i, j, k][axis] as f64)
    }
}

/// The norm of the difference over the norm of `expected`.
fn relative_error<D: Dimension>(found: ArrayView<f32, D>, expected: ArrayView<f32, D>) -> f32 {
    ((&found - &expected).pow2().sum() / expected.pow2().sum()).sqrt()
}

fn axis_in(record: &Value) -> f64 {
    record["detector"]["centre_column"].as_f64().unwrap()
}
