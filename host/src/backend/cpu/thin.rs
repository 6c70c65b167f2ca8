//! The projector for a few slices that each have a row of their own. Its lanes run along x.

use std::ops::Range;

use fearless_simd::prelude::*;
use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Purpose, Trapezoid, Upright};

use super::simd::{Floats, Lanes, MAX_LANES};
use super::tiles::{Lines, TILE, Tile, TileMut, weigh};
use crate::backend::{Model, Rays};
use crate::ranges::split;

/// With more slices than this, lanes along z are quicker.
const SLICES: usize = 6;
/// The most columns that are handled at a time.
const COLUMNS: usize = 64;

/// A tile, slice by slice, with zeros beyond its edges.
type Slices = [[f32; TILE * TILE]; SLICES];

pub(super) fn suits(model: &Model) -> bool {
    let level = |view: &Upright| {
        !view.is_cone()
            && (view.rows_per_slice - 1.0).abs() < 1e-6
            && (view.centre_row - view.source_slice).abs() < 1e-6
    };
    let is_stack = model.nz == model.rows && model.nz <= SLICES && model.slices.len() == model.nz;
    is_stack && matches!(&model.rays, Rays::Upright(views) if views.iter().all(level))
}

/// The footprints of a tile in one view. All are worked out first, so that none waits for the last.
struct Footprints<S: Lanes> {
    /// With the place of the first lane's voxel in a slice.
    footprints: heapless::Vec<(usize, Trapezoid<Floats<S>>, Floats<S>), { TILE * TILE / 4 }>,
    columns: Range<i32>,
    widest: f32,
}

impl<S: Lanes> Footprints<S> {
    #[inline(always)]
    fn empty() -> Self {
        Self { footprints: heapless::Vec::new(), columns: 0..0, widest: 0.0 }
    }

    #[inline(always)]
    fn set(
        &mut self,
        simd: S,
        view: &Upright,
        purpose: &Purpose,
        [left, front]: [usize; 2],
        [width, height]: [usize; 2],
    ) {
        let last = Floats::splat(simd, (left + width - 1) as f32);
        let (mut least, mut most, mut widest) =
            (last.constant(1e9), last.constant(-1e9), last.constant(0.0));
        self.footprints.clear();
        for j in 0..height {
            for i in (0..width).step_by(S::LANES) {
                let along = (Floats::ramp(simd) + (left + i) as f32).lesser(last);
                let (profile, gain) =
                    view.across_columns(along, last.constant((front + j) as f32), purpose);
                (least, most) = (least.lesser(profile.start()), most.greater(profile.end()));
                widest = widest.greater(profile.end() - profile.start());
                let pushed = self.footprints.push((j * TILE + i, profile, gain));
                assert!(pushed.is_ok(), "a vector has at least four lanes");
            }
        }
        self.columns = least.0.reduce_min().floor() as i32..most.0.reduce_max().ceil() as i32;
        self.widest = widest.0.reduce_max();
    }

    /// The covered ones of the detector's columns, in parts, each with the taps that a footprint needs.
    #[inline(always)]
    fn parts(&self, columns: usize) -> impl Iterator<Item = (Range<usize>, usize)> + use<S> {
        let clip = |column: i32| (column.max(0) as usize).min(columns);
        let taps = self.widest.ceil() as usize + 1;
        split(&(clip(self.columns.start)..clip(self.columns.end)), COLUMNS)
            .map(move |part| (part.clone(), taps.min(part.len())))
    }
}

/// Each lane's first column, such that all its taps lie in the part.
#[inline(always)]
fn first_column<S: Lanes>(
    profile: &Trapezoid<Floats<S>>,
    part: &Range<usize>,
    taps: usize,
) -> Floats<S> {
    profile.start().round_down().limit(part.start as f32, (part.end - taps) as f32)
}

fn unpack(tile: &Tile) -> Slices {
    let mut slices = [[0.0; TILE * TILE]; SLICES];
    let depth = tile.voxels.dim().2;
    for (j, plane) in tile.voxels.outer_iter().enumerate() {
        let plane = plane.to_slice().expect("a tile's stacks follow one another along x");
        for (k, slice) in slices[..depth].iter_mut().enumerate() {
            let line = slice[j * TILE..].iter_mut();
            line.zip(plane[k..].iter().step_by(depth)).for_each(|(to, from)| *to = *from);
        }
    }
    slices
}

