//! Back projection from upright detectors, by gathering.
//!
//! A warp computes some slices of one quad, from one [`Patch`] of a view at a time. With a lane
//! for each row, it sums across the patch's columns for each of the four stacks. With a lane for
//! each slice, it then resamples those sums from rows to slices. So it reads each pixel once.

use core::array::from_fn;

use super::cells::{Beyond, Shares};
use super::hardware::{advance, ballot, fetch, lane, place, put, synchronise_warp, unrolled, warp};
use super::patch::{Axial, GROUPS, MOST_ROWS, Patch, Patches, Pixels};
use super::projection::{QUADS, STACKS, for_each_quad, own_quad, own_stack};
use super::quick::Quick;
use super::shared::{Shared, field};
use crate::Real;
use crate::footprint::Upright;
use crate::gpu::{BLOCK, Projection, TILE_SIDE, TILE_SLICES, TILES_PER_BAND, WARP};

/// For each row of a patch, the sum for each stack. A cell of zeros lies at each end.
type RowSums = [[f32; STACKS]; MOST_ROWS as usize + 2];
/// One lane's voxels.
type Sums = [[f32; STACKS]; GROUPS];

/// A warp's shared memory.
#[repr(C)]
struct Memory {
    patches: [Patch; QUADS],
    rows: RowSums,
}

/// The grid's x runs over the tiles of a band of planes, y over such bands, and z over the tiles
/// along z. `SECANT` is whether pixels are weighted by it, as in a cone beam's Aᵀ.
#[inline(always)]
pub unsafe fn backproject<const SECANT: bool>(job: &Projection) {
    let memory = Shared::<[Memory; (BLOCK / WARP) as usize]>::allocate().at(warp());
    let (patches, rows) = (field!(memory, Memory, patches), field!(memory, Memory, rows));
    let [thread, band, level] = place();
    let (tile, planes) = (thread / BLOCK, job.first_plane..job.first_plane + job.planes);
    let i = tile / TILES_PER_BAND * TILE_SIDE + warp() % 2 * 2;
    let j = (band * TILES_PER_BAND + tile % TILES_PER_BAND) * TILE_SIDE + warp() / 2 * 2;
    let j = j + (planes.start & !1);
    if i >= job.nx || j >= planes.end {
        return;
    }
    // A stack that the launch lacks is replaced by a neighbour, and is not stored.
    let own = [
        (i + own_stack() % 2).min(job.nx - 1),
        (j + own_stack() / 2).max(planes.start).min(planes.end - 1),
    ];
    let first_slice = level * TILE_SLICES;
    let slices: [_; GROUPS] = from_fn(|group| first_slice + group as u32 * WARP + lane());
    let heights = slices.map(|slice| slice as f32);

    rows.at(0).write([0.0; STACKS]);
    let mut sums: Sums = [[0.0; STACKS]; GROUPS];
    let mut first_view = 0;
    while first_view < job.views {
        let mut own = Patches::new(job, first_view + own_quad(), own, first_slice);
        while ballot(own.remain()) != 0 {
            let remain = own.remain();
            own.write_next::<SECANT>(patches.at(own_quad()));
            synchronise_warp();
            for_each_quad(remain, |number| {
                let patch = patches.at(number);
                sum_across::<SECANT>(job, patch, rows);
                synchronise_warp();
                resample(job, &field!(patch, Patch, axial).read(), rows, &heights, &mut sums);
                synchronise_warp();
            });
        }
        first_view += QUADS as u32;
    }

    if job.add != 0 {
        store::<true>(job, [i, j], slices, &sums);
    } else {
        store::<false>(job, [i, j], slices, &sums);
    }
}

/// For the quad that starts at stack (i, j). Slices that no ray crosses get 0.
#[inline(always)]
unsafe fn store<const ADD: bool>(
    job: &Projection,
    [i, j]: [u32; 2],
    slices: [u32; GROUPS],
    sums: &Sums,
) {
    // It wraps round to a large number if the quad starts before the launch's planes.
    let plane = j.wrapping_sub(job.first_plane);
    let stack = (plane as i32 * job.nx as i32) + i as i32;
    let stacks: [_; STACKS] = from_fn(|n| {
        let (aside, ahead) = (n as u32 % 2, n as u32 / 2);
        let exists = (i + aside < job.nx) & (plane.wrapping_add(ahead) < job.planes);
        let address =
            advance(job.image, stack + (ahead * job.nx + aside) as i32, 4 * job.nz as i32);
        exists.then_some(advance(address, slices[0] as i32, 4))
    });
    unrolled!(for group in [0, 1, 2, 3] {
        if slices[group] >= job.nz {
            return;
        }
        let is_crossed = (job.slices[0]..job.slices[1]).contains(&slices[group]);
        unrolled!(for stack in [0, 1, 2, 3] {
            if let Some(voxels) = stacks[stack] {
                let sum = if is_crossed { sums[group][stack] } else { 0.0 };
                put(voxels, group as i64 * i64::from(WARP), sum, ADD);
            }
        });
    });
}

