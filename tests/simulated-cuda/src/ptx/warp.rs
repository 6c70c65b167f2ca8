//! Control flow within a warp.
//!
//! Lanes that branch apart become separate paths. The path that is furthest behind runs first,
//! so they meet again wherever the code does.

use super::Kernel;
use super::access::Spaces;
use super::decode::Action;
use super::registers::{Registers, each_lane, vectorised};
use crate::settings::Settings;
use crate::status::{Fault, Result, fault, require};

#[derive(Clone, Copy)]
struct Path {
    at: usize,
    lanes: u32,
}

pub struct Warp {
    pub registers: Registers,
    alive: u32,
    ready: Vec<Path>,
    /// Waiting at a shuffle or vote for other lanes.
    exchanging: Vec<Path>,
    /// Waiting for the rest of the block.
    at_barrier: Vec<Path>,
}

impl Warp {
    pub fn new(kernel: &Kernel) -> Self {
        let registers = Registers::new(&kernel.registers);
        Self { registers, alive: 0, ready: vec![], exchanging: vec![], at_barrier: vec![] }
    }

    pub fn start(&mut self, lanes: u32) {
        self.alive = lanes;
        self.ready.push(Path { at: 0, lanes });
    }

    /// The instructions after the barriers that lanes wait at.
    pub fn barriers(&self) -> impl Iterator<Item = usize> {
        self.at_barrier.iter().map(|path| path.at)
    }

    /// Runs until every lane has ended or reached a barrier.
    pub fn run(&mut self, kernel: &Kernel, spaces: &mut Spaces, settings: &mut Settings) -> Result {
        self.ready.append(&mut self.at_barrier);
        while let Some((mut path, meeting)) = self.next_path(settings) {
            let outcome = vectorised(
                #[inline(always)]
                || self.follow(&mut path, meeting, kernel, spaces, settings),
            );
            outcome.map_err(|Fault { code, reason }| {
                let text = kernel.code.get(path.at).map_or("its end", |failed| &failed.text);
                Fault { code, reason: format!("{} at `{text}`: {reason}", kernel.name) }
            })?;
        }
        let stuck = !self.exchanging.is_empty();
        require!(!stuck, ILLEGAL_INSTRUCTION, "{}: lanes of a mask never meet", kernel.name);
        Ok(())
    }

    /// The path to follow, and the instruction at which it would catch up with another.
    fn next_path(&mut self, settings: &mut Settings) -> Option<(Path, usize)> {
        if settings.lanes_apart {
            let lanes = self.ready.iter().fold(0, |lanes, path| lanes | path.lanes);
            let count = Some(lanes.count_ones() as usize).filter(|&count| count > 0)?;
            let lanes = 1 << each_lane(lanes).nth(settings.order.pick(count))?;
            let path = self.ready.iter_mut().find(|path| path.lanes & lanes != 0)?;
            path.lanes &= !lanes;
            let at = path.at;
            self.ready.retain(|path| path.lanes != 0);
            return Some((Path { at, lanes }, usize::MAX));
        }
        let at = self.ready.iter().map(|path| path.at).min()?;
        let lanes = take_lanes(&mut self.ready, at);
        Some((
            Path { at, lanes },
            self.ready.iter().map(|path| path.at).min().unwrap_or(usize::MAX),
        ))
    }

    #[inline(always)]
    fn follow(
        &mut self,
        path: &mut Path,
        meeting: usize,
        kernel: &Kernel,
        spaces: &mut Spaces,
        settings: &Settings,
    ) -> Result {
        while path.at < meeting && path.lanes != 0 {
            let instruction = kernel.code.get(path.at);
            let instruction =
                instruction.ok_or_else(|| fault!(ILLEGAL_INSTRUCTION, "no return"))?;
            spaces.counts.instructions += 1;
            spaces.counts.active_lanes += u64::from(path.lanes.count_ones());
            spaces.counts.executions[path.at] += 1;
            let active = match instruction.guard {
                Some((slot, false)) => path.lanes & self.registers.truth(slot),
                Some((slot, true)) => path.lanes & !self.registers.truth(slot),
                None => path.lanes,
            };
            self.registers.active = active;
            let after = Path { at: path.at + 1, lanes: active };
            match &instruction.action {
                _ if active == 0 => {}
                Action::Compute(compute) => compute(&mut self.registers),
                Action::Access(access) => access.run(&mut self.registers, spaces)?,
                &Action::Branch(at) => {
                    let in_time = spaces.counts.instructions <= settings.watchdog;
                    require!(in_time, LAUNCH_TIMEOUT, "the watchdog stopped it");
                    if active == path.lanes {
                        path.at = at;
                        continue;
                    }
                    self.ready.push(Path { at, lanes: active });
                    *path = Path { lanes: path.lanes & !active, ..after };
                    break;
                }
                Action::Exchange(mask, exchange) => {
                    let members =
                        self.registers.get::<u32>(*mask)[active.trailing_zeros() as usize];
                    require!(
                        active & !members == 0,
                        ILLEGAL_INSTRUCTION,
                        "a lane is not in its mask"
                    );
                    let arrived = active | take_lanes(&mut self.exchanging, path.at);
                    if members & self.alive & !arrived != 0 {
                        self.exchanging.push(Path { at: path.at, lanes: arrived });
                        path.lanes &= !active;
                    } else {
                        self.registers.active = arrived;
                        let defined = exchange(&mut self.registers);
                        require!(defined, ILLEGAL_INSTRUCTION, "it reads a lane that is absent");
                        path.lanes |= arrived;
                        if settings.lanes_apart {
                            path.at += 1;
                            break;
                        }
                    }
                }
                Action::Barrier => {
                    self.at_barrier.push(after);
                    path.lanes &= !active;
                }
                Action::Exit => {
                    self.alive &= !active;
                    path.lanes &= !active;
                    self.ready.append(&mut self.exchanging);
                }
                Action::Trap => return Err(fault!(LAUNCH_FAILED, "a trap")),
            }
            path.at += 1;
        }
        if path.lanes != 0 {
            self.ready.push(*path);
        }
        Ok(())
    }
}

/// Removes the paths that are at one instruction, and returns their lanes.
fn take_lanes(paths: &mut Vec<Path>, at: usize) -> u32 {
    paths.extract_if(.., |path| path.at == at).fold(0, |lanes, path| lanes | path.lanes)
}
