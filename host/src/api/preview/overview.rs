//! Three planes, a frame, a sinogram, and what was decided.

use ndarray::{Array2, Axis};
use serde_json::{Value, json};

use super::coarse::{coarsened, work};
use super::{Findings, Preview, Sheet};
use crate::api::Job;
use crate::bytes::Bytes;
use crate::correction::Correction;
use crate::error::Result;
use crate::geometry::Grid;
use crate::options::Options;
use crate::picture::Picture;
use crate::plan::Plan;
use crate::report::{Allowance, Figure, Page, Row, Sections, Viewer, number};
use crate::scan::Scan;

/// The volume is coarsened until its FBP has at most this many pairs of a voxel and a view, which
/// take a second or two, and this many voxels along a side and in all.
const MOST_WORK: f64 = 4.2e9;
const LONGEST_SIDE: usize = 512;
const MOST_VOXELS: f64 = 2e7;
/// A voxel of it may take this much of a memory budget, with its data and its pictures.
const BYTES_PER_VOXEL: f64 = 40.0;
/// The longer side of a panel in the PNG, in pixels.
const PANEL_SIZE: usize = 512;

pub(super) struct Overview {
    notes: Vec<String>,
    sections: Sections,
    unit: &'static str,
    data: Data,
    corrections: Vec<Correction>,
    plan: Plan,
    settings: Value,
}

/// Corrected line integrals.
struct Data {
    /// The first view, and the distances between its rows and its columns.
    frame: Array2<f32>,
    pitch: [f64; 2],
    /// The middle row of each view.
    sinogram: Array2<f32>,
}

impl Overview {
    pub fn new(preview: &mut Preview, scan: &Scan) -> Result<Self> {
        let (step, given) = (scan.sample_step(), preview.options.clone());
        let sample = preview.sample(scan)?;
        let stand_in = scan.stand_in(&sample)?;
        let grid = stand_in.output_grid()?;
        let factor = coarseness(&grid, sample.geometry().views.len(), given.resources.memory);
        // A thin stack keeps all its slices.
        let coarse =
            coarsened(&sample, &grid, if grid.nz < 8 * factor { 1 } else { factor }, factor)?;
        // The chosen views are counted among all the scan's, and not among a sample's.
        let views = if step == 1 { given.views } else { Default::default() };
        let fbp = Options { views, slices: None, ..given.as_fbp() };
        let result = preview.job(&coarse, &fbp).run()?;
        let (summary, [shown_views, ..]) = (&result.summary, result.summary.plan.data_shape);
        let mut sections = Sections::new(&summary.grid, Allowance::within(given.resources.memory));
        sections.add([0; 3], result.volume.view());
        drop(result.volume);

        let planned = if given.slices.is_some() { scan } else { &stand_in };
        let plan = Job::new(planned, &given).forecast(None)?;
        let mut notes = decisions(&stand_in, &grid, &plan);
        notes.extend(plan.forecast.map(|it| it.to_string()));
        let [all_views, ..] = scan.geometry().shape();
        let part =
            if shown_views < all_views { format!("{shown_views} of the") } else { "all".into() };
        notes.push(format!(
            "The slices shown are the filtered back projection of {part} {all_views} views{}",
            if factor > 1 {
                format!(", with voxels {factor} times as wide")
            } else {
                String::new()
            }
        ));
        Ok(Self {
            notes,
            unit: scan.axes().unit(),
            sections,
            data: Data::read(&sample)?,
            corrections: sample.corrections().into(),
            plan,
            settings: json!({ "scan": stand_in.record(), "options": given }),
        })
    }

    fn volume(&self) -> Viewer<'_> {
        Viewer::new(Row::across_each_axis(&[("FBP", &self.sections)])).in_unit(self.unit)
    }
}

