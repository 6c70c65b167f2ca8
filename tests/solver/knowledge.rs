//! Supports, the density, a prior and a missing wedge, on an object that is known exactly.

use std::fs;

use pdfw_test_support::lab::Lab;

const SIZE: usize = 48;
const DENSITY: f32 = 0.03;
/// The x, y and radius of a disc, and then of the holes in it.
const CIRCLES: [[f32; 3]; 4] =
    [[1.5, -2.0, 18.0], [8.0, 3.0, 4.0], [-7.0, -6.0, 5.0], [3.0, -11.0, 3.0]];

/// A fan-beam scan of the disc with this many of its holes, from these views.
fn scan(step: f64, views: usize, holes: usize) -> Lab {
    let lab = Lab::new(env!("CARGO_BIN_EXE_pdfw"), env!("CARGO_TARGET_TMPDIR"));
    let text = format!(
        "version = 1\n[projections]\nfile = 'b.npy'\nvalues = 'line-integrals'\n[geometry]\n\
         beam = 'fan'\nsource_to_axis = 200.0\nsource_to_detector = 300.0\n\
         angles = {{ start = 20.0, step = {step:?}, count = {views} }}\n\
         [detector]\nrows = 1\ncolumns = 100\ncolumn_pitch = 0.75\nrow_pitch = 1.0\n\
         [volume]\nnx = {SIZE}\nny = {SIZE}\nnz = 1\ndx = 1.0\ndy = 1.0\ndz = 1.0\n"
    );
    fs::write(lab.path("scan.toml"), text).unwrap();
    let shape = |(index, [x, y, radius]): (usize, &[f32; 3])| {
        let value = if index == 0 { DENSITY } else { -DENSITY };
        format!(
            "[[shape]]\nkind = 'cylinder'\nsemi_axes = [{radius:?}, {radius:?}, 50.0]\n\
             centre = [{x:?}, {y:?}, 0.0]\nvalue = {value:?}\n"
        )
    };
    let phantom: String = CIRCLES[..=holes].iter().enumerate().map(shape).collect();
    fs::write(lab.path("phantom.toml"), phantom).unwrap();
    lab.run("simulate scan.toml --phantom phantom.toml -o b.npy");
    lab
}

/// How far a voxel's middle lies outside a circle.
fn beyond(voxel: usize, [x, y, radius]: [f32; 3]) -> f32 {
    let [i, j] = [voxel % SIZE, voxel / SIZE].map(|index| index as f32 - (SIZE - 1) as f32 / 2.0);
    (i - x).hypot(j - y) - radius
}

/// The RMS error over the density, and the run's summary.
fn error(lab: &Lab, options: &str) -> (f32, serde_json::Value) {
    let summary = lab.run(&format!("reconstruct scan.toml --device cpu {options} -o x.npy"));
    let square = |(voxel, value): (usize, f32)| {
        let [disc, holes @ ..] = CIRCLES.map(|it| (0.5 - beyond(voxel, it)).clamp(0.0, 1.0));
        (value / DENSITY - disc + holes.iter().sum::<f32>()).powi(2)
    };
    let sum: f32 = lab.values("x.npy").into_iter().enumerate().map(square).sum();
    (sum.sqrt() / SIZE as f32, summary)
}

#[test]
fn a_found_support_holds_the_object_and_little_else() {
    // One iteration of SIRT is positive in every voxel of the support.
    for (support, step, views, margin) in [("disc", 2.0, 16, 0.75), ("auto", 12.0, 30, 3.0)] {
        let lab = scan(step, views, 3);
        error(&lab, &format!("--algorithm sirt --iterations 1 --support {support}"));
        for (voxel, value) in lab.values("x.npy").into_iter().enumerate() {
            let distance = beyond(voxel, CIRCLES[0]);
            assert!(
                if value > 0.0 { distance < margin } else { distance > 0.0 },
                "{support}: {distance}"
            );
        }
    }
}

