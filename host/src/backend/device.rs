//! Whichever back end was chosen.

use std::path::Path;
use std::sync::Arc;

use pdfw_kernels::footprint::Purpose;
use pdfw_kernels::isotropic::Isotropic;
use pdfw_kernels::rules::Rule;
use pdfw_kernels::stencil::{Direction, Tap, UpdateZ};

use super::cpu::{Cpu, Instructions};
use super::cuda::{Cuda, Gpu};
use super::{Backend, Counted, DeviceChoice, Model, Operand, Span, Specification};
use crate::error::{Error, ErrorKind, Result};
use crate::ranks::Ranks;

/// A processor that has been chosen but holds nothing yet, which is all that planning needs.
#[derive(Clone, Debug)]
pub(crate) enum Target {
    Cpu { threads: usize, instructions: Instructions },
    Cuda(Gpu),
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
            DeviceChoice::Auto => match Self::first_working_gpu(ranks, check) {
                Ok(gpu) => {
                    log::info!("using {}, the first GPU that works", gpu.description());
                    Ok(gpu)
                }
                Err(reason) => {
                    log::info!("using the CPU, as {reason}");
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
        Gpu::open(number).map(Self::Cuda)
    }

    /// The error says what is wrong with the first GPU.
    fn first_working_gpu(ranks: Ranks, check: fn(&Self) -> Result<()>) -> Result<Self> {
        let checked = |number| {
            let gpu = Self::gpu(number, ranks)?;
            check(&gpu).map_err(|error| {
                let name = gpu.name();
                log::warn!(
                    "{name} is passed over: {error}. Please report the output of \
                     `pdfw selftest --device {name} --json`"
                );
                Error::new(ErrorKind::Device, format_args!("{name} failed its check"))
            })?;
            Ok(gpu)
        };
        let mut others = 1..Gpu::count()?;
        checked(0).or_else(|error| others.find_map(|number| checked(number).ok()).ok_or(error))
    }

    /// What this is checked against: the CPU, or for the CPU its portable code.
    pub fn reference(&self, threads: Option<usize>) -> Result<Self> {
        match *self {
            Self::Cpu { threads: own, .. } => {
                let threads = threads.unwrap_or(own);
                Ok(Self::Cpu { threads, instructions: Instructions::Portable })
            }
            Self::Cuda(_) => Self::cpu(threads, Ranks::ALONE),
        }
    }

    /// The threads that work on the host may use.
    pub fn host_threads(&self) -> usize {
        match self {
            Self::Cpu { threads, .. } => *threads,
            Self::Cuda(_) => std::thread::available_parallelism().map_or(1, usize::from),
        }
    }

    /// As `--device` names it.
    pub fn name(&self) -> String {
        match self {
            Self::Cpu { .. } => "cpu".into(),
            Self::Cuda(gpu) => format!("cuda:{}", gpu.number),
        }
    }

    pub fn description(&self) -> String {
        let detail = match self {
            Self::Cpu { threads, instructions } => {
                format!("{}, {threads} threads", instructions.name())
            }
            Self::Cuda(gpu) => {
                format!("{}, room for {}", gpu.specification.name, crate::bytes::Bytes(gpu.room))
            }
        };
        format!("{} ({detail})", self.name())
    }

    pub fn specification(&self) -> Option<&Specification> {
        match self {
            Self::Cpu { .. } => None,
            Self::Cuda(gpu) => Some(&gpu.specification),
        }
    }

    /// How many tasks the pieces of a plan should have room for.
    pub fn workers(&self) -> usize {
        match *self {
            Self::Cpu { threads, .. } => threads,
            // Then a group has enough views to fill the device.
            Self::Cuda(_) => 8,
        }
    }

    /// `None` where the device's memory is the host's.
    pub fn own_memory(&self, model: &Model) -> Option<DeviceMemory> {
        match self {
            Self::Cpu { .. } => None,
            Self::Cuda(gpu) => {
                Some(DeviceMemory { room: gpu.room, working_bytes: gpu.working_bytes(model) })
            }
        }
    }

    pub fn open(&self, scratch_folder: &Path) -> Result<Device> {
        match self {
            &Self::Cpu { threads, instructions } => {
                Ok(Device::Cpu(Cpu::new(threads, instructions, scratch_folder.into())?))
            }
            Self::Cuda(gpu) => Ok(Device::Cuda(gpu.backend())),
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
