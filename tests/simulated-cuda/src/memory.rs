//! Memory that knows its bounds and which of its bytes have been written.

use std::ops::Range;

use crate::status::{Fault, Result, fault, require};

/// An address is the number of a region followed by this many bits of offset, so that no stride
/// leads from one region into the next.
const OFFSET_BITS: u32 = 40;

/// One allocation. Pages that are never touched cost the host nothing.
#[derive(Default)]
pub struct Region {
    bytes: Vec<u8>,
    /// One bit for each byte. Bytes beyond its end count as written.
    written: Vec<u64>,
    /// For each [`Use`], a bit for each byte that the running launch has put to it.
    used: [Vec<u64>; 2],
}

/// The read-only cache is not coherent, so no byte may be put to both uses in one launch, in
/// either order and by any threads.
#[derive(Clone, Copy)]
pub enum Use {
    ReadOnlyLoad,
    Write,
}

impl Region {
    pub fn new(size: usize) -> Self {
        Self { bytes: vec![0; size], written: vec![0; size.div_ceil(64)], ..Self::default() }
    }

    pub fn holding(bytes: &[u8]) -> Self {
        Self { bytes: bytes.to_vec(), ..Self::default() }
    }

    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    pub fn fill(&mut self, range: Range<usize>, value: u8) {
        if value == 0 && range.len() == self.size() {
            *self = Self { bytes: vec![0; range.len()], ..Self::default() };
        } else {
            self.write(range).fill(value);
        }
    }

    #[inline(always)]
    fn has(&self, word: usize, bits: u64) -> bool {
        self.written.get(word).is_none_or(|written| written & bits == bits)
    }

    #[inline(always)]
    fn mark(&mut self, word: usize, bits: u64) {
        self.written.get_mut(word).into_iter().for_each(|written| *written |= bits);
    }

    /// Makes every byte of a kernel's own memory unwritten again.
    pub fn forget(&mut self) {
        self.written.fill(0);
    }

    #[inline(always)]
    pub fn load<const SIZE: usize>(&self, at: usize) -> Result<u64> {
        let bits = ((1 << SIZE) - 1) << (at % 64);
        match self.bytes.get(at..at.wrapping_add(SIZE)) {
            Some(bytes) if at.is_multiple_of(SIZE) && self.has(at / 64, bits) => {
                let mut word = [0; 8];
                word[..SIZE].copy_from_slice(bytes);
                Ok(u64::from_le_bytes(word))
            }
            _ => Err(self.refusal(at, SIZE)),
        }
    }

    #[inline(always)]
    pub fn store<const SIZE: usize>(&mut self, at: usize, value: u64) -> Result {
        match self.bytes.get_mut(at..at.wrapping_add(SIZE)) {
            Some(bytes) if at.is_multiple_of(SIZE) => {
                bytes.copy_from_slice(&value.to_le_bytes()[..SIZE]);
                self.mark(at / 64, ((1 << SIZE) - 1) << (at % 64));
                Ok(())
            }
            _ => Err(self.refusal(at, SIZE)),
        }
    }

    /// Notes an access to global memory that has succeeded.
    #[inline(always)]
    pub fn put_to<const SIZE: usize>(&mut self, at: usize, how: Use) -> Result {
        let (word, bits) = (at / 64, ((1 << SIZE) - 1) << (at % 64));
        let own = &mut self.used[how as usize];
        if own.is_empty() {
            *own = vec![0; self.bytes.len().div_ceil(64)];
        }
        own[word] |= bits;
        let is_free = self.used[1 - how as usize].get(word).is_none_or(|other| other & bits == 0);
        require!(is_free, ILLEGAL_ADDRESS, "byte {at} is both written and read by ld.global.nc");
        Ok(())
    }

    #[cold]
    fn refusal(&self, at: usize, size: usize) -> Fault {
        if at.saturating_add(size) > self.size() {
            fault!(ILLEGAL_ADDRESS, "byte {at} is out of bounds in {} bytes", self.size())
        } else if !at.is_multiple_of(size) {
            fault!(MISALIGNED_ADDRESS, "byte {at} is misaligned for {size} bytes")
        } else {
            fault!(ILLEGAL_ADDRESS, "byte {at} of {} is uninitialised", self.size())
        }
    }

    pub fn read(&self, range: Range<usize>) -> Result<&[u8]> {
        match words(range.clone()).find(|&(word, bits)| !self.has(word, bits)) {
            Some((word, _)) => Err(fault!(ILLEGAL_ADDRESS, "uninitialised near {}", 64 * word)),
            None => Ok(&self.bytes[range]),
        }
    }

    /// The caller fills all of the result.
    pub fn write(&mut self, range: Range<usize>) -> &mut [u8] {
        words(range.clone()).for_each(|(word, bits)| self.mark(word, bits));
        &mut self.bytes[range]
    }
}

/// The words and bits of `Region::written` that stand for these bytes.
fn words(range: Range<usize>) -> impl Iterator<Item = (usize, u64)> {
    let below =
        |end: usize, word: usize| ((1u128 << end.saturating_sub(64 * word).min(64)) - 1) as u64;
    (range.start / 64..range.end.div_ceil(64))
        .map(move |word| (word, below(range.end, word) & !below(range.start, word)))
}

/// The global memory of one device. Addresses are never reused.
pub struct Memory {
    first_number: usize,
    regions: Vec<Region>,
    /// Stands for every address that is not this device's.
    nowhere: Region,
    pub used: u64,
}

impl Memory {
    pub fn new(device: usize) -> Self {
        Self {
            first_number: (device + 1) << 16,
            regions: vec![],
            nowhere: Region::default(),
            used: 0,
        }
    }

    pub fn allocate(&mut self, size: usize) -> u64 {
        self.used += size as u64;
        self.regions.push(Region::new(size));
        ((self.first_number + self.regions.len() - 1) as u64) << OFFSET_BITS
    }

    pub fn start_launch(&mut self) {
        let held = self.regions.iter_mut().filter(|region| region.size() > 0);
        held.for_each(|region| region.used = Default::default());
    }

    pub fn free(&mut self, address: u64) -> Result {
        let (region, at) = self.find(address);
        require!(at == 0 && region.size() > 0, INVALID_VALUE, "{address:#x} is not an allocation");
        self.used -= std::mem::take(region).size() as u64;
        Ok(())
    }

    /// The region of an address, which is empty if there is none, and the offset in it.
    #[inline(always)]
    pub fn find(&mut self, address: u64) -> (&mut Region, usize) {
        let index = ((address >> OFFSET_BITS) as usize).wrapping_sub(self.first_number);
        let region = self.regions.get_mut(index).unwrap_or(&mut self.nowhere);
        (region, (address & ((1 << OFFSET_BITS) - 1)) as usize)
    }

    /// Like [`find`](Self::find), for a copy.
    pub fn span(&mut self, address: u64, size: usize) -> Result<(&mut Region, Range<usize>)> {
        let (region, at) = self.find(address);
        let room = region.size().saturating_sub(at);
        require!(size <= room, INVALID_VALUE, "{size} bytes at {address:#x}, where {room} fit");
        Ok((region, at..at + size))
    }
}
