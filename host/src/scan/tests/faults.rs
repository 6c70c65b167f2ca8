//! Each kind of fault in a simulated camera's frames, against the exact line integrals.

use std::ops::ControlFlow;

use ndarray::{Array2, Axis, s};
use rand_distr::Distribution;

use super::*;
use crate::progress::{Progress, Watch};
use crate::scan::Mode;

const BEAM: f32 = 20_000.0;
const DARK: f32 = 100.0;
const VIEWS: usize = 60;
const ROWS: usize = 8;
const COLUMNS: usize = 128;

/// A scan whose frames can be spoilt before they are written.
struct Camera {
    folder: Folder,
    tables: String,
    truth: Array3<f32>,
    /// The photons that reach each pixel, and those in each flat.
    frames: Array3<f32>,
    flats: Array3<f32>,
}

/// What pdfw makes of it.
struct Outcome {
    scan: Scan,
    values: Array3<f32>,
    weights: Array3<f32>,
    log: String,
}

impl Camera {
    fn each() -> [Self; 3] {
        ["parallel", "fan", "cone"].map(|beam| Self::new(beam, ROWS, "", project))
    }

    fn new(
        beam: &str,
        rows: usize,
        detector: &str,
        object: impl Fn(&Geometry) -> Array3<f32>,
    ) -> Self {
        let (span, pitch) = if beam == "parallel" { (180, 0.5) } else { (360, 1.0) };
        let tables = format!(
            "[geometry]\nbeam = '{beam}'\nsource_to_axis = 150\nsource_to_detector = 300\n\
             angles = {{ step = {}, count = {VIEWS} }}\n\
             [detector]\nrows = {rows}\ncolumns = {COLUMNS}\ncolumn_pitch = {pitch}\n{detector}\n",
            span / VIEWS
        );
        let folder = Folder::new();
        let truth = object(folder.open(&tables).unwrap().geometry());
        let (frames, flats) =
            (truth.mapv(|b| BEAM * (-b).exp()), Array3::from_elem([6, rows, COLUMNS], BEAM));
        Self { folder, tables, truth, frames, flats }
    }

    /// Counts the photons, lets `spoil` change what the frames and the flats read, and reads them.
    fn read_spoilt(
        &self,
        options: &str,
        spoil: impl FnOnce(&mut Array3<f32>, &mut Array3<f32>),
    ) -> Outcome {
        let mut random = rand_pcg::Pcg32::new(3, 5);
        let mut count = |photons: &Array3<f32>| {
            photons.mapv(|mean| {
                let noise: f32 = rand_distr::StandardNormal.sample(&mut random);
                (DARK + mean + noise * (mean + 9.0).sqrt()).round().min(65_535.0)
            })
        };
        let (mut frames, mut flats) = (count(&self.frames), count(&self.flats));
        spoil(&mut frames, &mut flats);
        self.folder.npy("p.npy", &frames);
        self.folder.npy("flat.npy", &flats);
        let text = format!(
            "[projections]\nfile = 'p.npy'\nflat = 'flat.npy'\ndark = {DARK}\n{}",
            self.tables
        );
        let scan = Scan::open_with(self.folder.write("scan.toml", text), &flags(options)).unwrap();
        let (scan, log) = logged(|| scan.calibrated().unwrap());
        let [values, weights] = read_in_bands(&scan, self.truth.dim().1).unwrap();
        Outcome { scan, values, weights, log }
    }

    fn read(&self, options: &str) -> Outcome {
        self.read_spoilt(options, |_, _| ())
    }

    /// Every pixel that has a weight must be as near the truth as noise allows.
    #[track_caller]
    fn assert_right(&self, Outcome { values, weights, log, .. }: &Outcome) {
        let (mut squares, mut count) = (0.0, 0.0);
        for ((at, value), truth) in
            values.indexed_iter().zip(&self.truth).filter(|it| weights[it.0.0] > 0.0)
        {
            let error = (value - truth) * (BEAM * (-truth).exp()).sqrt();
            assert!(error.abs() < 7.0, "{value} for {truth} at {at:?}\n{log}");
            (squares, count) = (squares + error * error, count + 1.0);
        }
        assert!(
            squares < 1.5 * count && count > 0.5 * values.len() as f32,
            "{squares} in {count}\n{log}"
        );
    }
}

impl Outcome {
    fn names(&self) -> Vec<&str> {
        self.scan.corrections().iter().map(|correction| correction.name).collect()
    }

