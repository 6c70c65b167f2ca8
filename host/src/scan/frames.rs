//! Reading finished line integrals, a frame at a time.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use ndarray::{Array2, ArrayView1, ArrayView2, ArrayViewMut2, Zip, s};

use super::description::Preprocessing;
use super::exposure::Exposure;
use super::layout::Window;
use super::repair::{REACH, Tally, bridge, repair};
use super::sources::{Sources, Weighting};
use super::stack::StackReader;
use super::straighten::Straightening;
use crate::correction::Correction;
use crate::error::{Error, Result};

/// No Poisson weight falls below e to the minus this, so that no ray drops out altogether.
const DARKEST_WEIGHED: f32 = 14.0;

/// What was measured from the pixels in order to correct them.
#[derive(Clone, Default)]
pub(super) struct Corrections {
    /// Present for counts.
    pub exposure: Option<Arc<Exposure>>,
    /// What air reads in each view; empty for none.
    pub air: Vec<f32>,
    /// What each pixel of the cropped frame reads too much in every view.
    pub stripes: Option<Arc<Array2<f32>>>,
    pub straightening: Option<Straightening>,
    /// What to tell the user of all this.
    pub made: Vec<Correction>,
    /// The options that state what the data decided of the geometry.
    pub settled: Vec<String>,
    /// Repairs are reported once, however often the scan is read.
    pub reported: Arc<AtomicBool>,
}

/// Reads any rows of any view. The values do not depend on how the rows are split between calls.
pub(crate) struct FrameReader {
    projections: StackReader,
    weights: Option<StackReader>,
    poisson: bool,
    dead_pixels: bool,
    hot_pixels: bool,
    corrections: Corrections,
    window: Window,
    /// Whole rows as read, and once cleaned. They grow to the most rows asked for.
    raw: Array2<f32>,
    clean: Array2<f32>,
    tally: Tally,
    /// See the field of `State`.
    pub(super) views_per_frame: usize,
}

impl FrameReader {
    /// How many whole frames of working memory a reader holds.
    pub(super) const FRAMES: u64 = 2;

    pub(super) fn new(
        sources: &Sources,
        settings: &Preprocessing,
        corrections: Corrections,
        window: Window,
    ) -> Result<Self> {
        Ok(Self {
            projections: sources.projections.reader()?,
            weights: match &sources.weights {
                Some(Weighting::Given(stack)) => Some(stack.reader()?),
                _ => None,
            },
            poisson: matches!(sources.weights, Some(Weighting::Poisson)),
            dead_pixels: settings.dead_pixels == Some(true),
            hot_pixels: settings.hot_pixels == Some(true),
            corrections,
            window,
            raw: Array2::default((0, 0)),
            clean: Array2::default((0, 0)),
            tally: Tally::default(),
            views_per_frame: 1,
        })
    }

    /// Fills `values` with finite line integrals, and `weights` with the diagonal of W.
    pub(crate) fn read(
        &mut self,
        view: usize,
        rows: Range<usize>,
        mut values: ArrayViewMut2<f32>,
        weights: Option<ArrayViewMut2<f32>>,
    ) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let view = view / self.views_per_frame;
        let Window { rows: Range { start, .. }, bin, .. } = self.window;
        let rows = start + rows.start * bin[0]..start + rows.end * bin[0];
        match self.corrections.straightening.clone() {
            Some(straightening) => {
                self.clean(view, straightening.rows_for(&rows))?;
                straightening.apply(self.clean.view(), rows.clone(), self.raw.view_mut());
                std::mem::swap(&mut self.raw, &mut self.clean);
            }
            None => self.clean(view, rows.clone())?,
        }
        let kept = s![..rows.len(), self.window.columns.clone()];
        average(self.clean.slice(kept), bin, values.view_mut());

