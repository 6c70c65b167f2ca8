//! From the stored rows of a frame to line integrals, with every bad pixel filled in.

use std::ops::Range;

use ndarray::{Array2, ArrayView1, ArrayView2, ArrayViewMut2, s};

use super::corrections::Corrections;
use super::repair::{REACH, Tally, bridge, repair};
use super::sources::{Sources, Weighting};
use super::spots::{Dips, Spots, Suspect};
use super::stack::StackReader;
use crate::error::{Error, Result};
use crate::scan::describe::description::Preprocessing;

/// Works on whole, unbinned rows. The values do not depend on how the rows are split between calls.
pub(crate) struct Cleaner {
    projections: StackReader,
    pub given_weights: Option<StackReader>,
    dead_pixels: bool,
    hot_pixels: bool,
    /// The columns that are kept, where a value that is not finite is an error.
    columns: Range<usize>,
    /// Rows as read, and once cleaned. They grow to the most rows asked for.
    pub raw: Array2<f32>,
    pub clean: Array2<f32>,
    /// The given weights, or else 1, with 0 for each pixel that was filled in. Absent if the scan
    /// needs neither.
    trust: Option<Array2<f32>>,
    /// The detector row at the top of `trust`.
    first_row: usize,
    dips: Dips,
    pub tally: Tally,
}

impl Cleaner {
    pub fn new(
        sources: &Sources,
        settings: &Preprocessing,
        corrections: &Corrections,
        columns: Range<usize>,
    ) -> Result<Self> {
        let given_weights = match &sources.weights {
            Some(Weighting::Given(stack)) => Some(stack.reader()?),
            _ => None,
        };
        Ok(Self {
            projections: sources.projections.reader()?,
            trust: (given_weights.is_some() || corrections.needs_weights)
                .then(|| Array2::default((0, 0))),
            given_weights,
            dead_pixels: settings.dead_pixels == Some(true),
            hot_pixels: settings.hot_pixels == Some(true),
            columns,
            raw: Array2::default((0, 0)),
            clean: Array2::default((0, 0)),
            first_row: 0,
            dips: Dips::default(),
            tally: Tally::default(),
        })
    }

    /// The trust in the last rows that were cleaned, from this one on, and the rows that were
    /// read, which are free to be overwritten.
    pub fn trust_and_spare(
        &mut self,
        first_row: usize,
    ) -> (Option<ArrayView2<'_, f32>>, ArrayViewMut2<'_, f32>) {
        let skipped = first_row - self.first_row;
        (self.trust.as_ref().map(|trust| trust.slice(s![skipped.., ..])), self.raw.view_mut())
    }

    /// Leaves finite line integrals of these rows at the top of `self.clean`.
    pub fn clean(
        &mut self,
        corrections: &Corrections,
        view: usize,
        rows: Range<usize>,
    ) -> Result<()> {
        let [_, all_rows, columns] = self.projections.stack.shape();
        let reach = if self.dead_pixels || self.hot_pixels { REACH } else { 0 };
        let wider = rows.start.saturating_sub(reach)..(rows.end + reach).min(all_rows);
        for buffer in [&mut self.raw, &mut self.clean].into_iter().chain(&mut self.trust) {
            if buffer.nrows() < wider.len() {
                *buffer = Array2::default((0, 0));
                *buffer = Array2::zeros(((rows.len() + 2 * reach).min(all_rows), columns));
            }
        }
        self.first_row = wider.start;
        self.measure(corrections, view, &wider)?;
        let raw = self.raw.slice(s![..wider.len(), ..]);
        let mut clean = self.clean.slice_mut(s![..rows.len(), ..]);
        let inner = rows.start - wider.start..rows.end - wider.start;
        let kept = raw.slice(s![inner.clone(), self.columns.clone()]);
        if !self.dead_pixels
            && let Some((row, column, value)) = find(kept, |value| !value.is_finite())
        {
            let column = self.columns.start + column;
            let pixel = self.projections.stack.pixel_name(view, rows.start + row, column);
            return Err(Error::input(format_args!(
                "{pixel} has the line integral {value}, which is not finite; to fill such pixels \
                 from their neighbours, give --dead-pixels, or dead_pixels = true under \
                 [preprocessing]"
            )));
        }
        if reach == 0 {
            clean.assign(&raw);
        } else {
            let opaque = corrections.exposure.as_ref().map_or(0.0, |exposure| exposure.opaque());
            repair(raw.view(), inner, self.hot_pixels, opaque, clean.view_mut(), &mut self.tally);
        }
        Ok(())
    }