/// `lines` holds whole views.
#[inline(always)]
pub(super) fn project<S: Lanes>(simd: S, views: &[Upright], tile: &Tile, lines: &mut Lines) {
    let (slices, (height, width, rows)) = (unpack(tile), tile.voxels.dim());
    let mut footprints = Footprints::empty();
    let mut weights = [[0.0; MAX_LANES]; COLUMNS];
    // Each lane has sums of its own, so that no lane waits for another's store.
    let mut sums = [[[0.0; MAX_LANES]; COLUMNS]; SLICES];
    for (view, columns, data) in lines.views() {
        footprints.set(simd, &views[view], &Purpose::MATCHED, tile.corner, [width, height]);
        for (part, taps) in footprints.parts(columns.end) {
            for (place, profile, gain) in &footprints.footprints {
                let first = first_column(profile, &part, taps);
                weigh(profile, *gain, first, &mut weights[..taps]);
                let first = (first - part.start as f32).whole();
                for (slice, sums) in slices[..rows].iter().zip(&mut sums) {
                    let values = Floats::load(simd, &slice[*place..]);
                    for (tap, weights) in (0..).zip(&weights[..taps]) {
                        let (columns, terms) = (
                            (first + tap) & (COLUMNS as i32 - 1),
                            Floats::load(simd, weights) * values,
                        );
                        for lane in 0..S::LANES {
                            sums[columns[lane] as usize % COLUMNS][lane] += terms.0[lane];
                        }
                    }
                }
            }
            for (row, sums) in sums[..rows].iter_mut().enumerate() {
                for (column, sums) in part.clone().zip(sums) {
                    data[column * rows + row] += Floats::load(simd, sums).0.reduce_sum();
                    *sums = [0.0; MAX_LANES];
                }
            }
        }
    }
}

#[inline(always)]
pub(super) fn backproject<S: Lanes>(
    simd: S,
    (model, views, purpose): (&Model, &[Upright], &Purpose),
    data: &[f32],
    tile: &mut TileMut,
) {
    let mut slices = unpack(&Tile { corner: tile.corner, voxels: tile.voxels.view() });
    let (height, width, rows) = tile.voxels.dim();
    let mut footprints = Footprints::empty();
    let mut weights = [[0.0; MAX_LANES]; COLUMNS];
    let mut strips = [[0.0; COLUMNS + 2 * MAX_LANES]; SLICES];
    for (view, data) in views.iter().zip(data.chunks(model.view_len())) {
        footprints.set(simd, view, purpose, tile.corner, [width, height]);
        for (part, taps) in footprints.parts(model.columns) {
            for (row, strip) in strips[..rows].iter_mut().enumerate() {
                part.clone()
                    .zip(strip)
                    .for_each(|(column, value)| *value = data[column * rows + row]);
            }
            for (place, profile, gain) in &footprints.footprints {
                let first = first_column(profile, &part, taps);
                weigh(profile, *gain, first, &mut weights[..taps]);
                let first = (first - part.start as f32).whole();
                // Shadows move one way along x, so the outer lanes nearly always bound the rest.
                let base = first[0].min(first[S::LANES - 1]);
                let (within, room) = (first - base, (2 * S::LANES).saturating_sub(taps - 1) as u32);
                let is_near =
                    S::PICKS_QUICKLY && within.bitcast::<S::u32s>().simd_lt(room).all_true();
                for (slice, strip) in slices[..rows].iter_mut().zip(&strips) {
                    let window = &strip[base as usize % COLUMNS..];
                    let (low, high) =
                        (Floats::load(simd, window).0, Floats::load(simd, &window[S::LANES..]).0);
                    let mut sum = Floats::load(simd, &slice[*place..]);
                    for (tap, weights) in (0..).zip(&weights[..taps]) {
                        let values = if is_near {
                            simd.pick_of_two(low, high, within + tap)
                        } else {
                            S::f32s::from_fn(
                                simd,
                                #[inline(always)]
                                |lane| strip[(first[lane] + tap) as usize % COLUMNS],
                            )
                        };
                        sum = Floats(values).fma(Floats::load(simd, weights), sum);
                    }
                    sum.store(&mut slice[*place..]);
                }
            }
        }
    }
    for (j, plane) in tile.planes().enumerate() {
        for (k, slice) in slices[..rows].iter().enumerate() {
            let line = plane[k..].iter_mut().step_by(rows);
            line.zip(&slice[j * TILE..]).for_each(|(to, from)| *to = *from);
        }
    }
}
