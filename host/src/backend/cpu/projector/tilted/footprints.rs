//! The footprints of a tile's run of slices in one view.
//!
//! What a stack's slices share is worked out with a stack in each lane. Their places and weights
//! are then worked out with a slice in each lane.

use std::ops::Range;

use fearless_simd::prelude::*;
use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Placement, Purpose, StackTerms, Tilted, Trapezoid};

use super::cutout::{Cutout, DIAGONALS, QUAD};
use super::run::{Run, STACKS};
use crate::backend::cpu::projector::tiles::{TILE, Tile};
use crate::backend::cpu::simd::{Floats, LaneSet, Lanes, MAX_LANES, outlined};

/// Either direction of projection, between one tile and one view.
pub(super) trait Direction<S: Lanes> {
    fn start(&mut self, cutout: &Cutout);

    /// Links the vector of voxels from `voxel` on with the cutout's pixels from `pixel` on. The
    /// weight of a column and a diagonal is the product of theirs. `next_diagonal` must be called
    /// for each in turn.
    fn apply<const COLUMNS: usize>(
        &mut self,
        voxel: usize,
        pixel: usize,
        across: [Floats<S>; COLUMNS],
        diagonals: usize,
        next_diagonal: impl FnMut(usize) -> Floats<S>,
    );

    fn finish(&mut self, cutout: &Cutout);
}

/// Stacks that follow one another along x, one in each lane.
struct Group<S: Lanes> {
    first_stack: usize,
    wanted: u64,
    terms: StackTerms<Floats<S>>,
    /// Across the columns and along the rows, centred at 0.
    profiles: [Trapezoid<Floats<S>>; 2],
    /// Their integrals from the centre to the end.
    halves: [Floats<S>; 2],
    /// For the vector of slices at hand, its first column and the row of its first diagonal...
    first: [Floats<S>; 2],
    /// ...and where those end.
    end: [Floats<S>; 2],
}

pub(super) struct Footprints<S: Lanes> {
    simd: S,
    /// The i and j of the tile's first stack, and of its last.
    corners: [[f32; 2]; 2],
    groups: heapless::Vec<Group<S>, { STACKS / 4 }>,
}

/// One vector of a run's slices in one view.
struct Slices<'a, S: Lanes> {
    view: &'a Tilted,
    purpose: &'a Purpose,
    /// Lanes beyond the run are put on its ends.
    k: Floats<S>,
    /// Where the vector is in a stack's run.
    offset: usize,
}

impl<S: Lanes> Footprints<S> {
    #[inline(always)]
    pub fn new(simd: S, tile: &Tile) -> Self {
        let ([i, j], (height, width, _)) = (tile.corner, tile.voxels.dim());
        let corners = [[i as f32, j as f32], [(i + width - 1) as f32, (j + height - 1) as f32]];
        Self { simd, corners, groups: heapless::Vec::new() }
    }

    /// Projects in either direction. `stacks` has a bit for each that is wanted, and `pixels` are
    /// the columns and the rows that are.
    #[inline(always)]
    pub fn project(
        &mut self,
        view: &Tilted,
        purpose: &Purpose,
        run: &Run,
        stacks: &[u16; TILE],
        pixels: [Range<usize>; 2],
        direction: &mut impl Direction<S>,
    ) {
        let simd = self.simd;
        outlined(
            simd,
            #[inline(always)]
            || self.set(view, purpose, run, stacks),
        );
        let lanes = run.lanes();
        for offset in (lanes.start / S::LANES * S::LANES..lanes.end).step_by(S::LANES) {
            let origin = (run.origin + offset as i32) as f32;
            let k = (Floats::ramp(simd) + origin)
                .limit(run.slices.start as f32, (run.slices.end - 1) as f32);
            let slices = Slices { view, purpose, k, offset };
            let [columns, diagonals] = outlined(
                simd,
                #[inline(always)]
                || self.bound(&slices, origin),
            );
            let is_narrow = columns <= QUAD && diagonals <= DIAGONALS;
            let counts = [
                if columns < QUAD { QUAD - 1 } else { columns.next_multiple_of(QUAD) },
                diagonals.max(3),
            ];
            for cutout in Cutout::all::<S>(
                self.covered(if is_narrow { counts } else { [counts[0] + QUAD, counts[1]] }),
                &pixels,
            ) {
                direction.start(&cutout);
                macro_rules! using {
                    ($columns:expr, $diagonals:expr) => {
                        outlined(
                            simd,
                            #[inline(always)]
                            || {
                                self.apply_narrow::<$columns>(
                                    &slices, &cutout, $diagonals, direction,
                                )
                            },
                        )
                    };
                }
                match counts {
                    _ if !is_narrow => outlined(
                        simd,
                        #[inline(always)]
                        || self.apply_wide(&slices, &cutout, direction),
                    ),
                    [3, 3] => using!(3, 3),
                    [3, diagonals] => using!(3, diagonals),
                    [_, diagonals] => using!(QUAD, diagonals),
                }
                direction.finish(&cutout);
            }
        }
    }

