//! The data term, ½ ‖Ax − b‖²_W.

use pdfw_kernels::rules::{Distance, Dot, Residual};

use super::Scale;
use super::arrays::{B, GROUP, NOWHERE, T, X};
use super::row_response::RowResponse;
use crate::error::Result;
use crate::workspace::{Array, Units, Workspace};

#[derive(Clone)]
pub(crate) struct DataTerm {
    /// The array W, or the constant 1.
    pub weights: Array,
    /// The views that are fitted. Any after them are held out.
    pub views: Units,
}

impl DataTerm {
    /// Its value for the image in `X`.
    pub fn value(&self, space: &mut Workspace) -> Result<f64> {
        let mut value = 0.0;
        for group in space.groups(&self.views) {
            space.project(X, GROUP, &group)?;
            value += space.map(Distance { scale: 0.5 }, [GROUP, B, self.weights], &group)?;
        }
        Ok(value)
    }

    /// The ramp-filtered misfit of the views held out, whose part of `T` it overwrites. By the
    /// Fourier slice theorem it is the image's squared error as they see it, plus a constant.
    pub fn held_out_error(&self, space: &mut Workspace, scale: Scale) -> Result<f64> {
        RowResponse::new(space.model.columns).set(space, |frequency| frequency)?;
        let (residual, mut error) = (Residual { typical_weight: scale.weight as f32 }, 0.0);
        for group in space.groups(&(self.views.end..space.model.views)) {
            space.project(X, GROUP, &group)?;
            space.map(residual, [GROUP, B, NOWHERE, self.weights], &group)?;
            space.filter_rows(GROUP, T, &group)?;
            error += space.map(Dot { scale: 1.0 }, [GROUP, T], &group)?;
        }
        Ok(error)
    }
}
