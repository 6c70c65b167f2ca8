//! Whichever back end was chosen.

use std::cmp::Reverse;
use std::path::Path;
use std::sync::Arc;

use pdfw_kernels::footprint::Purpose;
use pdfw_kernels::isotropic::Isotropic;
use pdfw_kernels::rules::Rule;
use pdfw_kernels::stencil::{Direction, Tap, UpdateZ};

use super::cpu::{Cpu, Instructions};
use super::cuda::{Cuda, Gpu};
use super::{Backend, Counted, DeviceChoice, Model, Operand, Rays, Span, Specification};
use crate::error::{Error, ErrorKind, Result};
use crate::journal;
use crate::ranks::Ranks;

/// A processor that has been chosen but holds nothing yet, which is all that planning needs.
#[derive(Clone, Debug)]
pub(crate) enum Target {
    Cpu {
        threads: usize,
        instructions: Instructions,
    },
    /// If the choice was left open, with the CPU that takes what does not fit.
    Cuda(Gpu, Option<Box<Self>>),
    /// A GPU in another machine, which can only be planned for.
    Elsewhere,
}

/// What a plan needs to know of a GPU.
#[derive(Clone, Copy)]
pub(crate) struct DeviceMemory {
    /// The bytes that may be allocated.
    pub room: u64,
    /// What the back end takes for itself.
    pub working_bytes: u64,
}

impl Target {
    pub fn choose(device: DeviceChoice, threads: Option<usize>, ranks: Ranks) -> Result<Self> {
        Self::choose_checked(device, threads, ranks, |_| Ok(()))
    }

    /// If the choice is left open, a GPU that fails `check` is passed over with a warning.
    pub fn choose_checked(
        device: DeviceChoice,
        threads: Option<usize>,
        ranks: Ranks,
        check: fn(&Self) -> Result<()>,
    ) -> Result<Self> {
        match device {
            DeviceChoice::Cpu => Self::cpu(threads, ranks),
            DeviceChoice::Cuda(number) => Self::gpu(number, ranks),
            DeviceChoice::Auto => match Self::emptiest_working_gpu(ranks, check) {
                Ok(mut target) => {
                    log::info!("using {}", target.description());
                    // Ranks must stay on the same kind of device.
                    if let (Self::Cuda(_, cpu), 1) = (&mut target, ranks.count) {
                        *cpu = Some(Self::cpu(threads, ranks)?.into());
                    }
                    Ok(target)
                }
                Err(reason) => {
                    // Without a driver, nobody expects a GPU to be used.
                    let level =
                        if Gpu::has_driver() { log::Level::Info } else { log::Level::Debug };
                    log::log!(level, "using the CPU, as {reason}");
                    Self::cpu(threads, ranks)
                }
            },
        }
    }

    fn cpu(threads: Option<usize>, ranks: Ranks) -> Result<Self> {
        let all = || std::thread::available_parallelism().map_or(1, usize::from);
        let all = || (all() / ranks.on_same_cores).max(1);
        Ok(Self::Cpu {
            threads: threads.unwrap_or_else(all),
            instructions: Instructions::choose()?,
        })
    }

    /// The ranks on a machine take its GPUs in turn, from the one that was named.
    fn gpu(number: u32, ranks: Ranks) -> Result<Self> {
        let number = match ranks.own_on_machine as u32 {
            0 => number,
            turn => number.saturating_add(turn) % Gpu::count()?,
        };
        Gpu::open(number).map(|gpu| Self::Cuda(gpu, None))
    }

    /// The error says what is wrong with the GPU that has most free memory.
    fn emptiest_working_gpu(ranks: Ranks, check: fn(&Self) -> Result<()>) -> Result<Self> {
        let checked = |number| {
            let gpu = Self::gpu(number, ranks)?;
            check(&gpu).map_err(|error| {
                let name = gpu.name();
                if error.kind() == ErrorKind::Memory {
                    let message = format!("{} has no room to work in", gpu.description());
                    return Error::new(ErrorKind::Memory, message);
                }
                journal::warning!(
                    "{name} is passed over: {error}. Please report the output of \
                     `pdfw selftest --device {name} --json`"
                );
                Error::new(ErrorKind::Device, format_args!("{name} failed its check"))
            })?;
            Ok(gpu)
        };
        let mut numbers = Vec::from_iter(0..Gpu::count()?);
        // The ranks on a machine would all take the same one, so they go by their turns.
        if numbers.len() > 1 && ranks.on_machine == 1 {
            numbers.sort_by_cached_key(|&number| Reverse(Gpu::survey(number).unwrap_or(0)));
        }
        let mut others = numbers[1..].iter();
        checked(numbers[0]).or_else(|error| others.find_map(|&it| checked(it).ok()).ok_or(error))
    }

    /// Becomes the CPU if nobody asked for this GPU, and it lacked the memory for a job. A smaller
    /// `budget` than its room would be as little for the CPU.
    pub fn give_way(&mut self, error: &Error, budget: Option<u64>) -> bool {
        let Self::Cuda(gpu, Some(cpu)) = self else { return false };
        if error.kind() != ErrorKind::Memory || budget.is_some_and(|budget| budget <= gpu.room) {
            return false;
        }
        let message = error.to_string();
        let cause = message.split(';').next().unwrap_or_default();
        journal::warning!("using the CPU, as {cause}");
        *self = (**cpu).clone();
        true
    }

    /// What this is checked against: the CPU, or for the CPU its portable code.
    pub fn reference(&self, threads: Option<usize>) -> Result<Self> {
        match *self {
            Self::Cpu { threads: own, .. } => {
                let threads = threads.unwrap_or(own);
                Ok(Self::Cpu { threads, instructions: Instructions::Portable })
            }
            _ => Self::cpu(threads, Ranks::ALONE),
        }
    }