    #[inline(always)]
    fn set(&mut self, view: &Tilted, purpose: &Purpose, run: &Run, stacks: &[u16; TILE]) {
        let ([[left, front], [right, back]], ramp) = (self.corners, Floats::ramp(self.simd));
        let k = ramp.constant(run.slices.start as f32);
        self.groups.clear();
        for first_stack in (0..STACKS).step_by(S::LANES) {
            let (i, j) = (first_stack % TILE, first_stack / TILE);
            let wanted = u64::from(stacks[j]) >> i & ((1 << S::LANES) - 1);
            if wanted != 0 {
                let i = (ramp + (left + i as i32 as f32)).lesser(k.constant(right));
                let terms = view.stack(i, k.constant(back.min(front + j as i32 as f32)));
                let profiles = view.profiles(&terms, k, purpose);
                let halves = [profiles[0].half_integral(), profiles[1].half_integral()];
                let group = Group {
                    first_stack,
                    wanted,
                    terms,
                    profiles,
                    halves,
                    first: [k; 2],
                    end: [k; 2],
                };
                assert!(self.groups.push(group).is_ok(), "a vector has at least four lanes");
            }
        }
    }

    /// Finds each stack's columns and diagonals, and returns the most that any has. The vector's
    /// first lane stands for the slice `origin`.
    #[inline(always)]
    fn bound(&mut self, slices: &Slices<S>, origin: f32) -> [usize; 2] {
        let Slices { view, purpose, k, .. } = *slices;
        let (low, high) = (k.0[0], k.0[S::LANES - 1]);
        let (middle, mut most) = (0.5 * (low + high), [k.constant(0.0); 2]);
        for group in &mut self.groups {
            let below = view.place(&group.terms, k.constant(low), purpose);
            let above = view.place(&group.terms, k.constant(high), purpose);
            let between = view.place(&group.terms, k.constant(middle), purpose).row;
            // Rows follow a slightly bent line, which strays from its chord by less than this.
            let mut stray = (below.row + above.row - between * 2.0).magnitude();
            if purpose.is_fbp() && view.cone_rows != 0.0 && view.cone_rows <= 4.0 * MAX_LANES as f32
            {
                // It may be held to both the first row and the last, by bends that cancel.
                stray = (above.row - below.row).magnitude().greater(stray);
            }
            let ends = [
                [below.column, above.column],
                [below.row - (low - origin), above.row - (high - origin)],
            ];
            for (axis, [one, other]) in ends.into_iter().enumerate() {
                let reach = if axis == 0 {
                    group.profiles[0].end()
                } else {
                    group.profiles[1].end() + stray
                };
                group.first[axis] = (one.lesser(other) - reach).limit(-FAR, FAR).round_down();
                group.end[axis] = (one.greater(other) + reach).limit(-FAR, FAR).round_down() + 1.0;
                most[axis] = most[axis].greater(group.end[axis] - group.first[axis]);
            }
        }
        [most[0].0.reduce_max() as usize, most[1].0.reduce_max() as usize]
    }

    /// The columns and rows that are touched if each stack has this many columns and diagonals.
    #[inline(always)]
    fn covered(&self, counts: [usize; 2]) -> [Range<i32>; 2] {
        let mut covered = [0..0, 0..0];
        for (axis, len) in [counts[0], counts[1] + S::LANES - 1].into_iter().enumerate() {
            let (mut least, mut most) =
                (Floats::splat(self.simd, FAR), Floats::splat(self.simd, -FAR));
            for group in &self.groups {
                (least, most) = (least.lesser(group.first[axis]), most.greater(group.first[axis]));
            }
            covered[axis] = least.0.reduce_min() as i32..most.0.reduce_max() as i32 + len as i32;
        }
        covered
    }

    /// For footprints that lie within `COLUMNS` columns and these `diagonals`, so that the first
    /// and last edges are beyond their ends.
    #[inline(always)]
    fn apply_narrow<const COLUMNS: usize>(
        &self,
        slices: &Slices<S>,
        cutout: &Cutout,
        diagonals: usize,
        direction: &mut impl Direction<S>,
    ) {
        let (ramp, mut places) = (Floats::ramp(self.simd), [slices.nowhere(); MAX_LANES]);
        for group in &self.groups {
            let lanes = group.place(slices, cutout, &mut places);
            let (first_columns, first_rows) = (group.first[0].whole(), group.first[1].whole());
            for lane in lanes {
                let Placement { column, row, gain } = places[lane];
                let mut edges = group.edges(0, lane, column);
                let mut across = [gain; COLUMNS];
                for (index, weight) in across.iter_mut().enumerate() {
                    *weight = edges.next_share(index + 1 == COLUMNS) * gain;
                }
                let mut edges = group.edges(1, lane, row - ramp);
                direction.apply(
                    (group.first_stack + lane) * Tilted::RUN + slices.offset,
                    cutout.place(first_columns[lane], first_rows[lane]),
                    across,
                    diagonals,
                    #[inline(always)]
                    |diagonal| edges.next_share(diagonal + 1 == diagonals),
                );
            }
        }
    }

