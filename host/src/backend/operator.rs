//! A user's own operator A.

use std::sync::Arc;

use ndarray::{ArrayView3, ArrayViewMut3};

use super::{Model, Rays};

/// A linear map A from images to data, for [`solve`](crate::solve).
///
/// Images are indexed `[z, y, x]`, and a 2D image has one slice. They may have any strides. Data
/// are in standard layout, and their axes mean whatever the operator likes.
pub trait LinearOperator: Send + Sync {
    /// The voxels along z, y and x.
    fn image_shape(&self) -> [usize; 3];

    /// The shape of the data.
    fn data_shape(&self) -> [usize; 3];

    /// Sets `data`, which arrives as zeros, to A `image`.
    fn apply(&self, image: ArrayView3<f32>, data: ArrayViewMut3<f32>);

    /// Sets `image`, which arrives as zeros, to Aᵀ `data`.
    fn apply_transposed(&self, data: ArrayView3<f32>, image: ArrayViewMut3<f32>);
}

const WHOLE: &str = "the plan has one slab and one group";

/// A user's operator, on whole arrays as they are stored.
#[derive(Clone)]
pub(crate) struct Custom {
    operator: Arc<dyn LinearOperator>,
    /// y, x and z.
    image: [usize; 3],
    data: [usize; 3],
}

impl Custom {
    pub fn new(operator: impl LinearOperator + 'static) -> Self {
        let ([nz, ny, nx], data) = (operator.image_shape(), operator.data_shape());
        Self { operator: Arc::new(operator), image: [ny, nx, nz], data }
    }

    /// The data are one view of one column, with no rays.
    pub fn model(&self) -> Model {
        let ([ny, nx, nz], rows) = (self.image, self.data.iter().product());
        let rays = Rays::Upright(Arc::default());
        Model {
            nx,
            ny,
            nz,
            slices: 0..nz,
            views: 1,
            rows,
            columns: 1,
            rays,
            is_fourier: false,
            share: None,
            custom: Some(self.clone()),
        }
    }

    pub fn apply(&self, image: &[f32], data: &mut [f32]) {
        data.fill(0.0);
        let image = ArrayView3::from_shape(self.image, image).expect(WHOLE);
        let data = ArrayViewMut3::from_shape(self.data, data).expect(WHOLE);
        self.operator.apply(image.permuted_axes([2, 0, 1]), data);
    }

    pub fn apply_transposed(&self, data: &[f32], image: &mut [f32]) {
        image.fill(0.0);
        let data = ArrayView3::from_shape(self.data, data).expect(WHOLE);
        let image = ArrayViewMut3::from_shape(self.image, image).expect(WHOLE);
        self.operator.apply_transposed(data, image.permuted_axes([2, 0, 1]));
    }
}
