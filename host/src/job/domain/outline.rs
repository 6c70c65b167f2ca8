//! Where the shadow of the object ends, however light that part of it is.

use crate::statistics::{MEDIAN_DEVIATION, quantile};

/// Matter reads this many times the noise above air, in this many pixels side by side. Noise does
/// so twice in 10⁹ places. A wide detector must show it in a hundredth of its width, as its noise is
/// shared between neighbours.
const NOISES: f32 = 3.0;
const FEWEST_PIXELS: usize = 3;
/// It also reads this part of what the rest of the shadow does. Blur and scatter reach less.
const FAINTEST: f32 = 0.1;

/// The first and the last column behind matter in a row of line integrals. The `short_side` of an
/// offset detector ends inside the object, and tells nothing of air.
pub(super) fn ends(line: &[f32], short_side: Option<isize>) -> Option<[usize; 2]> {
    let width = FEWEST_PIXELS.max(line.len() / 100);
    let margins = [(-1, line.first_chunk::<FEWEST_PIXELS>()?), (1, line.last_chunk()?)];
    let levels = margins.iter().filter(|(side, _)| Some(*side) != short_side);
    let air = levels.map(|(_, margin)| quantile(**margin, 0.5)).fold(f32::MAX, f32::min).max(0.0);
    let bends = line.windows(3).map(|three| (three[0] - 2.0 * three[1] + three[2]).abs());
    let noise = NOISES * quantile(bends, 0.5) / (MEDIAN_DEVIATION * 6.0_f32.sqrt());
    let shadow = line.iter().map(|value| value - air).filter(|above| *above > noise);
    let least = air + noise.max(FAINTEST * quantile(shadow, 0.5));
    let is_behind = |run: &[f32]| run.iter().all(|value| *value > least);
    let mut runs = line.windows(width);
    Some([runs.clone().position(is_behind)?, runs.rposition(is_behind)? + width - 1])
}