    /// For any footprints. Only the columns and diagonals that reach the cutout are weighed.
    #[inline(always)]
    fn apply_wide(&self, slices: &Slices<S>, cutout: &Cutout, direction: &mut impl Direction<S>) {
        let (ramp, mut places) = (Floats::ramp(self.simd), [slices.nowhere(); MAX_LANES]);
        let (columns, rows) = (&cutout.columns.counted, &cutout.rows.counted);
        let limits = [
            [columns.start as i32, columns.end as i32],
            [rows.start as i32 + 1 - S::LANES as i32, rows.end as i32],
        ];
        for group in &self.groups {
            for lane in group.place(slices, cutout, &mut places) {
                let Placement { column, row, gain } = places[lane];
                let clipped = |axis: usize| {
                    let [least, most] = limits[axis];
                    least.max(group.first[axis].0[lane] as i32)
                        ..most.min(group.end[axis].0[lane] as i32)
                };
                let (columns, diagonals) = (clipped(0), clipped(1));
                let mut across_edges = group.edges(0, lane, column).starting_at(columns.start);
                for first in columns.step_by(QUAD) {
                    let mut across = [gain; QUAD];
                    for weight in &mut across {
                        *weight = across_edges.next_share(false) * gain;
                    }
                    let mut edges = group.edges(1, lane, row - ramp).starting_at(diagonals.start);
                    direction.apply(
                        (group.first_stack + lane) * Tilted::RUN + slices.offset,
                        cutout.place(first, diagonals.start),
                        across,
                        diagonals.len(),
                        #[inline(always)]
                        |_| edges.next_share(false),
                    );
                }
            }
        }
    }
}

/// Beyond any detector, and yet a whole number whose neighbours are too.
const FAR: f32 = (1 << 22) as f32;

impl<S: Lanes> Slices<'_, S> {
    #[inline(always)]
    fn nowhere(&self) -> Placement<Floats<S>> {
        Placement { column: self.k, row: self.k, gain: self.k }
    }
}

impl<S: Lanes> Group<S> {
    /// Returns the wanted stacks that reach the cutout, having set their `places`. Those take a
    /// division and a root, which overlap best in a loop of their own.
    #[inline(always)]
    fn place(
        &self,
        slices: &Slices<S>,
        cutout: &Cutout,
        places: &mut [Placement<Floats<S>>; MAX_LANES],
    ) -> LaneSet {
        let Slices { view, purpose, k, .. } = *slices;
        let (columns, rows) = (&cutout.columns.counted, &cutout.rows.counted);
        let reaches = self.first[0].0.simd_lt(columns.end as i32 as f32)
            & self.end[0].0.simd_gt(columns.start as i32 as f32)
            & self.first[1].0.simd_lt(rows.end as i32 as f32)
            & self.end[1].0.simd_gt((rows.start as i32 + 1 - S::LANES as i32) as f32);
        let lanes = LaneSet(reaches.to_bitmask() & self.wanted);
        if lanes.0 == 0 {
            return lanes;
        }
        macro_rules! place_all {
            ($view:expr, $purpose:expr) => {
                for (lane, place) in places[..S::LANES].iter_mut().enumerate() {
                    *place = $view.place(
                        &self.terms.map(
                            #[inline(always)]
                            |it| it.lane(lane),
                        ),
                        k,
                        $purpose,
                    );
                }
            };
        }
        // The commonest case gets code of its own, without these choices.
        if view.is_arc == 0 && *purpose == Purpose::MATCHED {
            let view = Tilted { is_arc: 0, ..*view };
            place_all!(view, &Purpose::MATCHED);
        } else {
            place_all!(view, purpose);
        }
        lanes
    }

    /// The edges of one stack's pixels along an axis, from its first on.
    #[inline(always)]
    fn edges(&self, axis: usize, lane: usize, centre: Floats<S>) -> Edges<S> {
        let half = self.halves[axis].lane(lane);
        Edges {
            profile: self.profiles[axis]
                .map(
                    #[inline(always)]
                    |it| it.lane(lane),
                )
                .centred_at(centre),
            half,
            edge: self.first[axis].lane(lane),
            below: half * -1.0,
        }
    }
}

/// Steps through the shares of consecutive pixels.
struct Edges<S: Lanes> {
    profile: Trapezoid<Floats<S>>,
    half: Floats<S>,
    /// Where the next pixel starts, and the integral up to there.
    edge: Floats<S>,
    below: Floats<S>,
}

impl<S: Lanes> Edges<S> {
    #[inline(always)]
    fn starting_at(self, pixel: i32) -> Self {
        let edge = self.edge.constant(pixel as f32);
        Self { edge, below: self.profile.integral_to(edge), ..self }
    }

    #[inline(always)]
    fn next_share(&mut self, is_last: bool) -> Floats<S> {
        self.edge = self.edge + 1.0;
        let above = if is_last { self.half } else { self.profile.integral_to(self.edge) };
        above - std::mem::replace(&mut self.below, above)
    }
}
