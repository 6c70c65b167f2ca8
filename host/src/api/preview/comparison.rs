//! `--try`: one slice at full resolution, for each of several values of an option.

use ndarray::{Array2, Axis};

use super::{Findings, Preview, Sheet};
use crate::api::Job;
use crate::api::by_name::has_flag;
use crate::error::{Error, Result, ensure};
use crate::geometry::Grid;
use crate::job::{Slab, Slices};
use crate::options::Options;
use crate::picture::Picture;
use crate::report::{Figure, Page, Row, Viewer, number};
use crate::scan::{Preparation, Scan};

/// The axis is tried this many pixels from where it is taken to be.
const CENTRE_SHIFTS: [f64; 9] = [-6.0, -3.0, -1.5, -0.5, 0.0, 0.5, 1.5, 3.0, 6.0];
const SMOOTHINGS: [f64; 6] = [0.25, 0.5, 1.0, 2.0, 4.0, 8.0];
/// The largest line integral is raised by these parts of itself.
const HARDENINGS: [f64; 6] = [0.0, 0.05, 0.1, 0.2, 0.4, 0.8];
const MOST_VALUES: usize = 16;
/// What a pixel that is kept takes, as a float and in the page.
const BYTES_PER_PIXEL: u64 = 10;
/// A smaller slice is enlarged by a whole factor in the PNG, so that its label fits.
const SMALLEST_PANEL: usize = 384;

pub(super) struct Comparison {
    note: String,
    grid: Grid,
    unit: &'static str,
    /// Each with the option that gave it.
    slices: Vec<(String, Array2<f32>)>,
}

impl Comparison {
    pub fn new(preview: &mut Preview, scan: &Scan, what: &str) -> Result<Self> {
        let (name, listed) = what.split_once('=').map_or((what, None), |it| (it.0, Some(it.1)));
        let name = &name.trim().trim_start_matches('-').replace('_', "-");
        let changes_reading = has_flag::<Preparation>(name);
        ensure!(
            changes_reading || has_flag::<Options>(name),
            "--try {what}: there is no option --{name}; {CHOICES}"
        );
        let sample = preview.sample(scan)?;
        let values = listed.map_or_else(|| usual_values(name, &sample), listed_values)?;
        let aligned =
            if scan.sample_step() == 1 { sample.clone() } else { scan.aligned_as(&sample)? };
        let grid = aligned.output_grid()?;
        let chosen = preview.options.slices.map_or(Ok(0..grid.nz), |it| it.within(grid.nz))?;
        let slice = chosen.start + chosen.len() / 2;

        // Faults of the geometry and of the data show best with no regulariser to hide them.
        let mut options =
            if changes_reading { preview.options.as_fbp() } else { preview.options.clone() };
        let kept = BYTES_PER_PIXEL * (values.len() * grid.ny * grid.nx) as u64;
        if let Some(budget) = &mut options.resources.memory {
            ensure!(*budget > kept, "--memory cannot hold {} slices; allow more", values.len());
            *budget -= kept;
        }
        let wanted = Slices::from(slice..slice + 1);
        let mut runs = Vec::new();
        // Every value is checked before the first is reconstructed.
        for value in &values {
            let (mut scan, mut options) =
                (scan.clone(), Options { slices: Some(wanted), ..options.clone() });
            if changes_reading {
                let read =
                    preview.reading.clone().set(name, value)?.open(&preview.path)?.only_viewed();
                // A value of "auto" is for the data to decide afresh.
                let sample = if value == "auto" { &preview.sample(&read)? } else { &sample };
                scan = Slab::new(&read.aligned_as(sample)?, &grid, wanted, false)?.scan;
                options.slices = None;
            } else {
                options.set(name, value)?.validate()?;
            }
            runs.push((label(name, value), scan, options));
        }

        let (mut slices, mut verdict) = (Vec::new(), None);
        for (label, scan, options) in runs {
            log::info!("trying {label}");
            let result = Job { verdict, ..preview.job(&scan, &options) }.run()?;
            // The trials do not depend on the smoothing, so they run once.
            verdict = result.summary.recipe.trials.filter(|_| name == "smoothing");
            slices.push((label, result.volume.index_axis_move(Axis(0), 0)));
        }
        let how = if changes_reading { ", by filtered back projection" } else { "" };
        let note = format!(
            "Slice {slice} of {} at its full {} × {} voxels{how}; --slices chooses another",
            grid.nz, grid.nx, grid.ny
        );
        Ok(Self { note, grid, unit: scan.axes().unit(), slices })
    }

