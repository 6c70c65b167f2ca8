//! Names and sizes every large buffer before any is allocated.

mod budget;
mod host;
mod search;
mod table;

#[cfg(feature = "mpi")]
pub(crate) use budget::process_status;
pub(crate) use budget::{free_on_disk, keep_allocator_lean};
use host::Host;
pub(crate) use host::folder_of;
pub(crate) use search::Allocation;
pub use table::{Buffer, Place, Plan};

use crate::backend::cpu::Cpu;
use crate::backend::{DeviceMemory, Model, Target};
use crate::error::{Error, ErrorKind, Result, ensure};
use crate::options::{Bytes, Layout, Resources};
use crate::ranks::Ranks;
use crate::workspace::Array;

/// The program's code, stacks and small allocations, as measured on Linux with room to spare.
const PROGRAM_BYTES: u64 = 9_000_000;
const THREAD_BYTES: u64 = 250_000;
/// The copies of a view's geometry, its place in the order, and the like.
const VIEW_BYTES: u64 = 600;
/// What the NVIDIA driver takes on the host. It is a guess, not a measurement.
const DRIVER_BYTES: u64 = 300_000_000;

/// An array that a solver needs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Need {
    pub array: Array,
    pub usage: Use,
    pub is_16_bit: bool,
}

impl Need {
    pub fn new(array: Array, usage: Use) -> Self {
        Self { array, usage, is_16_bit: false }
    }
}

/// The heaviest use that an iteration makes of an array, which decides what is streamed first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Use {
    Idle,
    Read,
    Updated,
    /// Read once for each group of views.
    Projected,
    /// Read once for each slab.
    Backprojected,
}

/// One way to do the job.
pub(crate) struct Candidate {
    pub layout: Layout,
    pub needs: Vec<Need>,
    pub subsets: usize,
}

/// All that a plan is made from.
pub(crate) struct Request<'a> {
    pub model: &'a Model,
    pub target: &'a Target,
    pub resources: &'a Resources,
    /// The planes that the regulariser reaches.
    pub halo: usize,
    /// What the host holds besides: readers, writers and the caller's arrays.
    pub extras: Vec<Buffer>,
}

/// Turns an allocation into bytes.
struct Costing<'a> {
    request: &'a Request<'a>,
    model: &'a Model,
    halo: usize,
    host: Host,
    budget: u64,
    /// `None` on the CPU.
    gpu: Option<DeviceMemory>,
    /// The tasks that the device runs at once.
    workers: usize,
    windows: usize,
    must_stream: bool,
}

impl Request<'_> {
    /// The first candidate that fits, and its plan.
    pub fn plan(&self, candidates: &[Candidate]) -> Result<(Plan, Allocation)> {
        // Ranks must work in the same pieces, so all plan for the largest part.
        let largest = self.model.share.as_ref().map(|share| share.largest());
        let largest = largest.map(|[nz, rows]| Model { nz, rows, ..self.model.clone() });
        let costing = Costing::new(self, largest.as_ref().unwrap_or(self.model));
        let asked = self.resources.layout;
        let allowed = |candidate: &&Candidate| asked == Layout::Auto || candidate.layout == asked;
        ensure!(
            candidates.iter().any(|candidate| allowed(&candidate)),
            "--layout {} does not suit these settings: lean needs PDFW with --schedule auto, or s2 \
             with --min none, and compact needs PDFW; leave --layout out",
            table::name(asked)
        );
        let mut refused = Vec::new();
        for Candidate { layout, needs, subsets } in candidates.iter().filter(allowed) {
            match search::fastest(&costing, needs, *subsets, *layout == Layout::Streamed) {
                Ok(allocation) => {
                    let buffers = costing.buffers(&allocation);
                    let plan = Plan::new(&costing, *layout, &refused, buffers, &allocation);
                    costing.host.check_memory(&plan)?;
                    costing.host.check_disk(&plan)?;
                    costing.check_agreement(&plan)?;
                    return Ok((plan, allocation));
                }
                Err(least) => refused.push((*layout, least)),
            }
        }
        let least = Bytes(refused.iter().map(|(_, least)| *least).min().unwrap_or(0));
        let message = match self.resources.memory {
            Some(cap) if cap == costing.budget => format!(
                "--memory {} is too little; the smallest budget that works is --memory {least} ({} bytes)",
                Bytes(cap),
                least.0
            ),
            _ if costing.gpu.is_some() => format!(
                "this needs at least {least} on {}, which has room for {}; stop other programs on \
                 it, bin the scan with --bin, or use --device cpu",
                self.target.name(),
                Bytes(costing.budget)
            ),
            _ => format!(
                "this needs at least {least} of memory, but {} is free {}; check the volume's \
                 size, bin the scan with --bin, or use a larger machine",
                Bytes(costing.budget),
                costing.host.free.source
            ),
        };
        let advice =
            if costing.gpu.is_none() { costing.host.scratch_advice() } else { String::new() };
        Err(Error::new(ErrorKind::Memory, message + &advice))
    }
}

