//! The projector object, and the images and the history that a job shows.

use std::ops::ControlFlow;

use ndarray::{Array3, ShapeBuilder};
use pdfw::{ErrorKind, Geometry, Job, Projector, Stop};
use pdfw_test_support::random_array;

use crate::{SHAPE, Tiny, options, vector};

#[test]
fn a_projector_is_the_matrix_and_its_transpose_every_time() {
    let tiny = Tiny::new();
    for layout in ["resident", "streamed"] {
        let resources = options(&format!("--layout {layout}")).resources;
        let mut projector = Projector::new(&tiny.scan(), &resources).unwrap();
        let mut ax = Array3::from_elem(tiny.geometry.shape().f(), f32::NAN);
        let mut atb = Array3::from_elem(SHAPE, f32::NAN);
        for seed in 0..3 {
            let (x, b) = (random_array(SHAPE, seed), random_array(tiny.geometry.shape(), seed));
            projector.apply(x.view(), ax.view_mut()).unwrap();
            projector.apply_transposed(b.view(), atb.view_mut()).unwrap();
            let errors =
                [vector(&ax) - tiny.a.dot(&vector(&x)), vector(&atb) - vector(&b).dot(&tiny.a)];
            assert!(errors.iter().flatten().all(|error| error.abs() < 1e-4), "{layout}");
        }
        let swapped = projector.apply(ax.view(), atb.view_mut()).unwrap_err();
        assert_eq!(swapped.kind(), ErrorKind::Input);
    }
}

#[test]
fn a_callback_sees_each_iterate_and_may_keep_one() {
    let tiny = Tiny::new();
    let after = |count: usize| options(&format!("--lambda 0.1 --iterations {count}"));
    for (limit, stop) in [(3, Stop::Iterations), (50, Stop::Asked)] {
        let mut seen = Vec::new();
        let job = Job::new(&tiny.scan(), &after(limit)).on_image(|measurement, image| {
            seen.push((measurement, image.to_owned()));
            if seen.len() == 4 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        let result = job.run().unwrap();
        assert_eq!((result.summary.iterations, result.summary.stop), (3, stop));
        assert_eq!((seen.len(), result.summary.history.len()), (4, 4));
        assert_eq!(result.volume, seen[3].1);
        for (count, (measurement, image)) in seen.iter().enumerate() {
            let alone = tiny.run(&after(count));
            assert_eq!((measurement.iteration, image), (count, &alone.volume));
            assert_eq!(Some(result.summary.history[count].cost), alone.summary.cost);
        }
    }
}

#[test]
fn a_geometry_and_a_grid_give_back_their_numbers() {
    let Tiny { geometry, grid, .. } = Tiny::new();
    let (beam, shape) = (geometry.beam(), geometry.detector_shape());
    assert_eq!(Geometry::from_vectors(beam, shape, [4, 7], &geometry.vectors()).unwrap(), geometry);
    let grid = grid.with_centre([1.0, 2.0, 3.0]).unwrap();
    assert_eq!((grid.centre_zyx(), grid.centre_xyz()), ([1.0, 2.0, 3.0], [3.0, 2.0, 1.0]));
    assert_eq!(grid.position_xyz([0, 5, 2]), [3.0, 4.5, -0.5]);
}
