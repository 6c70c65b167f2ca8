//! Reads frames into the arrays b and W, on several threads.

use ndarray::{Array2, ShapeBuilder};

use super::outside::Outside;
use super::selection::Selection;
use crate::error::{Result, ensure};
use crate::job::domain::{Readout, ReadoutFrames};
use crate::progress::{Stage, Watch};
use crate::solver::arrays::{B, W};
use crate::workspace::{Array, Workspace};

/// Larger line integrals cannot be squared in single precision.
const LARGEST: f32 = 1e17;
/// A thread reads frames of at least this many pixels in all, to be worth starting.
const PIXELS: usize = 1 << 17;
/// The threads beyond the first may take this part of the budget, or of the size of the data.
const ALLOWANCE: u64 = 16;

/// One thread's reader, and the frames that it has ready.
struct Loader {
    reader: ReadoutFrames,
    /// Values and weights, in the order that they are stored in.
    frames: Vec<[Array2<f32>; 2]>,
    checksum: u32,
    largest: f32,
}

impl Selection {
    /// What a thread holds if there are several.
    pub(super) fn loader_bytes(&self) -> u64 {
        let (scan, pixels) = (&self.scan, PIXELS + self.model.view_len());
        let reading = scan.reading_bytes() - scan.calibration_bytes();
        reading + self.window.reading_bytes(scan) + 8 * pixels as u64
    }

    /// Has as many of these threads read it as the memory is worth.
    pub fn share_reading(&mut self, threads: usize, budget: Option<u64>) {
        let data = 4 * (self.model.views * self.model.view_len()) as u64;
        let allowed = budget.unwrap_or(u64::MAX).min(4 * data) / ALLOWANCE;
        self.readers = threads.min((allowed / self.loader_bytes()) as usize).max(1);
    }

    /// Returns the checksum of all that it read, whatever the order of the views.
    pub(super) fn read_into(
        &self,
        space: &mut Workspace,
        weights: Array,
        watch: &mut Watch,
    ) -> Result<u32> {
        let ([_, first], rows) = (self.model.origin(), self.model.rows);
        let each = if self.readers > 1 { PIXELS.div_ceil(self.model.view_len()) } else { 0 };
        let frame =
            |is_needed| Array2::zeros((rows * usize::from(is_needed), self.model.columns).f());
        let loader = |_| {
            let reader = ReadoutFrames::new(&self.scan, &self.window, first..first + rows)?;
            let frames = vec![[true, weights == W].map(|it| frame(it && each > 0)); each];
            Ok(Loader { reader, frames, checksum: 0, largest: 0.0 })
        };
        let mut loaders = (0..self.readers).map(loader).collect::<Result<Vec<_>>>()?;
        let beyond = self.outside.as_deref().map(|outside| (outside, &self.window, first));
        for group in space.groups(&space.views()) {
            space.write_views([B, weights], &group, |place, [mut values, mut own_weights]| {
                watch.report(Stage::Reading, place, Some(self.views.len()))?;
                if each == 0 {
                    let own_weights = (weights == W).then_some(own_weights);
                    return loaders[0].read(self.views[place], values, own_weights, beyond);
                }
                if place % (each * self.readers) == 0 {
                    read_ahead(&mut loaders, self.views[place..].chunks(each), beyond)?;
                }
                let ready = &loaders[place / each % self.readers].frames[place % each];
                values.assign(&ready[0]);
                if weights == W {
                    own_weights.assign(&ready[1]);
                }
                Ok(())
            })?;
        }
        let largest = loaders.iter().map(|it| it.largest).fold(0.0, f32::max);
        let largest = self.model.ranks().gather(largest).into_iter().fold(0.0, f32::max);
        ensure!(
            largest < LARGEST,
            "the line integrals reach {largest:e}, too large to square in single precision; scale them down"
        );
        Ok(loaders.iter().fold(0, |sum, it| it.checksum.wrapping_add(sum)))
    }
}

/// What is subtracted, the window that is read, and the first of its rows.
type Beyond<'a> = Option<(&'a Outside, &'a Readout, usize)>;

/// Each loader reads the next of the `batches` of views.
fn read_ahead<'a>(
    loaders: &mut [Loader],
    batches: impl Iterator<Item = &'a [usize]>,
    beyond: Beyond,
) -> Result<()> {
    let read = |loader: &mut Loader, views: &[usize]| {
        let mut frames = std::mem::take(&mut loader.frames);
        for (&view, [values, weights]) in views.iter().zip(&mut frames) {
            let weights = (!weights.is_empty()).then(|| weights.view_mut());
            loader.read(view, values.view_mut(), weights, beyond)?;
        }
        loader.frames = frames;
        Ok(())
    };
    let mut tasks = loaders.iter_mut().zip(batches);
    let Some((first, views)) = tasks.next() else { return Ok(()) };
    std::thread::scope(|scope| {
        let others: Vec<_> =
            tasks.map(|(it, views)| scope.spawn(move || read(it, views))).collect();
        let joined = others
            .into_iter()
            .map(|other| other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        std::iter::once(read(first, views)).chain(joined).collect()
    })
}

impl Loader {
    fn read(
        &mut self,
        view: usize,
        mut values: ndarray::ArrayViewMut2<f32>,
        mut weights: Option<ndarray::ArrayViewMut2<f32>>,
        beyond: Beyond,
    ) -> Result<()> {
        self.reader.read(view, values.view_mut(), weights.as_mut().map(|it| it.view_mut()))?;
        let mut checksum = crc32fast::Hasher::new_with_initial(view as u32);
        for frame in [values.view()].into_iter().chain(weights.as_ref().map(|it| it.view())) {
            checksum
                .update(bytemuck::cast_slice(frame.to_slice_memory_order().expect("a whole view")));
        }
        self.checksum = self.checksum.wrapping_add(checksum.finalize());
        if let Some((outside, window, first)) = beyond {
            outside.subtract(view, window, first, values.view_mut());
        }
        self.largest = values.fold(self.largest, |largest, value| largest.max(value.abs()));
        Ok(())
    }
}
