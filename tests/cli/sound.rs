//! Sound objects that look like faults of the scan, and volumes that cut through them.
//!
//! The data are counts, from the exact line integrals of upright rods and slabs in a parallel beam.

use std::ops::ControlFlow;

use pdfw::ndarray::{Array2, Array3, Axis, s};
use pdfw::{Algorithm, Grid, Job, Options, Reconstruction, Scan, Support};
use pdfw_test_support::lab::Lab;
use pdfw_test_support::{random_array, relative_error};

const PHOTONS: f32 = 4e4;

/// The attenuation that it adds, its centre, its half sizes, and its turn in degrees.
#[derive(Clone, Copy)]
struct Part {
    value: f32,
    centre: [f32; 2],
    half: [f32; 2],
    degrees: f32,
    is_round: bool,
}

fn rod(value: f32, radius: f32, centre: [f32; 2]) -> Part {
    Part { value, centre, half: [radius; 2], degrees: 0.0, is_round: true }
}

fn slab(value: f32, half: [f32; 2], centre: [f32; 2]) -> Part {
    Part { value, centre, half, degrees: 0.0, is_round: false }
}

fn body() -> Vec<Part> {
    let oval = Part { half: [27.0, 23.0], degrees: 15.0, ..rod(0.025, 0.0, [1.0, -1.0]) };
    vec![oval, rod(-0.025, 4.0, [-9.0, 7.0]), rod(0.02, 4.0, [11.0, 8.0])]
}

impl Part {
    /// A vector in the axes in which it is the unit disc or square.
    fn scaled(&self, [x, y]: [f32; 2]) -> [f32; 2] {
        let (sin, cos) = self.degrees.to_radians().sin_cos();
        [(cos * x + sin * y) / self.half[0], (cos * y - sin * x) / self.half[1]]
    }

    fn at(&self, [x, y]: [f32; 2]) -> f32 {
        let [p, q] = self.scaled([x - self.centre[0], y - self.centre[1]]);
        self.value * f32::from(if self.is_round { p.hypot(q) } else { p.abs().max(q.abs()) } < 1.0)
    }

    fn along(&self, [x, y]: [f32; 2], direction: [f32; 2]) -> f32 {
        let (p, d) =
            (self.scaled([x - self.centre[0], y - self.centre[1]]), self.scaled(direction));
        let length = if self.is_round {
            let (speed, aside) = (d[0].hypot(d[1]), p[0] * d[1] - p[1] * d[0]);
            2.0 * (1.0 - (aside / speed).powi(2)).max(0.0).sqrt() / speed
        } else {
            let ends = |at: usize| [-1.0, 1.0].map(|side: f32| (side - p[at]) / (d[at] + 1e-12));
            let [[a, b], [c, d]] = [0, 1].map(ends);
            (a.max(b).min(c.max(d)) - a.min(b).max(c.min(d))).max(0.0)
        };
        self.value * length
    }
}

#[derive(Clone)]
struct Scene {
    parts: Vec<Part>,
    /// Views, rows and columns.
    shape: [usize; 3],
    degrees: f32,
    /// Of the axis from the middle column.
    offset: f32,
    has_noise: bool,
    /// The part of the beam that is counted behind a line integral.
    counted: fn(f32) -> f32,
}

impl Scene {
    fn of(parts: impl IntoIterator<Item = Part>) -> Self {
        let parts = parts.into_iter().collect();
        let counted = |integral: f32| (-integral).exp();
        Self { parts, shape: [60, 1, 64], degrees: 180.0, offset: 0.0, has_noise: true, counted }
    }

    fn with_body(parts: impl IntoIterator<Item = Part>) -> Self {
        Self::of(body().into_iter().chain(parts))
    }

    fn offset(self) -> Self {
        Self { shape: [72, 1, 44], degrees: 360.0, offset: -14.0, ..self }
    }

    fn scan(&self, lab: &Lab) -> Scan {
        let ([views, _, columns], step) = (self.shape, self.degrees / self.shape[0] as f32);
        let axis = (columns - 1) as f32 / 2.0 + self.offset;
        let mut counts = Array3::from_shape_fn(self.shape, |(view, _, column)| {
            let (sin, cos) = (step * view as f32).to_radians().sin_cos();
            let ray = |within: f32| {
                let u = column as f32 + within - axis;
                self.parts.iter().map(move |part| part.along([u * cos, u * sin], [-sin, cos]))
            };
            let sum: f32 = [-0.375, -0.125, 0.125, 0.375].into_iter().flat_map(ray).sum();
            PHOTONS * (self.counted)(sum / 4.0)
        });
        if self.has_noise {
            // Three uniform numbers add up to nearly a Gaussian, with a deviation of a half.
            let [a, b, c] = [1, 2, 3].map(|seed| random_array(self.shape, seed));
            counts.zip_mut_with(&(a + b + c - 1.5), |count, noise| {
                *count = (*count + 2.0 * noise * count.sqrt()).round().max(0.0);
            });
        }
        save(lab, "counts.npy", &counts);
        let text = format!(
            "version = 1\n[projections]\nfile = 'counts.npy'\nflat = {PHOTONS:?}\n\
             [geometry]\nbeam = 'parallel'\nangles = {{ step = {step:?}, count = {views} }}\n\
             [detector]\ncolumn_pitch = 1.0\ncentre_column = {axis:?}\n"
        );
        std::fs::write(lab.path("scan.toml"), text).unwrap();
        Scan::open(lab.path("scan.toml")).unwrap()
    }

