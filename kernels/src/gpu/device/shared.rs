//! A block's shared memory, which Rust has no way to declare.

use core::arch::asm;
use core::marker::PhantomData;

use bytemuck::Pod;

/// The place of a `T` in shared memory. A `T` that is read or written is one, two or four words,
/// or a whole number of fours, and is aligned as its first part is long.
pub struct Shared<T> {
    address: u32,
    holds: PhantomData<T>,
}

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Shared<T> {}

/// The place of one field of a structure in shared memory.
macro_rules! field {
    ($shared:expr, $type:ty, $field:ident) => {
        $shared.field(core::mem::offset_of!($type, $field), |whole: &$type| &whole.$field)
    };
}

pub(super) use field;

impl<T> Shared<T> {
    /// A kernel calls this once, before any branch.
    #[inline(always)]
    pub unsafe fn allocate() -> Self {
        let address;
        asm!(".shared .align 16 .b8 memory[{}];", "mov.u32 {}, memory;", const size_of::<T>(), out(reg32) address, options(nostack));
        Self { address, holds: PhantomData }
    }

    /// For [`field!`]. The function only gives the type.
    #[inline(always)]
    pub fn field<F>(self, offset: usize, _: fn(&T) -> &F) -> Shared<F> {
        self.moved(offset as u32)
    }

    /// The same memory, put to another use.
    #[inline(always)]
    pub fn reuse<U>(self) -> Shared<U> {
        const { assert!(size_of::<U>() <= size_of::<T>()) };
        self.moved(0)
    }

    #[inline(always)]
    fn moved<U>(self, bytes: u32) -> Shared<U> {
        Shared { address: self.address.wrapping_add(bytes), holds: PhantomData }
    }
}

impl<T, const N: usize> Shared<[T; N]> {
    #[inline(always)]
    pub fn at(self, index: u32) -> Shared<T> {
        self.moved(index.wrapping_mul(size_of::<T>() as u32))
    }
}

impl<T: Pod> Shared<T> {
    #[inline(always)]
    pub unsafe fn read(self) -> T {
        let mut value = T::zeroed();
        let words: &mut [u32] = bytemuck::cast_slice_mut(core::slice::from_mut(&mut value));
        for (part, words) in words.chunks_mut(4).enumerate() {
            let address = self.address + 16 * part as u32;
            match words {
                [a] => {
                    asm!("ld.shared.b32 {}, [{}];", out(reg32) *a, in(reg32) address, options(readonly, nostack))
                }
                [a, b] => {
                    asm!("ld.shared.v2.b32 {{{}, {}}}, [{}];", out(reg32) *a, out(reg32) *b, in(reg32) address, options(readonly, nostack))
                }
                [a, b, c, d] => {
                    asm!("ld.shared.v4.b32 {{{}, {}, {}, {}}}, [{}];", out(reg32) *a, out(reg32) *b, out(reg32) *c, out(reg32) *d, in(reg32) address, options(readonly, nostack))
                }
                _ => unreachable!(),
            }
        }
        value
    }

    #[inline(always)]
    pub unsafe fn write(self, value: T) {
        let words: &[u32] = bytemuck::cast_slice(core::slice::from_ref(&value));
        for (part, words) in words.chunks(4).enumerate() {
            let address = self.address + 16 * part as u32;
            match *words {
                [a] => {
                    asm!("st.shared.b32 [{}], {};", in(reg32) address, in(reg32) a, options(nostack))
                }
                [a, b] => {
                    asm!("st.shared.v2.b32 [{}], {{{}, {}}};", in(reg32) address, in(reg32) a, in(reg32) b, options(nostack))
                }
                [a, b, c, d] => {
                    asm!("st.shared.v4.b32 [{}], {{{}, {}, {}, {}}};", in(reg32) address, in(reg32) a, in(reg32) b, in(reg32) c, in(reg32) d, options(nostack))
                }
                _ => unreachable!(),
            }
        }
    }
}
