//! Frames in the geometry's order, whatever order they are stored in.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use ndarray::{ArcArray, ArrayViewMut2, Axis, Ix3};

use crate::error::{Error, Result, ensure};
use crate::formats::{
    ArrayReader, BYTES_PER_FILE, MemoryReader, is_result, open_array, open_arrays,
};
use crate::geometry::MAX_VIEWS;
use crate::scan::describe::description::{Dimension, Projections};
use crate::scan::describe::settings::Spans;

/// Corrections hold a few whole frames, so a header must not claim one of any size.
const MAX_FRAME_PIXELS: u64 = 1 << 28;

/// Counting detectors mark their gaps and faulty pixels with the largest 32-bit integers, which
/// round to these. They are read as no counts.
const GAP_MARKS: [f32; 2] = [i32::MAX as f32, u32::MAX as f32];

/// For the view, the row and the column, the stored axis that runs along it.
type Order = [usize; 3];
const AS_STORED: Order = [0, 1, 2];

#[derive(Clone)]
enum Store {
    /// Arrays, patterns or folders, one after the other.
    Files(Vec<PathBuf>),
    Memory(ArcArray<f32, Ix3>),
}

/// Where frames are and how they are laid out. Holds no open file.
#[derive(Clone)]
pub(crate) struct Stack {
    store: Store,
    stored_shape: [usize; 3],
    order: Order,
    /// Whether rows and columns are reversed.
    flips: [bool; 2],
    /// The stored frames that are meant, if not all.
    frames: Option<Vec<usize>>,
    /// The folder for working copies. Clones share it, so that it reaches a scan that is calibrated.
    scratch: Arc<Mutex<Option<PathBuf>>>,
    pub buffer_bytes: u64,
    pub files: Vec<PathBuf>,
}

impl Stack {
    pub fn in_memory(array: ArcArray<f32, Ix3>) -> Self {
        Self {
            stored_shape: array.dim().into(),
            store: Store::Memory(array),
            order: AS_STORED,
            flips: [false; 2],
            frames: None,
            scratch: Arc::default(),
            buffer_bytes: 0,
            files: Vec::new(),
        }
    }

    /// Opens an array that is laid out as `projections` says. A 2D array is a sinogram, unless the
    /// scan has a single view.
    pub fn open(path: &Path, projections: &Projections, single_view: bool) -> Result<Self> {
        let reader = open_named(&[path.into()], projections, || open_array(path))?;
        refuse_results(&*reader)?;
        // With `frames`, one series of several has been picked.
        reader.remarks().iter().try_for_each(|it| it.tell(path, projections.frames.is_none()))?;
        let order = match (&projections.axes, reader.dimensions()) {
            (Some(axes), dimensions) => order_of(axes, dimensions).map_err(|e| e.in_file(path))?,
            (None, 2) if !single_view => [1, 0, 2],
            (None, _) => AS_STORED,
        };
        Self::over(&*reader, &[path.into()], order, projections)
            .select(&projections.frames, "frames")
    }

    /// Opens flats or darks for these projections: one frame, or several in either's axis order.
    pub fn open_references(&self, paths: &[PathBuf], projections: &Projections) -> Result<Self> {
        let reader = open_named(paths, projections, || open_arrays(paths.into()))?;
        refuse_results(&*reader)?;
        let path = &paths[0];
        if *path != projections.file {
            let is_whole = projections.flat_frames.is_none() && projections.dark_frames.is_none();
            reader.remarks().iter().try_for_each(|remark| remark.tell(path, is_whole))?;
        }
        let one_frame = if self.order[1] < self.order[2] { AS_STORED } else { [0, 2, 1] };
        let orders = match reader.dimensions() {
            3 => [self.order, one_frame, AS_STORED, AS_STORED],
            _ => [one_frame, self.order, AS_STORED, [1, 0, 2]],
        };
        let [_, rows, columns] = self.shape();
        let mut stacks =
            orders.into_iter().map(|order| Self::over(&*reader, paths, order, projections));
        stacks.find(|stack| stack.shape()[1..] == [rows, columns]).ok_or_else(|| {
            let [_, height, width] = reader.shape();
            Error::input(format_args!(
                "its frames have {height} rows and {width} columns, but the projections have {rows} \
                 and {columns}; flats and darks must be the size of the projections"
            ))
            .in_file(path)
        })
    }

    fn over(
        reader: &dyn ArrayReader,
        paths: &[PathBuf],
        order: Order,
        projections: &Projections,
    ) -> Self {
        Self {
            store: held(paths, projections)
                .map_or_else(|| Store::Files(paths.into()), Store::Memory),
            stored_shape: reader.shape(),
            order,
            flips: [projections.flip_rows, projections.flip_columns].map(|flip| flip == Some(true)),
            frames: None,
            scratch: Arc::default(),
            buffer_bytes: reader.buffer_bytes() + BYTES_PER_FILE * reader.files().len() as u64,
            files: reader.files(),
        }
    }

    /// Keeps only some frames. `key` names the setting.
    pub fn select(mut self, spans: &Option<Spans>, key: &str) -> Result<Self> {
        let count = self.shape()[0];
        ensure!(
            (1..=MAX_VIEWS).contains(&count),
            "{} holds {count} frames; give 1 to {MAX_VIEWS}",
            self.name()
        );
        let [_, rows, columns] = self.shape();
        ensure!(
            rows as u64 * columns as u64 <= MAX_FRAME_PIXELS,
            "{} has frames of {rows} × {columns} pixels, beyond the limit of {MAX_FRAME_PIXELS} in all; is its header damaged?",
            self.name()
        );
        if let Some(spans) = spans {
            self.frames = Some(spans.within(count, key)?.into_iter().flatten().collect());
        }
        Ok(self)
    }