    /// A centred slice of this many voxels across.
    fn truth(&self, across: usize) -> Array2<f32> {
        let fine = |index: usize| (index as f32 + 0.5) / 4.0 - across as f32 / 2.0;
        Array2::from_shape_fn((across, across), |(j, i)| {
            let point = |n: usize| [fine(4 * i + n % 4), fine(4 * j + n / 4)];
            (0..16).flat_map(|n| self.parts.iter().map(move |part| part.at(point(n)) / 16.0)).sum()
        })
    }

    fn error(&self, found: &Reconstruction) -> f64 {
        relative_error(&found.volume, &self.truth(found.volume.dim().2).insert_axis(Axis(0)))
    }
}

fn save(lab: &Lab, name: &str, values: &Array3<f32>) {
    let header = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': {:?}}}", values.dim());
    let mut bytes = b"\x93NUMPY\x01\x00\x76\x00".to_vec();
    bytes.extend(format!("{header:117}\n").bytes());
    bytes.extend(values.iter().flat_map(|value| value.to_le_bytes()));
    std::fs::write(lab.path(name), bytes).unwrap();
}

fn solve(scan: &Scan, change: impl FnOnce(&mut Options)) -> Reconstruction {
    let mut options = Options::default();
    change(&mut options);
    pdfw::reconstruct(scan, &options).unwrap()
}

fn region(scan: Scan, across: usize) -> Scan {
    scan.with_grid(Grid::new([1, across, across], [1.0; 3]).unwrap())
}

#[test]
fn no_sound_object_is_taken_for_a_fault_whatever_lambda_is() {
    let tubes = || (0..10).map(|n| rod([0.03, -0.03][n % 2], 28.0 - 2.5 * n as f32, [0.0; 2]));
    let wall = [rod(0.03, 17.0, [0.0; 2]), rod(-0.03, 16.0, [0.0; 2])];
    let layers = (0..5).map(|n| slab(0.025, [1.0, 10.0], [4.0 * n as f32 - 8.5, -5.0]));
    let scattered = |value: f32, radius: f32| {
        (0..14_u8)
            .map(f32::from)
            .map(move |n| rod(value, radius, [19.0 * n.sin(), 15.0 * (2.3 * n).cos()]))
    };
    // A thin crack that follows a circle about the axis for 60°.
    let curved = (0..36_u8).map(|n| (0.03 * f32::from(n)).sin_cos());
    let curved = curved.map(|(sin, cos)| rod(-0.015, 0.5, [17.0 * sin, -17.0 * cos]));
    let scenes = [
        ("a body", Scene::with_body([])),
        ("concentric layers", Scene::of(tubes())),
        ("layers off the axis", Scene::of(tubes().map(|it| Part { centre: [0.2, 0.5], ..it }))),
        ("layers on an offset detector", Scene::of(tubes()).offset()),
        ("a tube on an offset detector", Scene::with_body(wall).offset()),
        ("a wire on the axis", Scene::with_body([rod(0.2, 0.7, [0.0; 2])])),
        ("flat layers", Scene::with_body(layers)),
        ("a straight crack", Scene::with_body([slab(-0.025, [0.5, 14.0], [-17.5, 0.0])])),
        ("a curved crack", Scene::with_body(curved)),
        ("wires", Scene::with_body(scattered(0.15, 0.7))),
        ("pores", Scene::with_body(scattered(-0.01, 2.0))),
        (
            "pores on a short arc",
            Scene { degrees: 40.0, ..Scene::with_body(scattered(-0.01, 1.0)) },
        ),
        ("a wide plate", Scene::of([slab(0.08, [46.0, 4.0], [0.0; 2])])),
        ("a wide block", Scene::of([slab(0.06, [46.0, 13.0], [0.0; 2])])),
    ];
    let (lab, mut alarms) = (crate::lab(), Vec::new());
    for (name, scene) in scenes {
        for (has_noise, lambda) in [(true, 0.004), (true, 0.1), (false, 0.02)] {
            let scan = Scene { has_noise, ..scene.clone() }.scan(&lab);
            let found = solve(&scan, |it| (it.lambda, it.iterations) = (Some(lambda), Some(5)));
            let made = found.summary.corrections.iter();
            let cures = made.filter(|it| !["outside", "wedge"].contains(&it.name));
            alarms.extend(cures.map(|cure| format!("{name}, at λ = {lambda}: {cure}")));
        }
    }
    assert!(alarms.is_empty(), "{alarms:#?}");
}

