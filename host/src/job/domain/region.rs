//! Which voxels are solved for: the volume that the user gets, and any margin around it.
//!
//! Matter that the rays cross outside the volume has nowhere else to go than its rim and its end
//! slices. A margin takes it up instead.

use std::ops::Range;

use ndarray::{Array2, Axis};

use super::outline;
use crate::error::{Result, ensure};
use crate::geometry::{Geometry, Grid};
use crate::ranges::split;
use crate::scan::Scan;

/// The part of the source's distance from the axis that a volume's half-width may have, so that
/// its corners stay clear of the source.
const CLEAR_OF_SOURCE: f64 = 0.66;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Region {
    pub output: Grid,
    pub solved: Grid,
    /// Where the output starts in the solved grid, along z, y and x.
    pub offset: [usize; 3],
    /// The finer voxels that the output is interpolated to, if the user gets those.
    pub enlarged: Option<Grid>,
}

impl Region {
    pub fn exactly(grid: Grid) -> Self {
        Self { output: grid, solved: grid, offset: [0; 3], enlarged: None }
    }

    /// The voxels that the user gets.
    pub fn delivered(&self) -> Grid {
        self.enlarged.unwrap_or(self.output)
    }

    /// The output, with whatever margin it needs to hold the object. It may stick out by less than
    /// a voxel at the sides, and by less than `slack` slices at the ends.
    pub fn around(output: Grid, object: &Object, geometry: &Geometry, slack: f64) -> Result<Self> {
        let (low, high) = (
            output.position([-0.5; 3]),
            output.position(output.shape().map(|count| count as f64 - 0.5)),
        );
        let [along_y, along_x] =
            object.reach.map(|reach| reach.min(CLEAR_OF_SOURCE * geometry.source_radius()));
        let [bottom, top] =
            if geometry.has_a_slice_per_row(&output) { output.heights() } else { object.heights };
        let spare = (geometry.pitch_at_axis()[1] / output.dx).ceil().min(4.0) as isize;
        let voxels = |lengths: [f64; 3]| {
            [0, 1, 2].map(|axis| match lengths[axis] / output.spacing()[axis] {
                count if count < [slack, 1.0, 1.0][axis] => 0,
                // Its sides are known only to a pixel, and a margin that cuts them spoils the rest.
                count => count.ceil() as isize + if axis > 0 { spare } else { 0 },
            })
        };
        let before = voxels([low.z - bottom, low.y + along_y, low.x + along_x]);
        let after = voxels([top - high.z, along_y - high.y, along_x - high.x]);
        Ok(Self {
            output,
            solved: output.grown(before, after)?,
            offset: before.map(|count| count as usize),
            enlarged: None,
        })
    }

    /// Whether a voxel of the solved grid is in the output.
    pub fn outputs(&self, voxel: [usize; 3]) -> bool {
        (0..3).all(|axis| voxel[axis].wrapping_sub(self.offset[axis]) < self.output.shape()[axis])
    }

    /// The same output, with no more than this many voxels on each side along z, y and x.
    pub fn with_margins_up_to(&self, most: [usize; 3]) -> Result<Self> {
        let after =
            |axis: usize| self.solved.shape()[axis] - self.output.shape()[axis] - self.offset[axis];
        let offset = [0, 1, 2].map(|axis| self.offset[axis].min(most[axis]));
        let after = [0, 1, 2].map(|axis| after(axis).min(most[axis]) as isize);
        let solved = self.output.grown(offset.map(|count| count as isize), after)?;
        Ok(Self { solved, offset, ..*self })
    }

    /// Says how the object sticks out of the output, if it does by much.
    pub fn overhang(&self) -> Option<&'static str> {
        let grew = |axis: usize| {
            self.solved.shape()[axis] as f64 > 1.02 * self.output.shape()[axis] as f64 + 2.0
        };
        match (grew(0), grew(1) || grew(2)) {
            (true, true) => Some("longer and wider"),
            (true, false) => Some("longer"),
            (false, true) => Some("wider"),
            (false, false) => None,
        }
    }
}

/// The scan's volume, or else the default one.
pub(crate) fn output_grid(scan: &Scan) -> Result<Grid> {
    scan.grid().map_or_else(|| default_grid(scan.geometry()), Ok)
}

/// What the detector sees at the axis, a voxel to a pixel.
pub(crate) fn default_grid(geometry: &Geometry) -> Result<Grid> {
    ensure!(
        geometry.stands_along_z(),
        "the detector's columns do not run along z, so there is no default volume; give a [volume]"
    );
    let [row_pitch, column_pitch] = geometry.pitch_at_axis();
    let mut width = geometry.columns as f64 * column_pitch;
    if geometry.short_side().is_some() {
        width = 2.0 * field_radius(geometry);
    }
    let across = width.min(2.0 * CLEAR_OF_SOURCE * geometry.source_radius()) / column_pitch;

    let edges = [-0.5, geometry.rows as f64 - 0.5];
    let heights = (0..geometry.views.len())
        .flat_map(|view| edges.map(|row| geometry.height_at_axis(view, row)));
    let [bottom, top] = hull(heights);
    let shape =
        [(top - bottom) / row_pitch, across, across].map(|count| (count.round() as usize).max(1));
    let middle = (bottom + top) / 2.0;
    let centre = [0.0, 0.0, if middle.abs() < 1e-6 * row_pitch { 0.0 } else { middle }];
    Ok(Grid { centre, ..Grid::new(shape, [row_pitch, column_pitch, column_pitch])? })
}

