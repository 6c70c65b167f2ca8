//! Averaging flats or darks, without the frames and the pixels that are spoilt.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, Zip, s};

use super::stack::{Stack, StackReader};
use crate::error::Result;
use crate::statistics::{quantile, spread};

/// A flat whose level is this many times above or below the usual one was not of the open beam.
const SPOILT_RATIO: f32 = 1.5;
/// So was one with a tenth of its pixels this much darker than in the others, and well beyond noise.
const SHADED: f32 = 0.15;
/// A dark that has this share of the beam more than the dimmer ones was lit. Less than this hardly
/// moves the mean of several.
const LIT: f32 = 0.01;
/// A bright spot exceeds the other frames by this many times what nine pixels in ten do.
const SPOT_SPREADS: f32 = 3.5;
/// It also exceeds them by this share of the open beam's level.
const FAINTEST_SPOT: f32 = 0.03;
/// The pixels that stand for a frame.
const PROBES: usize = 2048;

/// What to leave out of a mean.
#[derive(Clone, Copy)]
pub(crate) struct Rejection {
    /// Whole frames that are unlike the others.
    pub frames: bool,
    pub spots: bool,
    /// For darks, the level of the open beam.
    pub beam: Option<f32>,
}

pub(crate) struct Average {
    pub mean: Array2<f32>,
    /// How many frames, and how many pixels of the other frames, were left out.
    pub spoilt_frames: usize,
    pub spot_pixels: usize,
}

/// An open stack of flats or darks.
pub(crate) struct References {
    reader: StackReader,
    frame: Array2<f32>,
}

impl References {
    /// The whole frames that averaging works in, beside its result.
    pub const FRAMES: u64 = 3;

    pub fn open(stack: &Stack) -> Result<Self> {
        let [_, rows, columns] = stack.shape();
        Ok(Self { reader: stack.reader()?, frame: Array2::zeros((rows, columns)) })
    }

