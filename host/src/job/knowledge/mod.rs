//! What is known of the object besides its projections: where it lies, and what it looked like
//! before. Each kind of support draws itself into `X`, from where it is kept as a mask.

mod disc;
mod hull;
mod support;

use std::path::PathBuf;

use ndarray::ArrayViewMut3;
use pdfw_kernels::rules::Distance;
use serde_json::{Map, Value};
pub use support::Support;

use super::region::Region;
use super::selection::Selection;
use super::volumes::Source;
use crate::error::{Result, ensure};
use crate::formats::Axes;
use crate::geometry::Grid;
use crate::solver::arrays::{NOWHERE, X};
use crate::solver::regulariser::PRIOR;
use crate::solver::{DataTerm, SUPPORT};
use crate::workspace::{Array, Workspace};

/// As the options state it.
#[derive(Clone, Default)]
pub(crate) struct Knowledge {
    pub support: Option<Support>,
    pub prior: Option<PathBuf>,
}

/// With its files opened and checked.
pub(super) struct Known {
    support: Option<Outline>,
    prior: Option<Source>,
}

enum Outline {
    Mask(Source),
    Hull,
    Disc,
}

impl Knowledge {
    /// By the names of their options.
    pub fn files(&self) -> impl Iterator<Item = (&'static str, &PathBuf)> {
        let support = if let Some(Support::File(path)) = &self.support { Some(path) } else { None };
        let named = [("support", support), ("prior", self.prior.as_ref())];
        named.into_iter().filter_map(|(name, path)| Some((name, path?)))
    }

    pub(super) fn open(&self, grid: &Grid, axes: Axes) -> Result<Known> {
        let support = self.support.as_ref().map(|support| match support {
            Support::File(path) => Source::file(path, grid, axes).map(Outline::Mask),
            Support::Auto => Ok(Outline::Hull),
            Support::Disc => Ok(Outline::Disc),
        });
        let prior = self.prior.as_ref().map(|path| Source::file(path, grid, axes));
        Ok(Known { support: support.transpose()?, prior: prior.transpose()? })
    }

    /// Replaces the names of its files in a checkpoint's settings by what the files hold.
    pub fn identify(&self, settings: &mut Map<String, Value>) -> Result<()> {
        for (name, path) in self.files() {
            let mut reader = crate::formats::open_array(path)?;
            let ([slices, rows, columns], mut checksum) =
                (reader.shape(), crc32fast::Hasher::new());
            let mut row = ndarray::Array3::zeros((1, 1, columns));
            for (k, j) in ndarray::indices((slices, rows)) {
                reader.read([k, j, 0], row.view_mut())?;
                row.iter().for_each(|value| checksum.update(&value.to_le_bytes()));
            }
            let content = format!("a volume with the checksum {:08x}", checksum.finalize());
            settings.insert(name.into(), content.into());
        }
        Ok(())
    }
}

impl Known {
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
        let to_ones =
            |_, mut block: ArrayViewMut3<f32>| block.mapv_inplace(|it| (it != 0.0).into());
        match self.support {
            None => return Ok(()),
            Some(Outline::Mask(mut source)) => source.load(space, X, region, to_ones)?,
            Some(Outline::Hull) => hull::draw(space, data)?,
            Some(Outline::Disc) => {
                let Selection { scan, views, .. } = selection.expect("validated as for a scan");
                disc::fit(scan, views)?.draw(space, &region.solved)?;
            }
        }
        let inside = space.map_all(Distance { scale: 1.0 }, [X, NOWHERE, Array::constant(1.0)])?;
        ensure!(
            inside > 0.0,
            "--support leaves no voxel of the volume; in a file, mark the object by values other than 0"
        );
        let all: f64 = region.solved.shape().map(|count| count as f64).iter().product();
        log::info!("the support holds {:.1} % of the voxels", 100.0 * inside / all);
        space.set_mask(SUPPORT, X)
    }
}