#[test]
fn the_density_is_found_from_any_arc() {
    // With a short arc and no support the fits converge slowly, so the bound errs on the safe side.
    let cases = [(12.0, 30, "", 1.05), (2.0, 31, "", 1.2), (1.0, 31, "--support disc", 1.05)];
    for (step, views, support, most) in cases {
        let lab = scan(step, views, 3);
        let found = error(&lab, &format!("--max auto --iterations 2 {support}")).1["max"].as_f64();
        let found = found.unwrap() as f32;
        assert!((0.95..most).contains(&(found / DENSITY)), "{views} steps of {step}°: {found}");
        assert!(lab.values("x.npy").iter().all(|value| *value <= found));
    }
}

#[test]
fn each_thing_that_is_known_improves_a_limited_arc() {
    let lab = scan(2.0, 31, 3);
    let [plain, default, recipe] =
        ["--wedge 1", "", "--support disc --max auto"].map(|options| error(&lab, options));
    assert!(
        default.0 < 0.9 * plain.0 && recipe.0 < 0.7 * default.0,
        "{} {} {}",
        plain.0,
        default.0,
        recipe.0
    );
    assert_eq!(default.1["recipe"]["wedge"], 0.24);
    assert_eq!(error(&lab, "--lambda 0.01 --iterations 1").1["recipe"]["wedge"], 1.0);
}

#[test]
fn a_prior_keeps_what_is_unchanged_and_shows_what_is_new() {
    let (earlier, lab) = (scan(4.0, 90, 2), scan(35.0, 5, 3));
    let stale = error(&earlier, "").0;
    fs::copy(earlier.path("x.npy"), lab.path("prior.npy")).unwrap();
    let [alone, helped] = ["", "--prior prior.npy"].map(|options| error(&lab, options).0);
    assert!(helped < 0.8 * alone.min(stale), "{helped}, {alone} and {stale}");
}

#[test]
fn a_checkpoint_knows_its_volumes_by_their_content_and_keeps_the_density() {
    let lab = scan(12.0, 30, 3);
    for (name, support) in [("a.npy", "disc"), ("b2.npy", "auto")] {
        error(&lab, &format!("--algorithm sirt --iterations 1 --support {support}"));
        fs::rename(lab.path("x.npy"), lab.path(name)).unwrap();
    }
    let job = "reconstruct scan.toml --device cpu --max auto -o x.npy";
    lab.run(&format!("{job} --support a.npy --prior a.npy --iterations 4"));
    let unbroken = lab.values("x.npy");
    lab.run(&format!("{job} --support a.npy --prior a.npy --iterations 2 --checkpoint state"));
    fs::rename(lab.path("a.npy"), lab.path("moved.npy")).unwrap();
    fs::rename(lab.path("b2.npy"), lab.path("a.npy")).unwrap();
    let resume = format!("{job} --iterations 4 --checkpoint state --resume");
    for (changed, same) in [("--support", "--prior"), ("--prior", "--support")] {
        let message = lab.refusal(&format!("{resume} {changed} a.npy {same} moved.npy"));
        assert!(message.contains(&format!("{changed} was a volume")), "{message}");
    }
    lab.run(&format!("{resume} --support moved.npy --prior moved.npy"));
    assert_eq!(lab.values("x.npy"), unbroken);
}

#[test]
fn what_cannot_work_is_refused_with_the_cure() {
    let lab = scan(12.0, 30, 3);
    lab.run("reconstruct scan.toml --lambda 0 --iterations 0 --init zero -o zeros.npy");
    for (options, cure) in [
        ("--support zeros.npy", "values other than 0"),
        ("--support b.npy", "has the shape"),
        ("--prior absent.npy", "absent.npy"),
        ("--prior-weight 0.3", "add --prior"),
        ("--prior zeros.npy --prior-weight 2", "give 0 to 1"),
        ("--support disc --views :1", "several directions"),
        ("--isotropic --differences second", "leave out --differences"),
        ("--isotropic --algorithm pdcp", "leave out --algorithm"),
        ("--algorithm cgls --max 1", "--algorithm sirt"),
        ("--algorithm sirt --max auto", "give the number"),
        ("--algorithm fbp --cutoff 0", "up to 1"),
        ("--wedge 0", "0.01 to 1"),
    ] {
        let message = lab.refusal(&format!("reconstruct scan.toml {options} -o x.npy"));
        assert!(message.contains(cure), "{options}: {message}");
    }
    assert!(
        lab.refusal("reconstruct scan.toml --prior zeros.npy -o zeros.npy")
            .contains("another name")
    );
}
