//! What the end-to-end tests share.

pub mod lab;
pub mod scanners;

use std::path::{Path, PathBuf};

use ndarray::Array3;

/// A path under the real scans, which lie beside the checkout.
///
/// Mark a test that calls this with `#[test_with::path(../shared/data)]`, so that it shows as
/// ignored where they are absent.
pub fn shared_data(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data").join(path)
}

/// Repeatable values, uniform from 0 to 1.
pub fn random_array(shape: [usize; 3], seed: u64) -> Array3<f32> {
    let mut generator = fastrand::Rng::with_seed(seed);
    Array3::from_shape_simple_fn(shape, || generator.f32())
}

/// ‖found − expected‖ / ‖expected‖.
pub fn relative_error(found: &Array3<f32>, expected: &Array3<f32>) -> f64 {
    assert_eq!(found.shape(), expected.shape());
    let squared =
        |array: &Array3<f32>| array.fold(0.0, |sum, value| sum + f64::from(*value).powi(2));
    (squared(&(found - expected)) / squared(expected)).sqrt()
}
