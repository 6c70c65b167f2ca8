//! Vectors of the width that this processor has.

use std::ops::{Add, Div, Mul, Sub};

use fearless_simd::prelude::*;
use fearless_simd::{Fallback, Level};
use pdfw_kernels::Real;

use crate::error::{Result, ensure};

/// The most lanes that any instruction set has.
pub(super) const MAX_LANES: usize = 16;

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Instructions {
    #[cfg(target_arch = "x86_64")]
    Avx512(fearless_simd::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(fearless_simd::Avx2),
    #[cfg(target_arch = "aarch64")]
    Neon(fearless_simd::Neon),
    Portable,
}

impl Instructions {
    /// All that can be used here, fastest first.
    pub fn available() -> Vec<Self> {
        let level = Level::new();
        let found = [
            #[cfg(target_arch = "x86_64")]
            level.as_avx512().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            level.as_avx2().map(Self::Avx2),
            #[cfg(target_arch = "aarch64")]
            level.as_neon().map(Self::Neon),
            Some(Self::Portable),
        ];
        found.into_iter().flatten().collect()
    }

    /// The fastest, unless the variable `PDFW_SIMD` names another.
    pub fn choose() -> Result<Self> {
        let available = Self::available();
        let wanted = std::env::var("PDFW_SIMD").unwrap_or_default();
        let names: Vec<_> = available.iter().map(Self::name).collect();
        let found = names.iter().position(|name| name.eq_ignore_ascii_case(&wanted));
        ensure!(
            wanted.is_empty() || found.is_some(),
            "PDFW_SIMD is \"{wanted}\", but this processor offers {}",
            names.join(", ")
        );
        Ok(available[found.unwrap_or(0)])
    }

    pub fn name(&self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "aarch64")]
            Self::Neon(_) => "neon",
            Self::Portable => "portable",
        }
    }
}