    fn ignored(&self) -> usize {
        self.weights.iter().filter(|&&weight| weight == 0.0).count()
    }
}

/// The line integrals of upright rods, each given by x, y, its radius and its value.
fn rods(geometry: &Geometry, rods: &[[f64; 4]]) -> Array3<f32> {
    Array3::from_shape_fn(geometry.shape(), |(view, row, column)| {
        let chords = [-0.33, 0.0, 0.33].into_iter().flat_map(|within| {
            let (point, direction) = geometry.ray(view, row as f64, column as f64 + within);
            rods.iter().map(move |&[x, y, radius, value]| {
                let offset = Geometry::offset_of(point - Vector::new(x, y, 0.0), direction);
                2.0 * value * (radius * radius - offset * offset).max(0.0).sqrt()
            })
        });
        chords.sum::<f64>() as f32 / 3.0
    })
}

/// Brightens a few blocks of up to 3 × 5 pixels in each frame.
fn add_spots(frames: &mut Array3<f32>, each: usize) {
    for (view, mut frame) in frames.outer_iter_mut().enumerate() {
        for spot in view * each..(view + 1) * each {
            let (row, column) = (spot * 5 % (ROWS - 2), spot * 47 % (COLUMNS - 4));
            frame
                .slice_mut(s![row..=row + spot % 3, column..=column + spot % 5])
                .mapv_inplace(|it| it + 25_000.0);
        }
    }
}

#[test]
fn clean_scans_are_left_alone_whatever_the_object() {
    let beads: Vec<_> = (0..20)
        .map(f64::from)
        .map(|n| [20.0 * n.sin(), 17.0 * (2.3 * n).cos(), 0.7, 0.4])
        .collect();
    let objects: [&[[f64; 4]]; 4] = [
        &[[0.0, 0.0, 0.5, 0.6], [0.0, 0.0, 10.0, 0.2], [0.0, 0.0, 9.5, -0.2]],
        &[[6.0, 3.0, 0.5, 0.6], [-2.0, 1.0, 10.0, 0.2], [-2.0, 1.0, 9.5, -0.2]],
        &[[0.0, 0.0, 22.0, 0.08], [0.0, 0.0, 20.0, -0.08], [3.0, 5.0, 9.0, 0.04]],
        &beads,
    ];
    for (beam, object) in
        ["parallel", "cone"].into_iter().flat_map(|beam| objects.map(|it| (beam, it)))
    {
        let camera =
            Camera::new(beam, 4, "centre_column = 65.2", |geometry| rods(geometry, object));
        let outcome = camera.read("");
        assert!(
            outcome.log.is_empty() && !outcome.scan.has_weights(),
            "{beam} {object:?}: {}",
            outcome.log
        );
        // Even when stripes must be removed, what is centred on the axis is not taken for any.
        if object[0][..2] == [0.0, 0.0] {
            camera.assert_right(&camera.read("--rings"));
        }
    }
}

#[test]
fn frames_with_no_beam_or_no_object_have_no_weight() {
    for mut camera in Camera::each() {
        for (view, beam) in [(0, 0.0), (20, 1e-3), (21, 1e-3), (22, 0.1)] {
            camera.frames.index_axis_mut(Axis(0), view).mapv_inplace(|it| it * beam);
        }
        camera.frames.index_axis_mut(Axis(0), 40).fill(BEAM);
        let outcome = camera.read("");
        assert_eq!(outcome.names(), ["blank-frames"]);
        assert!(outcome.log.contains("5 in all, views 0:1, 20:23, 40:41"), "{}", outcome.log);
        assert_eq!(outcome.ignored(), 5 * ROWS * COLUMNS);
        assert_eq!(outcome.values.index_axis(Axis(0), 22), outcome.values.index_axis(Axis(0), 23));
        camera.assert_right(&outcome);
        assert!(!camera.read("--blank-frames=false").names().contains(&"blank-frames"));
    }
}

#[test]
fn bright_spots_in_frames_and_flats_are_ignored() {
    for camera in Camera::each() {
        let outcome = camera.read_spoilt("", |frames, flats| {
            [frames, flats].into_iter().for_each(|it| add_spots(it, 3))
        });
        assert_eq!(outcome.names(), ["spots-in-flats", "bright-spots"]);
        camera.assert_right(&outcome);
        assert!(outcome.ignored() < VIEWS * 3 * 7, "{}", outcome.ignored());
        assert_close(&outcome.values, &camera.truth, 0.4);
        assert_eq!(read_in_bands(&outcome.scan, 3).unwrap(), [outcome.values, outcome.weights]);
    }
}

