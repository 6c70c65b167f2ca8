//! Which slices and detector rows each rank holds.

use std::ops::Range;

use pdfw_kernels::footprint::{Tilted, Upright};

use super::rays::RUN;
use super::{Model, Rays};
use crate::error::{Result, ensure};
use crate::ranks::Ranks;

/// Rows kept beyond a footprint's bounds, for FBP's interpolation and for rounding.
const SPARE_ROWS: f32 = 1.0;

/// The division of one problem among the ranks.
#[derive(Clone)]
pub(crate) struct Share {
    pub ranks: Ranks,
    pub parts: Vec<Part>,
    /// The slices that the regulariser reads beyond each end of a part.
    pub ghosts: usize,
    /// The slices and the rows of the whole problem.
    pub nz: usize,
    pub rows: usize,
}

/// One rank's slices and rows, numbered as in the whole problem.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    /// The slices that it solves for.
    pub slices: Range<usize>,
    /// Those, and the ghosts: copies of its neighbours' nearest slices.
    pub held: Range<usize>,
    /// The rows that its slices project onto. The ranks that hold any one row are consecutive.
    pub rows: Range<usize>,
    /// The rows that it counts in sums, and no other rank does.
    pub counted: Range<usize>,
}

impl Part {
    /// Where some of its slices are in its images.
    pub fn local_slices(&self, slices: &Range<usize>) -> Range<usize> {
        slices.start - self.held.start..slices.end - self.held.start
    }

    /// Where those of these rows that it holds are in its data.
    pub fn local_rows(&self, rows: &Range<usize>) -> Range<usize> {
        let place = |row: usize| row.clamp(self.rows.start, self.rows.end) - self.rows.start;
        place(rows.start)..place(rows.end)
    }
}

impl Share {
    pub fn own(&self) -> &Part {
        &self.parts[self.ranks.own]
    }

    /// The most slices and the most rows that any rank holds.
    pub fn largest(&self) -> [usize; 2] {
        let most = |len: fn(&Part) -> usize| self.parts.iter().map(len).max().unwrap_or(0);
        [most(|part| part.held.len()), most(|part| part.rows.len())]
    }
}

impl Model {
    /// This rank's part of the whole model.
    pub fn shared(&self, ranks: Ranks, ghosts: usize) -> Result<Self> {
        let Self { nz, rows, .. } = *self;
        let most = (nz / ghosts.max(1)).max(1);
        ensure!(
            ranks.count <= most,
            "ranks divide the volume along z, and its {nz} slices are too few for {} ranks; start \
             at most {most}",
            ranks.count
        );
        let part = |rank: usize| {
            let slices = nz * rank / ranks.count..nz * (rank + 1) / ranks.count;
            let held = slices.start.saturating_sub(ghosts)..nz.min(slices.end + ghosts);
            Part { rows: self.rows_seeing(&slices), counted: 0..0, slices, held }
        };
        let mut parts: Vec<Part> = (0..ranks.count).map(part).collect();
        count_each_row_once(&mut parts, rows);
        link_neighbours(&mut parts);

        let own = &parts[ranks.own];
        Ok(Self {
            nz: own.held.len(),
            slices: own.local_slices(&own.slices),
            rows: own.rows.len(),
            rays: self.rays_of(&parts, own),
            share: Some(Share { ranks, parts, ghosts, nz, rows }),
            ..self.clone()
        })
    }

    pub fn ranks(&self) -> Ranks {
        self.share.as_ref().map_or(Ranks::ALONE, |share| share.ranks)
    }

    /// Where its first slice and its first row are in the whole problem.
    pub fn origin(&self) -> [usize; 2] {
        self.share.as_ref().map_or([0; 2], |share| [share.own().held.start, share.own().rows.start])
    }

    /// Those of its rows that count in a sum.
    pub fn counted_rows(&self) -> Range<usize> {
        let counted = |share: &Share| share.own().local_rows(&share.own().counted);
        self.share.as_ref().map_or(0..self.rows, counted)
    }

    fn rays_of(&self, parts: &[Part], part: &Part) -> Rays {
        let (slice, row) = (part.held.start as f32, part.rows.start as f32);
        let upright = |views: &[Upright], first_row: usize| {
            let moved = |view: &Upright| Upright {
                centre_row: view.centre_row - first_row as f32,
                source_slice: view.source_slice - slice,
                turns_slice: view.turns_slice - slice,
                ..*view
            };
            views.iter().map(moved).collect()
        };
        let raised = |[i, j, k, constant]: [f32; 4]| [i, j, k, k.mul_add(slice, constant)];
        let tilted = |view: &Tilted| Tilted {
            across: raised(view.across),
            up: raised(view.up),
            depth: raised(view.depth),
            centre_row: view.centre_row - row,
            source_slice: view.source_slice - slice,
            ray: [
                view.ray[0],
                view.ray[1],
                [view.ray[2][0], view.ray[2][0].mul_add(slice, view.ray[2][1])],
            ],
            all_slices: view.all_slices.map(|it| it - slice),
            cone_rows: view.cone_rows.min(part.rows.len() as f32),
            ..*view
        };
        match &self.rays {
            Rays::Upright(views) => Rays::Upright(upright(views, part.rows.start)),
            Rays::Levelled(levelled) => {
                let needed = |part: &Part| {
                    let seen = self.projected().rows_seeing(&part.slices);
                    hull(seen, levelled.rows_read(&part.rows, self.columns))
                };
                // Ranks must come to the same plan, so each holds as many as any needs.
                let count = parts.iter().map(|part| needed(part).len()).max().unwrap_or(0);
                let rows = at_least(count, needed(part), levelled.rows);
                let views = upright(&levelled.views, rows.start);
                Rays::Levelled(levelled.part(part.rows.start, rows, views).into())
            }
            Rays::Tilted(views) => Rays::Tilted(views.iter().map(tilted).collect()),
        }
    }

