//! What unseen views decide, held to the truth. The data are the exact line integrals of rods.

use pdfw::ndarray::{Array3, Axis, concatenate, s};
use pdfw::{Algorithm, Detector, Geometry, Grid, Options, Orbit, Reconstruction, Scan};
use pdfw_test_support::{random_array, relative_error};

/// x, y, the radius, and the attenuation that it adds.
type Rod = [f32; 4];

const WIDTH: usize = 96;
const BODY: [Rod; 3] = [[2.0, -3.0, 38.0, 0.02], [-14.0, 9.0, 7.0, -0.02], [15.0, 5.0, 6.0, 0.02]];

/// A body with a pore near each point of a lattice.
fn foam(value: f32) -> Vec<Rod> {
    let jitter = random_array([3, 11, 11], 7);
    let pores = pdfw::ndarray::indices((11, 11)).into_iter().map(|(j, i)| {
        let [x, y] =
            [(0, i), (1, j)].map(|(it, at)| 7.0 * (at as f32 - 5.0) + jitter[[it, j, i]] - 0.5);
        [x, y, 1.8 + jitter[[2, j, i]], -value]
    });
    pores.filter(|[x, y, ..]| x.hypot(*y) < 35.0).chain([[0.0, 0.0, 40.0, value]]).collect()
}

fn exact(rods: &[Rod], degrees: &[f64], rows: usize) -> Array3<f32> {
    let row = Array3::from_shape_fn((degrees.len(), 1, WIDTH), |(view, _, column)| {
        let (sin, cos) = (degrees[view] as f32).to_radians().sin_cos();
        let chord = |[x, y, radius, value]: &Rod, within: f32| {
            let apart = column as f32 + within - WIDTH as f32 / 2.0 - x * cos - y * sin;
            2.0 * value * (radius * radius - apart * apart).max(0.0).sqrt()
        };
        let ray = |within: f32| rods.iter().map(|rod| chord(rod, within)).sum::<f32>();
        [0.125, 0.375, 0.625, 0.875].map(ray).iter().sum::<f32>() / 4.0
    });
    row.broadcast((degrees.len(), rows, WIDTH)).unwrap().to_owned()
}

fn truth(rods: &[Rod], slices: usize) -> Array3<f32> {
    let fine = |index: usize| (index as f32 + 0.5) / 4.0 - WIDTH as f32 / 2.0;
    let slice = Array3::from_shape_fn((1, WIDTH, WIDTH), |(_, j, i)| {
        let inside = |n: usize, [x, y, radius, value]: &Rod| {
            value * f32::from((fine(4 * i + n % 4) - x).hypot(fine(4 * j + n / 4) - y) < *radius)
        };
        (0..16).flat_map(|n| rods.iter().map(move |rod| inside(n, rod))).sum::<f32>() / 16.0
    });
    slice.broadcast((slices, WIDTH, WIDTH)).unwrap().to_owned()
}

fn even(views: usize, span: f64) -> Vec<f64> {
    (0..views).map(|view| span * view as f64 / views as f64).collect()
}

/// With noise of this standard deviation.
fn scan(exact: Array3<f32>, degrees: &[f64], noise: f32) -> Scan {
    let (shape, orbit) = (exact.dim(), Orbit::parallel(degrees.to_vec()));
    let draws = (1..=4).map(|seed| random_array(shape.into(), seed) - 0.5);
    let noisy = draws.fold(exact, |sum, draw| sum + draw * noise * 3_f32.sqrt());
    let geometry = Geometry::new(&orbit, &Detector::new(shape.1, WIDTH, 1.0)).unwrap();
    Scan::from_array(geometry, noisy.into()).unwrap()
}

fn scan_of(rods: &[Rod], views: usize, rows: usize, noise: f32) -> Scan {
    scan(exact(rods, &even(views, 180.0), rows), &even(views, 180.0), noise)
}

fn run(scan: &Scan, change: impl FnOnce(&mut Options)) -> Reconstruction {
    let mut options = Options::default();
    change(&mut options);
    pdfw::reconstruct(scan, &options).unwrap()
}

fn decibels(error: f64, other: f64) -> f64 {
    20.0 * (error / other).log10()
}

#[test]
fn a_dense_pin_leaves_no_streaks_in_a_light_body() {
    let rods = [[0.0, 0.0, 40.0, 0.003], [-11.0, 6.3, 2.6, 0.7]];
    let found = run(&scan_of(&rods, 100, 1, 0.002), |_| ()).volume;
    let far =
        found.slice(pdfw::ndarray::s![0, 25..45, 45..70]).mapv(|it| (it / 0.003 - 1.0).powi(2));
    assert!(far.mean().unwrap().sqrt() < 0.25, "{}", far.mean().unwrap().sqrt());
}