#[test]
fn unlit_borders_and_stuck_or_erratic_columns_have_no_weight() {
    for mut camera in Camera::each() {
        for photons in [&mut camera.frames, &mut camera.flats] {
            for shade in [s![.., .., ..5], s![.., .., -3..], s![.., ..1, ..]] {
                photons.slice_mut(shade).fill(2.0);
            }
        }
        let outcome = camera.read_spoilt("", |frames, flats| {
            frames.slice_mut(s![.., .., 50..53]).fill(12_000.0);
            flats.slice_mut(s![.., .., 50..53]).fill(12_000.0);
            frames.slice_mut(s![.., .., 70]).fill(65_535.0);
            frames.slice_mut(s![.., .., 90]).mapv_inplace(|it| 1.2 * it);
            frames.slice_mut(s![10..25, .., 90]).fill(0.0);
        });
        assert_eq!(outcome.names(), ["bad-pixels"]);
        assert_eq!(outcome.ignored(), VIEWS * (COLUMNS + (ROWS - 1) * (5 + 3 + 3 + 1 + 1)));
        camera.assert_right(&outcome);
    }
}

#[test]
fn spoilt_flats_are_left_out() {
    let [mut camera, ..] = Camera::each();
    camera.flats.index_axis_mut(Axis(0), 0).fill(0.0);
    camera.flats.index_axis_mut(Axis(0), 4).assign(&camera.frames.index_axis(Axis(0), 0));
    let outcome = camera.read("");
    assert_eq!(outcome.names(), ["spoilt-flats"]);
    camera.assert_right(&outcome);
}

#[test]
fn the_spots_of_a_lone_flat_have_no_weight() {
    let [mut camera, ..] = Camera::each();
    camera.flats = Array3::from_elem([1, ROWS, COLUMNS], BEAM);
    let outcome = camera.read_spoilt("--rings=false", |_, flats| add_spots(flats, 3));
    assert_eq!(outcome.ignored(), VIEWS * (1 + 4 + 9));
    assert_close(&outcome.values, &camera.truth, 0.3);
}

#[test]
fn a_wandering_beam_does_not_lay_an_upright_rod_on_its_side() {
    let mut camera = Camera::new("parallel", 32, "", |it| rods(it, &[[0.0, 0.0, 15.0, 0.03]]));
    for ((view, row, _), photons) in camera.frames.indexed_iter_mut() {
        *photons *= (-(row as f32 / 16.0 - 1.0 + 0.1 * (view as f32).sin()).powi(2)).exp();
    }
    let log = camera.read("--centre auto").log;
    assert!(!log.contains("along the rows"), "{log}");
}

#[test]
fn a_saturated_flat_is_named_and_estimated() {
    let [mut camera, ..] = Camera::each();
    let profile = Array2::from_shape_fn((1, COLUMNS), |(_, at)| {
        4.0 * (-(at as f32 / 64.0 - 1.0).powi(2)).exp()
    });
    camera.frames *= &profile;
    camera.flats *= &profile;
    let outcome = camera.read("");
    assert!(outcome.log.contains("WARN: the flats are saturated at 65535"), "{}", outcome.log);
    camera.assert_right(&outcome);
}

#[test]
fn a_beam_that_fades_and_flickers_is_followed_in_the_air() {
    for mut camera in Camera::each() {
        for (view, mut frame) in camera.frames.outer_iter_mut().enumerate() {
            frame *= 1.2 * 0.99_f32.powi(view as i32) * if view % 7 == 3 { 0.9 } else { 1.0 };
        }
        let outcome = camera.read("");
        assert_eq!(outcome.names(), ["air"]);
        camera.assert_right(&outcome);
    }
}

#[test]
fn a_slab_that_fills_the_margins_is_not_taken_for_a_fading_beam() {
    let mut camera = Camera::new("parallel", ROWS, "", project);
    for (view, mut frame) in camera.truth.outer_iter_mut().enumerate() {
        // Seen edge on, it leaves the margins to the air.
        let cosine = (3.0 * view as f32 - 88.5).to_radians().cos();
        frame += if cosine > 0.2 { 0.2 / cosine } else { 0.0 };
    }
    camera.frames = camera.truth.mapv(|b| BEAM * (-b).exp());
    assert!(!camera.read("").log.contains("the beam changes"));
}