    /// Leaves the line integrals of these rows at the top of `self.raw`. It uses `self.clean` too.
    fn measure(
        &mut self,
        corrections: &Corrections,
        view: usize,
        rows: &Range<usize>,
    ) -> Result<()> {
        let top = s![..rows.len(), ..];
        read_logarithms(&mut self.projections, corrections, view, rows, self.raw.slice_mut(top))?;
        let borrows = self.dead_pixels && corrections.exposure.is_some();
        let borrowed =
            if borrows { self.borrow_rows(corrections, view, rows)? } else { Vec::new() };
        if let Some(trust) = &mut self.trust {
            let mut trust = trust.slice_mut(top);
            match &mut self.given_weights {
                Some(weights) => {
                    weights.read(view, rows.clone(), trust.view_mut())?;
                    // What lies under a weight of 0 may be anything, and must not reach the FBP.
                    for (line, weights) in self.raw.rows_mut().into_iter().zip(trust.rows()) {
                        bridge(line, |column, _| weights[column] == 0.0, |_| 0.0);
                    }
                }
                None => trust.fill(1.0),
            }
        }
        let spots = match &corrections.spots {
            Some(spots) => self.find_spots(corrections, spots, view, rows)?,
            None => Vec::new(),
        };
        self.tally.spots += spots.len() as u64;
        for in_row in spots.chunk_by(|a, b| a.row == b.row) {
            let is_spot = |column, _| in_row.binary_search_by_key(&column, |it| it.column).is_ok();
            bridge(self.raw.row_mut(in_row[0].row), is_spot, |value| value);
        }

        let Some(trust) = self.trust.as_mut().filter(|_| corrections.needs_weights) else {
            return Ok(());
        };
        let mut trust = trust.slice_mut(top);
        borrowed.into_iter().for_each(|row| trust.row_mut(row).fill(0.0));
        spots.iter().for_each(|spot| trust[[spot.row, spot.column]] = 0.0);
        trust.zip_mut_with(&self.raw.slice(top), |trust, value| {
            *trust = if value.is_finite() { *trust } else { 0.0 };
        });
        if let Some(bad) = &corrections.bad_pixels {
            trust.zip_mut_with(&bad.slice(s![rows.clone(), ..]), |trust, &is_bad| {
                *trust = if is_bad { 0.0 } else { *trust };
            });
        }
        Ok(())
    }

    /// Takes each row that has no counts at all from a frame beside this one, and lists them.
    fn borrow_rows(
        &mut self,
        corrections: &Corrections,
        view: usize,
        rows: &Range<usize>,
    ) -> Result<Vec<usize>> {
        let mut raw = self.raw.slice_mut(s![..rows.len(), ..]);
        let mut spare = self.clean.slice_mut(s![..rows.len(), ..]);
        let (views, mut borrowed) = (0..self.projections.stack.shape()[0], Vec::new());
        for other in [view.wrapping_sub(1), view + 1].into_iter().filter(|it| views.contains(it)) {
            if !raw.rows().into_iter().any(is_blank) {
                break;
            }
            read_logarithms(&mut self.projections, corrections, other, rows, spare.view_mut())?;
            for (row, (mut own, lent)) in raw.rows_mut().into_iter().zip(spare.rows()).enumerate() {
                if is_blank(own.view()) && !is_blank(lent) {
                    own.assign(&lent);
                    borrowed.push(row);
                }
            }
        }
        self.tally.borrowed_rows += borrowed.len() as u64;
        Ok(borrowed)
    }

    /// The bright spots in `self.raw`, by row and column.
    fn find_spots(
        &mut self,
        corrections: &Corrections,
        spots: &Spots,
        view: usize,
        rows: &Range<usize>,
    ) -> Result<Vec<Suspect>> {
        let (mut suspects, mut found) = (Vec::new(), Vec::new());
        for row in 0..rows.len() {
            spots.suspect(row, self.raw.row(row), &mut self.dips, &mut suspects);
        }
        for other in spots.neighbours[view] {
            let Some((first, last)) = suspects.first().zip(suspects.last()) else { break };
            let needed = rows.start + first.row..rows.start + last.row + 1;
            let spare = self.clean.slice_mut(s![first.row..=last.row, ..]);
            read_logarithms(&mut self.projections, corrections, other, &needed, spare)?;
            let mut measured = None;
            found.extend(suspects.extract_if(.., |suspect| {
                if measured.replace(suspect.row) != Some(suspect.row) {
                    self.dips.measure(self.clean.row(suspect.row));
                }
                spots.is_absent(suspect, &self.dips)
            }));
        }
        found.sort_unstable_by_key(|spot| (spot.row, spot.column));
        Ok(found)
    }
}

/// Reads rows as line integrals, with the detector's bad pixels bridged along each.
fn read_logarithms(
    projections: &mut StackReader,
    corrections: &Corrections,
    view: usize,
    rows: &Range<usize>,
    mut out: ArrayViewMut2<f32>,
) -> Result<()> {
    projections.read(view, rows.clone(), out.view_mut())?;
    if let Some(exposure) = &corrections.exposure {
        exposure.take_logarithm(view, rows.start, out.view_mut());
    }
    if let Some(bad) = &corrections.bad_pixels {
        for (line, bad) in out.rows_mut().into_iter().zip(bad.slice(s![rows.clone(), ..]).rows()) {
            if bad.fold(false, |any, &is_bad| any | is_bad) {
                bridge(line, |column, _| bad[column], |_| 0.0);
            }
        }
    }
    Ok(())
}

/// Whether a row of line integrals had no counts at all.
fn is_blank(row: ArrayView1<f32>) -> bool {
    row.iter().all(|value| !value.is_finite()) && row.iter().any(|value| *value == f32::INFINITY)
}

/// The row, the column and the value of the first bad pixel.
pub(crate) fn find(
    values: ArrayView2<f32>,
    is_bad: impl Fn(f32) -> bool,
) -> Option<(usize, usize, f32)> {
    // A fold has no early exit, so the usual case vectorises.
    if !values.fold(false, |any, &value| any | is_bad(value)) {
        return None;
    }
    let bad = values.indexed_iter().find(|(_, value)| is_bad(**value));
    bad.map(|((row, column), &value)| (row, column, value))
}