#[inline(always)]
unsafe fn sum_across<const SECANT: bool>(
    job: &Projection,
    patch: Shared<Patch>,
    to: Shared<RowSums>,
) {
    let pixels = field!(patch, Patch, pixels).read();
    if pixels.columns == 6 {
        sum_columns::<6, SECANT>(job, patch, &pixels, to);
    } else if pixels.columns == 4 {
        sum_columns::<4, SECANT>(job, patch, &pixels, to);
    } else {
        sum_columns::<8, SECANT>(job, patch, &pixels, to);
    }
    to.at(pixels.rows + 1).write([0.0; STACKS]);
}

#[inline(always)]
unsafe fn sum_columns<const COLUMNS: usize, const SECANT: bool>(
    job: &Projection,
    patch: Shared<Patch>,
    pixels: &Pixels,
    to: Shared<RowSums>,
) {
    let mut row = lane();
    while row - lane() + 2 * WARP <= pixels.rows {
        sum_rows::<COLUMNS, 2, SECANT>(job, patch, pixels, row, to);
        row += 2 * WARP;
    }
    while row < pixels.rows {
        sum_rows::<COLUMNS, 1, SECANT>(job, patch, pixels, row, to);
        row += WARP;
    }
}

/// For `ROWS` rows that are a warp apart. Sizes are constants so that all loads can start at once.
#[inline(always)]
unsafe fn sum_rows<const COLUMNS: usize, const ROWS: usize, const SECANT: bool>(
    job: &Projection,
    patch: Shared<Patch>,
    pixels: &Pixels,
    row: u32,
    to: Shared<RowSums>,
) {
    let first = advance(pixels.address, row as i32, 4);
    let values: [[f32; ROWS]; COLUMNS] = from_fn(|column| {
        let address =
            if column == 0 { first } else { advance(first, job.rows as i32, 4 * column as i32) };
        from_fn(|n| fetch(address, n as i64 * i64::from(WARP)))
    });
    let slant = SECANT.then(|| field!(patch, Patch, slant).read());
    let mut sums = [[0.0; STACKS]; ROWS];
    for column in 0..COLUMNS {
        let weights = field!(patch, Patch, weights).at(column as u32).read();
        for n in 0..ROWS {
            let mut value = values[column][n];
            if let Some(slant) = &slant {
                let above = Quick(row as f32 + slant.above[n]);
                value *= Upright::secant_squared(slant.steepness[column], above).root().0;
            }
            sums[n] = from_fn(|stack| value.fma(weights[stack], sums[n][stack]));
        }
    }
    for n in 0..ROWS {
        to.at(1 + row + n as u32 * WARP).write(sums[n]);
    }
}

#[inline(always)]
unsafe fn resample(
    job: &Projection,
    axial: &Axial,
    rows: Shared<RowSums>,
    slices: &[f32; GROUPS],
    sums: &mut Sums,
) {
    let start = |group: usize| slices[group].fma(axial.rows_per_slice, axial.bottom);
    // The first two cases are the third with less to do.
    if axial.method == Axial::TWO_ROWS {
        for_each_group(axial, |group| add::<2>(rows, axial, start(group), 1.0, &mut sums[group]));
    } else if axial.method == Axial::THREE_ROWS {
        for_each_group(axial, |group| add::<3>(rows, axial, start(group), 1.0, &mut sums[group]));
    } else {
        let (turns, length) = (&job.purpose.turns, (Quick(1.0) / Quick(axial.per_length)).0);
        for_each_group(axial, |group| {
            let weight = turns.weight(Quick(slices[group] + 0.5), axial.turns_slice).0;
            for piece in 0..axial.method - Axial::THREE_ROWS {
                let start = (piece as f32).fma(length, start(group));
                add::<3>(rows, axial, start, weight, &mut sums[group]);
            }
        });
    }
}

#[inline(always)]
fn for_each_group(axial: &Axial, mut visit: impl FnMut(usize)) {
    const { assert!(GROUPS == 4) };
    unrolled!(for group in [0, 1, 2, 3] {
        if axial.groups & 1 << group != 0 {
            visit(group);
        }
    });
}

/// Adds the weighted mean of the rows' sums over an interval.
#[inline(always)]
unsafe fn add<const ROWS: usize>(
    rows: Shared<RowSums>,
    axial: &Axial,
    start: f32,
    weight: f32,
    sums: &mut [f32; STACKS],
) {
    let shares = Shares::<ROWS>::new(start, axial.per_length, axial.first_cells, Beyond::EndCells);
    for row in 0..ROWS {
        let values = rows.at(shares.first_cell + row as u32).read();
        *sums = from_fn(|stack| values[stack].fma(shares.parts[row] * weight, sums[stack]));
    }
}
