//! The slices of a volume that a page shows, gathered while the volume passes by in blocks.

use ndarray::{Array3, ArrayView2, ArrayView3, Axis};

use crate::geometry::Grid;

/// Larger slices are averaged down to about this many pixels a side.
const LONGEST_SIDE: usize = 512;
/// What a pixel takes in the FBP, the result and their difference, as a float and in the page.
const BYTES_PER_PIXEL: u64 = 20;
/// What a page takes besides, when noise leaves its pictures incompressible.
const PAGE_BYTES: u64 = 4_000_000;

/// How many pixels of a volume are kept. The three central slices always are.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Allowance(u64);

impl Allowance {
    pub const CENTRAL_SLICES: Self = Self(0);
    /// It keeps a page to about 10 MB.
    const MOST: u64 = 6_000_000;

    /// No more than a twentieth of any memory budget.
    pub fn within(budget: Option<u64>) -> Self {
        Self(budget.map_or(Self::MOST, |bytes| Self::MOST.min(bytes / 20 / BYTES_PER_PIXEL)))
    }

    /// The memory for two volumes' sections on this grid, and for their page.
    pub fn bytes(self, grid: &Grid) -> u64 {
        let pixels = |axis| Sampling::new(grid, axis, self).shape().iter().product::<usize>();
        PAGE_BYTES + BYTES_PER_PIXEL * (0..3).map(pixels).sum::<usize>() as u64
    }
}

/// Which slices across one axis are kept, and how finely.
#[derive(Clone, Debug)]
struct Sampling {
    /// The slices' indices in the volume, which include the central one.
    indices: Vec<usize>,
    /// Along a slice's rows and columns: the voxels that make a pixel, and the pixels.
    bin: [usize; 2],
    size: [usize; 2],
}

impl Sampling {
    fn new(grid: &Grid, axis: usize, Allowance(pixels): Allowance) -> Self {
        let (count, voxels) = (grid.shape()[axis], others(grid.shape(), axis));
        let bin = voxels.map(|voxels| voxels.div_ceil(LONGEST_SIDE));
        let size = [voxels[0] / bin[0], voxels[1] / bin[1]];
        // Slices across the rotation axis are looked at most.
        let share = pixels as usize / if axis == 0 { 2 } else { 4 };
        let step = count.div_ceil((share / (size[0] * size[1])).max(1));
        Self { indices: (count / 2 % step..count).step_by(step).collect(), bin, size }
    }

    fn shape(&self) -> [usize; 3] {
        [self.indices.len(), self.size[0], self.size[1]]
    }
}

/// The two of z, y and x that lie in a slice across `axis`.
pub(super) fn others<T: Copy>([z, y, x]: [T; 3], axis: usize) -> [T; 2] {
    [[y, x], [z, x], [z, y]][axis]
}

/// Evenly spaced slices across z, y and x.
#[derive(Clone, Debug)]
pub(crate) struct Sections {
    pub grid: Grid,
    stacks: [(Sampling, Array3<f32>); 3],
}

impl Sections {
    pub fn new(grid: &Grid, allowance: Allowance) -> Self {
        let stacks = [0, 1, 2].map(|axis| {
            let sampling = Sampling::new(grid, axis, allowance);
            let values = Array3::zeros(sampling.shape());
            (sampling, values)
        });
        Self { grid: *grid, stacks }
    }

    /// Takes a block of the volume that starts at `origin`. Each voxel must come once.
    pub fn add(&mut self, origin: [usize; 3], block: ArrayView3<f32>) {
        for (axis, (Sampling { indices, bin, .. }, stack)) in self.stacks.iter_mut().enumerate() {
            let held = origin[axis]..origin[axis] + block.len_of(Axis(axis));
            let ([top, left], share) = (others(origin, axis), 1.0 / (bin[0] * bin[1]) as f32);
            let kept = indices.iter().zip(stack.outer_iter_mut());
            for (index, mut slice) in kept.filter(|(index, _)| held.contains(index)) {
                let voxels = block.index_axis(Axis(axis), index - held.start);
                for ((row, column), value) in voxels.indexed_iter() {
                    let pixel = slice.get_mut(((top + row) / bin[0], (left + column) / bin[1]));
                    pixel.into_iter().for_each(|pixel| *pixel += value * share);
                }
            }
        }
    }

    /// The slices across an axis, indexed `[y, x]`, `[z, x]` or `[z, y]` after the first index.
    pub fn slices(&self, axis: usize) -> ArrayView3<'_, f32> {
        self.stacks[axis].1.view()
    }

    /// Their indices in the volume.
    pub fn indices(&self, axis: usize) -> &[usize] {
        &self.stacks[axis].0.indices
    }

    /// Which of them is the volume's central slice.
    pub fn middle(&self, axis: usize) -> usize {
        self.indices(axis).partition_point(|&index| index < self.grid.shape()[axis] / 2)
    }

    pub fn central(&self, axis: usize) -> ArrayView2<'_, f32> {
        self.slices(axis).index_axis_move(Axis(0), self.middle(axis))
    }

    /// The distances between the rows and between the columns of those slices.
    pub fn spacing(&self, axis: usize) -> [f64; 2] {
        let (voxel, bin) = (others(self.grid.spacing(), axis), self.stacks[axis].0.bin);
        [voxel[0] * bin[0] as f64, voxel[1] * bin[1] as f64]
    }
}

#[cfg(test)]
mod tests {
    use ndarray::s;

    use super::*;

    #[test]
    fn slices_are_the_volumes_own_however_it_arrives() {
        let volume =
            Array3::from_shape_fn((5, 7, 1027), |(k, j, i)| (i + 3000 * (j + 7 * k)) as f32);
        let grid = Grid::new([5, 7, 1027], [3.0, 2.0, 1.0]).unwrap();
        let mut sections = Sections::new(&grid, Allowance(10_000));
        for planes in [0..2, 2..3, 3..7] {
            sections.add([0, planes.start, 0], volume.slice(s![.., planes, ..]));
        }
        assert_eq!((sections.indices(0), sections.indices(1)), (&[2][..], &[3][..]));
        assert_eq!(sections.central(2), volume.slice(s![.., .., 513]));
        assert_eq!(sections.indices(2)[..3], [3, 18, 33]);
        assert_eq!(sections.slices(2).index_axis(Axis(0), 1), volume.slice(s![.., .., 18]));
        // Three voxels along x make a pixel, and the mean of a ramp is its middle.
        let apart = &sections.central(0) - &volume.slice(s![2, .., 1..1026;3]);
        assert!(apart.iter().all(|apart| apart.abs() < 0.02));
        assert_eq!(sections.spacing(1), [3.0, 3.0]);
    }

    #[test]
    fn a_budget_limits_the_sections() {
        let grid = Grid::new([2000; 3], [1.0; 3]).unwrap();
        assert!(Allowance::within(None).bytes(&grid) <= 125_000_000);
        assert!(Allowance::within(Some(500_000_000)).bytes(&grid) <= 29_000_000);
        assert_eq!(Allowance::within(Some(1)).bytes(&grid), PAGE_BYTES + 20 * 3 * 500 * 500);
    }
}