#[test]
fn no_round_object_is_taken_for_another_geometry() {
    let (lab, mut alarms) = (crate::lab(), Vec::new());
    for n in (0..40_u8).map(f32::from) {
        let pore = |turn: f32| rod(-0.02, 3.0, [12.0 * (turn * n).sin(), 12.0 * (turn * n).cos()]);
        let radius = 20.0 + n / 4.0;
        let solid = [rod(0.02, radius, [0.0; 2]), pore(1.0), pore(2.7)];
        let tube = [rod(0.06, radius, [0.0; 2]), rod(-0.06, radius - 2.0 - n % 3.0, [0.0; 2])];
        let full = Scene { degrees: 360.0, shape: [120, 1, 64], ..Scene::of(tube) };
        for scene in [Scene::of(solid), Scene::of(tube), full] {
            let found = solve(&scene.scan(&lab), |it| it.algorithm = Algorithm::Fbp).summary;
            let cures = found.corrections.iter().filter(|it| it.name == "geometry");
            alarms.extend(cures.map(|cure| format!("{n}: {cure}")));
        }
    }
    assert!(alarms.is_empty(), "{alarms:#?}");
}

#[test]
fn layers_edge_on_are_neither_metal_nor_hot_pixels() {
    let layers = (0..9).map(|n| slab(0.05, [20.0, 1.0], [0.0, 3.0 * n as f32 - 12.0]));
    let sparse = (0..5).map(|n| slab(0.05, [20.0, 1.0], [0.0, 7.0 * n as f32 - 14.0]));
    let lab = crate::lab();
    for scene in [Scene::of(layers), Scene::of(sparse)] {
        let hardened = Scene { counted: |sum| (0.08 * sum * sum - sum).exp(), ..scene };
        let found = solve(&hardened.scan(&lab), |it| it.algorithm = Algorithm::Fbp);
        let names: Vec<_> = found.summary.corrections.iter().map(|it| it.name).collect();
        assert!(!names.contains(&"metal") && !names.contains(&"hot-pixels"), "{names:?}");
    }
}

#[test]
fn a_plate_that_is_opaque_edge_on_has_no_blank_frames() {
    let lab = crate::lab();
    let scan = Scene::of([slab(0.25, [46.0, 4.0], [0.0; 2])]).scan(&lab);
    let found = solve(&scan, |it| it.algorithm = pdfw::Algorithm::Fbp);
    let is_wrong = |name| ["blank-frames", "air"].contains(&name);
    assert!(!found.summary.corrections.iter().any(|it| is_wrong(it.name)));
}

#[test]
fn a_volume_gets_a_margin_for_a_thin_rim_and_for_light_matter_beside_metal() {
    let lab = crate::lab();
    let given =
        |lambda| move |it: &mut Options| (it.lambda, it.iterations) = (Some(lambda), Some(30));
    let wide = Scene { shape: [45, 1, 240], ..Scene::of([rod(0.01, 100.0, [0.0; 2])]) };
    let found = solve(&region(wide.scan(&lab), 194), given(0.05));
    assert!(found.volume.fold(0.0, |most: f32, it| most.max(*it)) < 0.0115);

    let pin = Scene::of([rod(0.004, 28.0, [0.0; 2]), rod(0.6, 3.0, [3.0, -2.0])]);
    let found = solve(&region(pin.scan(&lab), 24), given(0.01));
    let corner = found.volume.slice(s![0, 19.., ..5]).mean().unwrap();
    assert!((corner / 0.004 - 1.0).abs() < 0.15, "{corner}");
}

#[test]
fn a_support_says_nothing_of_what_lies_outside_its_volume() {
    let (lab, pores) = (crate::lab(), [[12.0, 3.0], [-2.0, -12.0]].map(|at| rod(-0.02, 4.0, at)));
    let scene = Scene::of([rod(0.02, 28.0, [0.0; 2]), pores[0], pores[1]]);
    let scan = region(scene.scan(&lab), 24);
    save(
        &lab,
        "support.npy",
        &scene.truth(24).mapv(|it| f32::from(it > 1e-6)).insert_axis(Axis(0)),
    );
    let support = |it: &mut Options| {
        it.iterations = Some(30);
        it.support = Some(Support::File(lab.path("support.npy")));
    };
    let error = scene.error(&solve(&scan, support));
    assert!(error < 0.06, "{error}");

    save(&lab, "support.npy", &Array3::zeros([1, 24, 24]));
    let refusal = "reconstruct scan.toml --lambda 0.01 --support support.npy -o x.npy";
    let volume = "[volume]\nnx = 24\nny = 24\nnz = 1\ndx = 1.0\ndy = 1.0\ndz = 1.0\n[detector]";
    lab.edit("[detector]", volume);
    assert!(lab.refusal(refusal).contains("leaves no voxel"));
}