impl<'a> Costing<'a> {
    fn new(request: &'a Request<'a>, model: &'a Model) -> Self {
        let (cap, gpu) = (request.resources.memory, request.target.own_memory(model));
        let ranks = model.ranks();
        let workers = ranks.most(request.target.workers() as u64) as usize;
        let host = Host::survey(request.resources, ranks, workers);
        let budget = match gpu {
            Some(gpu) => gpu.room.min(cap.unwrap_or(u64::MAX)),
            None => host.budget(cap),
        };
        Self {
            request,
            model,
            halo: request.halo,
            budget: ranks.least(budget),
            host,
            gpu,
            workers,
            // A GPU computes in one window while the other is copied.
            windows: if gpu.is_some() { 2 } else { 1 },
            must_stream: request.resources.layout == Layout::Streamed,
        }
    }

    /// Ranks that worked in different pieces would wait for each other for ever.
    fn check_agreement(&self, plan: &Plan) -> Result<()> {
        let Plan { slab_planes, group_views, solved_shape, data_shape, .. } = *plan;
        let form = 2 * plan.layout as usize + usize::from(self.gpu.is_some());
        let own = [[form, slab_planes, group_views], solved_shape, data_shape];
        ensure!(
            self.model.ranks().gather(own).iter().all(|other| *other == own),
            "the ranks came to different plans; give each the same command and kind of --device"
        );
        Ok(())
    }

    /// What the budget must cover.
    fn bytes(&self, allocation: &Allocation) -> u64 {
        table::total(&self.buffers(allocation), self.places().0)
    }

    /// Where the buffers are, and where the arrays that are streamed through them.
    fn places(&self) -> (Place, Place) {
        if self.gpu.is_some() {
            (Place::Device, Place::Host)
        } else {
            (Place::Host, self.host.scratch_place())
        }
    }

    fn buffers(&self, Allocation { homes, pieces }: &Allocation) -> Vec<Buffer> {
        let (model, threads) = (self.model, self.workers);
        let (near, far) = self.places();
        let mut buffers: Vec<Buffer> = Vec::new();
        let mut add = |name: String, bytes: u64, place| match buffers
            .iter_mut()
            .find(|buffer| buffer.name == name && buffer.place == place)
        {
            Some(same) => same.bytes = same.bytes.saturating_add(bytes),
            None => buffers.push(Buffer { name, bytes, place }),
        };
        for home in homes {
            let name =
                format!("{}{}", home.array.name, if home.is_16_bit { ", 16-bit" } else { "" });
            let in_buffers = home.buffers(model, pieces).fold(0, u64::saturating_add);
            if home.is_streamed {
                add(format!("{name}, window"), in_buffers, near);
                add(name, home.bytes(model, pieces), far);
            } else {
                add(name, in_buffers, near);
            }
        }
        if let Some(gpu) = self.gpu {
            add("views and filters".into(), gpu.working_bytes, Place::Device);
            add("NVIDIA driver, estimated".into(), DRIVER_BYTES, Place::Host);
        } else {
            add("threads' working memory".into(), Cpu::working_bytes(model, threads), Place::Host);
        }
        add(
            "transfer to and from files".into(),
            4 * pieces.transfer_len(model) as u64,
            Place::Host,
        );
        for Buffer { name, bytes, place } in &self.request.extras {
            add(name.clone(), *bytes, *place);
        }
        let program =
            PROGRAM_BYTES + THREAD_BYTES * threads as u64 + VIEW_BYTES * model.views as u64;
        add("program".into(), program, Place::Host);
        add("MPI library".into(), Ranks::world().library_bytes, Place::Host);
        buffers.retain(|buffer| buffer.bytes > 0);
        buffers
    }
}