/// The radius that the longer side of the detector sees.
pub(crate) fn field_radius(geometry: &Geometry) -> f64 {
    geometry.edge_offsets(0).into_iter().map(f64::abs).fold(0.0, f64::max)
}

pub(crate) fn hull(values: impl IntoIterator<Item = f64>) -> [f64; 2] {
    values.into_iter().fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| {
        [low.min(value), high.max(value)]
    })
}

/// The cylinder about the axis that holds all the matter that the rays cross.
pub(crate) struct Object {
    pub radius: f64,
    /// How far it reaches from the axis along y and x. That is its radius, unless it is a slab.
    reach: [f64; 2],
    /// How far any matter that shows above the noise reaches from the axis, to a pixel.
    outline: f64,
    heights: [f64; 2],
    /// The heights that it must reach, on each side where the detector sees air beyond it.
    certain_heights: [Option<f64>; 2],
    /// Whether it is wider than the detector.
    pub is_truncated: bool,
    /// For each band of detector rows, the mean square of its line integrals.
    pub energies: Vec<(Range<usize>, f64)>,
}

impl Object {
    /// The frames that are looked at, and the cells that each is averaged into, against noise.
    const FRAMES: usize = 12;
    const CELLS: [usize; 2] = [48, 96];
    /// A cell lies behind the object if it reads more than this part of the largest line integral.
    const THRESHOLD: f64 = 0.08;
    /// The least and the most by which an object that fills the detector is taken to exceed it.
    const BEYOND: [f64; 2] = [1.15, 1.6];
    /// A slab may be this many times as thick as its volume, and this is the cosine of its steepest tilt.
    const THICKER: f64 = 1.25;
    const STEEPEST: f64 = 0.17;

    /// From these rows of a few of these views. If their pixels cannot be read yet, the largest that it could be.
    pub fn survey(
        scan: &Scan,
        views: &[usize],
        rows: &Range<usize>,
        has_pixels: bool,
    ) -> Result<Self> {
        let geometry = scan.geometry();
        let runs = |pixels: &Range<usize>, cells: usize| {
            split(pixels, pixels.len().div_ceil(cells)).collect::<Vec<_>>()
        };
        let (bands, strips) =
            (runs(rows, Self::CELLS[0]), runs(&(0..geometry.columns), Self::CELLS[1]));
        let mut sampled: Vec<usize> =
            (0..Self::FRAMES).map(|n| views[n * (views.len() - 1) / (Self::FRAMES - 1)]).collect();
        sampled.dedup();

        let mut cells = vec![Array2::from_elem((bands.len(), strips.len()), 1.0); sampled.len()];
        let mut outline = 0.0_f64;
        if has_pixels {
            let (mut reader, mut frame) =
                (scan.frames()?, Array2::zeros((rows.len(), geometry.columns)));
            for (&view, cells) in sampled.iter().zip(&mut cells) {
                reader.read(view, rows.clone(), frame.view_mut(), None)?;
                for band in &bands {
                    let own = frame
                        .slice(ndarray::s![band.start - rows.start..band.end - rows.start, ..]);
                    let line = own.mean_axis(Axis(0)).expect("a band has rows").to_vec();
                    for column in outline::ends(&line, geometry.short_side()).into_iter().flatten()
                    {
                        let (point, direction) =
                            geometry.ray(view, band.start as f64, column as f64);
                        outline = outline.max(Geometry::offset_of(point, direction).abs());
                    }
                }
                for ((band, strip), cell) in cells.indexed_iter_mut() {
                    let band = bands[band].start - rows.start..bands[band].end - rows.start;
                    let pixels = frame.slice(ndarray::s![band, strips[strip].clone()]);
                    *cell = pixels.fold(0.0, |sum, value| sum + f64::from(*value))
                        / pixels.len() as f64;
                }
            }
        }
        let threshold =
            Self::THRESHOLD * cells.iter().flatten().fold(0.0, |most, cell| cell.max(most));

        let mut object = Self {
            radius: 0.0,
            reach: [0.0; 2],
            outline,
            heights: hull([]),
            certain_heights: [None; 2],
            is_truncated: false,
            energies: Vec::new(),
        };
        for (band, rows) in bands.iter().enumerate() {
            let lines = || {
                sampled
                    .iter()
                    .zip(&cells)
                    .map(|(&view, cells)| (view, cells.index_axis(Axis(0), band)))
            };
            let energy = lines().map(|(_, line)| line.dot(&line)).sum();
            object.energies.push((rows.clone(), energy));

            let edges = [rows.start as f64 - 0.5, rows.end as f64 - 0.5];
            let (mut radius, mut rays) = (0.0_f64, Vec::new());
            for (view, line) in lines() {
                for (columns, _) in strips.iter().zip(line).filter(|(_, cell)| **cell > threshold) {
                    let column = (columns.start + columns.end - 1) as f64 / 2.0;
                    rays.extend(edges.map(|row| geometry.ray(view, row, column)));
                }
                // An offset detector's short side always ends inside the object.
                let ends = [(-1, line[0]), (1, line[line.len() - 1])].into_iter();
                let cut = ends
                    .filter(|(side, _)| geometry.short_side() != Some(*side))
                    .fold(0.0, |most, end| end.1.max(most));
                if cut > threshold {
                    object.is_truncated = true;
                    // A uniform disc whose projection falls this far from its middle to the edge.
                    let fall = cut / line.fold(0.0, |most, cell| cell.max(most));
                    let beyond =
                        (1.0 - fall * fall).sqrt().recip().clamp(Self::BEYOND[0], Self::BEYOND[1]);
                    radius = radius.max(beyond * field_radius(geometry));
                }
            }
            radius = rays
                .iter()
                .map(|&(point, direction)| Geometry::offset_of(point, direction).abs())
                .fold(radius, f64::max);
            let heights = rays.into_iter().flat_map(|ray| Geometry::heights_of(ray, radius));
            let [bottom, top] = hull(heights);
            object.heights = [object.heights[0].min(bottom), object.heights[1].max(top)];
            object.radius = object.radius.max(radius);
        }
        let is_filled = |band: &usize| {
            cells.iter().any(|cells| cells.row(*band).iter().any(|cell| *cell > threshold))
        };
        let filled = (0..bands.len()).find(is_filled).zip((0..bands.len()).rfind(is_filled));
        if let Some((first, last)) = filled.filter(|_| geometry.rise() == 0.0) {
            let inner_edges = [
                (first > 0).then_some(bands[first].end),
                (last + 1 < bands.len()).then_some(bands[last].start),
            ];
            object.certain_heights = object.reached(geometry, &sampled, inner_edges);
        }
        Ok(Self { reach: [object.radius; 2], ..object })
    }

