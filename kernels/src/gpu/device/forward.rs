//! Projection onto upright detectors, by gathering.
//!
//! A block computes a tile of pixels, and its warps share out the quads that reach the tile. With
//! a lane for each row, a warp resamples a quad's four stacks from slices to rows, and then adds
//! them to the tile's columns.

use core::array::from_fn;
use core::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::cells::{Beyond, Shares, pieces};
use super::hardware::{
    advance, ballot, fetch, floor, lane, place, synchronise_block, synchronise_warp, warp,
};
use super::projection::{
    COLUMNS, QUADS, STACKS, Weights, for_each_quad, over_quad, own_quad, own_stack, write_weights,
};
use super::quick::Quick;
use super::shared::{Shared, field};
use super::wedge::Wedge;
use crate::Real;
use crate::footprint::{Purpose, Upright};
use crate::gpu::{BLOCK, Projection, TILE_COLUMNS, TILE_ROWS, TILE_STEPS, WARP};

const WARPS: usize = (BLOCK / WARP) as usize;
const ROWS_PER_LANE: usize = (TILE_ROWS / WARP) as usize;

/// One lane's pixels.
type Sums = [[f32; ROWS_PER_LANE]; COLUMNS];
/// A warp's pixels. Until it writes them, the same memory holds its [`Crossing`]s.
type Pixels = [[[f32; ROWS_PER_LANE]; WARP as usize]; COLUMNS];

/// What one quad gives to the tile.
#[repr(C)]
struct Crossing {
    weights: Weights,
    /// The address of each stack.
    stacks: [u64; STACKS],
    axial: Axial,
}

/// Which slices each row sees.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Axial {
    /// The slice that the lower edge of row 0 sees.
    bottom: f32,
    slices_per_row: f32,
    /// The reciprocal of the slices in one of a row's [`pieces`].
    per_length: f32,
    /// One bit for each pair of columns that has a weight, and above those the pieces.
    pairs_and_pieces: u32,
}

const PAIRS: usize = COLUMNS / 2;

struct Tile<'a> {
    job: &'a Projection,
    view: Upright,
    first_column: u32,
    first_row: u32,
    slices: Range<f32>,
}

/// The grid's x runs over the tiles across the columns that the stacks reach, y over views, and z
/// over tiles along the rows. The blocks that run at the same time then read the same voxels.
#[inline(always)]
pub unsafe fn project(job: &Projection) {
    let memory = Shared::<[Pixels; WARPS]>::allocate();
    let crossings = memory.at(warp()).reuse::<[Crossing; QUADS]>();
    let [thread, number, group] = place();
    let view = job.upright(number);
    let skipped = floor(job.middle_column(&view) - job.reach).max(0) as u32;
    let (first_column, first_row) = (skipped + thread / BLOCK * TILE_COLUMNS, group * TILE_ROWS);
    let slices = job.slices[0] as f32..job.slices[1] as f32;
    let tile = Tile { job, view, first_column, first_row, slices };
    let columns = first_column..job.columns.min(first_column + TILE_COLUMNS);
    let wedge = Wedge::new(&tile.view, columns, job);
    if (first_column >= job.columns) | (wedge.steps.is_empty() & (job.add != 0)) {
        return;
    }

    let mut sums: Sums = [[0.0; ROWS_PER_LANE]; COLUMNS];
    let mut first_step = (wedge.steps.start & !1) + 2 * (QUADS as u32 * warp()) as i32;
    while first_step < wedge.steps.end {
        let step = first_step + 2 * own_quad() as i32;
        let sideways = wedge.at(step, 2);
        let end = if sideways.is_empty() { 0 } else { sideways.end };
        let mut next = sideways.start.min(end) & !1;
        while ballot(next < end) != 0 {
            let is_seen = tile.describe(crossings.at(own_quad()), wedge.stack(step, next));
            synchronise_warp();
            for_each_quad(is_seen & (next < end), |quad| tile.add(crossings.at(quad), &mut sums));
            synchronise_warp();
            next += 2;
        }
        const { assert!(TILE_STEPS as usize == 2 * QUADS * WARPS) };
        first_step += TILE_STEPS as i32;
    }

    for column in 0..COLUMNS {
        memory.at(warp()).at(column as u32).at(lane()).write(sums[column]);
    }
    synchronise_block();
    for part in 0..(COLUMNS / WARPS) as u32 {
        let column = part * WARPS as u32 + warp();
        let parts: [_; WARPS] = from_fn(|warp| memory.at(warp as u32).at(column).at(lane()).read());
        for n in 0..ROWS_PER_LANE {
            let (column, row) = (first_column + column, tile.row(n));
            if column < job.columns && row < job.rows {
                let sum = parts.iter().map(|part| part[n]).sum();
                job.put_pixel(&tile.view, [number, column, row], sum);
            }
        }
    }
}