    fn viewer(&self) -> Viewer<'_> {
        let figures = self.slices.iter().map(|(label, slice)| {
            Figure::single(label.clone(), slice.view(), [self.grid.dy, self.grid.dx])
        });
        Viewer::new(vec![Row::of(figures.collect())]).in_unit(self.unit)
    }
}

const CHOICES: &str =
    "give centre, smoothing or beam-hardening, or any option with its values, such as roll=0,0.5,1";

/// As it would be typed. The options that may also stand alone take their value only after `=`.
fn label(name: &str, value: &str) -> String {
    let is_word = ["true", "false"].contains(&value) || name == "rings";
    format!("--{name}{}{value}", if is_word { "=" } else { " " })
}

/// Values that have commas of their own are parted by spaces.
fn listed_values(list: &str) -> Result<Vec<String>> {
    let list = list.replace(", ", ",");
    let values = list.split(if list.trim().contains(' ') { ' ' } else { ',' });
    let values: Vec<_> =
        values.map(str::trim).filter(|it| !it.is_empty()).map(String::from).collect();
    let count = values.len();
    ensure!(
        (1..=MOST_VALUES).contains(&count),
        "--try lists {count} values; give 1 to {MOST_VALUES}"
    );
    Ok(values)
}

fn usual_values(name: &str, sample: &Scan) -> Result<Vec<String>> {
    Ok(match name {
        "centre" => {
            let (centre, bin) = sample.centre_and_bin();
            let column = |shift: f64| ((centre + shift * bin as f64) * 100.0).round() / 100.0;
            CENTRE_SHIFTS.map(|shift| column(shift).to_string()).into()
        }
        "smoothing" => SMOOTHINGS.map(number).into(),
        "beam-hardening" => {
            let largest = largest_line_integral(sample)?;
            // Two digits are enough to type.
            let square =
                |part: f64| format!("{:.1e}", part / largest).parse::<f64>().unwrap_or(0.0);
            HARDENINGS.map(|part| format!("1,{}", number(square(part)))).into()
        }
        _ => return Err(Error::input(format_args!("--try {name} needs values; {CHOICES}"))),
    })
}

/// Of the first view, but for a few wild pixels.
fn largest_line_integral(sample: &Scan) -> Result<f64> {
    let [_, rows, columns] = sample.geometry().shape();
    let mut frame = Array2::zeros((rows, columns));
    sample.frames()?.read(0, 0..rows, frame.view_mut(), None)?;
    let largest = crate::picture::Greyscale::robust(frame.view()).high;
    Ok(if largest > 0.0 { largest.into() } else { 1.0 })
}

impl Sheet for Comparison {
    fn findings(&self) -> Findings {
        let tried = self.slices.iter().map(|(label, _)| label.clone()).collect();
        Findings { notes: vec![self.note.clone()], tried, ..Findings::default() }
    }

    fn add_to(&self, page: &mut Page) {
        page.viewer(&self.viewer());
    }

    fn picture(&self) -> Picture {
        let (viewer, side) = (self.viewer(), self.grid.nx.max(self.grid.ny));
        let panels = viewer.pictures(side * SMALLEST_PANEL.div_ceil(side));
        let rows: Vec<_> = panels.chunks(3).map(Picture::side_by_side).collect();
        Picture::stacked(&rows).with_notes(&[viewer.window_in_words()])
    }
}
