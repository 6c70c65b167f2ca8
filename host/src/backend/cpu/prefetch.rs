//! Asks for memory before it is needed, so that it arrives during other work.

/// The floats in a cache line.
pub(super) const LINE: usize = 16;

#[inline(always)]
pub(super) fn prefetch(values: &[f32]) {
    prefetch_from(values.as_ptr(), values.len());
}

/// The elements need not exist.
#[inline(always)]
pub(super) fn prefetch_from<T>(first: *const T, count: usize) {
    let mut at = 0;
    while at < count * size_of::<T>() / size_of::<f32>() + LINE - 1 {
        prefetch_line(first.cast::<f32>().wrapping_add(at));
        at += LINE;
    }
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(super) fn prefetch_line(address: *const f32) {
    use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
    // SAFETY: every x86-64 processor has the instruction, and it reads nothing and cannot fault.
    unsafe { _mm_prefetch::<_MM_HINT_T1>(address.cast()) }
}

#[cfg(not(target_arch = "x86_64"))]
pub(super) fn prefetch_line(_: *const f32) {}
