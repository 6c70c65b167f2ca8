//! A tile as patches, and the copies between that order and the image's.

use fearless_simd::prelude::*;
use pdfw_kernels::Real;

use super::scratch::{PATCHES, QUAD, SLICES, Slice, WIDTH};
use crate::backend::cpu::projector::tiles::{TILE, Tile, TileMut};
use crate::backend::cpu::simd::{Floats, Lanes};

/// The indices of a tile's voxels. Lanes beyond the image are put on its last voxel.
pub(super) struct Patches<S: Lanes> {
    /// For each patch of a row.
    pub i: [Floats<S>; PATCHES],
    /// For each row of patches that is wanted, with its number.
    pub j: heapless::Vec<(usize, Floats<S>), TILE>,
    /// The i and j of the tile's four corners, in each quad.
    pub corners: [Floats<S>; 2],
}

impl<S: Lanes> Patches<S> {
    #[inline(always)]
    pub fn new(simd: S, tile: &Tile, wanted: impl Fn(usize) -> bool) -> Self {
        let ([left, front], (height, width, _)) = (tile.corner, tile.voxels.dim());
        let [left, right, front, back] =
            [left, left + width - 1, front, front + height - 1].map(|index| index as i32 as f32);
        let down = (Floats::ramp(simd) * (1.0 / QUAD as f32)).round_down();
        let along = Floats::ramp(simd) - down * QUAD as f32;
        let mut i = [along; PATCHES];
        for (patch, i) in i.iter_mut().enumerate() {
            *i = (along + (left + (patch * QUAD) as f32)).lesser(along.constant(right));
        }
        let mut j = heapless::Vec::new();
        for row in 0..height.div_ceil(S::LANES / QUAD) {
            if wanted(row) {
                let first = front + (row * S::LANES / QUAD) as i32 as f32;
                assert!(j.push((row, (down + first).lesser(down.constant(back)))).is_ok());
            }
        }
        let corners = [
            Floats(S::f32s::block_splat([left, right, left, right].simd_into(simd))),
            Floats(S::f32s::block_splat([front, front, back, back].simd_into(simd))),
        ];
        Self { i, j, corners }
    }
}

/// Where row `j` of a tile starts in a slice. Its further quads are a vector apart.
fn place(j: usize, lanes: usize) -> usize {
    let height = lanes / QUAD;
    j / height * PATCHES * lanes + j % height * QUAD
}

/// Calls `$function::<DEPTH>` with the number of slices as a constant, so that its copies can be
/// vectorised.
macro_rules! with_depth {
    ($slices:ident, $function:ident($($argument:expr),*)) => {
        match $slices.len() {
            1 => $function::<1>($($argument),*),
            2 => $function::<2>($($argument),*),
            3 => $function::<3>($($argument),*),
            4 => $function::<4>($($argument),*),
            5 => $function::<5>($($argument),*),
            6 => $function::<6>($($argument),*),
            7 => $function::<7>($($argument),*),
            _ => $function::<SLICES>($($argument),*),
        }
    };
}

/// Copies a tile to patches of this many `lanes`, with zeros beyond its edges.
pub(super) fn unpack(tile: &Tile, lanes: usize, slices: &mut [Slice]) {
    fn copy<const DEPTH: usize>(plane: &[f32], first: usize, lanes: usize, slices: &mut [Slice]) {
        let (quads, rest) = plane.as_chunks::<DEPTH>().0.as_chunks::<QUAD>();
        for (k, slice) in slices[..DEPTH].iter_mut().enumerate() {
            for (patch, stacks) in quads.iter().enumerate() {
                slice[first + patch * lanes..][..QUAD]
                    .copy_from_slice(&stacks.map(|stack| stack[k]));
            }
            for (i, stack) in rest.iter().enumerate() {
                slice[first + quads.len() * lanes + i] = stack[k];
            }
        }
    }
    if tile.voxels.dim() != (TILE, WIDTH, slices.len()) {
        slices.as_flattened_mut().fill(0.0);
    }
    for (j, plane) in tile.planes().enumerate() {
        with_depth!(slices, copy(plane, place(j, lanes), lanes, slices));
    }
}

/// The reverse of [`unpack`].
pub(super) fn pack(slices: &[Slice], lanes: usize, tile: &mut TileMut) {
    fn copy<const DEPTH: usize>(slices: &[Slice], first: usize, lanes: usize, plane: &mut [f32]) {
        let (quads, rest) = plane.as_chunks_mut::<DEPTH>().0.as_chunks_mut::<QUAD>();
        for (k, slice) in slices[..DEPTH].iter().enumerate() {
            for (patch, stacks) in quads.iter_mut().enumerate() {
                let values = &slice[first + patch * lanes..][..QUAD];
                stacks.iter_mut().zip(values).for_each(|(stack, value)| stack[k] = *value);
            }
            for (i, stack) in rest.iter_mut().enumerate() {
                stack[k] = slice[first + quads.len() * lanes + i];
            }
        }
    }
    for (j, plane) in tile.planes().enumerate() {
        with_depth!(slices, copy(slices, place(j, lanes), lanes, plane));
    }
}
