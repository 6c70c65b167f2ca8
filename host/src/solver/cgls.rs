//! Conjugate gradients on the normal equations AᵀWAx = AᵀWb, after Hestenes and Stiefel, 1952.

use pdfw_kernels::rules::{Assign, Combine, Distance, Dot, Multiply};

use super::arrays::{B, NOWHERE, T, X};
use super::{Method, Pace, Problem};
use crate::error::Result;
use crate::plan::{Need, Use};
use crate::progress::Watch;
use crate::workspace::{Array, Extent, Workspace};

/// Aᵀt, where t is W (b − Ax).
const S: Array = Array::image("s, the steepest descent", Extent::Whole);
const P: Array = Array::image("p, the direction", Extent::Whole);
const Q: Array = Array::data("q = Ap", Extent::Whole);

pub(super) struct Cgls;

impl Method for Cgls {
    fn step(&mut self, space: &mut Workspace, problem: &Problem, _: f64, _: usize) -> Result<()> {
        let (views, weights) = (&problem.data.views, problem.data.weights);
        let (mut slope, mut curvature) = (0.0, 0.0);
        for group in space.groups(views) {
            space.project(P, Q, &group)?;
            slope += space.map(Dot { scale: 1.0 }, [Q, T], &group)?;
            curvature += space.map(Distance { scale: 1.0 }, [Q, NOWHERE, weights], &group)?;
        }
        // The slope equals the usual ‖s‖², but unlike that it leads downhill however p is rounded.
        let alpha = ratio(slope, curvature);
        space.map_all(Combine { keep: 1.0, gain: alpha }, [X, P])?;
        for group in space.groups(views) {
            space.map(Multiply { scale: 1.0 }, [Q, weights], &group)?;
            space.map(Combine { keep: 1.0, gain: -alpha }, [T, Q], &group)?;
        }
        let before = space.squares(S)?;
        let beta = ratio(find_descent(space, problem)?, before);
        space.map_all(Combine { keep: beta, gain: 1.0 }, [P, S]).map(drop)
    }

    fn start(&mut self, space: &mut Workspace, problem: &Problem) -> Result<()> {
        for group in space.groups(&problem.data.views) {
            space.project(X, Q, &group)?;
            space.map(Assign { scale: 1.0 }, [T, B], &group)?;
            space.map(Combine { keep: 1.0, gain: -1.0 }, [T, Q], &group)?;
            space.map(Multiply { scale: 1.0 }, [T, problem.data.weights], &group)?;
        }
        find_descent(space, problem)?;
        space.copy(S, P)
    }

    fn needs(&self) -> Vec<Need> {
        vec![
            Need::new(X, Use::Updated),
            Need::new(S, Use::Updated),
            Need::new(P, Use::Projected),
            Need::new(T, Use::Backprojected),
            Need::new(Q, Use::Updated),
        ]
    }

    /// Its steps need no norm.
    fn measure(&mut self, _: &mut Workspace, _: &Problem, _: &mut Watch) -> Result<f64> {
        Ok(1.0)
    }

    /// With no regulariser, later iterations fit the noise.
    fn pace(&self) -> Pace {
        Pace { most: 50, tolerance: 0.03, may_creep: false }
    }
}

/// Sets s within the support, and returns ‖s‖².
fn find_descent(space: &mut Workspace, problem: &Problem) -> Result<f64> {
    let mut squares = 0.0;
    for slab in space.slabs() {
        space.backproject(T, &problem.data.views, S, &slab)?;
        problem.constraints.confine(space, S, &slab)?;
        squares += space.map(Distance { scale: 1.0 }, [S, NOWHERE, Array::constant(1.0)], &slab)?;
    }
    Ok(squares)
}

/// 0 once the minimum has been reached.
fn ratio(above: f64, below: f64) -> f32 {
    if below == 0.0 { 0.0 } else { (above / below) as f32 }
}
