//! Photon noise.

use ndarray::ArrayViewMut2;
use rand_distr::{Distribution, Poisson};
use rand_pcg::Pcg64;
use rand_pcg::rand_core::{Rng, SeedableRng};

use super::Phantom;
use crate::error::{Result, ensure};

/// Beyond this, noise is lost in the rounding of an f32.
const MOST_PHOTONS: f64 = 1e15;
/// What a pixel that counted nothing is taken to have counted, so that its logarithm is finite.
const LEAST_COUNT: f64 = 0.5;

/// Seeded Poisson noise on the photons behind a phantom.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Noise {
    photons: f64,
    attenuation: f64,
    first_stream: u64,
}

impl Noise {
    /// `photons` is the mean count of a pixel with nothing in the beam.
    pub fn new(phantom: &Phantom, photons: f64, seed: u64) -> Result<Self> {
        ensure!(
            (1.0..=MOST_PHOTONS).contains(&photons),
            "--photons is {photons:?}; give 1 to {MOST_PHOTONS:e} per pixel, or leave it out for no noise"
        );
        // Scrambled, or view 1 of one seed would repeat view 0 of the next.
        let first_stream = Pcg64::seed_from_u64(seed).next_u64();
        Ok(Self { photons, attenuation: phantom.attenuation, first_stream })
    }

    /// Turns a view's exact integrals into measured ones, and returns how many counted no photon.
    /// Each view has its own random stream, so the order of the calls does not matter.
    pub fn apply(&self, view: usize, integrals: ArrayViewMut2<f32>) -> usize {
        let mut random = Pcg64::seed_from_u64(self.first_stream.wrapping_add(view as u64));
        let mut starved = 0;
        for integral in integrals {
            let mean = self.photons * (-self.attenuation * f64::from(*integral)).exp();
            // Only a negative integral gives more, and there the noise would not show.
            if mean <= MOST_PHOTONS {
                let count = Poisson::new(mean).map_or(0.0, |counts| counts.sample(&mut random));
                starved += usize::from(count == 0.0);
                *integral =
                    ((self.photons / count.max(LEAST_COUNT)).ln() / self.attenuation) as f32;
            }
        }
        starved
    }
}
