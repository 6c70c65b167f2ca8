//! The instructions that Rust has no names for.

use core::arch::{asm, nvptx};

use crate::gpu::{BLOCK, WARP};

// Intrinsics rather than assembly, because LLVM must know not to move these into branches.
unsafe extern "C" {
    #[link_name = "llvm.nvvm.shfl.sync.idx.i32"]
    fn shuffle(members: u32, value: u32, lane: u32, last_lane: u32) -> u32;
    #[link_name = "llvm.nvvm.vote.ballot.sync"]
    fn vote(members: u32, condition: bool) -> u32;
}

/// This thread's place along the grid's x, and its block's along y and z.
#[inline(always)]
pub unsafe fn place() -> [u32; 3] {
    let x = nvptx::_block_idx_x() as u32 * BLOCK + nvptx::_thread_idx_x() as u32;
    [x, nvptx::_block_idx_y() as u32, nvptx::_block_idx_z() as u32]
}

#[inline(always)]
pub unsafe fn lane() -> u32 {
    nvptx::_thread_idx_x() as u32 % WARP
}

/// One bit for each lane in which the condition holds. The whole warp must call this together.
#[inline(always)]
pub unsafe fn ballot(condition: bool) -> u32 {
    vote(!0, condition)
}

/// Another lane's value of a type made of `WORDS` words. The whole warp must call this together.
#[inline(always)]
pub unsafe fn from_lane<T: bytemuck::Pod, const WORDS: usize>(value: T, lane: u32) -> T {
    let words: [u32; WORDS] = bytemuck::cast(value);
    bytemuck::cast(words.map(|word| shuffle(!0, word, lane, WARP - 1)))
}

/// The sum over the lanes whose numbers differ by multiples of `apart`, a power of two.
#[inline(always)]
pub unsafe fn sum_lanes(mut value: f32, mut apart: u32) -> f32 {
    while apart < WARP {
        value += from_lane::<f32, 1>(value, lane() ^ apart);
        apart *= 2;
    }
    value
}

/// The quotient and remainder, by a count that is not 0.
#[inline(always)]
pub unsafe fn divide(index: u32, count: u32) -> [u32; 2] {
    core::hint::assert_unchecked(count != 0);
    [index / count, index % count]
}

/// The address of a float.
#[inline(always)]
pub fn element(array: u64, index: i64) -> u64 {
    array.wrapping_add_signed(4 * index)
}

/// Reads an array that this launch does not write, through the read-only cache.
#[inline(always)]
pub unsafe fn fetch(array: u64, index: i64) -> f32 {
    let value;
    asm!("ld.global.nc.f32 {}, [{}];", out(reg32) value, in(reg64) element(array, index), options(readonly, nostack));
    value
}

/// Replaces an element, or adds to it, where no other thread does.
#[inline(always)]
pub unsafe fn put(array: u64, index: i64, value: f32, add: bool) {
    let place = element(array, index) as *mut f32;
    *place = if add { *place + value } else { value };
}

#[inline(always)]
pub unsafe fn add_atomically(array: u64, index: i64, value: f32) {
    asm!("red.global.add.f32 [{}], {};", in(reg64) element(array, index), in(reg32) value, options(nostack));
}

#[inline(always)]
pub unsafe fn add_to_total(total: u64, value: f64) {
    asm!("red.global.add.f64 [{}], {};", in(reg64) total, in(reg64) value, options(nostack));
}

macro_rules! quick {
    ($(#[$doc:meta] $name:ident: $instruction:literal,)*) => {$(
        #[$doc]
        #[inline(always)]
        pub fn $name(argument: f32) -> f32 {
            let value;
            // SAFETY: it only computes.
            unsafe { asm!($instruction, out(reg32) value, in(reg32) argument, options(pure, nomem, nostack)) };
            value
        }
    )*};
}

quick! {
    /// Good to about one unit in the last place.
    quick_root: "sqrt.approx.f32 {}, {};",
    /// Good to about 1e-6.
    quick_sine: "sin.approx.f32 {}, {};",
    /// Good to about 1e-6.
    quick_cosine: "cos.approx.f32 {}, {};",
}

/// The nearest whole number below, or the nearest that an `i32` has.
#[inline(always)]
pub fn floor(value: f32) -> i32 {
    let whole;
    // SAFETY: it only computes.
    unsafe {
        asm!("cvt.rmi.s32.f32 {}, {};", out(reg32) whole, in(reg32) value, options(pure, nomem, nostack))
    };
    whole
}
