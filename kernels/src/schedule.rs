//! The step sizes of Algorithm 1.

/// The steps of one iteration.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Steps {
    /// The step of the image x.
    pub tau: f32,
    /// The step of the data's dual t.
    pub sigma: f32,
    /// The Frank-Wolfe step of the regulariser's dual z.
    pub alpha: f32,
    /// How far x is extrapolated.
    pub theta: f32,
}

impl Steps {
    /// The paper's S1, which its Theorem 1 covers. `norm` is L, and `k` counts from 0.
    pub fn s1(k: usize, norm: f64) -> Self {
        let tau = 2.0 / (2.0 + k as f64);
        Self {
            tau: tau as f32,
            sigma: (1.0 / (norm * norm * tau)) as f32,
            alpha: libm::pow(tau, 0.49) as f32,
            theta: 0.0,
        }
    }

    /// The paper's S2.
    pub fn s2(k: usize, norm: f64) -> Self {
        let step = (1.0 / norm) as f32;
        Self { tau: step, sigma: step, alpha: (2.0 / (2.0 + k as f64)) as f32, theta: 1.0 }
    }
}
