//! Virtual datasets, which are pieced together from others.
//!
//! The crate would build the whole dataset for each block, and pass over a missing source.

use std::path::{Path, PathBuf};

use ndarray::{ArrayViewMut3, s};
use rust_hdf5::dataset::FillValue;
use rust_hdf5::{H5Dataset, Selection, VirtualMapping};

use super::Node;
use super::dataset::last_three;
use crate::error::Result;
use crate::formats::guard::guarded;
use crate::formats::scratch::Scratch;
use crate::formats::{ArrayReader, check_block, claim_memory};
use crate::geometry::MAX_VIEWS;

/// A rectangle in one frame.
#[derive(Clone, Copy)]
struct Patch {
    origin: [usize; 3],
    size: [usize; 2],
}

/// A patch of the virtual dataset, and where it comes from.
struct Piece {
    patch: Patch,
    mapping: usize,
    source_origin: [usize; 3],
}

struct Mosaic {
    node: Node,
    mappings: Vec<VirtualMapping>,
    /// In the order of their frames.
    pieces: Vec<Piece>,
    /// Only one source is open at a time.
    current: Option<(usize, Box<dyn ArrayReader>)>,
    shape: [usize; 3],
    dimensions: usize,
    fill: f32,
    buffer_bytes: u64,
    files: Vec<PathBuf>,
    scratch: Scratch,
}

fn source(node: &Node, mapping: &VirtualMapping) -> Result<Node> {
    let root = match mapping.source_file_name.replace("%%", "%").as_str() {
        "." => node.at(String::new()),
        name => node.other_file(name)?,
    };
    node.link_target(&root, &mapping.source_dset_name.replace("%%", "%"), &mut 0)
}

/// Fails if a dataset is virtual and one of its sources is missing.
pub(super) fn check_sources(node: &Node, dataset: &H5Dataset) -> Result<()> {
    let mappings = guarded(|| dataset.virtual_mappings()).unwrap_or_default();
    mappings.iter().try_for_each(|mapping| source(node, mapping).map(drop))
}

fn open_source(source: &Node) -> Result<Box<dyn ArrayReader>> {
    thread_local! {
        static DEPTH: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
    }
    /// Sources may be virtual themselves, and a damaged file may make them form a loop.
    const MAX_DEPTH: usize = 4;
    let depth = DEPTH.get();
    if depth == MAX_DEPTH {
        return Err(source.error("the virtual datasets here form a loop; repair the file"));
    }
    DEPTH.set(depth + 1);
    let reader = source.array();
    DEPTH.set(depth);
    reader
}

/// The patches of a selection, in the order in which HDF5 pairs them with another's.
fn patches(selection: &Selection, lengths: &[usize]) -> Option<Vec<Patch>> {
    let shape = last_three(lengths, 1);
    let lengths: Vec<_> = lengths.iter().map(|&length| length as u64).collect();
    let mut patches = Vec::new();
    for (start, count) in guarded(|| selection.to_boxes(&lengths)).ok()? {
        let origin = last_three(&start, 0).map(|index| index as usize);
        let size = last_three(&count, 1).map(|length| length as usize);
        check_block(shape, origin, size).ok().filter(|()| patches.len() <= MAX_VIEWS)?;
        let ([first, row, column], [frames, rows, columns]) = (origin, size);
        let patch = |frame| Patch { origin: [frame, row, column], size: [rows, columns] };
        patches.extend((first..first + frames).map(patch));
    }
    patches.sort_by_key(|patch| patch.origin);
    Some(patches)
}

pub(super) fn open(node: &Node, dataset: &H5Dataset) -> Result<Box<dyn ArrayReader>> {
    let (shape, element) = (node.checked_shape(dataset)?, node.element(dataset)?);
    let mappings = node.decode(|| dataset.virtual_mappings())?;
    let (mut pieces, mut files, mut buffer_bytes) = (Vec::new(), vec![node.file.path.clone()], 0);
    for (index, mapping) in mappings.iter().enumerate() {
        let source = source(node, mapping)?;
        let reader = open_source(&source)?;
        buffer_bytes = reader.buffer_bytes().max(buffer_bytes);
        files.extend(reader.files());
        let frames = pieces.len() + reader.shape()[0].max(shape[0]);
        claim_memory(4 * (frames * size_of::<Piece>()) as u64, "this virtual dataset")?;
        let here = patches(&mapping.virtual_selection, &node.shape()?);
        let there = patches(&mapping.source_selection, &source.shape()?);
        let size = |patch: &Patch| patch.size;
        let pairs = here.zip(there).filter(|(a, b)| a.iter().map(size).eq(b.iter().map(size)));
        let Some((here, there)) = pairs else {
            return Err(node.error(format_args!(
                "this virtual dataset does not map frames of {} onto frames of the same size; \
                 name that dataset itself, or copy the values into an ordinary one",
                source.location().display()
            )));
        };
        let piece =
            |(patch, from): (_, Patch)| Piece { patch, mapping: index, source_origin: from.origin };
        pieces.extend(here.into_iter().zip(there).map(piece));
    }
    pieces.sort_by_key(|piece| piece.patch.origin[0]);
    files.dedup();
    let fill = match node.decode(|| dataset.fill_value())? {
        FillValue::UserDefined(bytes) if bytes.len() == element.bytes() => {
            element.exact(&bytes) as f32
        }
        _ => 0.0,
    };
    buffer_bytes += size_of_val(&pieces[..]) as u64;
    let (node, dimensions) = (node.clone(), node.shape()?.len().min(3));
    Ok(Box::new(Mosaic {
        node,
        mappings,
        pieces,
        current: None,
        shape,
        dimensions,
        fill,
        buffer_bytes,
        files,
        scratch: Scratch::default(),
    }))
}

impl ArrayReader for Mosaic {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn dimensions(&self) -> usize {
        self.dimensions
    }

    fn read(&mut self, origin: [usize; 3], mut out: ArrayViewMut3<f32>) -> Result<()> {
        let size: [usize; 3] = out.dim().into();
        check_block(self.shape, origin, size)?;
        out.fill(self.fill);
        let before = |frame| self.pieces.partition_point(|piece| piece.patch.origin[0] < frame);
        for piece in &self.pieces[before(origin[0])..before(origin[0] + size[0])] {
            let (corner, [rows, columns]) = (piece.patch.origin, piece.patch.size);
            let from = [0, 1, 2].map(|axis| corner[axis].max(origin[axis]));
            let end = [corner[0] + 1, corner[1] + rows, corner[2] + columns];
            let [frames, rows, columns] = [0, 1, 2].map(|axis| {
                from[axis] - origin[axis]..end[axis].saturating_sub(origin[axis]).min(size[axis])
            });
            if rows.is_empty() || columns.is_empty() {
                continue;
            }
            let reader = match self.current.take().filter(|(open, _)| *open == piece.mapping) {
                Some((_, reader)) => reader,
                None => self
                    .scratch
                    .pass_to(open_source(&source(&self.node, &self.mappings[piece.mapping])?)?),
            };
            let start = [0, 1, 2].map(|axis| piece.source_origin[axis] + from[axis] - corner[axis]);
            let part = out.slice_mut(s![frames, rows, columns]);
            self.current.insert((piece.mapping, reader)).1.read(start, part)?;
        }
        Ok(())
    }

    fn buffer_bytes(&self) -> u64 {
        self.buffer_bytes
    }

    fn use_scratch(&mut self, folder: &Path) {
        self.scratch = Scratch::at(folder);
    }

    fn files(&self) -> Vec<PathBuf> {
        self.files.clone()
    }
}
