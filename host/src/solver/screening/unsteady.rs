//! Pixels that are wrong in a part of the scan, and would draw arcs.
//!
//! The image takes up most of such a stripe, so it is looked for in the measurements. There it stands
//! out from both its sides alike, view after view. So does a wire where it turns back. But a wire
//! comes and goes through the columns on the side of the axis, and stands out in them too.

use ndarray::{Array2, ArrayView1, Zip};

use super::Noise;

/// A spell lasts for a part of the scan, so this many views show it as well as all.
pub(super) const ENOUGH_VIEWS: usize = 100;
/// The widest run of such pixels, and its least height in units of the noise.
const WIDEST: usize = 3;
const HEIGHT: f32 = 4.0;
/// Its two edges, and the slopes beyond them, differ by less than this part of its height. Those of
/// a curved crack or wall differ by about its height, as its projection has a long inner flank.
const UNEVEN: f32 = 0.8;
/// A spell scores 1 for each view in which the pixel stands out, and loses this for each other.
const MISSED: f32 = 0.5;
/// It must score this part of the views, or of a half turn if the arc is shorter...
const LONG: f32 = 1.0 / 8.0;
/// ...and this many, so that a point on its way there is seen in a few views too.
const FEWEST: f32 = 10.0;
/// Noise and the object's detail give any pixel a best spell of about this.
const CHANCE: f32 = 1.5;
/// A stripe in half of the scan leaves a steady jump of half its height. More is something else.
const STAYING: f32 = 0.6;
/// A point spends as long in the three columns before the one where it turns back as in that one,
/// half on the way there and half on the way back. They must score less than this part as much.
const PASSING: f32 = 0.35;
/// The object's detail makes them score more beside some stripes. So in a row that has one for
/// certain, this will do.
const PASSING_IF_KNOWN: f32 = 0.8;

/// The scores are below 0 for a pixel that reads too little.
#[derive(Clone, Copy, Default)]
struct Scores {
    /// By how much it stands out in the present view.
    now: f32,
    /// The size of that, in the mean of its best spell.
    height: f32,
    spell: f32,
    best: f32,
    total: f32,
}

pub(super) struct Unsteady {
    /// Indexed `[column, row]`.
    scores: Array2<Scores>,
    views: f32,
}

impl Unsteady {
    pub fn new(shape: (usize, usize)) -> Self {
        Self { scores: Array2::default(shape), views: 0.0 }
    }

    /// Takes the views in order of angle.
    pub fn add(&mut self, measured: &Array2<f32>, noise: &Noise) {
        let (columns, rows) = measured.dim();
        let line =
            |column: usize| &measured.as_slice().expect("as stored")[column * rows..][..rows];
        let (mut least, mut heights) = (vec![0.0; rows], vec![0.0; rows]);
        for start in 2..columns.saturating_sub(2) {
            least.iter_mut().zip(line(start)).for_each(|(to, it)| *to = HEIGHT * noise.at(*it));
            for end in (start + 1..columns - 1).take(WIDEST) {
                let [a, b, c] = [start - 2, start - 1, start].map(line);
                let [d, e, f] = [end - 1, end, end + 1].map(line);
                // It has no branches, so that it vectorises.
                let mut any = false;
                for row in 0..rows {
                    let (before, after) = (b[row] - a[row], f[row] - e[row]);
                    let [rise, fall] =
                        [c[row] - b[row], e[row] - d[row]].map(|it| it - 0.5 * (before + after));
                    let (height, bend) = (0.5 * (rise - fall), before - after);
                    let (size, bend) = (height.abs(), if height < 0.0 { -bend } else { bend });
                    let stands_out = (size > least[row])
                        & ((rise + fall).abs() < UNEVEN * size)
                        & (bend < UNEVEN * size);
                    (heights[row], any) = (if stands_out { height } else { 0.0 }, any | stands_out);
                }
                for column in (start..end).filter(|_| any) {
                    for (Scores { now, .. }, height) in
                        self.scores.row_mut(column).iter_mut().zip(&heights)
                    {
                        *now = if height.abs() > now.abs() { *height } else { *now };
                    }
                }
            }
        }
        self.views += 1.0;
        Zip::from(&mut self.scores).for_each(|Scores { now, height, spell, best, total }| {
            if *now == 0.0 && *spell == 0.0 {
                return;
            }
            let score = f32::from(*now > 0.0) - f32::from(*now < 0.0);
            let is_extended = score != 0.0 && score * *spell >= 0.0;
            let faded = (spell.abs() - MISSED).max(0.0).copysign(*spell);
            *spell = if is_extended { *spell + score } else { faded };
            *best = if spell.abs() > best.abs() { *spell } else { *best };
            if spell == best && is_extended {
                *height += (now.abs() - *height) / spell.abs().max(1.0);
            }
            (*total, *now) = (*total + score, 0.0);
        });
    }

    /// The unsteady columns of a row, on an `arc` of so many radians. `steady` are its jumps that
    /// stay all through the scan.
    pub fn in_row(&self, row: usize, steady: ArrayView1<f32>, axis: f64, arc: f64) -> Vec<usize> {
        let scores = self.scores.column(row);
        let long = (LONG * self.views * (std::f64::consts::PI / arc).max(1.0) as f32).max(FEWEST);
        let (mut found, mut is_certain) = (Vec::new(), false);
        for (peak, own) in scores.iter().enumerate() {
            // Next to the axis a point hardly moves at all.
            if own.best.abs() < long || (peak as f64 - axis).abs() < 3.0 {
                continue;
            }
            let share = |column: usize| scores.get(column).map_or(0.0, |it| it.best / own.best);
            let start = (0..peak).rfind(|&at| share(at) < 0.6).map_or(0, |at| at + 1);
            let end = (peak..scores.len()).find(|&at| share(at) < 0.6).unwrap_or(scores.len());
            // Something concentric is there all along, but stands out only while the rest lets it.
            let beside = steady.iter().take(end + 3).skip(start.saturating_sub(2));
            let staying = beside.fold(0.0, |most: f32, jump| most.max(jump.abs())) / own.height;
            let inner =
                if (peak as f64) < axis { end..end + 3 } else { start.saturating_sub(3)..start };
            let beyond_chance = |at| (share(at).abs() - CHANCE / own.best.abs()).max(0.0);
            let passing: f32 = inner.clone().map(beyond_chance).sum();
            let is_peak = end - start <= WIDEST && (start..end).all(|at| share(at) <= 1.0);
            if is_peak && staying < STAYING && passing < PASSING_IF_KNOWN {
                let spells: f32 = inner.clone().map(|at| share(at).abs()).sum();
                let all: f32 = inner.filter_map(|at| scores.get(at)).map(|it| it.total).sum();
                is_certain |= spells.max(all / own.best).max(staying) < PASSING;
                found.extend(start..end);
            }
        }
        if is_certain { found } else { Vec::new() }
    }
}
