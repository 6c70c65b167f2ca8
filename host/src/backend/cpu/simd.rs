//! Vectors of the width that this processor has.

use std::ops::{Add, Div, Mul, Sub};

use fearless_simd::prelude::*;
use fearless_simd::{Fallback, Level, f32x4};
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

    /// Runs plain loops, which must be `#[inline(always)]`, as the compiler vectorises them. They
    /// wait for memory, so AVX-512 would gain too little over AVX2 to be worth a third copy.
    #[inline(always)]
    pub(super) fn autovectorised(self, work: impl FnOnce()) {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx2) = match self {
            Self::Avx512(simd) => simd.level().as_avx2(),
            Self::Avx2(simd) => Some(simd),
            Self::Portable => None,
        } {
            return avx2.vectorize(work);
        }
        work();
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
pub(super) fn outlined<S: Simd, T>(simd: S, work: impl FnOnce() -> T) -> T {
    simd.vectorize(work)
}

/// An instruction set, with the operations that `fearless_simd` has no quick form of.
///
/// A quad is four neighbouring lanes, which is 128 bits. Shuffles within quads are the cheap ones.
pub(super) trait Lanes: Simd {
    const LANES: usize = <Self::f32s as SimdBase<Self>>::LEN;
    /// Whether [`pick_of_two`](Self::pick_of_two) is one instruction.
    const PICKS_QUICKLY: bool = false;
    /// Whether sixteen sums fit in its registers, beside what they are made from.
    const HAS_32_REGISTERS: bool = false;

    /// `table[index]` in each lane, for a table of two vectors. An index beyond the table gives
    /// some element of it.
    #[inline(always)]
    fn pick_of_two(self, low: Self::f32s, high: Self::f32s, index: Self::i32s) -> Self::f32s {
        Self::f32s::from_fn(self, |lane| {
            let index = index[lane] as usize;
            [low, high][index / Self::LANES % 2][index % Self::LANES]
        })
    }

    /// As [`pick_of_two`](Self::pick_of_two), for a table of one vector.
    #[inline(always)]
    fn pick(self, table: Self::f32s, index: Self::i32s) -> Self::f32s {
        self.pick_of_two(table, table, index)
    }

    /// Adds −1, 0 or 1 in each lane, for values other than −0. A tally starts with no bit set, and
    /// only [`tallied`](Self::tallied) can read it.
    #[inline(always)]
    fn tally_signs(self, tally: Self::i32s, values: Self::f32s) -> Self::i32s {
        tally + values.bitcast::<Self::i32s>().max(-1).min(1)
    }

    #[inline(always)]
    fn tallied(self, tally: Self::i32s) -> Self::f32s {
        tally.to_float()
    }

    /// The vector whose nth quad is `quad(n)`.
    fn join_quads(self, quad: impl Fn(usize) -> f32x4<Self>) -> Self::f32s;

    /// Transposes each 4 × 4 matrix whose rows are the same quad of the four vectors.
    fn transpose_quads(self, vectors: [Self::f32s; 4]) -> [Self::f32s; 4];
}

/// The methods of an instruction set whose vectors are one quad.
macro_rules! with_one_quad {
    () => {
        #[inline(always)]
        fn join_quads(self, quad: impl Fn(usize) -> f32x4<Self>) -> Self::f32s {
            quad(0)
        }

        #[inline(always)]
        fn transpose_quads(self, [a, b, c, d]: [Self::f32s; 4]) -> [Self::f32s; 4] {
            let ((ac_low, ac_high), (bd_low, bd_high)) = (a.interleave(c), b.interleave(d));
            let (low, high) = (ac_low.interleave(bd_low), ac_high.interleave(bd_high));
            [low.0, low.1, high.0, high.1]
        }
    };
}

impl Lanes for Fallback {
    with_one_quad!();
}

#[cfg(target_arch = "aarch64")]
impl Lanes for fearless_simd::Neon {
    const HAS_32_REGISTERS: bool = true;

    with_one_quad!();
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use fearless_simd::prelude::*;
    use fearless_simd::{Avx2, Avx512, f32x4, kernel};

    kernel!(
        #[inline(always)]
        fn pick_of_two_512(simd: Avx512, low: __m512, high: __m512, index: __m512i) -> __m512 {
            _mm512_permutex2var_ps(low, index, high)
        }
    );
    kernel!(
        #[inline(always)]
        fn zip_quads_512(simd: Avx512, a: __m512, b: __m512) -> [__m512; 2] {
            [_mm512_unpacklo_ps(a, b), _mm512_unpackhi_ps(a, b)]
        }
    );
    kernel!(
        #[inline(always)]
        fn zip_quads_256(simd: Avx2, a: __m256, b: __m256) -> [__m256; 2] {
            [_mm256_unpacklo_ps(a, b), _mm256_unpackhi_ps(a, b)]
        }
    );
    kernel!(
        #[inline(always)]
        fn pick_256(simd: Avx2, table: __m256, index: __m256i) -> __m256 {
            _mm256_permutevar8x32_ps(table, index)
        }
    );
    kernel!(
        #[inline(always)]
        fn signs_256(simd: Avx2, values: __m256) -> __m256i {
            _mm256_sign_epi32(_mm256_set1_epi32(1), _mm256_castps_si256(values))
        }
    );