#[test]
fn flats_from_before_and_after_are_used_in_turn() {
    let wide = |geometry: &Geometry| project(geometry) + rods(geometry, &[[0.0, 0.0, 36.0, 0.01]]);
    let mut camera = Camera::new("cone", ROWS, "", wide);
    let change =
        Array2::from_shape_fn((ROWS, COLUMNS), |(_, at)| 0.8 + 0.1 * (at as f32 / 2.0).sin());
    for (view, mut frame) in camera.frames.outer_iter_mut().enumerate() {
        frame *= &change.powf((view as f32 + 0.5) / VIEWS as f32);
    }
    camera.flats.slice_mut(s![3.., .., ..]).zip_mut_with(&change, |flat, change| *flat *= change);
    let outcome = camera.read("");
    assert_eq!(outcome.names(), ["flat-drift"]);
    let variance = (&outcome.values - &camera.truth).pow2().mean().unwrap();
    let of_photons = camera.frames.recip().mean().unwrap();
    assert!(variance < 1.2 * of_photons, "{variance} beside {of_photons}");
}

#[test]
fn starved_rays_lose_their_weight_and_the_others_keep_theirs() {
    let metal = |geometry: &Geometry| project(geometry) + rods(geometry, &[[5.0, 2.0, 4.0, 1.5]]);
    let camera = Camera::new("fan", ROWS, "", metal);
    let outcome = camera.read("");
    assert!(outcome.names().contains(&"starved-rays"), "{}", outcome.log);
    for (weight, truth) in outcome.weights.iter().zip(&camera.truth) {
        assert!(*truth < 10.0 || *weight < 0.3, "{weight} at {truth}");
        assert!(*truth > 5.0 || *weight == 1.0, "{weight} at {truth}");
    }
}

#[test]
fn all_faults_together_are_corrected_alike_on_any_number_of_threads() {
    for mut camera in Camera::each() {
        for (view, mut frame) in camera.frames.outer_iter_mut().enumerate() {
            frame *= if view == 31 { 0.0 } else { 1.1 * 0.995_f32.powi(view as i32) };
        }
        camera.frames.slice_mut(s![.., .., ..4]).fill(1.0);
        camera.flats.slice_mut(s![.., .., ..4]).fill(1.0);
        let outcome = camera.read_spoilt("", |frames, flats| {
            for counts in [frames, flats] {
                add_spots(counts, 2);
                counts.slice_mut(s![.., .., 44]).fill(9000.0);
            }
        });
        camera.assert_right(&outcome);
        let scan = Scan::open(camera.folder.0.path().join("scan.toml")).unwrap();
        let shared = scan.calibrated_as(Mode::Automatic, 2, &mut Watch::default()).unwrap();
        assert_eq!(read_in_bands(&shared, 5).unwrap(), [outcome.values, outcome.weights]);
    }
}

#[test]
fn calibration_can_be_cancelled_and_begun_again() {
    let [camera, ..] = Camera::each();
    camera.read("");
    let scan = Scan::open(camera.folder.0.path().join("scan.toml")).unwrap();
    let callback = |progress: Progress| match progress.done {
        ..10 => ControlFlow::Continue(()),
        _ => ControlFlow::Break(()),
    };
    let mut watch = Watch::new(Box::new(callback));
    let stopped = scan.calibrated_as(Mode::Automatic, 2, &mut watch);
    assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Interrupted);
    assert!(scan.calibrated().is_ok());
}

