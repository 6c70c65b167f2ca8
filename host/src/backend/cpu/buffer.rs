//! The memory of one array.

use std::ops::{Deref, DerefMut, Range};

use super::prefetch::LINE;
use crate::error::{Error, ErrorKind, Result};

/// Floats that start on a cache line, so that vectors seldom straddle two.
///
/// They are cut from a longer allocation. Asking the allocator for the alignment would make it
/// write the zeros itself, where the system otherwise supplies them as each page is first used.
pub(super) struct Buffer {
    memory: Vec<f32>,
    used: Range<usize>,
}

impl Buffer {
    pub fn zeroed(bytes: u64) -> Result<Self> {
        let allocate = |len: usize| {
            let mut memory: Vec<f32> = bytemuck::try_zeroed_vec(len.checked_add(LINE - 1)?).ok()?;
            crate::system::prefer_huge_pages(&mut memory);
            let start = memory.as_ptr().align_offset(LINE * size_of::<f32>()).min(LINE - 1);
            Some(Self { memory, used: start..start + len })
        };
        usize::try_from(bytes.div_ceil(4)).ok().and_then(allocate).ok_or_else(|| {
            let message =
                format!("the system refused {bytes} bytes; give a smaller budget with --memory");
            Error::new(ErrorKind::Memory, message)
        })
    }
}

impl Deref for Buffer {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        &self.memory[self.used.clone()]
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.memory[self.used.clone()]
    }
}