    kernel!(
        #[inline(always)]
        fn signs_512(simd: Avx512, values: __m512) -> __m512 {
            // A digit for each class of number: 8 gives 0, 9 gives −1 and A gives 1.
            _mm512_fixupimm_ps::<0>(values, values, _mm512_set1_epi32(0xA9A9_A888_u32 as i32))
        }
    );

    macro_rules! transpose_quads_by {
        ($zip:ident) => {
            #[inline(always)]
            fn transpose_quads(self, [a, b, c, d]: [Self::f32s; 4]) -> [Self::f32s; 4] {
                let (ac, bd) = ($zip(self, a.into(), c.into()), $zip(self, b.into(), d.into()));
                let ([a, b], [c, d]) = ($zip(self, ac[0], bd[0]), $zip(self, ac[1], bd[1]));
                [a.simd_into(self), b.simd_into(self), c.simd_into(self), d.simd_into(self)]
            }
        };
    }

    impl super::Lanes for Avx512 {
        const PICKS_QUICKLY: bool = true;
        const HAS_32_REGISTERS: bool = true;

        #[inline(always)]
        fn pick_of_two(self, low: Self::f32s, high: Self::f32s, index: Self::i32s) -> Self::f32s {
            pick_of_two_512(self, low.into(), high.into(), index.into()).simd_into(self)
        }

        #[inline(always)]
        fn tally_signs(self, tally: Self::i32s, values: Self::f32s) -> Self::i32s {
            let signs: Self::f32s = signs_512(self, values.into()).simd_into(self);
            (self.tallied(tally) + signs).bitcast()
        }

        #[inline(always)]
        fn tallied(self, tally: Self::i32s) -> Self::f32s {
            tally.bitcast()
        }

        #[inline(always)]
        fn join_quads(self, quad: impl Fn(usize) -> f32x4<Self>) -> Self::f32s {
            quad(0).combine(quad(1)).combine(quad(2).combine(quad(3)))
        }

        transpose_quads_by!(zip_quads_512);
    }

    impl super::Lanes for Avx2 {
        #[inline(always)]
        fn pick(self, table: Self::f32s, index: Self::i32s) -> Self::f32s {
            pick_256(self, table.into(), index.into()).simd_into(self)
        }

        #[inline(always)]
        fn tally_signs(self, tally: Self::i32s, values: Self::f32s) -> Self::i32s {
            let signs: Self::i32s = signs_256(self, values.into()).simd_into(self);
            tally + signs
        }

        #[inline(always)]
        fn join_quads(self, quad: impl Fn(usize) -> f32x4<Self>) -> Self::f32s {
            quad(0).combine(quad(1))
        }

        transpose_quads_by!(zip_quads_256);
    }
}

/// Some lanes, as bits.
#[derive(Clone, Copy)]
pub(super) struct LaneSet(pub u64);

impl Iterator for LaneSet {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let lane = (self.0 != 0).then_some(self.0.trailing_zeros() as usize % MAX_LANES);
        self.0 &= self.0.wrapping_sub(1);
        lane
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

    /// One lane's value in all lanes.
    #[inline(always)]
    pub fn lane(&self, lane: usize) -> Self {
        Self::splat(self.0.token(), self.0.as_slice()[lane % S::LANES])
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

/// Copies a short run without a call, and returns whether it holds more than zeros.
#[inline(always)]
pub(super) fn copy<S: Lanes>(simd: S, from: &[f32], to: &mut [f32]) -> bool {
    let Some(last) = from.len().checked_sub(S::LANES) else {
        to.copy_from_slice(from);
        return from.iter().any(|value| *value != 0.0);
    };
    let mut bits = S::u32s::splat(simd, 0);
    for (from, to) in from.chunks_exact(S::LANES).zip(to.chunks_exact_mut(S::LANES)) {
        let values = Floats::load(simd, from);
        values.store(to);
        bits |= values.0.to_bits();
    }
    let values = Floats::load(simd, &from[last..]);
    values.store(&mut to[last..]);
    (bits | values.0.to_bits()).simd_eq(0).any_false()
}

/// `to += from`.
#[inline(always)]
pub(super) fn add<S: Lanes>(simd: S, from: &[f32], to: &mut [f32]) {
    let (mut from, mut to) = (from.chunks_exact(S::LANES), to.chunks_exact_mut(S::LANES));
    for (from, to) in from.by_ref().zip(to.by_ref()) {
        (Floats::load(simd, to) + Floats::load(simd, from)).store(to);
    }
    from.remainder().iter().zip(to.into_remainder()).for_each(|(from, to)| *to += from);
}
