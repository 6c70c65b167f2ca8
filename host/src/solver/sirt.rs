//! The simultaneous iterative reconstruction technique: `x ← x − C AᵀR (Ax − b)`.
//!
//! R is W over the sums of A's rows, and C is 1 over the sums of WA's columns. See Gregor and
//! Benson, "Computational analysis and improvement of SIRT", IEEE Trans. Med. Imaging 27, 2008.

use pdfw_kernels::rules::{Assign, Combine, Divide, Multiply, ScaledDescend};

use super::arrays::{B, GROUP, SLAB, T, X};
use super::{Method, Problem};
use crate::error::Result;
use crate::plan::{Need, Use};
use crate::progress::Watch;
use crate::workspace::{Array, Extent, Workspace};

const ROW_WEIGHTS: Array = Array::data("R, the weights of rays", Extent::Whole);
const COLUMN_SUMS: Array = Array::image("column sums", Extent::Whole);

pub(super) struct Sirt;

impl Method for Sirt {
    fn step(&mut self, space: &mut Workspace, problem: &Problem, _: f64, _: usize) -> Result<()> {
        for group in space.groups(&problem.data.views) {
            problem.data.predict(space, X, T, &group)?;
            space.map(Combine { keep: 1.0, gain: -1.0 }, [T, B], &group)?;
            space.map(Multiply { scale: 1.0 }, [T, ROW_WEIGHTS], &group)?;
        }
        // A voxel that no ray meets has the direction 0, and stays as it is.
        let descend = |bounds| ScaledDescend { rho: 1.0, floor: f32::MIN_POSITIVE, bounds };
        for slab in space.slabs() {
            space.backproject(T, &problem.data.views, SLAB, &slab)?;
            problem.constraints.step(space, descend, [X, SLAB, COLUMN_SUMS], &slab)?;
        }
        Ok(())
    }

    fn start(&mut self, space: &mut Workspace, problem: &Problem) -> Result<()> {
        let (views, weights) = (&problem.data.views, problem.data.weights);
        for slab in space.slabs() {
            space.map(Assign { scale: 1.0 }, [COLUMN_SUMS, Array::constant(1.0)], &slab)?;
            problem.constraints.confine(space, COLUMN_SUMS, &slab)?;
        }
        for group in space.groups(views) {
            space.project(COLUMN_SUMS, GROUP, &group)?;
            space.map(Assign { scale: 1.0 }, [T, weights], &group)?;
            space.map(Divide { scale: 1.0 }, [ROW_WEIGHTS, T, GROUP], &group)?;
        }
        space.slabs().try_for_each(|slab| space.backproject(T, views, COLUMN_SUMS, &slab))
    }

    fn needs(&self) -> Vec<Need> {
        vec![
            Need::new(X, Use::Projected),
            Need::new(COLUMN_SUMS, Use::Read),
            Need::new(T, Use::Backprojected),
            Need::new(ROW_WEIGHTS, Use::Read),
        ]
    }

    /// Its steps need no norm.
    fn measure(&mut self, _: &mut Workspace, _: &Problem, _: &mut Watch) -> Result<f64> {
        Ok(1.0)
    }
}
