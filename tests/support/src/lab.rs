//! Simulated scans in a scratch folder, and runs of the `pdfw` program on them.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};

use serde_json::Value;

/// A small scan: lines for its `[geometry]` and `[detector]` tables.
#[derive(Clone, Copy, Debug)]
pub struct Setting(pub &'static str, pub &'static str);

const CONE: &str = "beam = 'cone'\nsource_to_axis = 500.0\nsource_to_detector = 900.0";

impl Setting {
    pub const CONE: Self = Self(CONE, "");
    pub const ARC: Self = Self(CONE, "shape = 'arc'\ncentre_row = 3.2");
    pub const OFFSET: Self = Self(CONE, "centre_column = 12.0");
    pub const TILTED: Self = Self(CONE, "roll = 4.0");
    pub const PARALLEL: Self = Self("beam = 'parallel'", "");
    pub const FAN: Self =
        Self("beam = 'fan'\nsource_to_axis = 500.0\nsource_to_detector = 900.0", "");
    pub const HELIX: Self =
        Self("beam = 'cone'\nsource_to_axis = 500.0\nsource_to_detector = 900.0\nfeed = 60.0", "");
}

/// A folder with `scan.toml`, in which commands run.
pub struct Lab {
    program: &'static str,
    folder: tempfile::TempDir,
}

impl Lab {
    /// `parent` must be on a disk, for scratch files' sake.
    pub fn new(program: &'static str, parent: &str) -> Self {
        Self { program, folder: tempfile::tempdir_in(parent).unwrap() }
    }

    /// Describes a scan of these views, rows and columns, and these voxels along z, y and x.
    pub fn describe(&self, Setting(beam, detector): Setting, data: [usize; 3], voxels: [usize; 3]) {
        let ([views, rows, columns], [nz, ny, nx]) = (data, voxels);
        let turns = if beam.contains("feed") { 2.0 } else { 1.0 };
        let (step, pitch) = (360.0 * turns / views as f64, 720.0 / columns as f64);
        let (row_pitch, width, height) =
            (200.0 / rows as f64, 320.0 / nx as f64, 110.0 / nz as f64);
        let text = format!(
            "version = 1\n[projections]\nfile = 'b.npy'\n\
             [geometry]\n{beam}\nangles = {{ step = {step:?}, count = {views} }}\n\
             [detector]\n{detector}\nrows = {rows}\ncolumns = {columns}\n\
             column_pitch = {pitch:?}\nrow_pitch = {row_pitch:?}\n\
             [volume]\nnx = {nx}\nny = {ny}\nnz = {nz}\ndx = {width:?}\ndy = {width:?}\ndz = {height:?}\n"
        );
        fs::write(self.path("scan.toml"), text).unwrap();
    }

    /// [`describe`](Self::describe)s a scan, and simulates a torso in it.
    pub fn scan(self, setting: Setting, data: [usize; 3], voxels: [usize; 3]) -> Self {
        self.describe(setting, data, voxels);
        self.run("simulate scan.toml -o b.npy");
        self
    }

    /// A scan that takes milliseconds, with no two sizes alike.
    pub fn small(self, setting: Setting) -> Self {
        self.scan(setting, [26, 14, 46], [14, 37, 35])
    }

    /// Gives the rays uneven weights.
    pub fn weighted(self) -> Self {
        let mut bytes = fs::read(self.path("b.npy")).unwrap();
        let start = bytes.len() - 4 * self.values("b.npy").len();
        for (index, word) in bytes[start..].chunks_mut(4).enumerate() {
            word.copy_from_slice(&(0.2 + (index * 7 % 11) as f32 / 8.0).to_le_bytes());
        }
        fs::write(self.path("w.npy"), bytes).unwrap();
        self.edit("[projections]", "[projections]\nweights = 'w.npy'");
        self
    }

