//! Shows the caller the image of every iteration.

use ndarray::Array3;

use crate::error::Result;
use crate::job::domain::Region;
use crate::job::system::{ImageCallback, Measurement, filling, read_output, zeros};
use crate::workspace::Workspace;

pub(crate) struct Observer<'a> {
    callback: ImageCallback<'a>,
    region: Region,
    image: Array3<f32>,
}

impl<'a> Observer<'a> {
    pub fn new(callback: ImageCallback<'a>, region: Region) -> Result<Self> {
        Ok(Self { callback, region, image: zeros(region.delivered().shape())? })
    }

    /// Shows the image in `X`, and returns whether the caller wants no more iterations.
    pub fn show(&mut self, space: &mut Workspace, measurement: Measurement) -> Result<bool> {
        read_output(space, &self.region, filling(&mut self.image))?;
        Ok((self.callback)(measurement, self.image.view()).is_break())
    }
}