/// Evaluates `$work` once per instruction set, with `$simd` as its token. Whatever it calls must
/// be `#[inline(always)]` to be compiled with those instructions.
macro_rules! vectorised {
    ($instructions:expr, $simd:ident => $work:expr) => {{
        use $crate::backend::cpu::simd::Instructions;
        match $instructions {
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512($simd) => vectorised!($simd => $work),
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2($simd) => vectorised!($simd => $work),
            #[cfg(target_arch = "aarch64")]
            Instructions::Neon($simd) => vectorised!($simd => $work),
            Instructions::Portable => {
                let $simd = fearless_simd::Fallback::new();
                vectorised!($simd => $work)
            }
        }
    }};
    ($simd:ident => $work:expr) => {
        fearless_simd::Simd::vectorize($simd, #[inline(always)] || $work)
    };
}
pub(super) use vectorised;

/// Compiles `work` as a function of its own. One huge function compiles slowly and spills.
#[inline(never)]
pub(super) fn apart<S: Simd, T>(simd: S, work: impl FnOnce() -> T) -> T {
    simd.vectorize(work)
}

/// An instruction set that can look values up in registers.
pub(super) trait Lanes: Simd {
    const LANES: usize = <Self::f32s as SimdBase<Self>>::LEN;
    /// Whether picking from registers is quicker than reading memory lane by lane.
    const PICKS_QUICKLY: bool = true;
    /// Whether sixteen sums fit in its registers, beside what they are made from.
    const HAS_32_REGISTERS: bool = true;

    /// `table[index]` in each lane. An index beyond the table gives some element of it, or 0.
    #[inline(always)]
    fn pick(self, table: Self::f32s, index: Self::i32s) -> Self::f32s {
        self.pick_of_two(table, table, index)
    }

    /// As [`pick`](Self::pick), for a table of two vectors.
    fn pick_of_two(self, low: Self::f32s, high: Self::f32s, index: Self::i32s) -> Self::f32s;
}

impl Lanes for Fallback {
    const PICKS_QUICKLY: bool = false;
    const HAS_32_REGISTERS: bool = false;

    #[inline(always)]
    fn pick_of_two(self, low: Self::f32s, high: Self::f32s, index: Self::i32s) -> Self::f32s {
        let table = [*low, *high];
        Self::f32s::from_fn(self, |lane| table.as_flattened()[index[lane] as usize % 8])
    }
}

#[cfg(target_arch = "aarch64")]
impl Lanes for fearless_simd::Neon {
    #[inline(always)]
    fn pick_of_two(self, low: Self::f32s, high: Self::f32s, index: Self::i32s) -> Self::f32s {
        // NEON looks up bytes: element n is bytes 4n to 4n + 3.
        low.concat_swizzle_dyn(high, (index * 0x0404_0404 + 0x0302_0100).to_bytes())
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use fearless_simd::prelude::*;
    use fearless_simd::{Avx2, Avx512, kernel};

    kernel!(
        #[inline(always)]
        fn pick_512(simd: Avx512, table: __m512, index: __m512i) -> __m512 {
            _mm512_permutexvar_ps(index, table)
        }
    );
    kernel!(
        #[inline(always)]
        fn pick_of_two_512(simd: Avx512, low: __m512, high: __m512, index: __m512i) -> __m512 {
            _mm512_permutex2var_ps(low, index, high)
        }
    );
    kernel!(
        #[inline(always)]
        fn pick_256(simd: Avx2, table: __m256, index: __m256i) -> __m256 {
            _mm256_permutevar8x32_ps(table, index)
        }
    );

    impl super::Lanes for Avx512 {
        #[inline(always)]
        fn pick(self, table: Self::f32s, index: Self::i32s) -> Self::f32s {
            pick_512(self, table.into(), index.into()).simd_into(self)
        }
        #[inline(always)]
        fn pick_of_two(self, low: Self::f32s, high: Self::f32s, index: Self::i32s) -> Self::f32s {
            pick_of_two_512(self, low.into(), high.into(), index.into()).simd_into(self)
        }
    }

    impl super::Lanes for Avx2 {
        const HAS_32_REGISTERS: bool = false;

        #[inline(always)]
        fn pick(self, table: Self::f32s, index: Self::i32s) -> Self::f32s {
            pick_256(self, table.into(), index.into()).simd_into(self)
        }
        #[inline(always)]
        fn pick_of_two(self, low: Self::f32s, high: Self::f32s, index: Self::i32s) -> Self::f32s {
            index.simd_gt(7).select(self.pick(high, index), self.pick(low, index))
        }
    }
}

/// A vector that the kernels can compute with.
#[derive(Clone, Copy)]
pub(super) struct Floats<S: Simd>(pub S::f32s);

impl<S: Lanes> Floats<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: f32) -> Self {
        Self(S::f32s::splat(simd, value))
    }

    /// 0, 1, 2 and so on.
    #[inline(always)]
    pub fn ramp(simd: S) -> Self {
        Self(S::f32s::from_fn(simd, |lane| lane as f32))
    }

    /// The first lanes of `from`.
    #[inline(always)]
    pub fn load(simd: S, from: &[f32]) -> Self {
        Self(S::f32s::from_slice(simd, &from[..S::LANES]))
    }

    /// All of `from`, which is shorter than a vector, and then `filler`.
    #[inline(always)]
    pub fn load_or(simd: S, from: &[f32], filler: f32) -> Self {
        Self(S::f32s::from_fn(
            simd,
            #[inline(always)]
            |lane| from.get(lane).copied().unwrap_or(filler),
        ))
    }

    #[inline(always)]
    pub fn store(self, to: &mut [f32]) {
        self.0.store_slice(&mut to[..S::LANES]);
    }

    /// Rounded towards zero.
    #[inline(always)]
    pub fn whole(self) -> S::i32s {
        self.0.to_int()
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident),*) => {$(
        impl<S: Simd> $operator for Floats<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0))
            }
        }
        impl<S: Simd> $operator<f32> for Floats<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f32) -> Self {
                Self(self.0.$method(other))
            }
        }
    )*};
}
operators!(Add add, Sub sub, Mul mul, Div div);

impl<S: Simd> Real for Floats<S> {
    #[inline(always)]
    fn constant(self, value: f32) -> Self {
        Self(S::f32s::splat(self.0.token(), value))
    }
    #[inline(always)]
    fn fma(self, factor: Self, term: Self) -> Self {
        Self(self.0.mul_add(factor.0, term.0))
    }
    #[inline(always)]
    fn lesser(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }
    #[inline(always)]
    fn greater(self, other: Self) -> Self {
        Self(self.0.max(other.0))
    }
    #[inline(always)]
    fn magnitude(self) -> Self {
        Self(self.0.abs())
    }
    #[inline(always)]
    fn root(self) -> Self {
        Self(self.0.sqrt())
    }
    #[inline(always)]
    fn round_down(self) -> Self {
        Self(self.0.floor())
    }
}
