//! Faults that are found inside the solve, and volumes that hold only a part of the object.
//!
//! The data are the exact line integrals of upright rods, with noise.

use std::ops::Range;

use pdfw::ndarray::{Array3, ArrayViewMut3, s};
use pdfw::{
    Algorithm, Detector, Geometry, Grid, Job, Misfit, Options, Orbit, Reconstruction, Scan, Stop,
};
use pdfw_test_support::{random_array, relative_error};

/// x, y, the radius, and the attenuation that it adds.
type Rod = [f32; 4];

const SAMPLE: [Rod; 4] = [
    [2.0, -3.0, 22.0, 0.03],
    [-9.0, 5.0, 5.0, -0.03],
    [8.0, 3.0, 4.0, 0.03],
    [3.0, -12.0, 3.0, 0.02],
];
const VIEWS: usize = 60;
const COLUMNS: usize = 64;
const ROWS: usize = 2;

fn measured(rods: &[Rod], [views, rows, columns]: [usize; 3]) -> Array3<f32> {
    let exact = Array3::from_shape_fn((views, 1, columns), |(view, _, column)| {
        let (sin, cos) = (180.0 * view as f32 / views as f32).to_radians().sin_cos();
        let chord = |[x, y, radius, value]: &Rod, within: f32| {
            let apart = column as f32 + within - columns as f32 / 2.0 - x * cos - y * sin;
            2.0 * value * (radius * radius - apart * apart).max(0.0).sqrt()
        };
        let ray = |within: &f32| rods.iter().map(|rod| chord(rod, *within)).sum::<f32>();
        [0.125, 0.375, 0.625, 0.875].iter().map(ray).sum::<f32>() / 4.0
    });
    (random_array([views, rows, columns], 5) - 0.5) * 0.04 + exact
}

fn truth(rods: &[Rod], grid: &Grid) -> Array3<f32> {
    let ([nz, ny, nx], [_, y, x]) = (grid.shape(), grid.centre().map(|it| it as f32));
    let fine = |index: usize, count: usize| (index as f32 + 0.5) / 4.0 - count as f32 / 2.0;
    Array3::from_shape_fn((nz, ny, nx), |(_, j, i)| {
        let inside = |n: usize, [rod_x, rod_y, radius, value]: &Rod| {
            let (x, y) = (x + fine(4 * i + n % 4, nx), y + fine(4 * j + n / 4, ny));
            value * f32::from((x - rod_x).hypot(y - rod_y) < *radius) / 16.0
        };
        (0..16).flat_map(|n| rods.iter().map(move |rod| inside(n, rod))).sum()
    })
}

fn scan(data: Array3<f32>) -> Scan {
    let (views, rows, columns) = data.dim();
    let degrees = (0..views).map(|view| 180.0 * view as f64 / views as f64).collect();
    let geometry = Geometry::new(&Orbit::parallel(degrees), &Detector::new(rows, columns, 1.0));
    Scan::from_array(geometry.unwrap(), data.into()).unwrap()
}

fn solve(scan: &Scan, change: impl FnOnce(&mut Options)) -> Reconstruction {
    let mut options = Options::default();
    change(&mut options);
    pdfw::reconstruct(scan, &options).unwrap()
}

fn error(rods: &[Rod], found: &Reconstruction) -> f64 {
    relative_error(&found.volume, &truth(rods, &found.summary.grid))
}

fn corrections(found: &Reconstruction) -> Vec<&'static str> {
    found.summary.corrections.iter().map(|correction| correction.name).collect()
}

fn spoilt(spoil: impl FnOnce(&mut ArrayViewMut3<f32>)) -> Scan {
    let mut data = measured(&SAMPLE, [VIEWS, ROWS, COLUMNS]);
    spoil(&mut data.view_mut());
    scan(data)
}

fn add(data: &mut ArrayViewMut3<f32>, views: Range<usize>, columns: Range<usize>, offset: f32) {
    data.slice_mut(s![views, .., columns]).mapv_inplace(|value| value + offset);
}

fn spots(data: &mut ArrayViewMut3<f32>) {
    (0..VIEWS)
        .step_by(3)
        .for_each(|at| add(data, at..at + 1, 11 * at % 59..11 * at % 59 + 3, -0.9));
}

fn stripes(data: &mut ArrayViewMut3<f32>) {
    add(data, 0..VIEWS, 19..20, 0.12);
    add(data, 0..VIEWS, 38..46, -0.08);
}

