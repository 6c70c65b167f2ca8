//! The fast projector, for detectors that stand parallel to the axis.
//!
//! Its vectors run along z in the image and along the rows on the detector. For each tile and
//! view it works on two aligned, zero-padded copies that stay in the cache: the tile's stacks, and
//! the strip of detector that they shade. Between the two, a stack is stretched from slices to
//! rows, and spread over a few columns.

mod back;
mod forward;
mod stretch;

use std::ops::Range;

pub(super) use back::backproject;
use bytemuck::{Pod, Zeroable};
use fearless_simd::prelude::*;
pub(super) use forward::project;
use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Purpose, Shadow, Upright};
use stretch::{MARGIN, Windows};

use super::simd::{Floats, Lanes, MAX_LANES};
use super::tiles::{self, TILE};

/// The most slices, columns and rows that are copied at a time. Larger shadows go in parts.
const SLICES: usize = 256;
const COLUMNS: usize = 96;
const ROWS: usize = 320;

/// One thread's working memory.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct Scratch {
    /// The tile, with margins of zeros between the stacks.
    stacks: [f32; MARGIN + TILE * TILE * (SLICES + MARGIN)],
    strip: [f32; COLUMNS * ROWS],
    /// For each lane, the strip summed across its columns.
    sums: [f32; MARGIN + MAX_LANES * (ROWS + MARGIN)],
    taps: Taps,
    windows: Windows,
}

/// The columns of the strip that each lane shades.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Taps {
    first: [i32; MAX_LANES],
    weights: [[f32; MAX_LANES]; COLUMNS],
}

impl Taps {
    /// Returns how many taps there are, or `None` if all lanes miss these columns.
    #[inline(always)]
    fn set<S: Lanes>(
        &mut self,
        group: &Group<S>,
        gain: Floats<S>,
        columns: &Range<usize>,
    ) -> Option<usize> {
        let (first, count) = tiles::reach(&group.shadow.columns, columns)?;
        (first - columns.start as f32).whole().store_slice(&mut self.first[..S::LANES]);
        tiles::weigh(&group.shadow.columns, gain, first, &mut self.weights[..count]);
        Some(count)
    }
}

/// Some of a tile's slices.
struct Layer {
    corner: [usize; 2],
    width: usize,
    height: usize,
    slices: Range<usize>,
    /// From one stack to the next in [`Scratch::stacks`]. The first starts after a margin.
    stride: usize,
}

impl Layer {
    fn all(
        corner: [usize; 2],
        (height, width, _): (usize, usize, usize),
        slices: &Range<usize>,
    ) -> impl Iterator<Item = Self> {
        let each = slices.len().div_ceil(slices.len().div_ceil(SLICES)).next_multiple_of(MAX_LANES);
        let end = slices.end;
        slices.clone().step_by(each).map(move |first| Self {
            corner,
            width,
            height,
            slices: first..end.min(first + each),
            stride: each + MARGIN,
        })
    }

    /// The part of the working memory that it uses.
    fn len(&self) -> usize {
        MARGIN + self.width * self.height * self.stride
    }
}

/// One vector of neighbouring stacks.
struct Group<S: Lanes> {
    /// With `bottom` at the layer's first slice.
    shadow: Shadow<Floats<S>>,
    first_stack: usize,
    stacks: usize,
}

/// The shadows of a layer in one view.
struct Cast<S: Lanes> {
    groups: heapless::Vec<Group<S>, { TILE * TILE / 4 }>,
    /// What they cover, on the detector or off it.
    columns: Range<i32>,
    rows: Range<i32>,
    /// The least and the most rows per slice.
    scale: [f32; 2],
}

impl<S: Lanes> Cast<S> {
    #[inline(always)]
    fn empty() -> Self {
        Self { groups: heapless::Vec::new(), columns: 0..0, rows: 0..0, scale: [1.0; 2] }
    }