#[test]
fn beam_hardening_is_named_and_undone_from_a_full_scan_or_a_short_arc() {
    let disc = [[1.5, -1.0, 22.0, 0.05], [8.0, 4.0, 3.0, -0.05], [-7.0, -9.0, 2.0, -0.05]];
    let spectrum: [(f32, f32); 3] = [(0.33, 2.2), (0.37, 0.85), (0.3, 0.5)];
    for (beam, is_short) in [("parallel", false), ("cone", false), ("fan", true)] {
        let mut camera = Camera::new(beam, 4, "", |geometry| rods(geometry, &disc));
        if is_short {
            camera.tables = camera.tables.replace("step = 6", "step = 0.5");
            camera.truth = rods(camera.folder.open(&camera.tables).unwrap().geometry(), &disc);
        }
        camera.frames = camera.truth.mapv(|b| {
            spectrum.iter().map(|(share, mu)| BEAM * share * (-mu * b).exp()).sum::<f32>()
        });
        let departure = |Outcome { values, .. }: &Outcome| {
            let scaled = values * (camera.truth.sum() / values.sum());
            ((scaled - &camera.truth).pow2().sum() / camera.truth.pow2().sum()).sqrt()
        };
        let (plain, corrected) = (camera.read(""), camera.read("--beam-hardening auto"));
        assert_eq!(plain.log.contains("--beam-hardening auto"), !is_short, "{}", plain.log);
        // Noise alone leaves 0.013.
        assert!(
            departure(&plain) > 0.04 && departure(&corrected) < 0.016,
            "{}",
            departure(&corrected)
        );
        let repeat = corrected.scan.corrections()[0].repeat.clone().unwrap();
        assert_eq!(camera.read(&repeat).values, corrected.values);

        camera.frames = camera.truth.mapv(|b| BEAM * (-b).exp());
        assert!(camera.read("--beam-hardening auto").names().is_empty());
    }
}

#[test]
fn a_leaning_axis_is_corrected_unless_the_geometry_is_to_be_kept() {
    for beam in ["parallel", "cone"] {
        let mut camera = Camera::new(beam, 64, "roll = 1.5", project);
        camera.tables = camera.tables.replace("roll = 1.5", "");
        assert!(camera.read("").log.contains("--roll 0"));
        assert!(camera.read("--calibrate=false").log.contains("--roll auto"));
        let roll = camera.read("--centre auto").scan.record()["detector"]["roll"].as_f64();
        assert!((roll.unwrap() - 1.5).abs() < 0.2, "{roll:?}");
        assert_eq!(Camera::new(beam, 64, "", project).read("").log, "");
    }
}

#[test]
fn frames_on_their_side_are_transposed() {
    let camera = Camera::new("parallel", 56, "", project);
    camera.folder.npy("side.npy", &camera.truth.clone().permuted_axes([0, 2, 1]));
    let open =
        |options: &str| Scan::open_with(camera.folder.0.path().join("side.npy"), &flags(options));
    let scan = open("--angles 0:180").unwrap().calibrated().unwrap();
    assert_eq!(scan.corrections()[0].name, "transposed");
    assert_eq!(read(&scan).unwrap(), camera.truth);
    assert_eq!(read(&open("--angles 0:180 --transpose").unwrap()).unwrap(), camera.truth);
    let kept = open("--angles 0:180 --transpose=false").unwrap().calibrated().unwrap();
    assert_eq!(kept.geometry().rows, COLUMNS);
    let stated = || open("--angles 0:180")?.calibrated_as(Mode::AsStated, 1, &mut Watch::default());
    let (scan, log) = logged(|| stated().unwrap());
    assert!(scan.geometry().rows == COLUMNS && log.contains("along the rows"), "{log}");
    // The stated column would mean something else after transposing, so that is left to the user.
    let refusal = open("--angles 0:180 --centre 27.5").unwrap().calibrated().err().unwrap();
    assert!(refusal.to_string().contains("give --transpose"), "{refusal}");
}

#[test]
fn counts_and_line_integrals_are_told_apart_without_air() {
    let camera = Camera::new("parallel", 2, "", project);
    let geometry = camera.folder.open(&camera.tables).unwrap().geometry().clone();
    let pipe = rods(&geometry, &[[0.0, 0.0, 38.0, 0.06], [0.0, 0.0, 30.0, -0.06]]);
    let inner = &camera.truth + rods(&geometry, &[[0.0, 0.0, 40.0, 0.01]]);
    let counts = |b: &Array3<f32>| b.mapv(|b| (BEAM * (-b).exp()).round());
    for (frames, values) in [
        (pipe.clone(), "line-integrals"),
        (&inner * 1000.0, "line-integrals"),
        (-&camera.truth, "line-integrals"),
        (&camera.truth * 3e4 - 31_880.0, "line-integrals"),
        (counts(&pipe), "counts"),
        (counts(&inner), "counts"),
        (camera.truth.mapv(|b| (-b).exp()), "counts"),
    ] {
        camera.folder.npy("bare.npy", &frames);
        // Counts that show no air are refused, unless its level is given.
        let options = flags("--angles 0:180 --air 0");
        let scan = Scan::open_with(camera.folder.0.path().join("bare.npy"), &options);
        assert_eq!(scan.unwrap().calibrated().unwrap().record()["projections"]["values"], values);
    }
}
