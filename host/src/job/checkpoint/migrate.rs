//! Brings the checkpoints of commits 1a2825d and 6f3cb54 to today's form, as they are opened.
//!
//! They state their voxels and rays only by checksums, and the earlier may hold the default
//! schedule's arrays in a form that is no longer used.

use std::io::{Read, Seek, SeekFrom};

use pdfw_kernels::rules::Assign;

use super::file::{Kind, Saved, unreadable};
use super::identity::{Reach, of_geometry, of_grid};
use crate::error::Result;
use crate::geometry::{Geometry, Grid};
use crate::job::domain::{Coverage, Readout};
use crate::solver::arrays::{NOWHERE, T, X, Z};
use crate::solver::{Method, Problem};
use crate::workspace::{Array, Workspace};

impl Saved {
    /// Whether it is from before checkpoints stated their extent.
    pub fn is_old(&self) -> bool {
        self.header.identity.extent.is_none()
    }

    /// Fills in what follows from its header alone.
    pub(super) fn migrate_header(&mut self) {
        // Before `--wedge` existed, all directions weighed alike.
        if !self.header.identity.settings.contains_key("wedge") {
            self.header.wedge = Some(1.0);
        }
    }

    /// The margins and the window whose checksums it holds, if any do. `geometry` has its views.
    pub(super) fn find_extent(&self, today: &Coverage, geometry: &Geometry) -> Option<Reach> {
        let (identity, output) = (&self.header.identity, today.region.output);
        let has_rays = |Readout { rows, columns, bin }: &Readout| {
            of_geometry(&geometry.window(rows.clone(), columns.clone(), *bin)) == identity.geometry
        };
        let window = [today.window.clone(), Readout::whole(geometry)].into_iter().find(has_rays)?;
        let has_outside = today.coarse.is_some()
            && window == today.window
            && identity.padding.as_deref() == Some("modelled");
        let is_solved = |[before, after]: &[[usize; 3]; 2]| {
            let grown = output.grown(before.map(|it| it as isize), after.map(|it| it as isize));
            grown.is_ok_and(|grid| of_grid(&grid) == identity.grid)
        };
        let image = self.header.arrays.iter().find(|stored| stored.is(X))?;
        let searched = (identity.padding.as_deref() != Some("none"))
            .then(|| margins(output, image.bytes / 4, identity.ranks));
        let usual = [Reach::of(today).margins, [[0; 3]; 2]];
        let margins = usual.into_iter().chain(searched.into_iter().flatten()).find(is_solved)?;
        Some(Reach { margins, rows: window.rows, columns: window.columns, has_outside })
    }

    /// Whether it holds the default schedule with one subset and z in 32 bits.
    pub(super) fn has_retired_form(&self) -> bool {
        let holds = |name: &str| self.header.arrays.iter().any(|stored| stored.name == name);
        let is_default = |option: &str, usual: &str| {
            self.header.identity.settings.get(option).is_some_and(|it| it == usual)
        };
        is_default("algorithm", "pdfw")
            && is_default("schedule", "auto")
            && holds("t̄")
            && self.header.arrays.iter().any(|stored| stored.is(Z) && stored.bound.is_none())
    }

    /// Sets x, z and t from that form, and then what follows from them.
    pub(super) fn load_retired_form(
        &mut self,
        space: &mut Workspace,
        method: &dyn Method,
        problem: &Problem,
    ) -> Result<()> {
        let small = self.header.arrays.iter().filter(|stored| stored.kind == Kind::Plane);
        let planes: Vec<Array> =
            super::planes(space).filter(|it| small.clone().any(|stored| stored.is(*it))).collect();
        // z may now have 16 bits, so it comes in through X. Each load also checks its checksum.
        self.load(&[(Z, X)], space)?;
        space.set_coding(Z, problem.regulariser.largest_subgradient() as f32, 0);
        space.map_all(Assign { scale: 1.0 }, [Z, X])?;
        let same: Vec<_> = [X, T].into_iter().chain(planes).map(|it| (it, it)).collect();
        self.load(&same, space)?;

        let (views, start) = (space.views(), self.start_of(T));
        let places = method.subsets(views.len()).arrange(&views.clone().collect::<Vec<_>>());
        for group in space.groups(&views) {
            space.write_views([T, NOWHERE], &group, |place, [mut frame, _]| {
                let values = frame.as_slice_memory_order_mut().expect("a whole view");
                let bytes: &mut [u8] = bytemuck::cast_slice_mut(values);
                let at = SeekFrom::Start(start + (places[place] * bytes.len()) as u64);
                self.file.seek(at).and_then(|_| self.file.read_exact(bytes)).map_err(unreadable)
            })?;
        }
        method.recompute(space, problem, self.header.run.norm, self.header.run.iterations)
    }
}

/// The margins before and after `output` that a run may have had, if each of its `ranks` held about
/// this many voxels. Across the axis they reached as far on both sides, or lay on one.
fn margins(output: Grid, voxels: u64, ranks: usize) -> impl Iterator<Item = [[usize; 3]; 2]> {
    let ([nz, ny, nx], voxels) = (output.shape(), voxels as usize);
    let divisors = |of: usize, least: usize, most: usize| {
        (least..=most).filter(move |it| of.is_multiple_of(*it))
    };
    let shapes = divisors(voxels, ny, voxels / nx).flat_map(move |y| {
        divisors(voxels / y, nx, voxels / y).flat_map(move |x| {
            // Ranks hold ghost slices, and differ by one.
            let (held, spare) = (voxels / y / x, if ranks > 1 { 8 } else { 0 });
            (nz.max(held.saturating_sub(spare) * ranks)..=(held + spare) * ranks)
                .map(move |z| [z, y, x])
        })
    });
    shapes.flat_map(move |shape| {
        let extra = [0, 1, 2].map(|axis| shape[axis] - output.shape()[axis]);
        let across = move |axis: usize| {
            let centred = extra[axis] as f64 / 2.0 + output.centre()[axis] / output.spacing()[axis];
            let near = [-1.0, 0.0, 1.0].map(|step| (centred.round() + step) as usize);
            near.into_iter()
                .chain([0, extra[axis] / 2, extra[axis]])
                .filter(move |it| *it <= extra[axis])
        };
        let befores = (0..=extra[0])
            .flat_map(move |k| across(1).flat_map(move |j| across(2).map(move |i| [k, j, i])));
        befores.map(move |before| [before, [0, 1, 2].map(|axis| extra[axis] - before[axis])])
    })
}
