//! What the other parts add to the rays of each, where a cone is too wide for a part to hold them.
//!
//! From plenty of views, FBP knows those well enough: what it lacks is fine detail and noise, which
//! filtered steps leave where they are. So the projections of its parts are summed first. Each part
//! then fits the measurements less that sum, plus its own share of it.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::PathBuf;

use ndarray::Array2;
use pdfw_kernels::rules::Combine;
use tempfile::SpooledTempFile;

use crate::error::{Error, Result};
use crate::job::domain::Part;
use crate::job::system::Selection;
use crate::plan::{Buffer, Place, Plan};
use crate::solver::arrays::{B, GROUP, NOWHERE, X};
use crate::workspace::Workspace;

const NAME: &str = "the projections of the FBP";

pub(super) struct Others {
    /// Indexed `[view][row][column]`.
    file: SpooledTempFile,
    folder: PathBuf,
    rows: usize,
}

impl Others {
    pub fn buffers(whole: &Selection) -> [Buffer; 2] {
        let frame = 4 * whole.model.view_len() as u64;
        [Buffer::spilling(NAME, frame * whole.views.len() as u64), Buffer::on_host(NAME, frame)]
    }

    /// Zeros, in memory if the `plan` has room for them there.
    pub fn new(whole: &Selection, plan: &Plan, folder: PathBuf) -> Result<Self> {
        let [all, _] = Self::buffers(whole);
        let is_on_disk =
            plan.buffers.iter().any(|it| it.name == NAME && it.place == Place::Scratch);
        let mut file =
            tempfile::spooled_tempfile_in(if is_on_disk { 0 } else { usize::MAX }, &folder);
        file.set_len(all.bytes).map_err(|error| Error::of_scratch_file(&error, &folder))?;
        Ok(Self { file, folder, rows: whole.model.rows })
    }

    /// Adds the projections of the wanted slices of `X`, and clears its others.
    pub fn add(&mut self, space: &mut Workspace, part: &Part) -> Result<()> {
        let [start, end] =
            [part.wanted.start, part.wanted.end].map(|it| 4 * (it - part.slices.start));
        space.edit_bytes(X, |plane| {
            for stack in plane.chunks_mut(4 * part.slices.len()) {
                stack[..start].fill(0);
                stack[end..].fill(0);
            }
        })?;
        let mut sums = Array2::zeros((part.rows.len(), space.model.columns));
        for group in space.groups(&space.views()) {
            space.project(X, GROUP, &group)?;
            space.read_views(GROUP, &group, |view, own| {
                self.at(view, &part.rows, &mut sums, SpooledTempFile::read_exact)?;
                sums += &own;
                self.at(view, &part.rows, &mut sums, |file, bytes| file.write_all(bytes))
            })?;
        }
        Ok(())
    }

    /// Leaves in `B` what is the part's own, given its FBP in `X`.
    pub fn subtract(&mut self, space: &mut Workspace, part: &Part) -> Result<()> {
        let mut sums = Array2::zeros((part.rows.len(), space.model.columns));
        for group in space.groups(&space.views()) {
            space.project(X, GROUP, &group)?;
            space.map(Combine { keep: 1.0, gain: 1.0 }, [B, GROUP], &group)?;
            space.write_views([GROUP, NOWHERE], &group, |view, [mut all, _]| {
                self.at(view, &part.rows, &mut sums, SpooledTempFile::read_exact)?;
                all.assign(&sums);
                Ok(())
            })?;
            space.map(Combine { keep: 1.0, gain: -1.0 }, [B, GROUP], &group)?;
        }
        Ok(())
    }

    /// Has these `rows` of a view copied between the file and a `frame`.
    fn at(
        &mut self,
        view: usize,
        rows: &Range<usize>,
        frame: &mut Array2<f32>,
        copy: impl FnOnce(&mut SpooledTempFile, &mut [u8]) -> io::Result<()>,
    ) -> Result<()> {
        let place = 4 * frame.ncols() as u64 * (view * self.rows + rows.start) as u64;
        let bytes = bytemuck::cast_slice_mut(frame.as_slice_mut().expect("a new array"));
        let copied =
            self.file.seek(SeekFrom::Start(place)).and_then(|_| copy(&mut self.file, bytes));
        copied.map_err(|error| Error::of_scratch_file(&error, &self.folder))
    }
}