    #[inline(always)]
    fn set(&mut self, simd: S, layer: &Layer, view: &Upright, purpose: &Purpose) {
        let far = Floats::splat(simd, 1e9);
        let (mut least, mut most) = ([far; 3], [far * -1.0; 3]);
        let last = far.constant((layer.corner[0] + layer.width - 1) as f32);
        self.groups.clear();
        for j in 0..layer.height {
            for i in (0..layer.width).step_by(S::LANES) {
                let along = (Floats::ramp(simd) + (layer.corner[0] + i) as f32).lesser(last);
                let mut shadow = view.shadow(along, (layer.corner[1] + j) as f32, purpose);
                let scale = shadow.rows_per_slice;
                shadow.bottom = scale.fma(far.constant(layer.slices.start as f32), shadow.bottom);
                let top = scale.fma(far.constant((layer.slices.len() - 1) as f32), shadow.bottom)
                    + shadow.height;
                let spans = [
                    [shadow.columns.start(), shadow.columns.end()],
                    [shadow.bottom, top],
                    [scale, scale],
                ];
                for (measure, [start, end]) in spans.into_iter().enumerate() {
                    least[measure] = least[measure].lesser(start);
                    most[measure] = most[measure].greater(end);
                }
                let stacks = S::LANES.min(layer.width - i);
                let pushed =
                    self.groups.push(Group { shadow, first_stack: j * layer.width + i, stacks });
                assert!(pushed.is_ok(), "a vector has at least four lanes");
            }
        }
        self.columns = least[0].0.reduce_min().floor() as i32..most[0].0.reduce_max().ceil() as i32;
        self.rows = least[1].0.reduce_min().floor() as i32..most[1].0.reduce_max().ceil() as i32;
        self.scale = [least[2].0.reduce_min(), most[2].0.reduce_max()];
    }

    /// The columns that are shaded and `wanted`, in parts that fit the strip.
    #[inline(always)]
    fn column_parts(&self, wanted: &Range<usize>) -> impl Iterator<Item = Range<usize>> + use<S> {
        let clip = |column: i32| (column.max(0) as usize).clamp(wanted.start, wanted.end);
        let end = clip(self.columns.end);
        (clip(self.columns.start)..end)
            .step_by(COLUMNS)
            .map(move |first| first..end.min(first + COLUMNS))
    }

    /// The rows that are shaded and `wanted`, widened to whole vectors where there is room, in
    /// parts that fit the strip.
    #[inline(always)]
    fn row_parts(&self, wanted: Range<i32>) -> impl Iterator<Item = Range<i32>> + use<S> {
        let shaded = self.rows.start.max(wanted.start)..self.rows.end.min(wanted.end);
        let count = shaded.len().next_multiple_of(S::LANES) as i32;
        let first = shaded.start.min(wanted.end - count).max(wanted.start);
        let end = wanted.end.min(first + count);
        (first..end).step_by(ROWS).map(move |first| first..end.min(first + ROWS as i32))
    }
}

/// The part of the detector that is in [`Scratch::strip`].
struct Strip {
    columns: Range<usize>,
    rows: Range<i32>,
    /// From one column to the next: the rows, rounded up to whole vectors.
    stride: usize,
}

impl Strip {
    #[inline(always)]
    fn new<S: Lanes>(columns: Range<usize>, rows: Range<i32>) -> Self {
        Self { columns, stride: rows.len().next_multiple_of(S::LANES), rows }
    }

    /// Multiplies one column's values by the secants of their rays.
    #[inline(always)]
    fn lengthen<S: Lanes>(&self, simd: S, view: &Upright, column: usize, values: &mut [f32]) {
        if view.is_cone() {
            let mut row = Floats::ramp(simd) + self.rows.start as f32;
            for values in values.chunks_exact_mut(S::LANES) {
                (Floats::load(simd, values) * view.secant(column as f32, row)).store(values);
                row = row + S::LANES as f32;
            }
        }
    }
}

/// `to += from`, a vector at a time. `from` is at least as long.
#[inline(always)]
fn add<S: Lanes>(simd: S, to: &mut [f32], from: &[f32]) {
    let whole = to.len() / S::LANES * S::LANES;
    for (to, from) in to.chunks_exact_mut(S::LANES).zip(from.chunks_exact(S::LANES)) {
        (Floats::load(simd, to) + Floats::load(simd, from)).store(to);
    }
    to[whole..].iter_mut().zip(&from[whole..]).for_each(|(to, from)| *to += from);
}
