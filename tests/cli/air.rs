//! With no options, the run at full size skips the air.

use std::ops::ControlFlow;

use pdfw::ndarray::Array3;
use pdfw::{Job, Layout, Options, Progress, Reconstruction, Scan, Stage};
use pdfw_test_support::{random_array, relative_error};

use crate::half_size::{run, scanned};

/// A rod with a hole in a wide field, and whatever `beside` puts at a y and x.
fn rod(slices: usize, beside: impl Fn(f32, f32) -> f32) -> Array3<f32> {
    Array3::from_shape_fn((slices, 96, 99), |(_, j, i)| {
        let (y, x) = (j as f32, i as f32);
        let is_solid = (y - 44.0).hypot(x - 46.0) < 9.0 && (y - 42.0).hypot(x - 44.0) > 3.0;
        f32::from(is_solid) + beside(y, x)
    })
}

/// It is too faint to count as matter.
fn haze(y: f32, x: f32) -> f32 {
    0.0005 * f32::from((y - 47.5).hypot(x - 49.0) < 45.0)
}

fn scan_of(truth: &Array3<f32>) -> Scan {
    let (data, scan) = scanned(truth, 30, true);
    let noise = (random_array(data.dim().into(), 4) - 0.5) * 0.3;
    scan(data + noise)
}

fn solving_for_all(scan: &Scan, like: &Reconstruction) -> Reconstruction {
    run(scan, |it| it.iterations = Some(like.summary.iterations))
}

/// The squares of 16 × 16 stacks that hold only zeros.
fn empty_tiles(result: &Reconstruction) -> usize {
    let tiles = result.volume.exact_chunks([result.volume.dim().0, 16, 16]).into_iter();
    tiles.filter(|tile| tile.iter().all(|value| *value == 0.0)).count()
}

#[test]
fn skipping_the_air_changes_the_image_little_in_any_layout() {
    for slices in [4, 26] {
        let truth = rod(slices, haze);
        let scan = scan_of(&truth);
        let found = run(&scan, |_| ());
        let whole = solving_for_all(&scan, &found);
        let empty = [&found, &whole].map(empty_tiles);
        assert!(empty[0] >= empty[1] + 3, "{slices} slices: {empty:?}");
        let errors = [&found, &whole].map(|it| relative_error(&it.volume, &truth));
        assert!(errors[0] < 1.05 * errors[1], "{errors:?}");

        let alone = run(&scan, |it| it.resources.threads = Some(1));
        assert_eq!(alone.volume, found.volume);
        for layout in [Layout::Streamed, Layout::Lean] {
            let other = run(&scan, |it| it.resources.layout = layout);
            assert!(empty_tiles(&other) >= empty[1] + 3);
            assert!(relative_error(&other.volume, &found.volume) < 0.01);
        }
    }
}

#[test]
fn a_wire_a_faint_body_and_a_post_beyond_the_field_of_view_are_no_air() {
    let discs = [(80.0, 70.0, 0.6, 2.0), (16.0, 40.0, 10.0, 0.02), (88.0, 9.0, 3.0, 1.0)];
    for (at_y, at_x, radius, value) in discs {
        let disc = |y: f32, x: f32| f32::from((y - at_y).hypot(x - at_x) < radius);
        let scan = scan_of(&rod(1, |y, x| value * disc(y, x)));
        let found = run(&scan, |_| ());
        let [kept, whole] = [&found, &solving_for_all(&scan, &found)].map(|it| {
            let voxels = it.volume.indexed_iter();
            voxels.map(|((_, j, i), value)| value * disc(j as f32, i as f32)).sum::<f32>()
        });
        assert!(empty_tiles(&found) >= 3, "{value} at {at_y}: no air was skipped");
        assert!(whole > 0.2 && kept > 0.9 * whole, "{value} at {at_y}: {kept} of {whole}");
    }
}

#[test]
fn a_checkpoint_goes_on_skipping_it_unless_the_minimiser_is_asked_for() {
    let scan = scan_of(&rod(8, haze));
    let lab = crate::lab();
    let mut options = Options::default();
    options.checkpoint = Some(lab.path("state"));
    let interrupt = |progress: Progress| match (progress.stage, progress.done) {
        (Stage::Iterating, 3) => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    };
    assert!(Job::new(&scan, &options).on_progress(interrupt).run().is_err());
    options.resume = true;
    let resumed = pdfw::reconstruct(&scan, &options).unwrap();
    assert_eq!(resumed.volume, run(&scan, |_| ()).volume);
    assert!(empty_tiles(&resumed) >= 3, "{}", empty_tiles(&resumed));

    options.iterations = Some(600);
    let [resumed, whole] =
        [pdfw::reconstruct(&scan, &options).unwrap(), run(&scan, |it| it.iterations = Some(600))];
    let ratio = resumed.summary.cost.unwrap() / whole.summary.cost.unwrap();
    assert!((ratio - 1.0).abs() < 1e-3, "{ratio}");
    assert_eq!(empty_tiles(&resumed), empty_tiles(&whole));
}
