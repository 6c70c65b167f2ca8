//! Cutting arrays into blocks.

/// The values in a block that is large enough to move efficiently.
pub(super) const TILE_VALUES: u64 = 1 << 17;

pub(super) fn values(shape: [usize; 3]) -> u64 {
    shape.iter().map(|&length| length as u64).product()
}

/// The start and size of each tile of at most `step` in an array of `shape`, last axis fastest.
pub(super) fn tiles(
    shape: [usize; 3],
    step: [usize; 3],
) -> impl Iterator<Item = ([usize; 3], [usize; 3])> {
    let counts = [0, 1, 2].map(|axis| shape[axis].div_ceil(step[axis]));
    ndarray::indices(counts).into_iter().map(move |index| {
        let index: [usize; 3] = index.into();
        let start = [0, 1, 2].map(|axis| index[axis] * step[axis]);
        (start, [0, 1, 2].map(|axis| step[axis].min(shape[axis] - start[axis])))
    })
}

/// As many `unit`s as make a block of at most `most` values within `shape`, and at least one.
/// The last axis is filled first.
pub(super) fn grown(unit: [usize; 3], shape: [usize; 3], most: u64) -> [usize; 3] {
    let mut block = [0, 1, 2].map(|axis| unit[axis].min(shape[axis]));
    for axis in (0..3).rev() {
        let times = (most / values(block)).max(1) as usize;
        block[axis] = shape[axis].min(block[axis] * times);
    }
    block
}
