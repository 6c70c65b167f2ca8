//! Between volumes in files or in memory and the images of a workspace.

use std::path::Path;

use ndarray::{ArcArray, Array3, ArrayView3, ArrayViewMut3, Axis, Ix3, s};

use crate::error::{Error, ErrorKind, Result, ensure};
use crate::formats::{ArrayReader, Axes, MemoryReader, open_volume};
use crate::geometry::Grid;
use crate::job::domain::Region;
use crate::report::{Allowance, Sections};
use crate::solver::arrays::X;
use crate::workspace::{Array, Workspace};

/// A volume that has been opened and has the right shape.
pub(crate) struct Source {
    reader: Box<dyn ArrayReader>,
    name: String,
}

impl Source {
    pub fn file(path: &Path, grid: &Grid, axes: Axes) -> Result<Self> {
        Ok(Self { reader: open_volume(path, grid, axes)?, name: path.display().to_string() })
    }

    pub fn array(array: &ArcArray<f32, Ix3>, grid: &Grid) -> Result<Self> {
        let (found, expected) = (array.shape(), grid.shape());
        ensure!(
            found == expected,
            "the volume has the shape {found:?}, but the scan's is {expected:?}"
        );
        Ok(Self { reader: Box::new(MemoryReader(array.clone())), name: "the volume".into() })
    }

    pub fn use_scratch(&mut self, folder: &Path) {
        self.reader.use_scratch(folder);
    }

    pub fn buffer_bytes(&self) -> u64 {
        self.reader.buffer_bytes()
    }

    /// Sets an image. Its margin repeats the volume's outermost voxels. `edit` is then given each
    /// block, with the y of its first plane.
    pub fn load(
        &mut self,
        space: &mut Workspace,
        image: Array,
        region: &Region,
        mut edit: impl FnMut(usize, ArrayViewMut3<f32>),
    ) -> Result<()> {
        let ([k, j, i], [nz, ny, nx]) = (region.offset, region.output.shape());
        space.write_image(image, |first, mut block| {
            let planes = block.dim().1;
            let mut inner = block.slice_mut(s![k..k + nz, .., i..i + nx]);
            if first >= j && first + planes <= j + ny {
                self.reader.read([0, first - j, 0], inner.view_mut())?;
            } else {
                for (plane, values) in (first..).zip(inner.axis_chunks_iter_mut(Axis(1), 1)) {
                    self.reader.read([0, plane.clamp(j, j + ny - 1) - j, 0], values)?;
                }
            }
            if !inner.fold(true, |all, value| all & value.is_finite()) {
                return Err(Error::input(format_args!(
                    "{}: holds NaN or infinity; replace those voxels",
                    self.name
                )));
            }
            repeat_ends(&mut block, Axis(2), i..i + nx);
            repeat_ends(&mut block, Axis(0), k..k + nz);
            edit(first, block);
            Ok(())
        })
    }
}

fn repeat_ends(block: &mut ArrayViewMut3<f32>, axis: Axis, inner: std::ops::Range<usize>) {
    let margin = (0..inner.start).chain(inner.end..block.len_of(axis));
    for index in margin {
        for mut lane in block.lanes_mut(axis) {
            lane[index] = lane[index.clamp(inner.start, inner.end - 1)];
        }
    }
}

/// Shows `take` each block of the output in `X`, with its origin.
pub(crate) fn read_output(
    space: &mut Workspace,
    region: &Region,
    mut take: impl FnMut([usize; 3], ArrayView3<f32>) -> Result<()>,
) -> Result<()> {
    if let Some(fine) = &region.enlarged {
        return super::enlarge::read_enlarged(space, [&region.solved, fine], take);
    }
    let ([k, j, i], [nz, ny, nx]) = (region.offset, region.output.shape());
    space.read_image(X, |first, block| {
        let (start, end) = (first.max(j), (first + block.dim().1).min(j + ny));
        if start >= end {
            return Ok(());
        }
        take([0, start - j, 0], block.slice(s![k..k + nz, start - first..end - first, i..i + nx]))
    })
}

/// Slices of the output across z, y and x.
pub(crate) fn sections(
    space: &mut Workspace,
    region: &Region,
    allowance: Allowance,
) -> Result<Sections> {
    let mut sections = Sections::new(&region.delivered(), allowance);
    read_output(space, region, |origin, block| {
        sections.add(origin, block);
        Ok(())
    })?;
    Ok(sections)
}

/// Takes the blocks of [`read_output`] into an array.
pub(crate) fn filling(
    volume: &mut Array3<f32>,
) -> impl FnMut([usize; 3], ArrayView3<f32>) -> Result<()> {
    |[k, j, _], block| {
        volume.slice_mut(s![k..k + block.dim().0, j..j + block.dim().1, ..]).assign(&block);
        Ok(())
    }
}

/// An array of zeros, or an error if there is no memory for it.
pub(crate) fn zeros(shape: [usize; 3]) -> Result<Array3<f32>> {
    let values = bytemuck::try_zeroed_vec(shape.iter().product()).ok();
    values.and_then(|values| Array3::from_shape_vec(shape, values).ok()).ok_or_else(|| {
        Error::new(
            ErrorKind::Memory,
            format_args!("an array of {shape:?} does not fit in memory; write it to a file"),
        )
    })
}
