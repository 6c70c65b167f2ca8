//! A folder or a pattern of files, stacked into one array.

use std::path::{Path, PathBuf};

use ndarray::{ArrayViewMut3, s};
use wildmatch::WildMatch;

use super::described::{Metadata, Remark};
use super::scratch::{Reordering, Scratch};
use super::tiling::values;
use super::{
    ArrayReader, Format, check_block, checked_shape, claim_memory, drop_results, numbering,
    open_array, open_file, unreadable,
};
use crate::error::{Error, Result, ensure};

/// Allows for the copies of each file's name.
pub(crate) const BYTES_PER_FILE: u64 = 2048;

/// Stands for any one digit, once in a pattern.
pub(crate) const DIGIT: &str = "[0-9]";

pub(super) fn is_pattern(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.to_string_lossy().contains(['*', '?']))
}

/// The array files in a folder, or the files that match `*` and `?` in the last part of a path
/// whatever their case, in natural order: 1, 2, 10.
pub(crate) fn frame_files(path: &Path) -> Result<Vec<PathBuf>> {
    matching_files(path).map_err(|error| error.in_file(path))
}

/// Whether a new `file` would be among the [`frame_files`] of `path`.
pub(super) fn would_match(path: &Path, file: &Path) -> bool {
    let (folder, pattern) = split_pattern(path);
    let real = |folder: &Path| Path::new(".").join(folder).canonicalize().ok();
    is_wanted(file, pattern.as_deref()) && file.parent().and_then(real) == real(folder)
}

fn split_pattern(path: &Path) -> (&Path, Option<Vec<WildMatch>>) {
    match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) if !path.is_dir() => {
            let with = |digit: u8| name.to_string_lossy().replacen(DIGIT, &digit.to_string(), 1);
            let patterns = (0..10).map(|digit| WildMatch::new_case_insensitive(&with(digit)));
            (folder, Some(patterns.collect()))
        }
        _ => (path, None),
    }
}

fn is_wanted(file: &Path, pattern: Option<&[WildMatch]>) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let matches = |patterns: &[WildMatch]| patterns.iter().any(|it| it.matches(&name));
    // macOS leaves a hidden `._name` beside each file that it copies.
    pattern.map_or(Format::of(file).is_some(), matches) && !name.starts_with('.') && !file.is_dir()
}

fn matching_files(path: &Path) -> Result<Vec<PathBuf>> {
    let (folder, pattern) = split_pattern(path);
    let listed = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
    ensure!(listed.is_dir(), "the folder {} does not exist; check the path", listed.display());
    let entries = listed.read_dir().map_err(unreadable)?;
    let entries = entries.enumerate().map(|(count, entry)| {
        claim_files(count).and_then(|()| Ok(folder.join(entry.map_err(unreadable)?.file_name())))
    });
    let mut listing = entries.collect::<Result<Vec<_>>>()?;
    let wanted = |listing: &[PathBuf]| -> Vec<_> {
        listing.iter().filter(|file| is_wanted(file, pattern.as_deref())).cloned().collect()
    };
    // Our volumes are no frames, but several of them may be the parts of one.
    let (all, count) = (wanted(&listing), listing.len());
    drop_results(&mut listing);
    let others = if listing.len() < count { wanted(&listing) } else { Vec::new() };
    let mut files = if others.is_empty() { all } else { others };
    let name =
        |file: &PathBuf| file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    files.sort_by(|a, b| alphanumeric_sort::compare_str(name(a), name(b)));
    ensure!(!files.is_empty(), "no array file is found there; check the path");
    if pattern.is_none() {
        // Pictures beside other arrays are previews of them.
        let is_array = |file: &PathBuf| Format::of(file) != Some(Format::Png);
        if files.iter().any(is_array) {
            files.retain(is_array);
        }
        // A flat or a dark among the frames would silently shift every view.
        if let [first, other, ..] = &numbering::series(files.clone())[..] {
            let (first, other) = (&first[0], &other[0]);
            return Err(Error::input(format_args!(
                "the folder holds more than one series, such as {} and {}; \
                 choose one with a pattern like \"name_*.tif\"",
                first.display(),
                other.display()
            )));
        }
    }
    Ok(files)
}

/// To be called before the names of so many files are held.
pub(crate) fn claim_files(count: usize) -> Result<()> {
    claim_memory(BYTES_PER_FILE * count as u64, format_args!("the names of {count} files"))
}

/// Stacks files along the first axis, in the order given. Each may hold one frame or several.
pub(crate) fn open_frames(files: Vec<PathBuf>) -> Result<Box<dyn ArrayReader>> {
    stack(files, open_file)
}