#[test]
fn aligning_leaves_the_frames_of_an_offset_detector_in_their_places() {
    let (lab, scene) =
        (crate::lab(), Scene { shape: [72, 4, 44], ..Scene::with_body([]).offset() });
    scene.scan(&lab);
    let solve = "reconstruct scan.toml --lambda 0.02 --iterations 20";
    lab.run(&format!("{solve} -o still.npy"));
    lab.run(&format!("{solve} --align -o aligned.npy"));
    let moved = lab.difference("aligned.npy", "still.npy");
    assert!(moved < 0.04, "{moved}");
}

fn names(found: &Reconstruction) -> Vec<&'static str> {
    found.summary.corrections.iter().map(|correction| correction.name).collect()
}

#[test]
fn metal_is_distrusted_only_if_it_hardens_the_beam() {
    let pins = [[-14.0, -8.0], [3.0, 14.0], [16.0, -9.0]];
    let sound = Scene { shape: [100, 1, 64], ..Scene::with_body(pins.map(|at| rod(0.7, 2.0, at))) };
    // Three energies, which the body alone would hardly tell apart.
    let hardened = |integral: f32| {
        let (light, metal) = (integral.min(1.3), (integral - 1.3).max(0.0));
        [2.2, 0.8, 0.35].map(|it| (-light - it * metal).exp() / 3.0).iter().sum()
    };
    let (lab, metal) = (crate::lab(), Scene { counted: hardened, ..sound.clone() });
    assert!(!names(&solve(&sound.scan(&lab), |_| ())).contains(&"metal"));

    let found = solve(&metal.scan(&lab), |_| ());
    assert!(names(&found).contains(&"metal"));
    let near = Scene::of(pins.map(|at| rod(1.0, 4.5, at))).truth(64);
    let away =
        |image: Array2<f32>| (image * near.mapv(|it| f32::from(it == 0.0))).insert_axis(Axis(0));
    let slice = found.volume.index_axis(Axis(0), 0).to_owned();
    let error = relative_error(&away(slice.clone()), &away(metal.truth(64)));
    assert!(error < 0.1 && slice[[23, 17]] > 0.2, "{error}, {}", slice[[23, 17]]);
}

#[test]
fn counts_that_were_not_the_beams_are_named_as_a_cause_of_cupping() {
    let (lab, clean) = (crate::lab(), Scene::of([rod(0.05, 24.0, [1.0, 0.0])]));
    let said = |scene: &Scene| solve(&scene.scan(&lab), |_| ()).summary.warnings.concat();
    assert_eq!(said(&clean), "");
    // Air is then too little brighter than the flats to be corrected.
    let faint = |integral: f32| (-integral).exp() + 0.01 + 0.03 * integral.min(1.0);
    assert!(said(&Scene { counted: faint, ..clean.clone() }).contains("scatter"));
    let cupped = said(&Scene { counted: |integral| (-integral).exp() + 0.07, ..clean });
    assert!(cupped.contains("scatter") && cupped.contains("--dark"), "{cupped}");
}

#[test]
fn plenty_of_quiet_views_do_not_ring_more_than_fbp_blurs() {
    let scene = Scene { shape: [128, 1, 64], has_noise: false, ..Scene::with_body([]) };
    let lab = crate::lab();
    let scan = scene.scan(&lab);
    let [default, fbp] =
        [Algorithm::Pdfw, Algorithm::Fbp].map(|it| solve(&scan, |options| options.algorithm = it));
    assert!(
        scene.error(&default) < 0.9 * scene.error(&fbp),
        "{}, {}",
        scene.error(&default),
        scene.error(&fbp)
    );
}

#[test]
fn one_measure_of_progress_rises_through_the_whole_job() {
    let (lab, mut seen) = (crate::lab(), Vec::new());
    let job =
        Job::new(&Scene::with_body([]).scan(&lab), &Options::default()).on_progress(|progress| {
            seen.extend(progress.thousandths);
            ControlFlow::Continue(())
        });
    job.run().unwrap();
    assert!(seen.is_sorted() && seen[0] == 0 && seen[seen.len() - 1] > 850, "{seen:?}");
}
