//! Whichever back end was chosen.

use std::path::Path;
use std::sync::Arc;

use pdfw_kernels::footprint::Purpose;
use pdfw_kernels::rules::Rule;
use pdfw_kernels::stencil::{Direction, Tap, UpdateZ};

use super::cpu::{Cpu, Instructions};
use super::{Backend, Counted, Model, Operand, Span};
use crate::error::{Error, ErrorKind, Result};
use crate::options::{DeviceChoice, Resources};

/// A processor that has been chosen but holds nothing yet, which is all that planning needs.
#[derive(Clone, Debug)]
pub(crate) enum Target {
    Cpu { threads: usize, instructions: Instructions },
}

impl Target {
    pub fn choose(resources: &Resources) -> Result<Self> {
        if let DeviceChoice::Cuda(_) = resources.device {
            return Err(Error::new(ErrorKind::Device, "this build has no CUDA support"));
        }
        let all = || std::thread::available_parallelism().map_or(1, usize::from);
        let threads = resources.threads.unwrap_or_else(all);
        Ok(Self::Cpu { threads, instructions: Instructions::choose()? })
    }

    /// As `--device` names it.
    pub fn name(&self) -> String {
        match self {
            Self::Cpu { .. } => "cpu".into(),
        }
    }

    pub fn open(&self, scratch_folder: &Path) -> Result<Device> {
        match *self {
            Self::Cpu { threads, instructions } => {
                Ok(Device::Cpu(Cpu::new(threads, instructions, scratch_folder.into())?))
            }
        }
    }
}

pub(crate) enum Device {
    Cpu(Cpu),
}

macro_rules! on_backend {
    ($device:ident.$method:ident($($argument:expr),*)) => {
        match $device {
            Device::Cpu(backend) => backend.$method($($argument),*),
        }
    };
}

impl Backend for Device {
    fn prepare(&mut self, model: &Arc<Model>, buffers: &[u64], stores: &[u64]) -> Result<()> {
        on_backend!(self.prepare(model, buffers, stores))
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
