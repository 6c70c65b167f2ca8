//! What the caller brings to a solve, and wants of it, besides the system and the recipe.

use std::path::Path;

use super::knowledge::Known;
use super::observer::Observer;
use crate::error::Result;
use crate::formats::{ArrayWriter, Axes};
use crate::geometry::Grid;
use crate::job::checkpoint::{self, Resumable};
use crate::job::domain::Region;
use crate::job::request::{Destination, Start, Task};
use crate::job::system::{Source, enlarging_bytes};
use crate::plan::Buffer;
use crate::report::Allowance;
use crate::workspace::Workspace;

pub(crate) struct Given<'caller> {
    pub region: Region,
    pub start: Option<Source>,
    pub reference: Option<Source>,
    pub known: Known,
    pub checkpoint: Option<Resumable>,
    pub observer: Option<Observer<'caller>>,
    /// Whether every iteration's cost goes into the history, or only the last.
    pub measures_always: bool,
    /// How much is kept of the FBP's slices, if any.
    pub preview: Option<Allowance>,
    /// May change the data, given the starting image before any bound is applied to it.
    pub on_start: Option<Adjustment<'caller>>,
}

type Adjustment<'a> = Box<dyn FnMut(&mut Workspace) -> Result<()> + 'a>;

impl Given<'_> {
    /// For a solve that comes before the main one.
    pub fn nothing(grid: Grid) -> Self {
        Self {
            region: Region::exactly(grid),
            start: None,
            reference: None,
            known: Known::default(),
            checkpoint: None,
            observer: None,
            measures_always: false,
            preview: None,
            on_start: None,
        }
    }

    /// Opens and checks the task's volumes. Compressed ones are unpacked in `scratch`.
    pub fn open(
        task: &Task,
        region: Region,
        axes: Axes,
        checkpoint: Option<Resumable>,
        scratch: &Path,
    ) -> Result<Self> {
        let grid = &region.output;
        let mut start = match &task.start {
            _ if checkpoint.as_ref().is_some_and(|it| it.saved.is_some()) => None,
            Start::File(path) => Some(Source::file(path, grid, axes)?),
            Start::Array(array) => Some(Source::array(array, grid)?),
            Start::Fbp | Start::Zero => None,
        };
        let reference = task.reference.as_ref().map(|path| Source::file(path, grid, axes));
        let mut reference = reference.transpose()?;
        start.iter_mut().chain(&mut reference).for_each(|source| source.use_scratch(scratch));
        Ok(Self {
            region,
            start,
            reference,
            known: Known::open(&task.knowledge, grid, axes)?,
            checkpoint,
            observer: None,
            measures_always: task.keeps_history(),
            preview: task.preview,
            on_start: None,
        })
    }

    /// What the host holds in order to read these, and to deliver the task's results.
    pub fn buffers(&self, task: &Task, to: Destination) -> Vec<Buffer> {
        let output = &self.region.delivered();
        let (volume, pictures) = (4 * output.len(), task.preview.map(|it| it.bytes(output)));
        let reading = self.start.iter().chain(&self.reference).map(Source::buffer_bytes);
        let reading = reading.sum::<u64>() + self.known.buffer_bytes();
        let writes = to == Destination::File || task.residual.is_some();
        let buffers = [
            (true, "reading volumes", reading),
            (matches!(task.start, Start::Array(_)), "the starting volume", volume),
            (pictures.is_some(), "pictures", pictures.unwrap_or(0)),
            (task.shows_images, "the image for the callback", volume),
            (task.checkpointing.is_some(), "checkpoints", checkpoint::BUFFER_BYTES),
            (self.region.enlarged.is_some(), "enlarging the volume", enlarging_bytes(output)),
            (to == Destination::Memory, "the result", volume),
            (writes, "writing", ArrayWriter::BUFFER_BYTES),
        ];
        let needed = buffers.into_iter().filter(|(is_needed, ..)| *is_needed);
        needed.map(|(_, name, bytes)| Buffer::on_host(name, bytes)).collect()
    }
}
