//! From counts to line integrals: flats, darks and a safe logarithm.

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Zip, s};

use super::sources::{Field, Sources};
use super::stack::Stack;
use crate::error::{Result, ensure};

/// The line integral given to a ray that no photon came through: a transmission of 1 in 65,536.
const OPAQUE: f32 = 11.09;

/// What each pixel reads with the beam off, and how much more with it on.
pub(super) struct Exposure {
    dark: Array2<f32>,
    /// NaN where the flat does not exceed the dark.
    gain: Array2<f32>,
    pub mean_gain: f32,
    size: (usize, usize),
}

impl Exposure {
    pub fn measure(sources: &Sources) -> Result<Self> {
        let [_, rows, columns] = sources.projections.shape();
        let dark = mean(sources.dark.as_ref().unwrap_or(&Field::Level(0.0)))?;
        let flat = match &sources.flat {
            Some(flat) => mean(flat)?,
            None => mean(&Field::Level(brightest(&sources.projections)?))?,
        };
        let mut gain = if flat.len() < dark.len() { flat[[0, 0]] - &dark } else { flat - &dark };
        gain.mapv_inplace(|gain| if gain > 0.0 && gain.is_finite() { gain } else { f32::NAN });
        let live = || gain.iter().filter(|gain| !gain.is_nan());
        let count = live().count();
        // A beam may well light only a small part of the detector.
        ensure!(
            count * 20 > gain.len(),
            "the flat is no brighter than the dark in {} % of the pixels; check that the two are \
             not swapped, and that the flat was taken with the beam on",
            100 - 100 * count / gain.len()
        );
        let mean_gain = (live().map(|&gain| f64::from(gain)).sum::<f64>() / count as f64) as f32;
        Ok(Self { dark, gain, mean_gain, size: (rows, columns) })
    }

    /// The line integral of half a count, where the values are counts and not fractions.
    pub fn opaque(&self) -> f32 {
        if self.mean_gain > 16.0 { (2.0 * self.mean_gain).ln().min(OPAQUE) } else { OPAQUE }
    }

    /// The flat less the dark, for every pixel.
    pub fn gain(&self) -> ArrayView2<'_, f32> {
        self.gain.broadcast(self.size).expect("a level or a whole frame")
    }

    /// Converts whole rows from `first_row` on. No counts give +∞, and a dead pixel gives NaN.
    pub fn take_logarithm(&self, first_row: usize, counts: ArrayViewMut2<f32>) {
        let rows = s![first_row..first_row + counts.nrows(), ..];
        let dark = self.dark.broadcast(self.size).expect("a level or a whole frame");
        Zip::from(counts).and(dark.slice(rows)).and(self.gain().slice(rows)).for_each(
            |value, &dark, &gain| {
                let signal = *value - dark;
                *value = (gain / if signal <= 0.0 { 0.0 } else { signal }).ln();
            },
        );
    }
}

/// The mean frame; a level is a frame of one pixel.
fn mean(field: &Field) -> Result<Array2<f32>> {
    let stack = match field {
        Field::Level(level) => return Ok(Array2::from_elem((1, 1), *level)),
        Field::Frames(stack) => stack,
    };
    let [frames, rows, columns] = stack.shape();
    let mut reader = stack.reader()?;
    let (mut sum, mut frame) = (Array2::zeros((rows, columns)), Array2::zeros((rows, columns)));
    for index in 0..frames {
        reader.read(index, 0..rows, frame.view_mut())?;
        sum += &frame;
    }
    Ok(sum / frames as f32)
}

/// The level of air, for a scan that has no flat: the median of a few frames' brightest parts.
fn brightest(projections: &Stack) -> Result<f32> {
    let [frames, rows, columns] = projections.shape();
    let mut reader = projections.reader()?;
    let mut frame = vec![0.0; rows * columns];
    let mut levels = Vec::new();
    for index in (0..frames).step_by(frames.div_ceil(9)) {
        let view = ArrayViewMut2::from_shape((rows, columns), &mut frame).expect("sized to fit");
        reader.read(index, 0..rows, view)?;
        frame.iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
        let rank = (frame.len() - 1) * 98 / 100;
        levels.push(*frame.select_nth_unstable_by(rank, f32::total_cmp).1);
    }
    let level = super::repair::median(&mut levels);
    log::warn!(
        "{} has no flat, so its brightest level, {level}, is taken for air; give --flat FILE or a \
         number if that is wrong, or --values line-integrals if these are not counts",
        projections.name()
    );
    Ok(level)
}