    pub fn keep_one_frame_in(&mut self, step: usize) {
        let kept = (0..self.shape()[0]).step_by(step).map(|frame| self.stored_frame(frame));
        self.frames = Some(kept.collect());
    }

    pub fn transpose(&mut self) {
        self.order.swap(1, 2);
    }

    /// Frames, rows and columns.
    pub fn shape(&self) -> [usize; 3] {
        let [frames, rows, columns] = self.order.map(|axis| self.stored_shape[axis]);
        [self.frames.as_ref().map_or(frames, Vec::len), rows, columns]
    }

    pub fn name(&self) -> String {
        match &self.store {
            Store::Files(paths) => paths[0].display().to_string(),
            Store::Memory(_) => "the array".into(),
        }
    }

    pub fn held_bytes(&self) -> u64 {
        match &self.store {
            Store::Files(_) => 0,
            Store::Memory(array) => (array.len() * size_of::<f32>()) as u64,
        }
    }

    /// Names a pixel as the file counts it, before any flip.
    pub fn pixel_name(&self, frame: usize, row: usize, column: usize) -> String {
        let [_, rows, columns] = self.shape();
        let row = if self.flips[0] { rows - 1 - row } else { row };
        let column = if self.flips[1] { columns - 1 - column } else { column };
        format!("{}: view {}, row {row}, column {column}", self.name(), self.stored_frame(frame))
    }

    fn stored_frame(&self, frame: usize) -> usize {
        self.frames.as_ref().map_or(frame, |frames| frames[frame])
    }

    pub fn use_scratch(&self, folder: &Path) {
        *self.scratch.lock().unwrap_or_else(PoisonError::into_inner) = Some(folder.into());
    }

    pub fn reader(&self) -> Result<StackReader> {
        let mut reader: Box<dyn ArrayReader> = match &self.store {
            Store::Files(paths) => open_arrays(paths.clone())?,
            Store::Memory(array) => Box::new(MemoryReader(array.clone())),
        };
        ensure!(
            reader.shape() == self.stored_shape,
            "{} has changed since it was opened",
            self.name()
        );
        if let Some(folder) = &*self.scratch.lock().unwrap_or_else(PoisonError::into_inner) {
            reader.use_scratch(folder);
        }
        Ok(StackReader { stack: self.clone(), reader })
    }
}

/// The array that these names stand for, if they are not files'.
fn held(paths: &[PathBuf], projections: &Projections) -> Option<ArcArray<f32, Ix3>> {
    projections.arrays.get(paths.first()?).cloned()
}

fn open_named(
    paths: &[PathBuf],
    projections: &Projections,
    from_files: impl FnOnce() -> Result<Box<dyn ArrayReader>>,
) -> Result<Box<dyn ArrayReader>> {
    held(paths, projections).map_or_else(from_files, |array| Ok(Box::new(MemoryReader(array))))
}

/// A volume of ours may be named itself, or by its slices or its levels.
fn refuse_results(reader: &dyn ArrayReader) -> Result<()> {
    let files = reader.files();
    let mut places = files.first().into_iter().flat_map(|file| file.ancestors().take(2));
    places.find(|path| is_result(path)).map_or(Ok(()), |result| {
        Err(Error::input("this is a volume that pdfw wrote, and not a scan's frames; name those")
            .in_file(result))
    })
}

fn order_of(axes: &[Dimension], dimensions: usize) -> Result<Order> {
    let mut names = axes.to_vec();
    if dimensions < 3 {
        // A sinogram is read as [1, a, b], and that 1 is its row.
        names.retain(|name| *name != Dimension::Row);
        names.insert(0, Dimension::Row);
    }
    let order = [Dimension::View, Dimension::Row, Dimension::Column]
        .map(|wanted| names.iter().position(|name| *name == wanted));
    match order {
        [Some(view), Some(row), Some(column)] if names.len() == 3 => Ok([view, row, column]),
        _ => Err(Error::input(format_args!(
            "it has {dimensions} axes, so `axes` must name each of \"view\", {}and \"column\" once",
            if dimensions < 3 { "" } else { "\"row\" " }
        ))),
    }
}

/// An open [`Stack`].
pub(crate) struct StackReader {
    pub stack: Stack,
    reader: Box<dyn ArrayReader>,
}

impl StackReader {
    /// Reads whole rows of one frame.
    pub fn read(
        &mut self,
        frame: usize,
        rows: Range<usize>,
        mut out: ArrayViewMut2<f32>,
    ) -> Result<()> {
        let Stack { order, flips, .. } = self.stack;
        let first_row = if flips[0] { self.stack.shape()[1] - rows.end } else { rows.start };
        for axis in (0..2).filter(|&axis| flips[axis]) {
            out.invert_axis(Axis(axis));
        }
        let (mut origin, mut stored) = ([0; 3], [0; 3]);
        for (axis, start) in [self.stack.stored_frame(frame), first_row, 0].into_iter().enumerate()
        {
            origin[order[axis]] = start;
            stored[order[axis]] = axis;
        }
        self.reader.read(origin, out.view_mut().insert_axis(Axis(0)).permuted_axes(stored))?;
        out.mapv_inplace(|value| if GAP_MARKS.contains(&value) { 0.0 } else { value });
        Ok(())
    }
}
