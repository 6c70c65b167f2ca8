//! What a job holds, line by line.

use super::host::Host;
use super::{Buffer, Layout, Place, Plan, Request, table};
use crate::backend::cpu::{Cpu, Fourier};
use crate::backend::{DeviceMemory, Model};
use crate::bytes::Bytes;
use crate::error::{Result, ensure};
use crate::system::INTERPRETER_BYTES;
use crate::workspace::{Pieces, Residency};

/// The system's libraries, the stack and small allocations, as measured on Linux with some to spare.
pub(super) const RUNTIME_BYTES: u64 = 3_000_000;
const THREAD_BYTES: u64 = 250_000;
/// The copies of a view's geometry, its place in the order, and the like.
pub(crate) const VIEW_BYTES: u64 = 600;
/// What the NVIDIA driver takes on the host. It is a guess, not a measurement.
const DRIVER_BYTES: u64 = 300_000_000;

/// Where each array lives, and in what pieces the work is done.
#[derive(Clone, Debug)]
pub(crate) struct Allocation {
    pub residencies: Vec<Residency>,
    pub pieces: Pieces,
    /// Whether the Fourier plane would be quicker, but finds no room.
    pub is_cramped: bool,
}

impl Allocation {
    /// The bytes of the arrays' buffers.
    pub fn bytes(&self, model: &Model) -> u64 {
        self.residencies.iter().flat_map(|residency| residency.buffers(model, &self.pieces)).sum()
    }
}

/// Turns an allocation into bytes.
pub(super) struct Costing<'a> {
    pub request: &'a Request<'a>,
    pub model: &'a Model,
    pub halo: usize,
    pub host: Host,
    pub budget: u64,
    /// `None` on the CPU.
    pub gpu: Option<DeviceMemory>,
    /// The tasks that the device runs at once.
    pub workers: usize,
    pub windows: usize,
    pub must_stream: bool,
}

impl<'a> Costing<'a> {
    pub fn new(request: &'a Request<'a>, model: &'a Model) -> Self {
        let (cap, gpu) = (request.limits.memory, request.target.own_memory(model));
        let ranks = model.ranks();
        let workers = ranks.most(request.target.workers() as u64) as usize;
        let host = Host::survey(request.limits, ranks, workers);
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
            must_stream: request.limits.layout == Layout::Streamed,
        }
    }

    /// `refused` are the layouts that did not fit, with the least that each needs.
    pub fn plan(&self, layout: Layout, refused: &[(Layout, u64)], allocation: &Allocation) -> Plan {
        let Costing { request, model, budget, .. } = *self;
        let buffers = self.buffers(allocation);
        let source = if request.limits.memory == Some(budget) { "allowed" } else { "free" };
        let needs = |&(layout, least): &(Layout, u64)| {
            format!("{} needs {}", table::name(layout), Bytes(least))
        };
        let reason = if request.limits.layout != Layout::Auto {
            "as asked".to_owned()
        } else if refused.is_empty() {
            "everything fits".to_owned()
        } else {
            format!(
                "{} is {source}, and {}",
                Bytes(budget),
                refused.iter().map(needs).collect::<Vec<_>>().join(", ")
            )
        };
        let [nz, rows] =
            model.share.as_ref().map_or([model.nz, model.rows], |all| [all.nz, all.rows]);
        Plan {
            device: request.target.name(),
            ranks: model.ranks().count,
            layout,
            parts: 1,
            forecast: None,
            reason,
            solved_shape: [nz, model.ny, model.nx],
            data_shape: [model.views, rows, model.columns],
            slab_planes: allocation.pieces.slab,
            group_views: allocation.pieces.group,
            host_bytes: table::total(&buffers, Place::Host),
            device_bytes: table::total(&buffers, Place::Device),
            scratch_bytes: table::total(&buffers, Place::Scratch),
            buffers,
        }
    }

    /// Ranks that worked in different pieces would wait for each other for ever.
    pub fn check_agreement(&self, plan: &Plan) -> Result<()> {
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
    pub fn bytes(&self, allocation: &Allocation) -> u64 {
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

    pub fn buffers(&self, Allocation { residencies, pieces, .. }: &Allocation) -> Vec<Buffer> {
        let (model, threads) = (self.model, self.workers);
        let (near, far) = self.places();
        let mut buffers: Vec<Buffer> = Vec::new();
        let mut add = |name: &str, bytes: u64, place| list(&mut buffers, name, bytes, place);
        for residency in residencies {
            let name = format!(
                "{}{}",
                residency.array.name,
                if residency.is_16_bit { ", 16-bit" } else { "" }
            );
            let in_buffers = residency.buffers(model, pieces).fold(0, u64::saturating_add);
            if residency.is_streamed {
                add(&format!("{name}, window"), in_buffers, near);
                add(&name, residency.bytes(model, pieces), far);
            } else {
                add(&name, in_buffers, near);
            }
        }
        // What is freed before the arrays are allocated counts only as far as it is larger.
        let arrays = table::total(&buffers, Place::Host);
        let mut add = |name: &str, bytes: u64, place| list(&mut buffers, name, bytes, place);
        if let Some(gpu) = self.gpu {
            add("views and filters", gpu.working_bytes, Place::Device);
            add("NVIDIA driver, estimated", DRIVER_BYTES, Place::Host);
        } else {
            add("threads' working memory", Cpu::working_bytes(model, threads), Place::Host);
        }
        if pieces.is_fourier {
            add("the Fourier plane", Fourier::bytes(model, threads), Place::Host);
        }
        add("transfer to and from files", 4 * pieces.transfer_len(model) as u64, Place::Host);
        let (spilling, fixed): (Vec<_>, Vec<_>) =
            self.request.extras.iter().partition(|it| it.place == Place::Scratch);
        for Buffer { name, bytes, place, is_freed_first } in fixed {
            add(name, bytes.saturating_sub(if *is_freed_first { arrays } else { 0 }), *place);
        }
        let small = RUNTIME_BYTES + THREAD_BYTES * threads as u64 + VIEW_BYTES * model.views as u64;
        add("program", self.host.code_bytes + small, Place::Host);
        add("Python", INTERPRETER_BYTES.get().copied().unwrap_or(0), Place::Host);
        add("MPI library", self.request.library_bytes, Place::Host);
        let room = if self.gpu.is_some() { self.host.free.bytes } else { self.budget };
        for Buffer { name, bytes, .. } in spilling {
            let fits = table::total(&buffers, Place::Host).saturating_add(*bytes) <= room;
            let place = if fits { Place::Host } else { self.host.scratch_place() };
            list(&mut buffers, name, *bytes, place);
        }
        buffers
    }
}

/// Adds to the line of this name and place.
fn list(buffers: &mut Vec<Buffer>, name: &str, bytes: u64, place: Place) {
    match buffers.iter_mut().find(|buffer| buffer.name == name && buffer.place == place) {
        Some(same) => same.bytes = same.bytes.saturating_add(bytes),
        None if bytes > 0 => buffers.push(Buffer { place, ..Buffer::on_host(name, bytes) }),
        None => {}
    }
}