#[test]
fn lambda_is_within_half_a_decibel_of_the_best_on_foams_and_plain_bodies() {
    for (rods, views, noise) in [
        (foam(0.02), 36, 0.005),
        (foam(0.02), 150, 0.05),
        (BODY.into(), 24, 0.02),
        (BODY.into(), 120, 0.3),
    ] {
        let (scan, truth) = (scan_of(&rods, views, 2, noise), truth(&rods, 2));
        let found = run(&scan, |_| ());
        let by_hand = [0.25, 0.5, 1.0, 2.0, 4.0].map(|factor| {
            let lambda = found.summary.lambda.map(|it| factor * it);
            relative_error(
                &run(&scan, |it| (it.lambda, it.iterations) = (lambda, Some(60))).volume,
                &truth,
            )
        });
        let error = relative_error(&found.volume, &truth);
        let short = decibels(error, by_hand.into_iter().fold(1.0, f64::min));
        assert!(short < 0.5, "{error} beside {by_hand:?}, by {}", found.summary.recipe);
    }
}

#[test]
fn the_stated_gain_is_just_under_the_true_one_and_a_wrong_axis_is_left_unexplained() {
    let (rods, degrees) = (foam(0.02), even(120, 180.0));
    // From views this quiet, FBP is only softer, and no gain is stated.
    assert_eq!(run(&scan_of(&rods, 120, 8, 0.04), |_| ()).summary.trust.gain_over_fbp, None);
    let (scan, truth) = (scan_of(&rods, 60, 8, 0.04), truth(&rods, 8));
    let (found, mut fbp) =
        (run(&scan, |_| ()), run(&scan, |it| it.algorithm = Algorithm::Fbp).volume);
    let error = |volume: &Array3<f32>| {
        let is_seen = |j: usize, i: usize| (j as f32 - 47.5).hypot(i as f32 - 47.5) < 48.0;
        let seen = Array3::from_shape_fn(volume.dim(), |(k, j, i)| {
            volume[[k, j, i]].max(0.0) * f32::from(is_seen(j, i))
        });
        relative_error(&seen, &truth)
    };
    // Repeated short blurs come to a Gaussian.
    let mut of_fbp = error(&fbp);
    for _ in 0..12 {
        for axis in 0..3 {
            for mut line in fbp.lanes_mut(Axis(axis)) {
                let old = line.to_vec();
                let at =
                    |n: usize, step: isize| old[n.saturating_add_signed(step).min(old.len() - 1)];
                line.indexed_iter_mut()
                    .for_each(|(n, it)| *it += 0.025 * (at(n, -1) + at(n, 1) - 2.0 * old[n]));
            }
        }
        of_fbp = of_fbp.min(error(&fbp));
    }
    let (trust, gain) = (found.summary.trust, decibels(of_fbp, error(&found.volume)));
    // Edges that no detector has blurred pass for error, so the gain comes out low.
    assert!((gain - 2.0..gain).contains(&trust.gain_over_fbp.unwrap()), "{trust:?} for {gain}");
    assert!((0.8..1.3).contains(&trust.unexplained.unwrap()), "{trust:?}");

    // Every other view is out by three columns, which no object explains.
    let mut shaken = exact(&rods, &degrees, 8);
    let moved = shaken.slice(s![..;2, .., 3..]).to_owned();
    shaken.slice_mut(s![..;2, .., ..WIDTH - 3]).assign(&moved);
    let trust = run(&self::scan(shaken, &degrees, 0.04), |_| ()).summary.trust;
    assert!(trust.unexplained.unwrap() > 1.8, "{trust:?}");
}

#[test]
fn a_foam_above_metal_keeps_its_pores() {
    let (rods, degrees) = (foam(0.004), even(36, 180.0));
    let parts = [exact(&[[3.0, 2.0, 9.0, 0.2]], &degrees, 8), exact(&rods, &degrees, 16)];
    let both = concatenate(Axis(1), &[parts[0].view(), parts[1].view()]).unwrap();
    let [above, alone] = [both, parts[1].clone()].map(|data| {
        let volume = run(&scan(data, &degrees, 0.002), |_| ()).volume;
        relative_error(&volume.slice(s![-8.., .., ..]).to_owned(), &truth(&rods, 8))
    });
    assert!(above < 1.1 * alone, "{above} and {alone}");
}