#[test]
fn each_fault_is_named_and_leaves_the_image_nearly_as_good() {
    let clean = error(&SAMPLE, &solve(&spoilt(|_| ()), |_| ()));
    // Where a rod turns back in the same columns, a stripe is kept as a part of the object.
    let passing = |data: &mut ArrayViewMut3<f32>| {
        add(data, 5..30, 15..16, 0.15);
        add(data, 28..55, 40..41, -0.15);
    };
    let flicker = |data: &mut ArrayViewMut3<f32>| {
        (0..VIEWS).for_each(|at| add(data, at..at + 1, 0..COLUMNS, 0.06 * (1.7 * at as f32).sin()));
    };
    let faults: [(&str, Scan); 4] = [
        ("outliers", spoilt(spots)),
        ("stripes", spoilt(stripes)),
        ("stripes", spoilt(passing)),
        ("drift", spoilt(flicker)),
    ];
    for (name, scan) in faults {
        let found = solve(&scan, |_| ());
        let plain = solve(&scan, |it| (it.misfit, it.offsets) = (Misfit::Squares, Some(false)));
        assert!(corrections(&found).contains(&name), "{name}: {:?}", corrections(&found));
        assert!(!corrections(&plain).contains(&name));
        let [found, plain] = [&found, &plain].map(|it| error(&SAMPLE, it));
        // Quick flicker averages out over the views, so least squares is not harmed by it.
        let has_helped = found < plain || name == "drift";
        // The clean scan alone has an FBP to measure its ringing by, and gains from damping that.
        assert!(found < 1.4 * clean && has_helped, "{name}: {found}, {plain}, {clean}");
    }
}

#[test]
fn a_wire_a_tube_and_dense_beads_are_not_taken_for_faults() {
    let wire_and_tube = [[0.0, 0.0, 1.0, 0.3], [0.0, 0.0, 20.0, 0.1], [0.0, 0.0, 18.5, -0.1]];
    let beads = [SAMPLE[0], [-9.0, 5.0, 1.2, 0.6], [8.0, 3.0, 0.8, 0.9], [1.0, -14.0, 1.5, 0.5]];
    for rods in [&wire_and_tube[..], &beads, &SAMPLE] {
        let found = solve(&scan(measured(rods, [VIEWS, ROWS, COLUMNS])), |_| ());
        assert_eq!(corrections(&found), [""; 0], "{rods:?}");
    }
}

#[test]
fn broad_soft_rings_are_removed_and_a_centred_tube_stays() {
    const WIDE: usize = 192;
    let rods = [[0.0, 0.0, 80.0, 0.02], [0.0, 0.0, 70.0, -0.01], [-25.0, 14.0, 9.0, 0.01]];
    let mut data = measured(&rods, [180, 1, WIDE]);
    let clean = error(&rods, &solve(&scan(data.clone()), |_| ()));
    for (middle, height) in [(62.0, 0.09), (110.0, -0.07), (141.0, 0.08)] {
        let bump = |column: usize| height * (-0.5 * ((column as f32 - middle) / 4.0).powi(2)).exp();
        data += &pdfw::ndarray::Array1::from_shape_fn(WIDE, bump);
    }
    let [found, plain] = [None, Some(false)]
        .map(|offsets| error(&rods, &solve(&scan(data.clone()), |it| it.offsets = offsets)));
    // In squares, as the errors add.
    let [found, plain] = [found, plain].map(|it| it * it - clean * clean);
    assert!(found < 0.4 * plain, "{found} of {plain}, beside {clean}");
}

#[test]
fn only_rings_that_show_add_passes_to_a_brief_run() {
    let passes = |height: f32| {
        let places = (random_array([1, 300, 2], 8) - 0.5) * 80.0;
        let rods: Vec<_> = places.rows().into_iter().map(|it| [it[0], it[1], 1.5, 0.005]).collect();
        let mut data = measured(&rods, [128, 136, 128]);
        // These rows are too few for the trials to be taken from.
        data.slice_mut(s![.., ..2, 30]).mapv_inplace(|value| value + height);
        data.slice_mut(s![.., ..2, 40..70]).mapv_inplace(|value| value + height);
        let found = solve(&scan(data), |_| ());
        assert_eq!(corrections(&found), ["stripes"]);
        found.summary.iterations
    };
    let [faint, plain] = [0.03, 0.3].map(passes);
    assert!(faint <= 3 && plain == 6, "{faint} and {plain}");
}

