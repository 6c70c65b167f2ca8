//! What a header knows about an array, added to the reader of its values.

use std::path::PathBuf;

use ndarray::ArrayViewMut3;

use super::{ArrayReader, Placement};
use crate::error::Result;

pub(super) struct Described {
    values: Box<dyn ArrayReader>,
    placement: Option<Placement>,
    files: Vec<PathBuf>,
    /// A slope and an intercept to apply.
    scale: Option<[f32; 2]>,
}

impl Described {
    pub(super) fn boxed(
        values: Box<dyn ArrayReader>,
        placement: Option<Placement>,
        files: Vec<PathBuf>,
    ) -> Box<dyn ArrayReader> {
        Self::scaled(values, placement, files, None)
    }

    pub(super) fn scaled(
        values: Box<dyn ArrayReader>,
        placement: Option<Placement>,
        files: Vec<PathBuf>,
        scale: Option<[f32; 2]>,
    ) -> Box<dyn ArrayReader> {
        Box::new(Self { values, placement, files, scale })
    }
}

impl ArrayReader for Described {
    fn shape(&self) -> [usize; 3] {
        self.values.shape()
    }

    fn dimensions(&self) -> usize {
        self.values.dimensions()
    }

    fn read(&mut self, origin: [usize; 3], mut out: ArrayViewMut3<f32>) -> Result<()> {
        self.values.read(origin, out.view_mut())?;
        if let Some([slope, intercept]) = self.scale {
            out.mapv_inplace(|value| value * slope + intercept);
        }
        Ok(())
    }

    fn buffer_bytes(&self) -> u64 {
        self.values.buffer_bytes()
    }

    fn placement(&self) -> Option<Placement> {
        self.placement
    }

    fn files(&self) -> Vec<PathBuf> {
        self.files.clone()
    }
}
