//! How projection is divided up, and what the projectors share.
//!
//! A thread owns its part of the output: some columns of the detector going forward, a tile of the
//! image going back. Each element is summed in one fixed order, whichever thread has it.

use std::ops::Range;

use ndarray::{ArrayView3, ArrayViewMut3, Axis};
use pdfw_kernels::footprint::Purpose;

use crate::backend::Model;

/// The voxels along y in a tile, and along x too unless the volume is thin.
pub(crate) const TILE: usize = 16;

/// Consecutive planes of an image, or views of the data.
pub(crate) struct Piece<Values> {
    pub values: Values,
    /// The index of the first plane or view.
    pub first: usize,
}

/// What a back projection reads.
pub(super) struct Projections<'a, View> {
    pub model: &'a Model,
    pub purpose: &'a Purpose,
    /// The views that `data` holds.
    pub views: &'a [View],
    pub data: &'a [f32],
}

impl<'a, View> Projections<'a, View> {
    pub fn new(
        model: &'a Model,
        purpose: &'a Purpose,
        all_views: &'a [View],
        data: &Piece<&'a [f32]>,
    ) -> Self {
        let views = &all_views[data.first..][..data.values.len() / model.view_len()];
        Self { model, purpose, views, data: data.values }
    }

    /// Each view, with its data.
    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = (&'a View, &'a [f32])> + use<'a, View> {
        self.views.iter().zip(self.data.chunks(self.model.view_len()))
    }
}

/// The stacks of voxels over a small rectangle, `[y][x][z]`.
pub(super) struct Stacks<Voxels> {
    /// The i and j of the first stack.
    pub corner: [usize; 2],
    pub voxels: Voxels,
}

pub(super) type Tile<'a> = Stacks<ArrayView3<'a, f32>>;
pub(super) type TileMut<'a> = Stacks<ArrayViewMut3<'a, f32>>;

/// Splits `count` planes from `first` on at the multiples of [`TILE`].
fn bands(first: usize, count: usize) -> impl Iterator<Item = Range<usize>> {
    let starts = (first / TILE * TILE..first + count).step_by(TILE);
    starts.map(move |start| start.max(first)..(start + TILE).min(first + count))
}

impl<'a> Tile<'a> {
    /// The tiles of these planes, each `width` voxels along x.
    pub fn all(
        model: &Model,
        image: &Piece<&'a [f32]>,
        width: usize,
    ) -> impl Iterator<Item = Self> {
        let (nx, nz) = (model.nx, model.nz);
        let Piece { values: mut rest, first } = *image;
        bands(first, rest.len() / (nx * nz)).flat_map(move |band| {
            let planes = rest.split_off(..band.len() * nx * nz).unwrap_or_default();
            let planes = ArrayView3::from_shape((band.len(), nx, nz), planes);
            let tiles = planes.expect("whole planes").into_axis_chunks_iter(Axis(1), width);
            tiles
                .enumerate()
                .map(move |(index, voxels)| Self { corner: [index * width, band.start], voxels })
        })
    }

    /// Its part of each plane, `[x][z]`.
    #[inline(always)]
    pub fn planes(&self) -> impl Iterator<Item = &[f32]> {
        let planes = self.voxels.outer_iter();
        planes.map(|plane| plane.to_slice().expect("a tile's stacks follow one another along x"))
    }

    /// `visit` is given each stack's i and j. It must be `#[inline(always)]`.
    #[inline(always)]
    pub fn for_each_stack(&self, mut visit: impl FnMut([usize; 2], &[f32])) {
        let ([first, j], nz) = (self.corner, self.voxels.dim().2);
        for (j, plane) in (j..).zip(self.planes()) {
            for (i, stack) in (first..).zip(plane.chunks(nz)) {
                visit([i, j], stack);
            }
        }
    }
}

impl<'a> TileMut<'a> {
    pub fn all(
        model: &Model,
        image: Piece<&'a mut [f32]>,
        width: usize,
    ) -> impl Iterator<Item = Self> {
        let (nx, nz) = (model.nx, model.nz);
        let Piece { values: mut rest, first } = image;
        bands(first, rest.len() / (nx * nz)).flat_map(move |band| {
            let planes = rest.split_off_mut(..band.len() * nx * nz).unwrap_or_default();
            let planes = ArrayViewMut3::from_shape((band.len(), nx, nz), planes);
            let tiles = planes.expect("whole planes").into_axis_chunks_iter_mut(Axis(1), width);
            tiles
                .enumerate()
                .map(move |(index, voxels)| Self { corner: [index * width, band.start], voxels })
        })
    }

    /// Its part of each plane, `[x][z]`.
    #[inline(always)]
    pub fn planes(&mut self) -> impl Iterator<Item = &mut [f32]> {
        let planes = self.voxels.outer_iter_mut();
        planes.map(|plane| plane.into_slice().expect("a tile's stacks follow one another along x"))
    }

    #[inline(always)]
    pub fn for_each_stack(&mut self, mut visit: impl FnMut([usize; 2], &mut [f32])) {
        let ([first, j], nz) = (self.corner, self.voxels.dim().2);
        for (j, plane) in (j..).zip(self.planes()) {
            for (i, stack) in (first..).zip(plane.chunks_mut(nz)) {
                visit([i, j], stack);
            }
        }
    }
}

/// Consecutive detector columns, which may run on from one view into the next.
pub(super) struct DetectorColumns<'a> {
    pub values: &'a mut [f32],
    /// The first, counting through the columns of all views.
    first: usize,
    rows: usize,
    columns: usize,
}

impl<'a> DetectorColumns<'a> {
    /// These views, in parts of `each` columns.
    pub fn all(
        model: &Model,
        data: Piece<&'a mut [f32]>,
        each: usize,
    ) -> impl Iterator<Item = Self> {
        let Piece { values: data, first } = data;
        let Model { rows, columns, .. } = *model;
        let parts = data.chunks_mut(each * rows).enumerate();
        parts.map(move |(part, values)| Self {
            values,
            first: first * columns + part * each,
            rows,
            columns,
        })
    }

    /// Each view's index, the columns that it has here, and their values.
    #[inline(always)]
    pub fn views(&mut self) -> impl Iterator<Item = (usize, Range<usize>, &mut [f32])> {
        let Self { first: mut line, rows, columns, .. } = *self;
        let mut rest = &mut *self.values;
        std::iter::from_fn(move || {
            let (view, column) = (line / columns, line % columns);
            let count = (columns - column).min(rest.len() / rows);
            line += count;
            let values = rest.split_off_mut(..count * rows).filter(|_| count > 0)?;
            Some((view, column..column + count, values))
        })
    }
}