#[test]
fn line_integrals_with_a_given_lambda_get_nothing_unasked() {
    let scan = spoilt(spots).with_grid(Grid::new([ROWS, 30, 30], [1.0; 3]).unwrap());
    let given =
        |options: &mut Options| (options.lambda, options.iterations) = (Some(0.05), Some(8));
    let stated = solve(&scan, |it| {
        given(it);
        (it.misfit, it.offsets, it.pad) = (Misfit::Squares, Some(false), Some(false));
    });
    assert!(solve(&scan, given).volume == stated.volume);
}

#[test]
fn a_run_with_faults_resumes_to_the_same_bits() {
    let scan = spoilt(|data| {
        spots(data);
        stripes(data);
    });
    let (lab, unbroken) = (crate::lab(), solve(&scan, |it| it.iterations = Some(12)));
    assert_eq!(corrections(&unbroken), ["outliers", "stripes"]);
    let [_, resumed] = [7, 12].map(|iterations| {
        solve(&scan, |it| {
            (it.checkpoint, it.resume) = (Some(lab.path("state")), iterations > 7);
            it.iterations = Some(iterations);
        })
    });
    assert!(resumed.volume == unbroken.volume);
}

#[test]
fn a_small_region_of_a_large_object_is_right_and_cheap() {
    let rods = SAMPLE.map(|[x, y, radius, value]| [6.0 * x, 6.0 * y, 6.0 * radius, value / 6.0]);
    let region = Grid::new([16, 64, 64], [1.0; 3]).unwrap().with_centre([0.0, 10.0, 30.0]).unwrap();
    let scan = scan(measured(&rods, [36, 16, 340])).with_grid(region);
    let found = solve(&scan, |it| it.iterations = Some(10));
    assert!(found.summary.plan.solved_shape.iter().product::<usize>() < 16 * 80 * 80);
    assert_eq!(corrections(&found), ["outside"]);
    assert!(error(&rods, &found) < 0.06, "{}", error(&rods, &found));
}

#[test]
fn fbp_of_an_object_wider_than_the_detector_has_no_bright_rim() {
    let rods = [[5.0, -3.0, 50.0, 0.015]];
    let inscribed = Grid::new([1, 44, 44], [1.0; 3]).unwrap();
    let scan = scan(measured(&rods, [120, 1, COLUMNS])).with_grid(inscribed);
    let found = solve(&scan, |it| it.algorithm = Algorithm::Fbp).volume;
    let [middle, corner] =
        [16..28, 0..6].map(|at| found.slice(s![0, at.clone(), at]).mean().unwrap());
    assert!((corner - middle).abs() < 0.08 * 0.015, "{corner} and {middle}");
    assert!((middle / 0.015 - 1.0).abs() < 0.3, "{middle}");
}

#[test]
fn a_thin_plate_is_judged_wherever_it_lies_and_the_tolerance_sets_how_far() {
    let degrees = (0..18).map(|view| 3.0 + 10.0 * f64::from(view)).collect();
    let geometry = Geometry::new(&Orbit::parallel(degrees), &Detector::new(1, 64, 1.0)).unwrap();
    let grid = Grid::new([1, 64, 64], [1.0; 3]).unwrap();
    let mut plate = Array3::zeros(grid.shape());
    plate.slice_mut(s![0, 26..30, 14..50]).fill(0.03);
    let empty = Scan::from_geometry(geometry.clone()).unwrap().with_grid(grid);
    let data = pdfw::project(&empty, plate.to_shared(), &Default::default()).unwrap();
    let scan = Scan::from_array(geometry, data.into()).unwrap().with_grid(grid);
    let [usual, strict] = [None, Some(1e-3)].map(|tolerance| {
        let mut options = Options::default();
        (options.lambda, options.tolerance) = (Some(0.002), tolerance);
        Job::new(&scan, &options).run().unwrap()
    });
    assert_eq!([usual.summary.stop, strict.summary.stop], [Stop::Settled; 2]);
    assert!(usual.summary.iterations < strict.summary.iterations);
    assert!(relative_error(&usual.volume, &strict.volume) < 0.04);
    assert!(relative_error(&strict.volume, &plate) < 0.02);
}
