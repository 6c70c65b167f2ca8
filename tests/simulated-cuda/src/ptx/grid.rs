//! A launch: its limits, and its blocks one after another.

use std::array::from_fn;

use super::Kernel;
use super::access::Spaces;
use super::registers::{LANES, each_lane};
use super::warp::Warp;
use crate::memory::{Memory, Region};
use crate::report::Report;
use crate::settings::Settings;
use crate::status::{Result, require};

pub struct Launch {
    pub grid: [u32; 3],
    pub block: [u32; 3],
    pub shared_bytes: u32,
    pub parameters: Vec<u8>,
}

/// What a launch did.
#[derive(Default)]
pub struct Counts {
    /// Executed by warps.
    pub instructions: u64,
    /// Accesses of warps to global memory.
    requests: u64,
    /// The 32-byte sectors that each of those touched. Four is a perfect request for 32 floats.
    sectors: u64,
    /// The bytes that their lanes asked for.
    bytes: u64,
}

impl Counts {
    #[inline(always)]
    pub(super) fn request(&mut self, addresses: &[u64; LANES], lanes: u32, size: usize) {
        let (mut seen, mut count, mut highest) = ([0; LANES], 0, 0);
        for sector in each_lane(lanes).map(|lane| addresses[lane] / 32) {
            // Lanes nearly always rise, which needs no search.
            if count == 0
                || sector > highest
                || !seen[..count].iter().rev().any(|&earlier| earlier == sector)
            {
                highest = highest.max(sector);
                seen[count] = sector;
                count += 1;
            }
        }
        self.requests += 1;
        self.sectors += count as u64;
        self.bytes += u64::from(lanes.count_ones()) * size as u64;
    }

    pub fn add_to(&self, report: &mut Report, kernel: &str) {
        let Self { instructions, requests, sectors, bytes } = *self;
        let names = ["launches", "instructions", "requests", "sectors", "bytes"];
        for (name, count) in names.into_iter().zip([1, instructions, requests, sectors, bytes]) {
            report.add(&format!("kernel.{kernel}.{name}"), count);
        }
        report.raise("longest_launch", instructions);
    }
}

impl Launch {
    /// The limits of every compute capability from 3.0 on.
    pub fn check(&self, kernel: &Kernel) -> Result {
        let within =
            |sizes: [u32; 3], most: [u32; 3]| (0..3).all(|n| (1..=most[n]).contains(&sizes[n]));
        let Self { grid, block, .. } = *self;
        require!(
            within(grid, [i32::MAX as u32, 65535, 65535]),
            INVALID_VALUE,
            "a grid of {grid:?}"
        );
        let fits = within(block, [1024, 1024, 64]) && volume(block) <= 1024;
        require!(fits, INVALID_VALUE, "a block of {block:?}");
        let shared = kernel.shared_bytes + self.shared_bytes as usize;
        require!(shared <= 48 << 10, INVALID_VALUE, "{shared} bytes of shared memory");
        Ok(())
    }

    pub fn run(
        &self,
        kernel: &Kernel,
        global: &mut Memory,
        settings: &mut Settings,
    ) -> Result<Counts> {
        let threads = volume(self.block);
        let mut warps: Vec<_> = (0..threads.div_ceil(LANES)).map(|_| Warp::new(kernel)).collect();
        let mut parameters = Region::holding(&self.parameters);
        let mut shared = Region::new(kernel.shared_bytes + self.shared_bytes as usize);
        let mut local: Vec<_> = (0..threads).map(|_| Region::new(kernel.local_bytes)).collect();
        let mut counts = Counts::default();

        for block in settings.order.arrange(volume(self.grid)) {
            local.iter_mut().chain([&mut shared]).for_each(Region::forget);
            for (index, warp) in warps.iter_mut().enumerate() {
                self.start(warp, index * LANES, block);
            }
            loop {
                for index in settings.order.arrange(warps.len()) {
                    let mut spaces = Spaces {
                        global,
                        parameters: &mut parameters,
                        shared: &mut shared,
                        local: &mut local[index * LANES..],
                        counts: &mut counts,
                    };
                    warps[index].run(kernel, &mut spaces, settings)?;
                }
                let mut barriers = warps.iter().flat_map(Warp::barriers);
                let Some(first) = barriers.next() else { break };
                let same = barriers.all(|other| other == first);
                require!(
                    same,
                    ILLEGAL_INSTRUCTION,
                    "{}: threads wait at two barriers",
                    kernel.name
                );
            }
        }
        Ok(counts)
    }

    /// Sets the registers of [`SPECIAL`](super::registers::SPECIAL), in its order.
    fn start(&self, warp: &mut Warp, first_thread: usize, block: usize) {
        let registers = &mut warp.registers;
        registers.active = !0;
        let threads: [_; LANES] = from_fn(|lane| place(first_thread + lane, self.block));
        for axis in 0..3 {
            registers.set(axis, threads.map(|thread| thread[axis]));
            registers.set(3 + axis, [self.block[axis]; LANES]);
            registers.set(6 + axis, [place(block, self.grid)[axis]; LANES]);
            registers.set(9 + axis, [self.grid[axis]; LANES]);
        }
        registers.set(12, from_fn(|lane| lane as u32));
        warp.start(!0 >> LANES.saturating_sub(volume(self.block) - first_thread));
    }
}

fn volume(sizes: [u32; 3]) -> usize {
    sizes.iter().map(|&size| size as usize).product()
}

fn place(index: usize, [x, y, _]: [u32; 3]) -> [u32; 3] {
    let (x, y) = (x as usize, y as usize);
    [index % x, index / x % y, index / x / y].map(|n| n as u32)
}