/// How many voxels along a side are merged into one.
fn coarseness(grid: &Grid, views: usize, budget: Option<u64>) -> usize {
    let most_voxels =
        budget.map_or(MOST_VOXELS, |bytes| MOST_VOXELS.min(bytes as f64 / BYTES_PER_VOXEL));
    let is_enough = |&factor: &usize| {
        let mut shape = grid.shape().map(|count| (count / factor).max(1));
        shape[0] = if grid.nz < 8 * factor { grid.nz } else { shape[0] };
        shape[1].max(shape[2]) <= LONGEST_SIDE
            && work(shape, views) <= MOST_WORK
            && work(shape, 1) <= most_voxels
    };
    let longest = grid.nx.max(grid.ny);
    (1..longest).find(is_enough).unwrap_or(longest)
}

fn decisions(scan: &Scan, grid: &Grid, plan: &Plan) -> Vec<String> {
    let ([views, rows, columns], [nz, ny, nx]) = (scan.geometry().shape(), grid.shape());
    let ([dz, dy, dx], beam) = (grid.spacing().map(number), json!(scan.geometry().beam()));
    let mut notes = vec![
        format!(
            "The scan has {views} views of {columns} × {rows} pixels in a {} beam",
            beam.as_str().unwrap_or_default()
        ),
        format!("The volume has {nx} × {ny} × {nz} voxels of {dx} × {dy} × {dz}"),
    ];
    if !scan.settled_options().is_empty() {
        notes.push(format!("The data show {}", scan.settled_options().join(" ")));
    }
    notes.extend(scan.corrections().iter().map(|made| format!("Corrected: {made}")));
    let places = [
        (plan.host_bytes, "of memory"),
        (plan.device_bytes, "on the GPU"),
        (plan.scratch_bytes, "of scratch files"),
    ];
    let used = places.iter().filter(|(bytes, _)| *bytes > 0);
    let used: Vec<_> = used.map(|(bytes, place)| format!("{} {place}", Bytes(*bytes))).collect();
    notes.push(format!("On {} it takes {}: {}", plan.device, used.join(" and "), plan.reason));
    notes
}

impl Data {
    fn read(sample: &Scan) -> Result<Self> {
        let [_, rows, columns] = sample.geometry().shape();
        let scan =
            sample.clone().binned([rows, columns].map(|count| count.div_ceil(2 * LONGEST_SIDE)));
        let (mut frames, [views, rows, columns]) = (scan.frames()?, scan.geometry().shape());
        let mut frame = Array2::zeros((rows, columns));
        frames.read(0, 0..rows, frame.view_mut(), None)?;
        let shown = (0..views).step_by(views.div_ceil(2 * LONGEST_SIDE));
        let mut sinogram = Array2::zeros((shown.len(), columns));
        for (view, line) in shown.zip(sinogram.axis_chunks_iter_mut(Axis(0), 1)) {
            frames.read(view, rows / 2..rows / 2 + 1, line, None)?;
        }
        Ok(Self { frame, pitch: scan.geometry().pitch_at_axis(), sinogram })
    }

    fn viewer(&self) -> Viewer<'_> {
        let (views, columns) = self.sinogram.dim();
        let frame =
            Figure::single("The first frame: rows up".into(), self.frame.view(), self.pitch);
        let (sinogram, square) = (self.sinogram.view(), [columns as f64, views as f64]);
        let sinogram = Figure::single("The middle row: views up".into(), sinogram, square);
        Viewer::new(vec![Row::of(vec![frame]), Row::of(vec![sinogram])])
    }
}

impl Sheet for Overview {
    fn findings(&self) -> Findings {
        Findings {
            notes: self.notes.clone(),
            plan: Some(self.plan.clone()),
            estimated_seconds: self.plan.forecast.map(|it| it.seconds),
            tried: Vec::new(),
        }
    }

    fn add_to(&self, page: &mut Page) {
        page.heading("Slices")
            .viewer(&self.volume())
            .heading("A frame and a sinogram, as corrected line integrals")
            .viewer(&self.data.viewer())
            .corrections(&self.corrections)
            .heading("Memory")
            .memory(&self.plan)
            .heading("Settings")
            .settings(&self.settings);
    }

    fn picture(&self) -> Picture {
        let row = |viewer: Viewer| {
            Picture::side_by_side(&viewer.pictures(PANEL_SIZE))
                .with_notes(&[viewer.window_in_words()])
        };
        Picture::stacked(&[row(self.volume()), row(self.data.viewer())])
    }
}
