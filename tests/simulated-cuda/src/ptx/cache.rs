//! A model of the L2 cache, which blocks use one after another.

/// The sectors that compete for a place. The one that has been unused longest gives way.
const WAYS: usize = 16;

/// Each set's sectors, the last used first.
pub struct Cache(Vec<[u64; WAYS]>);

impl Cache {
    pub fn new(sectors: usize) -> Self {
        Self(vec![[0; WAYS]; sectors.div_ceil(WAYS)])
    }

    /// Uses a sector, and says whether it had to be fetched.
    pub fn misses(&mut self, sector: u64) -> bool {
        // GPUs hash their addresses too, so that a stride of a power of two does no harm.
        let hash = sector.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        let count = self.0.len();
        let set = &mut self.0[hash as usize % count];
        let found = set.iter().position(|&held| held == sector);
        set.copy_within(..found.unwrap_or(WAYS - 1), 1);
        set[0] = sector;
        found.is_none()
    }
}