    fn read(&mut self, index: usize) -> Result<ArrayView2<'_, f32>> {
        self.reader.read(index, 0..self.frame.nrows(), self.frame.view_mut())?;
        Ok(self.frame.view())
    }

    /// With nothing to leave out this is the plain mean, to the last bit.
    pub fn average(&mut self, frames: Range<usize>, rejection: Rejection) -> Result<Average> {
        let mut kept: Vec<usize> = frames.clone().collect();
        match rejection.beam {
            _ if !rejection.frames => {}
            Some(beam) if kept.len() >= 2 => kept = self.unlit_frames(kept, beam)?,
            None if kept.len() >= 3 => kept = self.sound_frames(kept)?,
            _ => {}
        }
        let floor = (rejection.spots && kept.len() >= 2).then(|| self.floor(&kept)).transpose()?;
        let mut sum = Array2::<f32>::zeros(self.frame.dim());
        // Few pixels are left out, so they are listed and not counted in a frame of their own.
        let mut left_out = Vec::new();
        for &index in &kept {
            self.read(index)?;
            if let Some(floor) = &floor {
                remove_spots(&mut self.frame, floor, rejection.beam, &mut left_out);
            }
            sum += &self.frame;
        }
        let count = kept.len() as f32;
        let mut mean = sum / count;
        left_out.sort_unstable();
        for same in left_out.chunk_by(|a, b| a == b) {
            mean[same[0]] *= count / (count - same.len() as f32);
        }
        Ok(Average { mean, spoilt_frames: frames.len() - kept.len(), spot_pixels: left_out.len() })
    }

    /// Those of the frames that are like most of the others.
    fn sound_frames(&mut self, frames: Vec<usize>) -> Result<Vec<usize>> {
        let typical = spread(frames.len(), 9).map(|at| Ok(probes(self.read(frames[at])?)));
        let typical = typical.collect::<Result<Vec<_>>>()?;
        // Most faults darken a flat, so the usual value is taken from above the middle.
        let usual = |pixel: usize| quantile(typical.iter().map(|frame| frame[pixel]), 0.6);
        let usual: Vec<f32> = (0..typical[0].len()).map(usual).collect();
        let lit = 0.3 * quantile(usual.iter().copied(), 0.98);
        let mut sound = Vec::new();
        for &index in &frames {
            let own = probes(self.read(index)?);
            let ratios = own.iter().zip(&usual).filter(|(_, usual)| **usual > lit);
            let [low, middle, high] = [0.1, 0.5, 0.9]
                .map(|share| quantile(ratios.clone().map(|(own, usual)| own / usual), share));
            let is_shaded = middle - low > SHADED.max(3.0 * (high - middle));
            if (SPOILT_RATIO.recip()..SPOILT_RATIO).contains(&middle) && !is_shaded {
                sound.push(index);
            }
        }
        Ok(if 2 * sound.len() >= frames.len() { sound } else { frames })
    }

    /// Those of the darks that none of the `beam` reached, as when a shutter is slow to close.
    fn unlit_frames(&mut self, frames: Vec<usize>, beam: f32) -> Result<Vec<usize>> {
        let levels = frames.iter().map(|&index| Ok(quantile(probes(self.read(index)?), 0.9)));
        let levels = levels.collect::<Result<Vec<_>>>()?;
        // A lost frame reads 0, so the very dimmest is not trusted where there are several.
        let dim = quantile(levels.iter().copied(), 0.2);
        let is_lit = |level: f32| level > dim + LIT * (beam - dim).abs();
        Ok(frames.into_iter().zip(levels).filter(|it| !is_lit(it.1)).map(|it| it.0).collect())
    }

    /// The share of a usual frame's pixels that read more than `margin` below those of `floor`.
    pub fn share_below(&mut self, floor: &Array2<f32>, margin: f32) -> Result<f32> {
        let floors = probes(floor.view());
        let shares = spread(self.reader.stack.shape()[0], 5).map(|index| {
            let own = probes(self.read(index)?);
            // A pixel that reads nothing at all is dead.
            let below = own
                .iter()
                .zip(&floors)
                .filter(|(own, floor)| **own != 0.0 && **own < **floor - margin);
            Ok(below.count() as f32 / own.len() as f32)
        });
        Ok(quantile(shares.collect::<Result<Vec<_>>>()?, 0.5))
    }

    /// A value for each pixel that no bright spot reaches: the least, or of many the second least.
    fn floor(&mut self, frames: &[usize]) -> Result<Array2<f32>> {
        let mut least = Array2::from_elem(self.frame.dim(), f32::INFINITY);
        let mut second = least.clone();
        for at in spread(frames.len(), 7) {
            let frame = self.read(frames[at])?;
            Zip::from(&mut least).and(&mut second).and(frame).for_each(|least, second, &value| {
                *second = second.min(value.max(*least));
                *least = least.min(value);
            });
        }
        Ok(if frames.len() >= 5 { second } else { least })
    }

    /// Whether the frames change once, halfway, as those from before and after a scan do.
    pub fn changes_halfway(&mut self) -> Result<bool> {
        let count = self.reader.stack.shape()[0];
        if count < 4 || count % 2 == 1 {
            return Ok(false);
        }
        let half = count / 2;
        let frames = [0, half - 1, half, count - 1].map(|index| self.read(index).map(probes));
        let frames = frames.into_iter().collect::<Result<Vec<_>>>()?;
        let [before, across, after] = [0, 1, 2].map(|at| {
            quantile(frames[at].iter().zip(&frames[at + 1]).map(|(a, b)| (a - b).abs()), 0.75)
        });
        Ok(across > 2.0 * before.max(after))
    }
}

/// Some pixels from all over a frame.
fn probes(frame: ArrayView2<f32>) -> Vec<f32> {
    let rows = frame.nrows().div_ceil(32);
    let columns = (frame.ncols() * frame.nrows().div_ceil(rows)).div_ceil(PROBES);
    frame.slice(s![..;rows, ..;columns]).iter().copied().collect()
}

/// Sets to 0 the pixels that lie far above the `floor`, and lists them.
fn remove_spots(
    frame: &mut Array2<f32>,
    floor: &Array2<f32>,
    beam: Option<f32>,
    removed: &mut Vec<[usize; 2]>,
) {
    let (own, floors) = (probes(frame.view()), probes(floor.view()));
    let level = quantile(floors.iter().copied(), 0.9);
    let excesses = own.iter().zip(&floors).map(|(own, floor)| (own - floor).abs());
    // Where the beam lights a small part of the frame, the rest says nothing of its noise.
    let lit = excesses.zip(&floors).filter(|(_, floor)| **floor >= 0.3 * level);
    let usual = quantile(lit.map(|(excess, _)| excess), 0.9);
    let limit = (SPOT_SPREADS * usual).max(FAINTEST_SPOT * beam.unwrap_or(level));
    if limit <= 0.0 {
        return;
    }
    Zip::indexed(frame).and(floor).for_each(|(row, column), value, &floor| {
        if *value - floor > limit && *value - floor > limit * floor / level {
            *value = 0.0;
            removed.push([row, column]);
        }
    });
}