    /// The heights that it must reach, if it has matter below the first of these rows and above the second.
    fn reached(
        &self,
        geometry: &Geometry,
        views: &[usize],
        rows: [Option<usize>; 2],
    ) -> [Option<f64>; 2] {
        let middle = (geometry.columns - 1) as f64 / 2.0;
        let crossed = |row: usize| {
            let rays = views.iter().map(|&view| geometry.ray(view, row as f64 - 0.5, middle));
            hull(rays.flat_map(|ray| Geometry::heights_of(ray, self.radius)))
        };
        let mut ends = rows.map(|row| row.map(crossed));
        if geometry.views[0].v.z < 0.0 {
            ends.reverse();
        }
        [ends[0].map(|[_, top]| top), ends[1].map(|[bottom, _]| bottom)]
    }

    /// The survey's cells miss a rim of a few pixels, and light matter beside dense. Neither matters
    /// to the default volume, which holds all that the detector sees.
    pub fn reach_to_outline(&mut self) {
        self.reach = self.reach.map(|reach| reach.max(self.outline));
    }

    /// A cone's rays rise as they cross the object, so they leave its ends uncertain. If it may end
    /// within a volume that the user gave, it is taken to.
    pub fn end_within(&mut self, volume: &Grid) {
        let [low, high] = volume.heights();
        if self.certain_heights[0].is_some_and(|bottom| bottom >= low) {
            self.heights[0] = self.heights[0].max(low);
        }
        if self.certain_heights[1].is_some_and(|top| top <= high) {
            self.heights[1] = self.heights[1].min(high);
        }
    }

    /// An object that fills the detector throughout a short arc is taken for a slab that faces the
    /// beam, as in a tilt series. The steepest rays cross it far to the sides. No ray tells how thick
    /// it is, so the thickness of the `volume` is trusted.
    pub fn allow_for_slab(&mut self, geometry: &Geometry, views: &[usize], volume: &Grid) {
        let middle = [geometry.rows, geometry.columns].map(|count| (count - 1) as f64 / 2.0);
        let direction = |view| geometry.ray(view, middle[0], middle[1]).1.truncate().normalize();
        for normal in (0..2).filter(|_| self.is_truncated) {
            let cosines = views.iter().map(|&view| direction(view)[1 - normal].abs());
            let cosine = cosines.fold(1.0, f64::min);
            let size = volume.shape()[1 + normal] as f64 * volume.spacing()[1 + normal];
            let depth = volume.centre()[1 + normal].abs() + Self::THICKER * size / 2.0;
            if cosine > Self::STEEPEST && depth < field_radius(geometry) {
                let sine = (1.0 - cosine * cosine).sqrt();
                self.reach[normal] = depth;
                self.reach[1 - normal] = (field_radius(geometry) + depth * sine) / cosine;
                return;
            }
        }
    }
}
