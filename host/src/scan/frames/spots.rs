//! Clusters of bright pixels, where a gamma ray or a scattered photon hit the camera itself.
//!
//! A spot is a narrow dip in a row of line integrals. So is a gap in the object, but that is also
//! there in the views on either side, and a spot is not.

use std::sync::Arc;

use ndarray::ArrayView1;

/// Dips narrower than this many pixels are found. It is a power of two.
const WIDTH: usize = 16;
/// A spot is deeper than this line integral, and than this many times the noise.
const FAINTEST: f32 = 0.12;
const NOISES: f32 = 4.0;
/// Stands for the line integral of a saturated pixel.
const SATURATED: f32 = -1.0;

/// How the spots of one scan are told.
#[derive(Clone)]
pub(crate) struct Spots {
    /// The noise of a line integral in air.
    pub noise: f32,
    /// How many times that noise no pixel of the whole scan exceeds by chance.
    pub chance: f32,
    /// Whether the scan has so many that they are also looked for behind the object. Otherwise a
    /// spot must be brighter than the open beam, which no part of an object is.
    pub are_common: bool,
    /// For each view, the two that are nearest in angle.
    pub neighbours: Arc<[[usize; 2]]>,
    /// How many columns a detail may move from one view to the next.
    pub movement: usize,
}

/// A pixel that is a spot unless the neighbouring views have its dip too.
pub(crate) struct Suspect {
    pub row: usize,
    pub column: usize,
    /// The deepest dip in another view that would not account for it.
    allowance: f32,
}

/// The working rows.
#[derive(Default)]
pub(crate) struct Dips {
    /// The row, with its gaps filled.
    line: Vec<f32>,
    /// Its morphological closing: the row with each narrow dip filled to the brim.
    closed: Vec<f32>,
    spare: Vec<f32>,
}

impl Dips {
    pub fn measure(&mut self, row: ArrayView1<f32>) {
        let mut last = row.iter().copied().find(|value| value.is_finite()).unwrap_or(0.0);
        self.line.clear();
        self.line.extend(row.iter().map(|&value| {
            last = if value.is_finite() { value } else { last };
            if value == f32::NEG_INFINITY { SATURATED } else { last }
        }));
        self.closed.clone_from(&self.line);
        if row.len() < WIDTH {
            return;
        }
        self.slide(|a, b| if a > b { a } else { b });
        let border = [f32::INFINITY; WIDTH - 1];
        self.closed.splice(..0, border);
        self.closed.extend(border);
        self.slide(|a, b| if a < b { a } else { b });
    }

    /// How far the row that was measured lies below its surroundings at a column.
    pub fn depth(&self, column: usize) -> f32 {
        self.closed[column] - self.line[column]
    }

    /// Replaces `closed` with the extreme of each of its windows, by doubling their width.
    fn slide(&mut self, extreme: impl Fn(f32, f32) -> f32) {
        for step in (0..WIDTH.ilog2()).map(|power| 1 << power) {
            let pairs = self.closed.iter().zip(&self.closed[step..]);
            self.spare.clear();
            self.spare.extend(pairs.map(|(&a, &b)| extreme(a, b)));
            std::mem::swap(&mut self.closed, &mut self.spare);
        }
    }
}

impl Spots {
    /// Adds the suspects in one row of line integrals.
    pub fn suspect(
        &self,
        row: usize,
        values: ArrayView1<f32>,
        dips: &mut Dips,
        suspects: &mut Vec<Suspect>,
    ) {
        let in_air = FAINTEST.max(self.chance * self.noise);
        if !self.are_common && !values.fold(false, |any, &value| any | (value < -in_air)) {
            return;
        }
        dips.measure(values);
        let brightest = match self.are_common {
            true => f32::INFINITY,
            false => dips.closed.iter().fold(0.0, |least: f32, &value| least.min(value)) - in_air,
        };
        for (column, (&value, &brim)) in dips.line.iter().zip(&dips.closed).enumerate() {
            if brim - value > FAINTEST && value < brightest {
                let least = FAINTEST.max(NOISES * self.noise * (brim / 2.0).exp());
                // A real dip changes its depth somewhat from view to view.
                let allowance = (brim - value - least) / 1.25;
                suspects.extend((allowance > 0.0).then_some(Suspect { row, column, allowance }));
            }
        }
    }

    /// Whether the `dips` of the suspect's row in a neighbouring view fail to account for it.
    pub fn is_absent(&self, suspect: &Suspect, dips: &Dips) -> bool {
        let Suspect { column, allowance, .. } = *suspect;
        let mut near =
            column.saturating_sub(self.movement)..(column + self.movement + 1).min(dips.line.len());
        near.all(|column| dips.depth(column) < allowance)
    }
}
