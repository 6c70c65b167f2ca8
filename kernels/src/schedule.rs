//! The step sizes of Algorithm 1, and of the default schedule.

/// The steps of one iteration.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Steps {
    /// The step of the image x.
    pub tau: f32,
    /// The step of the data's dual t.
    pub sigma: f32,
    /// The Frank-Wolfe step of the regulariser's dual z.
    pub alpha: f32,
    /// How far to extrapolate.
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

/// What the default schedule's steps are made from. They follow the data's units.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scales {
    /// The size of a typical voxel value.
    pub value: f64,
    /// The size of a typical weight.
    pub weight: f64,
    /// The largest that an element of z can be.
    pub subgradient: f64,
    /// ‖AₛᵀHAₛ‖ for a subset s, where H is the ramp along detector rows.
    pub norm: f64,
    /// The subsets in a pass.
    pub subsets: usize,
}

impl Scales {
    /// In the first pass, the regulariser may move a voxel by this part of a typical value.
    const STRIDE: f64 = 0.7;
    /// With a small λ that would be too far: t would take more than this many passes to absorb
    /// the noise, by which the subsets disagree.
    const SLOWEST_DUAL: f64 = 6.0;
    /// The passes after which τ has halved.
    const HALVING: f64 = 60.0;
    /// τσ times the norm. PDHG is stable up to 4/3, and the norm is only measured, and from below.
    const SAFETY: f64 = 1.0;
    /// α is this over (this + steps). The paper's 2 averages over fewer signs, which leaves z noisier.
    const FORGETTING: f64 = 1.5;
    /// How far z is extrapolated. It damps the swing of voxels that only the regulariser moves.
    pub const Z_LEAD: f32 = 0.5;

    /// The steps on subset `turn` of pass `pass`, both counted from 0. θ is how far u is
    /// extrapolated.
    pub fn steps(&self, pass: usize, turn: usize) -> Steps {
        let subsets = self.subsets as f64;
        let longest = Self::SLOWEST_DUAL / (self.norm * self.weight);
        let age = pass * self.subsets + turn;
        let per_pass = (Self::STRIDE * self.value / self.subgradient).min(longest)
            / (1.0 + pass as f64 / Self::HALVING);
        Steps {
            tau: (per_pass / subsets) as f32,
            sigma: (Self::SAFETY / (per_pass * self.norm)) as f32,
            alpha: (Self::FORGETTING / (Self::FORGETTING + age as f64)) as f32,
            theta: subsets as f32,
        }
    }
}
