//! A launch: its limits, and its blocks one after another.

use std::array::from_fn;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::Kernel;
use super::access::Spaces;
use super::counts::Counts;
use super::registers::LANES;
use super::warp::Warp;
use crate::memory::{Memory, Region};
use crate::settings::Settings;
use crate::status::{Result, require};

pub struct Launch {
    pub grid: [u32; 3],
    pub block: [u32; 3],
    pub shared_bytes: u32,
    pub parameters: Vec<u8>,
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
        let mut counts = Counts::new(kernel, settings);
        global.start_launch();

        let all = volume(self.grid);
        let blocks = match settings.sample {
            Some(sample) if sample < all => spread(sample, all),
            _ => settings.order.arrange(all),
        };
        counts.scale = all as f64 / blocks.len() as f64;
        for block in blocks {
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

/// `sample` of `all` blocks. Steps of the golden ratio never fall in with the rows of a grid.
fn spread(sample: usize, all: usize) -> Vec<usize> {
    static TAKEN: AtomicUsize = AtomicUsize::new(0);
    // Each launch goes on where the last stopped, so that equal launches sample other blocks.
    let first = TAKEN.fetch_add(sample, Ordering::Relaxed);
    let block = |n: usize| ((n as f64 * 0.618_033_988_749_895).fract() * all as f64) as usize;
    (first..first + sample).map(block).collect()
}

fn volume(sizes: [u32; 3]) -> usize {
    sizes.iter().map(|&size| size as usize).product()
}

fn place(index: usize, [x, y, _]: [u32; 3]) -> [u32; 3] {
    let (x, y) = (x as usize, y as usize);
    [index % x, index / x % y, index / x / y].map(|n| n as u32)
}