        let Some(mut weights) = weights else { return Ok(()) };
        let mut fine = self.raw.slice_mut(s![..rows.len(), ..]);
        if let Some(reader) = &mut self.weights {
            reader.read(view, rows.clone(), fine.view_mut())?;
            if let Some((row, column, weight)) = find(fine.view(), |w| !(w >= 0.0 && w.is_finite()))
            {
                let pixel = reader.stack.pixel_name(view, rows.start + row, column);
                return Err(Error::input(format_args!(
                    "{pixel} has the weight {weight}; weights must be finite and not negative"
                )));
            }
        } else if self.poisson {
            let clean = self.clean.slice(s![..rows.len(), ..]);
            fine.zip_mut_with(&clean, |weight, b| *weight = (-b.clamp(0.0, DARKEST_WEIGHED)).exp());
            if let Some(exposure) = &self.corrections.exposure {
                fine.zip_mut_with(&exposure.gain().slice(s![rows, ..]), |weight, gain| {
                    *weight *= (gain / exposure.mean_gain).max((-DARKEST_WEIGHED).exp());
                });
            }
        } else {
            weights.fill(1.0);
            return Ok(());
        }
        average(self.raw.slice(kept), bin, weights);
        Ok(())
    }

    /// Leaves the corrected line integrals of these unbinned rows at the top of `self.clean`.
    fn clean(&mut self, view: usize, rows: Range<usize>) -> Result<()> {
        let [_, all_rows, columns] = self.projections.stack.shape();
        let reach = if self.dead_pixels || self.hot_pixels { REACH } else { 0 };
        let wider = rows.start.saturating_sub(reach)..(rows.end + reach).min(all_rows);
        for buffer in [&mut self.raw, &mut self.clean] {
            if buffer.nrows() < wider.len() {
                *buffer = Array2::default((0, 0));
                *buffer = Array2::zeros(((rows.len() + 2 * reach).min(all_rows), columns));
            }
        }
        self.measure(view, &wider)?;
        let raw = self.raw.slice(s![..wider.len(), ..]);
        let mut clean = self.clean.slice_mut(s![..rows.len(), ..]);
        let inner = rows.start - wider.start..rows.end - wider.start;
        let kept = raw.slice(s![inner.clone(), self.window.columns.clone()]);
        if !self.dead_pixels
            && let Some((row, column, value)) = find(kept, |value| !value.is_finite())
        {
            let column = self.window.columns.start + column;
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
            let opaque = self.corrections.exposure.as_ref().map_or(0.0, |e| e.opaque());
            repair(raw.view(), inner, self.hot_pixels, opaque, clean.view_mut(), &mut self.tally);
        }
        if let Some(&air) = self.corrections.air.get(view) {
            clean -= air;
        }
        if let Some(stripes) = &self.corrections.stripes {
            let Window { rows: Range { start, .. }, columns, .. } = &self.window;
            let mut kept = clean.slice_mut(s![.., columns.clone()]);
            kept -= &stripes.slice(s![rows.start - start..rows.end - start, ..]);
        }
        Ok(())
    }

    /// Leaves the line integrals of these rows at the top of `self.raw`. It uses `self.clean` too.
    fn measure(&mut self, view: usize, rows: &Range<usize>) -> Result<()> {
        let mut raw = self.raw.slice_mut(s![..rows.len(), ..]);
        let mut spare = self.clean.slice_mut(s![..rows.len(), ..]);
        self.projections.read(view, rows.clone(), raw.view_mut())?;
        if let Some(exposure) = &self.corrections.exposure {
            exposure.take_logarithm(rows.start, raw.view_mut());
            // A blank frame, as from a lost beam, takes its rows from the frames beside it.
            let views = 0..self.projections.stack.shape()[0];
            let others =
                [view.wrapping_sub(1), view + 1].into_iter().filter(|it| views.contains(it));
            for other in others.filter(|_| self.dead_pixels) {
                if !raw.rows().into_iter().any(is_blank) {
                    break;
                }
                self.projections.read(other, rows.clone(), spare.view_mut())?;
                exposure.take_logarithm(rows.start, spare.view_mut());
                for (mut own, lent) in raw.rows_mut().into_iter().zip(spare.rows()) {
                    if is_blank(own.view()) && !is_blank(lent) {
                        own.assign(&lent);
                        self.tally.blank_view = Some(view);
                    }
                }
            }
        }
        // What lies under a weight of 0 may be anything, and must not reach the FBP or the scales.
        if let Some(weights) = &mut self.weights {
            weights.read(view, rows.clone(), spare.view_mut())?;
            for (line, weights) in raw.rows_mut().into_iter().zip(spare.rows()) {
                bridge(line, |column, _| weights[column] == 0.0, |_| 0.0);
            }
        }
        Ok(())
    }
}

/// Whether a row of line integrals had no counts at all.
fn is_blank(row: ArrayView1<f32>) -> bool {
    row.iter().all(|value| !value.is_finite()) && row.iter().any(|value| *value == f32::INFINITY)
}

impl Drop for FrameReader {
    fn drop(&mut self) {
        let (Tally { dead, hot, blank_view }, name) = (self.tally, self.projections.stack.name());
        if self.tally == Tally::default() || self.corrections.reported.swap(true, Ordering::Relaxed)
        {
            return;
        }
        if dead + hot > 0 {
            log::warn!(
                "{name}: repaired {dead} dead pixels (NaN, no counts, or flat ≤ dark) and {hot} hot \
                 pixels from their neighbours, in the frames read so far"
            );
        }
        if let Some(view) = blank_view {
            log::warn!(
                "{name}: view {view} has rows with no counts, for which the view beside it stands \
                 in; `frames` under [projections] can leave it out"
            );
        }
    }
}

/// The row, the column and the value of the first bad pixel.
fn find(values: ArrayView2<f32>, is_bad: impl Fn(f32) -> bool) -> Option<(usize, usize, f32)> {
    // A fold has no early exit, so the usual case vectorises.
    if !values.fold(false, |any, &value| any | is_bad(value)) {
        return None;
    }
    let bad = values.indexed_iter().find(|(_, value)| is_bad(**value));
    bad.map(|((row, column), &value)| (row, column, value))
}

fn average(fine: ArrayView2<f32>, bin: [usize; 2], mut coarse: ArrayViewMut2<f32>) {
    if bin == [1, 1] {
        return coarse.assign(&fine);
    }
    let share = 1.0 / (bin[0] * bin[1]) as f32;
    Zip::from(coarse).and(fine.exact_chunks(bin)).for_each(|mean, block| {
        *mean = block.fold(0.0, |sum, value| sum + value * share);
    });
}