/// Stacks anything that [`open_array`] opens, in the order given.
pub(crate) fn open_arrays(paths: Vec<PathBuf>) -> Result<Box<dyn ArrayReader>> {
    stack(paths, open_array)
}

pub(super) fn stack(
    files: Vec<PathBuf>,
    open: impl Fn(&Path) -> Result<Box<dyn ArrayReader>> + Send + 'static,
) -> Result<Box<dyn ArrayReader>> {
    ensure!(!files.is_empty(), "the list of frames is empty");
    let first = open(&files[0])?;
    if files.len() == 1 {
        return Ok(first);
    }
    let [mut frames, rows, columns] = first.shape();
    let (mut ends, mut buffer_bytes) = (vec![frames], first.buffer_bytes());
    let mut metadata = Metadata {
        placement: first.placement(),
        files: first.files(),
        number: first.unscaled_number(),
        remarks: first.remarks(),
        ..Metadata::default()
    };
    drop(first);
    for file in &files[1..] {
        let reader = open(file)?;
        let [count, other_rows, other_columns] = reader.shape();
        ensure!(
            (other_rows, other_columns) == (rows, columns),
            "{}: it has {other_rows} × {other_columns} pixels, but {} has {rows} × {columns}; \
             choose files of one size with a pattern",
            file.display(),
            files[0].display()
        );
        frames += count;
        ends.push(frames);
        buffer_bytes = buffer_bytes.max(reader.buffer_bytes());
        metadata.files.extend(reader.files());
        if metadata.number.take_if(|number| Some(*number) != reader.unscaled_number()).is_some() {
            metadata.remarks.push(Remark::Doubt(format!(
                "{} holds another type of number than {}; check that both are frames of this scan",
                file.display(),
                files[0].display()
            )));
        }
        for remark in reader.remarks() {
            if !metadata.remarks.contains(&remark) {
                metadata.remarks.push(remark);
            }
        }
    }
    let shape = checked_shape(&[frames, rows, columns].map(|length| length as u64))?;
    let files = Files { paths: files, ends, open, current: None, scratch: Scratch::default() };
    let reordering = Reordering::new(shape, [1, rows, columns]);
    let stack =
        Stack { shape, buffer_bytes: buffer_bytes + reordering.buffer_bytes(), files, reordering };
    Ok(metadata.around(Box::new(stack)))
}

struct Stack<F> {
    shape: [usize; 3],
    buffer_bytes: u64,
    files: Files<F>,
    reordering: Reordering,
}

struct Files<F> {
    paths: Vec<PathBuf>,
    /// The frame after the last of each file.
    ends: Vec<usize>,
    open: F,
    /// Only one file is open at a time, as a process may hold fewer than a scan has.
    current: Option<(usize, Box<dyn ArrayReader>)>,
    scratch: Scratch,
}

impl<F: Fn(&Path) -> Result<Box<dyn ArrayReader>>> Files<F> {
    fn read(&mut self, origin: [usize; 3], mut out: ArrayViewMut3<f32>) -> Result<()> {
        let [first, row, column] = origin;
        let (mut frame, end) = (first, first + out.dim().0);
        while frame < end {
            let index = self.ends.partition_point(|&end| end <= frame);
            let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
            let reader = match self.current.take().filter(|(open, _)| *open == index) {
                Some((_, reader)) => reader,
                None => self.scratch.pass_to((self.open)(&self.paths[index])?),
            };
            let next = end.min(self.ends[index]);
            let part = out.slice_mut(s![frame - first..next - first, .., ..]);
            self.current.insert((index, reader)).1.read([frame - start, row, column], part)?;
            frame = next;
        }
        Ok(())
    }
}

impl<F: Fn(&Path) -> Result<Box<dyn ArrayReader>> + Send> ArrayReader for Stack<F> {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn dimensions(&self) -> usize {
        3
    }

    fn read(&mut self, origin: [usize; 3], out: ArrayViewMut3<f32>) -> Result<()> {
        let size @ [frames, rows, columns] = out.dim().into();
        check_block(self.shape, origin, size)?;
        // Where each file is a sinogram, a view is one line from every file.
        let across = frames > 1 && rows.min(columns) == 1;
        let waste =
            if across { values([frames, self.shape[1], self.shape[2]]) - values(size) } else { 0 };
        let first = self.files.paths[0].clone();
        self.reordering.read(&first, waste, origin, out, |origin, out| self.files.read(origin, out))
    }

    fn buffer_bytes(&self) -> u64 {
        self.buffer_bytes
    }

    fn use_scratch(&mut self, folder: &Path) {
        self.reordering.use_scratch(folder);
        self.files.scratch = Scratch::at(folder);
    }
}
