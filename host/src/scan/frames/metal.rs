//! The rays of a row that cross metal: something narrow that takes two thirds of the beam.

use ndarray::ArrayView1;

/// It is narrower than this part of the row.
const WIDEST: usize = 4;
/// The least that it adds to the line integral.
const DENSE: f32 = 1.0;
/// Pixels that it covers in part, or by the detector's blur, are as wrong.
const FRINGE: usize = 2;
/// A hardened beam errs by about 1 where the noise is about 0.01.
pub(super) const WEIGHT: f32 = 1e-4;

/// What metal adds to each line integral, and 0 where there is none.
pub(crate) fn excess(row: ArrayView1<f32>) -> Vec<f32> {
    if row.iter().all(|value| *value < DENSE) {
        return vec![0.0; row.len()];
    }
    // An opening, in blocks so that it is quick: the highest floor of a window that holds the pixel.
    const BLOCKS: usize = 8;
    let (row, block) = (row.to_vec(), row.len().div_ceil(WIDEST * BLOCKS));
    let least = |values: &[f32]| values.iter().copied().fold(f32::MAX, f32::min);
    let floors: Vec<_> = row.chunks(block).map(least).collect();
    let floors: Vec<_> = floors.windows(BLOCKS.min(floors.len())).map(least).collect();
    let beyond = |(at, values): (usize, &[f32])| {
        let windows = &floors[(at + 1).saturating_sub(BLOCKS)..floors.len().min(at + 1)];
        let floor = windows.iter().copied().fold(0.0, f32::max);
        values
            .iter()
            .map(|it| if it - floor > DENSE { it - floor } else { 0.0 })
            .collect::<Vec<_>>()
    };
    row.chunks(block).enumerate().flat_map(beyond).collect()
}

/// The columns whose rays cross it or graze it.
pub(super) fn trace(row: ArrayView1<f32>) -> impl Iterator<Item = usize> {
    let excess = excess(row);
    (0..excess.len()).filter(move |&at| {
        excess[at.saturating_sub(FRINGE)..excess.len().min(at + FRINGE + 1)]
            .iter()
            .any(|it| *it > 0.0)
    })
}
