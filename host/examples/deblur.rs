//! Removes motion blur from a picture, with an operator of our own.
//!
//!     cargo run --release --example deblur

use pdfw::ndarray::{Array3, ArrayView3, ArrayViewMut3, s};
use pdfw::{LinearOperator, Options};

const SIDE: usize = 64;
/// The pixels that the camera moved along x.
const STREAK: usize = 9;
const KEPT: usize = SIDE - STREAK + 1;

struct MotionBlur;

impl LinearOperator for MotionBlur {
    fn image_shape(&self) -> [usize; 3] {
        [1, SIDE, SIDE]
    }

    fn data_shape(&self) -> [usize; 3] {
        [1, SIDE, KEPT]
    }

    fn apply(&self, image: ArrayView3<f32>, mut data: ArrayViewMut3<f32>) {
        for shift in 0..STREAK {
            data.scaled_add(1.0 / STREAK as f32, &image.slice(s![.., .., shift..shift + KEPT]));
        }
    }

    fn apply_transposed(&self, data: ArrayView3<f32>, mut image: ArrayViewMut3<f32>) {
        for shift in 0..STREAK {
            image.slice_mut(s![.., .., shift..shift + KEPT]).scaled_add(1.0 / STREAK as f32, &data);
        }
    }
}

/// The RMS errors of the blurred picture and of the restored one.
fn deblur() -> pdfw::Result<[f32; 2]> {
    let squares = |(_, y, x): (usize, usize, usize)| ((y / 12 + x / 14) % 2) as f32;
    let sharp = Array3::from_shape_fn(MotionBlur.image_shape(), squares);
    let mut blurred = Array3::zeros(MotionBlur.data_shape());
    MotionBlur.apply(sharp.view(), blurred.view_mut());
    // The camera keeps five bits.
    blurred.mapv_inplace(|value| (value * 31.0).round() / 31.0);

    let mut options = Options::default();
    options.lambda = Some(0.0005);
    options.iterations = Some(1000);
    let restored = pdfw::solve(MotionBlur, blurred.view(), None, &options)?.volume;

    let middle = s![.., .., STREAK / 2..STREAK / 2 + KEPT];
    let error = |picture: ArrayView3<f32>| {
        ((&picture - &sharp.slice(middle)).pow2().sum() / picture.len() as f32).sqrt()
    };
    Ok([error(blurred.view()), error(restored.slice(middle))])
}

fn main() -> pdfw::Result<()> {
    let [before, after] = deblur()?;
    println!("RMS error: {before:.4} blurred, {after:.4} restored");
    Ok(())
}

#[test]
fn the_blur_is_removed() {
    let [before, after] = deblur().unwrap();
    // The minimiser itself, by 8000 iterations of PDCP, has the error 0.0165.
    assert!(before > 0.2 && after < 0.02, "{before} became {after}");
}
