//! The instructions that Rust has no names for.

use core::arch::{asm, nvptx};

use crate::gpu::{BLOCK, WARP};

// Intrinsics rather than assembly, because LLVM must know not to move these into branches.
unsafe extern "C" {
    #[link_name = "llvm.nvvm.shfl.sync.bfly.i32"]
    fn shuffle(members: u32, value: u32, bits: u32, last_lane: u32) -> u32;
    #[link_name = "llvm.nvvm.vote.ballot.sync"]
    fn vote(members: u32, condition: bool) -> u32;
    #[link_name = "llvm.nvvm.bar.warp.sync"]
    fn meet(members: u32);
}

/// Repeats the body for each of the listed values. An array stays in registers only if all its
/// indices are constants, and LLVM leaves long loops rolled.
macro_rules! unrolled {
    (for $name:ident in [$($value:expr),*] $body:block) => {$({
        let $name = $value;
        $body
    })*};
}

pub(super) use unrolled;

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

/// Which warp of its block this thread is in.
#[inline(always)]
pub unsafe fn warp() -> u32 {
    nvptx::_thread_idx_x() as u32 / WARP
}

/// Waits for the whole warp, whose lanes then see each other's writes to shared memory.
#[inline(always)]
pub unsafe fn synchronise_warp() {
    meet(!0);
}

/// Likewise for the whole block.
#[inline(always)]
pub unsafe fn synchronise_block() {
    nvptx::_syncthreads();
}

/// One bit for each lane in which the condition holds. The whole warp must call this together.
#[inline(always)]
pub unsafe fn ballot(condition: bool) -> u32 {
    vote(!0, condition)
}

/// The value of the lane whose number differs in these bits. The whole warp must call this together.
#[inline(always)]
pub unsafe fn from_partner<T: bytemuck::Pod>(value: T, bits: u32) -> T {
    bytemuck::cast(shuffle(!0, bytemuck::cast(value), bits, WARP - 1))
}

/// The sum over the lanes whose numbers differ by multiples of `apart`, a power of two.
#[inline(always)]
pub unsafe fn sum_lanes(mut value: f32, mut apart: u32) -> f32 {
    while apart < WARP {
        value += from_partner(value, apart);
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

/// The address `count` times `bytes` further on. It is one instruction, where a sum of 64 bits is two.
#[inline(always)]
pub fn advance(address: u64, count: i32, bytes: i32) -> u64 {
    let moved;
    // SAFETY: it only computes.
    unsafe {
        asm!("mad.wide.s32 {}, {}, {}, {};", out(reg64) moved, in(reg32) count, in(reg32) bytes, in(reg64) address, options(pure, nomem, nostack))
    };
    moved
}

/// Reads an array that this launch does not write, through the read-only cache.
#[inline(always)]
pub unsafe fn fetch(array: u64, index: i64) -> f32 {
    let value;
    asm!("ld.global.nc.f32 {}, [{}];", out(reg32) value, in(reg64) element(array, index), options(readonly, nostack));
    value
}

/// [`fetch`] for four floats, whose address is a multiple of 16.
#[inline(always)]
pub unsafe fn fetch_four(array: u64, index: i64) -> [f32; 4] {
    let (a, b, c, d);
    asm!("ld.global.nc.v4.f32 {{{}, {}, {}, {}}}, [{}];", out(reg32) a, out(reg32) b, out(reg32) c, out(reg32) d, in(reg64) element(array, index), options(readonly, nostack));
    [a, b, c, d]
}

/// Replaces an element, or adds to it, where no other thread does.
#[inline(always)]
pub unsafe fn put(array: u64, index: i64, value: f32, add: bool) {
    let (address, mut old) = (element(array, index), 0.0);
    if add {
        asm!("ld.global.f32 {}, [{}];", out(reg32) old, in(reg64) address, options(readonly, nostack));
    }
    let value = if add { old + value } else { value };
    asm!("st.global.f32 [{}], {};", in(reg64) address, in(reg32) value, options(nostack));
}

#[inline(always)]
pub unsafe fn add_atomically(array: u64, index: i64, value: f32) {
    asm!("red.global.add.f32 [{}], {};", in(reg64) element(array, index), in(reg32) value, options(nostack));
}

#[inline(always)]
pub unsafe fn add_to_total(total: u64, value: f64) {
    asm!("red.global.add.f64 [{}], {};", in(reg64) total, in(reg64) value, options(nostack));
}

macro_rules! instructions {
    ($(#[$doc:meta] $name:ident($($argument:ident),*): $instruction:literal,)*) => {$(
        #[$doc]
        #[inline(always)]
        pub fn $name($($argument: f32),*) -> f32 {
            let value;
            // SAFETY: it only computes.
            unsafe { asm!($instruction, out(reg32) value, $(in(reg32) $argument,)* options(pure, nomem, nostack)) };
            value
        }
    )*};
}

instructions! {
    /// Good to about one unit in the last place. Subnormal numbers count as 0.
    quick_root(square): "sqrt.approx.ftz.f32 {}, {};",
    /// Likewise.
    quick_reciprocal(divisor): "rcp.approx.ftz.f32 {}, {};",
    /// Good to about 1e-6.
    quick_sine(angle): "sin.approx.f32 {}, {};",
    /// Good to about 1e-6.
    quick_cosine(angle): "cos.approx.f32 {}, {};",
    /// `a b + c`, kept between 0 and 1.
    saturated_fma(a, b, c): "fma.rn.sat.f32 {}, {}, {}, {};",
    /// `a + b`, rounded down to a float.
    sum_rounded_down(a, b): "add.rm.f32 {}, {}, {};",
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