    /// The rows that these slices project onto in any view. Slices that miss the detector get its nearest row, which FBP uses for them.
    fn rows_seeing(&self, slices: &Range<usize>) -> Range<usize> {
        let ends = |range: &Range<usize>| [range.start as f32 - 0.5, range.end as f32 - 0.5];
        let (xs, ys, [bottom, top]) = (ends(&(0..self.nx)), ends(&(0..self.ny)), ends(slices));
        // A tilted footprint may be widened, by less than this part of a voxel.
        let widening = if matches!(self.rays, Rays::Tilted(_)) { 0.5 } else { 0.0 };
        let zs = [bottom - widening, top + widening];
        let corners: [[f32; 3]; 8] = std::array::from_fn(|n| [xs[n & 1], ys[n / 2 % 2], zs[n / 4]]);
        let (mut low, mut high) = (f32::INFINITY, f32::NEG_INFINITY);
        // A row is `centre + up / distance`, where the distance is along the central ray to a
        // flat detector, and straight to an arc.
        let mut cover = |centre: f32, is_arc: bool, at: &dyn Fn([f32; 3]) -> [f32; 3]| {
            let seen = corners.map(at);
            let nearest = seen.iter().fold(f32::INFINITY, |least, [.., depth]| depth.min(least));
            let furthest = seen.iter().fold(0.0, |most, [across, _, depth]| {
                if is_arc { across.hypot(*depth) } else { *depth }.max(most)
            });
            for row in seen.iter().flat_map(|[_, up, _]| [up / nearest, up / furthest]) {
                (low, high) = (low.min(centre + row), high.max(centre + row));
            }
        };
        match &self.rays {
            Rays::Upright(views) => views.iter().for_each(|view| {
                cover(view.centre_row, view.is_arc != 0, &|[i, j, k]| {
                    let level = |[a, b, c]: [f32; 3]| a * i + b * j + c;
                    let up = (k + 0.5 - view.source_slice) * view.rows_per_slice;
                    if view.is_cone() {
                        [level(view.across), up, level(view.depth)]
                    } else {
                        [0.0, up, 1.0]
                    }
                });
            }),
            Rays::Levelled(levelled) => {
                let bounds = levelled.rows_reading(&self.projected().rows_seeing(slices));
                let [low, high] = bounds.map(|row| (row.ceil() as usize).min(self.rows - 1));
                return at_least(RUN, low..high + 1, self.rows);
            }
            Rays::Tilted(views) => views.iter().for_each(|view| {
                cover(view.centre_row, view.is_arc != 0, &|[i, j, k]| {
                    [view.across, view.up, view.depth].map(|[a, b, c, d]| a * i + b * j + c * k + d)
                });
            }),
        }
        let first = ((low - SPARE_ROWS) as usize).min(self.rows - 1);
        first..((high + SPARE_ROWS).ceil() as usize).clamp(first + 1, self.rows)
    }
}

fn hull(a: Range<usize>, b: Range<usize>) -> Range<usize> {
    a.start.min(b.start)..a.end.max(b.end)
}

/// Some `rows` of `all`, with as many of their neighbours as make `count`.
fn at_least(count: usize, rows: Range<usize>, all: usize) -> Range<usize> {
    let start = rows.start.min(all - count);
    start..rows.end.max(start + count)
}

/// Rows that no slice projects onto still count in the cost, so they go to the nearest rank.
fn count_each_row_once(parts: &mut [Part], rows: usize) {
    let mut upwards: Vec<&mut Part> = parts.iter_mut().collect();
    upwards.sort_by_key(|part| (part.rows.start, part.rows.end));
    if let Some(top) = upwards.last_mut() {
        top.rows.end = rows;
    }
    let mut covered = 0;
    for part in upwards {
        part.rows.start = part.rows.start.min(covered);
        part.counted = covered..covered.max(part.rows.end);
        covered = part.counted.end;
    }
}

/// Sums pass from neighbour to neighbour, so a rank must hold the rows that ranks on both sides of
/// it do. Only a detector that turns over during the scan needs more rows for that.
fn link_neighbours(parts: &mut [Part]) {
    let of = |parts: &[Part]| parts.iter().map(|part| part.rows.clone()).reduce(hull);
    for rank in 0..parts.len() {
        let Some((below, above)) = of(&parts[..rank]).zip(of(&parts[rank + 1..])) else { continue };
        let passing = below.start.max(above.start)..below.end.min(above.end);
        if !passing.is_empty() {
            parts[rank].rows = hull(parts[rank].rows.clone(), passing);
        }
    }
}