#[test]
fn a_negative_part_inside_a_body_is_kept_unless_the_bound_is_typed() {
    let rods = [BODY[0], [9.0, -6.0, 9.0, -0.05]];
    let scan = scan_of(&rods, 60, 1, 0.005);
    let error = relative_error(&run(&scan, |_| ()).volume, &truth(&rods, 1));
    assert!(error < 0.06, "{error}");
    assert!(run(&scan, |it| it.min = Some(0.0)).volume.iter().all(|value| *value >= 0.0));
    assert!(run(&scan_of(&BODY, 60, 1, 0.005), |_| ()).volume.iter().all(|value| *value >= 0.0));
}

#[test]
fn ringing_at_sharp_edges_does_not_lift_the_bound() {
    let shell = [[0.0, 0.0, 42.0, 0.04], [1.0, 0.0, 38.0, -0.032], [-12.0, 4.0, 11.0, -0.008]];
    for (rods, noise) in [(shell.into(), 0.01), (shell.into(), 0.002), (foam(0.02), 0.005)] {
        let found = run(&scan_of(&rods, 240, 1, noise), |_| ());
        assert!(found.volume.iter().all(|value| *value >= 0.0), "{}", found.summary.recipe);
    }
}

#[test]
fn repeated_views_and_right_weights_do_no_harm() {
    let (once, truth) = (even(40, 180.0), truth(&BODY, 2));
    let thrice: Vec<f64> = once.iter().flat_map(|it| [*it; 3]).collect();
    let error = |scan: &Scan| relative_error(&run(scan, |_| ()).volume, &truth);
    let [once, thrice] = [once, thrice].map(|it| error(&scan(exact(&BODY, &it, 2), &it, 0.05)));
    assert!(thrice < once, "{thrice} and {once}");

    let degrees = even(60, 180.0);
    let clean = exact(&BODY, &degrees, 2) * 2.0;
    let noise = (random_array([60, 2, WIDTH], 9) - 0.5) * clean.mapv(|it| 0.06 * (it / 2.0).exp());
    let plain = scan(clean + noise, &degrees, 0.0);
    let [plain, weighted] = [plain.clone(), plain.with_poisson_weights()]
        .map(|scan| relative_error(&(run(&scan, |_| ()).volume / 2.0), &truth));
    assert!(weighted < 1.02 * plain, "{weighted} and {plain}");
}

#[test]
fn slices_between_rows_interpolate_what_those_rows_see() {
    // The mean, over a unit of height about z, of a density that peaks between two rows.
    let level = |z: f32| {
        let at = |n: u8| (-((z + (f32::from(n) - 4.5) / 10.0 - 2.7) / 1.3).powi(2)).exp();
        (0..10).map(at).sum::<f32>() / 10.0
    };
    let degrees = even(48, 180.0);
    let (mut data, mut truth) = (exact(&BODY, &degrees, 7), truth(&BODY, 6));
    data.axis_iter_mut(Axis(1)).zip(0_u8..).for_each(|(mut row, z)| row *= level(z.into()));
    truth.outer_iter_mut().zip(0_u8..).for_each(|(mut it, z)| it *= level(f32::from(z) + 0.5));
    let scan =
        scan(data, &degrees, 0.005).with_grid(Grid::new([6, WIDTH, WIDTH], [1.0; 3]).unwrap());
    let error = relative_error(&run(&scan, |_| ()).volume, &truth);
    assert!(error < 0.07, "{error}");
}

#[test]
fn from_a_short_arc_only_a_round_object_starts_in_its_disc() {
    let degrees = even(40, 40.0);
    let oval = [[-9.0, 0.0, 24.0, 0.02], [9.0, 6.0, 24.0, 0.02]];
    for (rods, is_round) in [(&BODY[..], true), (&oval, false)] {
        let recipe =
            run(&scan(exact(rods, &degrees, 1), &degrees, 0.003), |it| it.iterations = Some(1))
                .summary
                .recipe;
        assert_eq!(recipe.to_string().contains("disc"), is_round, "{recipe}");
    }
}

#[test]
fn the_residual_shows_what_a_strong_lambda_erased() {
    let (lab, grain) = (crate::lab(), [-5.0, -20.0, 2.0, 0.01]);
    let scan = scan_of(&[BODY[0], grain], 120, 1, 0.002);
    let found = run(&scan, |it| (it.lambda, it.residual) = (Some(3.0), Some(lab.path("left.npy"))));
    let (j, i) = (27, 42);
    let (kept, left) = (found.volume[[0, j, i]] - 0.02, lab.values("left.npy")[j * WIDTH + i]);
    assert!(kept < 0.003 && (kept + left - 0.01).abs() < 0.002, "{kept} and {left}");
}