    /// The threads that work on the host may use.
    pub fn host_threads(&self) -> usize {
        match self {
            Self::Cpu { threads, .. } => *threads,
            _ => std::thread::available_parallelism().map_or(1, usize::from),
        }
    }

    /// As `--device` names it.
    pub fn name(&self) -> String {
        match self {
            Self::Cpu { .. } => "cpu".into(),
            Self::Cuda(gpu, _) => format!("cuda:{}", gpu.number),
            Self::Elsewhere => "cuda".into(),
        }
    }

    pub fn description(&self) -> String {
        let detail = match self {
            Self::Cpu { threads, instructions } => {
                format!("{}, {threads} threads", instructions.name())
            }
            Self::Cuda(gpu, _) => {
                format!("{}, room for {}", gpu.specification.name, crate::bytes::Bytes(gpu.room))
            }
            Self::Elsewhere => "in another machine".into(),
        };
        format!("{} ({detail})", self.name())
    }

    pub fn specification(&self) -> Option<&Specification> {
        match self {
            Self::Cuda(gpu, _) => Some(&gpu.specification),
            _ => None,
        }
    }

    /// How many tasks the pieces of a plan should have room for.
    pub fn workers(&self) -> usize {
        match *self {
            Self::Cpu { threads, .. } => threads,
            // Then a group has enough views to fill the device.
            _ => 8,
        }
    }

    /// The planes that a slab should have, if they fit. Each slab spreads a levelled detector's
    /// pixels anew, and on a GPU a pixel takes as many instructions as 45 voxels do. That should
    /// add a quarter at most.
    pub fn least_slab(&self, model: &Model) -> usize {
        match (self, &model.rays) {
            (Self::Cuda(..) | Self::Elsewhere, Rays::Levelled(_)) => {
                180 * model.projected().view_len() / model.plane_len()
            }
            _ => 1,
        }
    }

    /// `None` where the device's memory is the host's.
    pub fn own_memory(&self, model: &Model) -> Option<DeviceMemory> {
        let room = match self {
            Self::Cpu { .. } => return None,
            Self::Cuda(gpu, _) => gpu.room,
            Self::Elsewhere => u64::MAX,
        };
        Some(DeviceMemory { room, working_bytes: Gpu::working_bytes(model) })
    }

    pub fn open(&self, scratch_folder: &Path) -> Result<Device> {
        match self {
            &Self::Cpu { threads, instructions } => {
                Ok(Device::Cpu(Cpu::new(threads, instructions, scratch_folder.into())?))
            }
            Self::Cuda(gpu, _) => Ok(Device::Cuda(gpu.backend())),
            Self::Elsewhere => Err(Error::new(ErrorKind::Device, "that GPU is in another machine")),
        }
    }
}

pub(crate) enum Device {
    Cpu(Cpu),
    Cuda(Cuda),
}

macro_rules! on_backend {
    ($device:ident.$method:ident($($argument:expr),*)) => {
        match $device {
            Device::Cpu(backend) => backend.$method($($argument),*),
            Device::Cuda(backend) => backend.$method($($argument),*),
        }
    };
}

impl Backend for Device {
    fn prepare(&mut self, model: &Arc<Model>, buffers: &[u64], stores: &[u64]) -> Result<()> {
        on_backend!(self.prepare(model, buffers, stores))
    }
    fn synchronise(&mut self) -> Result<()> {
        on_backend!(self.synchronise())
    }
    fn write(&mut self, to: Span, bytes: &[u8]) -> Result<()> {
        on_backend!(self.write(to, bytes))
    }
    fn read(&mut self, from: Span, bytes: &mut [u8]) -> Result<()> {
        on_backend!(self.read(from, bytes))
    }
    fn load(&mut self, to: Span, store: usize, at: u64) -> Result<()> {
        on_backend!(self.load(to, store, at))
    }
    fn save(&mut self, from: Span, store: usize, at: u64) -> Result<()> {
        on_backend!(self.save(from, store, at))
    }
    fn project(&mut self, image: Span, data: Span, add: bool) -> Result<()> {
        on_backend!(self.project(image, data, add))
    }
    fn backproject(&mut self, data: Span, image: Span, add: bool, purpose: &Purpose) -> Result<()> {
        on_backend!(self.backproject(data, image, add, purpose))
    }
    fn map<R: Rule<N>, const N: usize>(
        &mut self,
        rule: &R,
        operands: [Operand; N],
        counted: Counted,
    ) -> Result<f64> {
        on_backend!(self.map(rule, operands, counted))
    }
    fn update_z(&mut self, update: &UpdateZ, x: Span, z: Span) -> Result<()> {
        on_backend!(self.update_z(update, x, z))
    }
    fn advance_duals(&mut self, step: &super::DualStep, x: Span, arrays: [Span; 3]) -> Result<()> {
        on_backend!(self.advance_duals(step, x, arrays))
    }
    fn update_z_isotropic(&mut self, update: &Isotropic, x: Span, z: Span) -> Result<()> {
        on_backend!(self.update_z_isotropic(update, x, z))
    }
    fn apply_mask(&mut self, mask: Span, image: Span) -> Result<()> {
        on_backend!(self.apply_mask(mask, image))
    }
    fn convolve(
        &mut self,
        taps: &[Tap],
        direction: Direction,
        input: Span,
        output: Span,
    ) -> Result<()> {
        on_backend!(self.convolve(taps, direction, input, output))
    }
    fn set_row_filter(&mut self, taps: &[f32]) -> Result<()> {
        on_backend!(self.set_row_filter(taps))
    }
    fn filter_rows(&mut self, input: Span, output: Span) -> Result<()> {
        on_backend!(self.filter_rows(input, output))
    }
}
