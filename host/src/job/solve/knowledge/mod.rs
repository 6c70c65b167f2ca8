//! What is known of the object besides its projections: where it lies, and what it looked like
//! before. Each kind of support draws itself into `X`, from where it is kept as a mask.

mod disc;
mod hull;

pub(crate) use disc::is_round;
use ndarray::ArrayViewMut3;

use crate::error::{Result, ensure};
use crate::formats::Axes;
use crate::geometry::Grid;
use crate::job::domain::Region;
use crate::job::request::{Knowledge, Support};
use crate::job::system::{Selection, Source};
use crate::solver::arrays::X;
use crate::solver::regulariser::PRIOR;
use crate::solver::{DataTerm, SUPPORT};
use crate::workspace::Workspace;

/// [`Knowledge`], with its files opened and checked.
#[derive(Default)]
pub(crate) struct Known {
    support: Option<Outline>,
    prior: Option<Source>,
}

enum Outline {
    Mask(Source),
    Hull,
    Disc,
}

impl Known {
    pub fn open(stated: &Knowledge, grid: &Grid, axes: Axes) -> Result<Self> {
        let support = stated.support.as_ref().map(|support| match support {
            Support::File(path) => Source::file(path, grid, axes).map(Outline::Mask),
            Support::Auto => Ok(Outline::Hull),
            Support::Disc => Ok(Outline::Disc),
        });
        let prior = stated.prior.as_ref().map(|path| Source::file(path, grid, axes));
        Ok(Self { support: support.transpose()?, prior: prior.transpose()? })
    }

    /// Takes the disc of the outline for the support.
    pub fn use_disc(&mut self) {
        self.support = Some(Outline::Disc);
    }

    pub fn buffer_bytes(&self) -> u64 {
        let mask =
            if let Some(Outline::Mask(source)) = &self.support { Some(source) } else { None };
        self.prior.iter().chain(mask).map(Source::buffer_bytes).sum()
    }

    /// Fills the prior and the support. It overwrites `X` and `T`.
    pub fn load(
        self,
        space: &mut Workspace,
        region: &Region,
        data: &DataTerm,
        selection: Option<&Selection>,
    ) -> Result<()> {
        if let Some(mut prior) = self.prior {
            prior.load(space, PRIOR, region, |_, _| ())?;
        }
        // A mask says nothing of the margin around its volume.
        let to_ones = |first: usize, mut block: ArrayViewMut3<f32>| {
            for ((k, j, i), value) in block.indexed_iter_mut() {
                *value = f32::from(*value != 0.0 || !region.outputs([k, first + j, i]));
            }
        };
        let all: f64 = region.solved.shape().map(|count| count as f64).iter().product();
        let is_mask = matches!(self.support, Some(Outline::Mask(_)));
        let margin = if is_mask { all - region.output.len() as f64 } else { 0.0 };
        match self.support {
            None => return Ok(()),
            Some(Outline::Mask(mut source)) => source.load(space, X, region, to_ones)?,
            Some(Outline::Hull) => hull::draw(space, data)?,
            Some(Outline::Disc) => {
                let Selection { scan, views, .. } = selection.expect("validated as for a scan");
                disc::fit(scan, views)?.draw(space, &region.solved)?;
            }
        }
        let inside = space.squares(X)?;
        ensure!(
            inside > margin + 0.5,
            "--support leaves no voxel of the volume; in a file, mark the object by values other than 0"
        );
        log::info!("the support holds {:.1} % of the voxels", 100.0 * inside / all);
        space.set_mask(SUPPORT, X)
    }
}
