//! What a launch costs.

use super::Kernel;
use super::cache::Cache;
use super::registers::{LANES, each_lane};
use crate::report::Report;
use crate::settings::Settings;

const SECTOR_BYTES: u64 = 32;
/// Shared memory serves one word from each of its banks in a cycle.
const BANKS: usize = 32;

#[derive(Default)]
pub struct Counts {
    /// Executed by warps. Each takes an issue slot, however few of its lanes are active.
    pub instructions: u64,
    /// The lanes that had not branched away, summed over those instructions.
    pub active_lanes: u64,
    /// How often each instruction of the kernel was executed.
    pub executions: Vec<u64>,
    /// Accesses of warps to global memory.
    requests: u64,
    /// The sectors that each of those touched. Four is a perfect request for 32 floats.
    sectors: u64,
    /// Those of them that the cache lacked, if it is simulated.
    missed_sectors: u64,
    cache: Option<Cache>,
    /// The bytes that their lanes asked for.
    bytes: u64,
    /// The cycles of shared memory, which include those lost to bank conflicts.
    shared_cycles: u64,
    /// The blocks of the grid for each that was run.
    pub scale: f64,
}

impl Counts {
    pub fn new(kernel: &Kernel, settings: &Settings) -> Self {
        let sectors = settings.cache as usize / SECTOR_BYTES as usize;
        let cache = settings.counts_misses.then(|| Cache::new(sectors));
        Self { cache, executions: vec![0; kernel.code.len()], scale: 1.0, ..Self::default() }
    }

    #[inline(always)]
    pub(super) fn global_request(&mut self, addresses: &[u64; LANES], lanes: u32, size: usize) {
        self.requests += 1;
        let (sectors, count) = distinct(addresses, lanes, SECTOR_BYTES);
        self.sectors += count as u64;
        if let Some(cache) = &mut self.cache {
            self.missed_sectors +=
                sectors[..count].iter().filter(|&&it| cache.misses(it)).count() as u64;
        }
        self.bytes += u64::from(lanes.count_ones()) * size as u64;
    }

    /// Lanes that read the same address share a cycle.
    #[inline(always)]
    pub(super) fn shared_request(&mut self, addresses: &[u64; LANES], lanes: u32, size: usize) {
        let words = size.div_ceil(4);
        let (elements, count) = distinct(addresses, lanes, 4 * words as u64);
        let mut by_bank = [0; BANKS];
        elements[..count].iter().for_each(|&at| by_bank[at as usize * words % BANKS] += 1);
        self.shared_cycles += by_bank.into_iter().max().unwrap_or(0);
    }

    /// With `by_line`, each line of the PTX gets a counter too.
    pub fn add_to(&self, report: &mut Report, kernel: &Kernel, by_line: bool) {
        let (name, scaled) = (&kernel.name, |count: u64| (count as f64 * self.scale) as u64);
        report.add(&format!("kernel.{name}.launches"), 1);
        for (what, count) in [
            ("instructions", self.instructions),
            ("active_lanes", self.active_lanes),
            ("requests", self.requests),
            ("sectors", self.sectors),
            ("missed_bytes", SECTOR_BYTES * self.missed_sectors),
            ("bytes", self.bytes),
            ("shared_cycles", self.shared_cycles),
        ] {
            report.add(&format!("kernel.{name}.{what}"), scaled(count));
        }
        report.raise("longest_launch", scaled(self.instructions));
        for (line, &count) in kernel.lines.iter().zip(&self.executions).filter(|_| by_line) {
            report.add(&format!("line.{line}"), scaled(count));
        }
    }
}

/// The numbers of the pieces of `piece_bytes` that the lanes address, and how many there are.
#[inline(always)]
fn distinct(addresses: &[u64; LANES], lanes: u32, piece_bytes: u64) -> ([u64; LANES], usize) {
    let (mut seen, mut count, mut highest) = ([0; LANES], 0, 0);
    for piece in each_lane(lanes).map(|lane| addresses[lane] >> piece_bytes.ilog2()) {
        // Lanes nearly always rise, which needs no search.
        if count == 0 || piece > highest || !seen[..count].iter().rev().any(|&old| old == piece) {
            highest = highest.max(piece);
            seen[count] = piece;
            count += 1;
        }
    }
    (seen, count)
}