    /// Replaces a part of the scan file.
    pub fn edit(&self, old: &str, new: &str) {
        let text = fs::read_to_string(self.path("scan.toml")).unwrap();
        assert!(text.contains(old));
        fs::write(self.path("scan.toml"), text.replace(old, new)).unwrap();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The names in the folder, sorted.
    pub fn files(&self) -> Vec<String> {
        let entries = fs::read_dir(self.folder.path()).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// The elements of an .npy file that pdfw wrote.
    pub fn values(&self, name: &str) -> Vec<f32> {
        let bytes = fs::read(self.path(name)).unwrap();
        let start = 10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]]));
        bytes[start..].as_chunks().0.iter().map(|&word| f32::from_le_bytes(word)).collect()
    }

    /// The norm of the difference between two files, over that of the second.
    pub fn difference(&self, found: &str, expected: &str) -> f64 {
        let (found, expected) = (self.values(found), self.values(expected));
        assert_eq!(found.len(), expected.len());
        let squares = |values: &mut dyn Iterator<Item = f32>| {
            values.map(|value| f64::from(value).powi(2)).sum::<f64>()
        };
        let apart = squares(&mut found.iter().zip(&expected).map(|(a, b)| a - b));
        (apart / squares(&mut expected.into_iter())).sqrt()
    }

    /// A command line, in which the word `pdfw` is the program.
    pub fn command(&self, line: &str) -> Command {
        let mut words =
            line.split_whitespace().map(|word| if word == "pdfw" { self.program } else { word });
        let mut command = Command::new(words.next().unwrap());
        command.args(words).current_dir(self.folder.path());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Runs pdfw, which must succeed, and returns its JSON.
    #[track_caller]
    pub fn run(&self, arguments: &str) -> Value {
        result(self.command(&format!("pdfw {arguments} --json")).output().unwrap())
    }

    /// Runs pdfw, which must exit with status 2, and returns its messages.
    #[track_caller]
    pub fn refusal(&self, arguments: &str) -> String {
        let output = self.command(&format!("pdfw {arguments}")).output().unwrap();
        let messages = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(2), "{arguments}: {messages}");
        messages
    }
}

/// The JSON of a run that must have succeeded.
#[track_caller]
pub fn result(output: Output) -> Value {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

/// Reads a child's messages up to a line with these words, and returns what follows them in it.
#[track_caller]
pub fn wait_for(child: &mut Child, words: &str) -> String {
    let (mut seen, stderr) = (String::new(), child.stderr.as_mut().unwrap());
    for line in BufReader::with_capacity(1, stderr).lines().map(Result::unwrap) {
        match line.split_once(words) {
            Some((_, rest)) => return rest.into(),
            None => seen += &(line + "\n"),
        }
    }
    panic!("it ended without saying \"{words}\":\n{seen}");
}

/// Runs a command that prints JSON, and returns that and the peak resident bytes of its largest
/// process.
#[cfg(target_os = "linux")]
#[track_caller]
pub fn with_peak(command: Command) -> (Value, u64) {
    let (output, peak) = output_and_peak(command);
    (result(output), peak)
}

/// The same for a command that may fail.
#[cfg(target_os = "linux")]
pub fn output_and_peak(mut command: Command) -> (Output, u64) {
    use std::os::unix::process::ExitStatusExt;

    // A child's peak starts from its parent's, which this resets to what the parent holds now.
    std::fs::write("/proc/self/clear_refs", "5").ok();
    #[expect(clippy::zombie_processes, reason = "wait4 reaps it")]
    let mut child = command.spawn().unwrap();
    let stdout = std::io::read_to_string(child.stdout.take().unwrap()).unwrap().into();
    let stderr = std::io::read_to_string(child.stderr.take().unwrap()).unwrap().into();
    let mut status = 0;
    // SAFETY: `rusage` is plain numbers, and both pointers are to live locals.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        assert!(libc::wait4(child.id() as i32, &mut status, 0, &mut usage) > 0);
        usage
    };
    let status = std::process::ExitStatus::from_raw(status);
    (Output { status, stdout, stderr }, usage.ru_maxrss as u64 * 1024)
}

/// Sends a signal to a process that the test started.
#[cfg(target_os = "linux")]
pub fn signal(process: u32, signal: i32) {
    // SAFETY: `kill` takes two integers.
    assert_eq!(unsafe { libc::kill(process as i32, signal) }, 0);
}