impl Tile<'_> {
    /// This lane's nth row.
    #[inline(always)]
    unsafe fn row(&self, n: usize) -> u32 {
        self.first_row + n as u32 * WARP + lane()
    }

    /// Writes this lane's part of the crossing of the quad that starts at stack (i, j). Returns
    /// whether the quad gives the tile anything.
    #[inline(always)]
    unsafe fn describe(&self, to: Shared<Crossing>, [i, j]: [i32; 2]) -> bool {
        let Self { job, view, .. } = self;
        // A stack that the launch lacks is replaced by a neighbour, with no weight.
        let wanted = [i as u32 + own_stack() % 2, j as u32 + own_stack() / 2];
        let i = wanted[0].min(job.nx - 1);
        let j = wanted[1].max(job.first_plane).min(job.first_plane + job.planes - 1);
        let footprint = view.footprint(Quick(i as f32), j as f32, &Purpose::MATCHED);

        let slices_per_row = Quick(1.0) / footprint.rows_per_slice;
        let pieces = pieces(slices_per_row.0);
        let count = Quick(pieces.max(1) as f32);
        let exists = (i == wanted[0]) & (j == wanted[1]);
        let gain = if exists { footprint.gain / count } else { Quick(0.0) };
        let weights = field!(to, Crossing, weights);
        let weights =
            write_weights(weights, &footprint.columns, gain, self.first_column as f32, None);
        let has_weight = |pair: usize| (weights[2 * pair] != 0.0) | (weights[2 * pair + 1] != 0.0);
        let pairs = (0..PAIRS).fold(0, |pairs, pair| pairs | i32::from(has_weight(pair)) << pair);
        let pairs = over_quad(pairs, |a, b| a | b) as u32;

        let axial = Axial {
            bottom: -(footprint.bottom * slices_per_row).0,
            slices_per_row: slices_per_row.0,
            per_length: (footprint.rows_per_slice * count).0,
            pairs_and_pieces: pairs | pieces << PAIRS,
        };
        field!(to, Crossing, stacks).at(own_stack()).write(job.stack(i, j - job.first_plane));
        if own_stack() == 0 {
            field!(to, Crossing, axial).write(axial);
        }
        (pairs != 0)
            & (axial.slice_at(self.first_row) < self.slices.end)
            & (axial.slice_at(self.first_row + TILE_ROWS) > self.slices.start)
    }

    #[inline(always)]
    unsafe fn add(&self, crossing: Shared<Crossing>, sums: &mut Sums) {
        if self.first_row + WARP < self.job.rows {
            self.add_to_rows::<ROWS_PER_LANE>(crossing, sums);
        } else {
            self.add_to_rows::<1>(crossing, sums);
        }
    }

    #[inline(always)]
    unsafe fn add_to_rows<const ROWS: usize>(&self, crossing: Shared<Crossing>, sums: &mut Sums) {
        let axial = field!(crossing, Crossing, axial).read();
        let stacks = field!(crossing, Crossing, stacks).read();
        let mut starts: [_; ROWS] = from_fn(|n| axial.slice_at(self.row(n)));
        let mut values = [[0.0; STACKS]; ROWS];
        match axial.pairs_and_pieces >> PAIRS {
            0 => self.resample::<2, ROWS>(&stacks, &starts, axial.per_length, &mut values),
            1 => self.resample::<3, ROWS>(&stacks, &starts, axial.per_length, &mut values),
            pieces => {
                let length = (Quick(1.0) / Quick(axial.per_length)).0;
                for piece in 0..pieces {
                    starts = from_fn(|n| (piece as f32).fma(length, axial.slice_at(self.row(n))));
                    self.resample::<3, ROWS>(&stacks, &starts, axial.per_length, &mut values);
                }
            }
        }
        for pair in 0..PAIRS {
            if axial.pairs_and_pieces & 1 << pair == 0 {
                continue;
            }
            for column in [2 * pair, 2 * pair + 1] {
                let weights = field!(crossing, Crossing, weights).at(column as u32).read();
                for n in 0..ROWS {
                    for stack in 0..STACKS {
                        sums[column][n] = weights[stack].fma(values[n][stack], sums[column][n]);
                    }
                }
            }
        }
    }

    /// Adds the mean of each stack over the interval of slices at each start.
    #[inline(always)]
    unsafe fn resample<const SLICES: usize, const ROWS: usize>(
        &self,
        stacks: &[u64; STACKS],
        starts: &[f32; ROWS],
        per_length: f32,
        values: &mut [[f32; STACKS]; ROWS],
    ) {
        let firsts = [self.slices.start, self.slices.end - SLICES as f32];
        for n in 0..ROWS {
            let shares = Shares::<SLICES>::new(starts[n], per_length, firsts, Beyond::Nothing);
            for stack in 0..STACKS {
                let voxels = advance(stacks[stack], shares.first_cell as i32, 4);
                for slice in 0..SLICES {
                    let voxel = fetch(voxels, slice as i64);
                    values[n][stack] = voxel.fma(shares.parts[slice], values[n][stack]);
                }
            }
        }
    }
}

impl Axial {
    #[inline(always)]
    fn slice_at(&self, row: u32) -> f32 {
        (row as f32).fma(self.slices_per_row, self.bottom)
    }
}
