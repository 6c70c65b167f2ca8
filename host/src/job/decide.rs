//! Settles the volume, the method and the memory, before anything large is allocated.

use super::checkpoint::{self, Identity, Saved};
use super::load::Selection;
use super::region::{Object, Region, output_grid};
use super::setup::Setup;
use super::volumes::Source;
use super::{Job, scan_buffers};
use crate::backend::{Model, Target};
use crate::error::{Result, ensure};
use crate::formats::ArrayWriter;
use crate::geometry::Grid;
use crate::options::{Algorithm, Layout, Options, Schedule, Start};
use crate::plan::Buffer;
use crate::ranks::Ranks;
use crate::scan::Scan;
use crate::solver::arrays::{B, GROUP, SLAB, W};
use crate::solver::{self, Transform};
use crate::workspace::{Home, Pieces};

/// From the most memory to the least.
const LAYOUTS: [Layout; 4] = [Layout::Resident, Layout::Lean, Layout::Compact, Layout::Streamed];

/// Whether the job is about to run, or is only planned.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Intent {
    Plan,
    Run,
}

/// Where the volume goes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Destination {
    Memory,
    File,
}

/// A job with its volume, its method and its memory decided.
pub(super) struct Decided {
    pub scan: Scan,
    pub target: Target,
    pub region: Region,
    pub object: Option<Object>,
    pub setup: Setup,
    pub start: Option<Source>,
    pub reference: Option<Source>,
    pub identity: Identity,
    /// The checkpoint to resume.
    pub saved: Option<Saved>,
}

impl Job<'_> {
    pub(super) fn decide(&self, intent: Intent, destination: Destination) -> Result<Decided> {
        let (options, ranks) = (&self.options, Ranks::world());
        options.check()?;
        if let unused @ [_, ..] = &options.unused()[..] {
            log::warn!("this --algorithm makes no use of {}", unused.join(", "));
        }
        let target = Target::choose(&options.resources)?;
        let (scan, has_pixels) = self.calibrated_scan(intent)?;
        let views = options.views.pick(scan.geometry().views.len())?;
        let (region, object) = self.region(&scan, &views, has_pixels, intent)?;
        let (fitted, rows) = (views.len(), 0..scan.geometry().rows);
        let selection = Selection::new(&scan, views, rows, region.solved)?;

        let transform = Transform::new(options, &region.solved)?;
        let identity =
            Identity::new(options, &selection.geometry, &region.solved, &transform, ranks.count);
        let resumed = options.checkpoint.as_deref().filter(|_| options.resume);
        let saved = resumed.map(|path| Saved::find(path, ranks, &identity)).transpose()?;
        let layouts = match &saved {
            Some(saved) => self.layouts_to_resume(saved, &transform, fitted)?,
            None => LAYOUTS.into(),
        };

        let open = |start: &Start| Source::open(start, &region.output, scan.axes());
        let start = if saved.is_none() { open(&options.init)? } else { None };
        let reference = open(&options.reference.clone().map_or(Start::Zero, Start::File))?;
        let reading = start.iter().chain(&reference).map(Source::buffer_bytes).sum();
        let mut extras = self.extras(&scan, &region.output, reading, destination);
        if self.iterates() && options.lambda.is_none() {
            let bytes = self.least_for_lambda(&selection.model, &transform);
            extras.push(Buffer::before_arrays("choosing λ, beyond the arrays", bytes));
        }
        let ghosts = if self.iterates() { transform.ghosts() } else { 0 };
        let selection = selection.shared(ranks, ghosts)?;
        let setup = Setup::new(&scan, selection, fitted, (options, &layouts), &target, extras)?;
        Ok(Decided { scan, target, region, object, setup, start, reference, identity, saved })
    }

    fn iterates(&self) -> bool {
        self.options.algorithm != Algorithm::Fbp
    }

    fn pads(&self) -> bool {
        self.iterates() && (self.options.pad || self.scan.grid().is_none())
    }

    /// With whether its pixels can be read. A plan does without them where it can, or must.
    fn calibrated_scan(&self, intent: Intent) -> Result<(Scan, bool)> {
        let scan = &self.scan;
        if intent == Intent::Run || self.pads() || scan.grid().is_none() || self.options.resume {
            match scan.frames().and(scan.calibrated()) {
                Ok(calibrated) => return Ok((calibrated, true)),
                Err(error) if intent == Intent::Run => return Err(error),
                Err(_) => {}
            }
        }
        Ok((scan.clone(), false))
    }

    fn region(
        &self,
        scan: &Scan,
        views: &[usize],
        has_pixels: bool,
        intent: Intent,
    ) -> Result<(Region, Option<Object>)> {
        let output = output_grid(scan)?;
        let object = (self.iterates() && (intent == Intent::Run || self.pads()))
            .then(|| Object::survey(scan, views, has_pixels))
            .transpose()?;
        let region = match &object {
            Some(object) if self.pads() => Region::around(output, object, scan.geometry())?,
            _ => Region::exactly(output),
        };
        Ok((region, object))
    }

    /// Those in which the method has the form that was saved, whatever is free today.
    fn layouts_to_resume(
        &self,
        saved: &Saved,
        transform: &Transform,
        views: usize,
    ) -> Result<Vec<Layout>> {
        let (options, path) = (&self.options, saved.path.display());
        let done = saved.header.run.iterations;
        ensure!(
            options.iterations.is_none_or(|wanted| wanted >= done),
            "{path}: this checkpoint has already had {done} iterations; ask for as many or more"
        );
        let suits = |layout: &Layout| {
            solver::method(options, transform, *layout)
                .is_some_and(|method| saved.suits(&*method, views))
        };
        let layouts: Vec<Layout> = LAYOUTS.into_iter().filter(suits).collect();
        let asked = options.resources.layout;
        ensure!(
            layouts.iter().any(|&layout| asked == Layout::Auto || asked == layout),
            "{path}: this checkpoint holds other arrays than the method keeps here; leave out \
             --layout, and use the pdfw that wrote it"
        );
        Ok(layouts)
    }

    /// λ's trials run the default schedule, whatever the method. This is enough for its thinnest
    /// windows even if the sample is the whole scan, so that no budget is named that fails later.
    fn least_for_lambda(&self, model: &Model, transform: &Transform) -> u64 {
        let trial = Options {
            algorithm: Algorithm::Pdfw,
            schedule: Schedule::Auto,
            ..self.options.clone()
        };
        let method = solver::method(&trial, transform, Layout::Streamed);
        let needs = method.into_iter().flat_map(|method| method.needs()).chain(transform.needs());
        let halo = transform.halo();
        let pieces = Pieces { slab: halo.max(1), halo, group: 1, subset: 1, windows: 1 };
        let window =
            |array| Home { array, is_16_bit: false, is_streamed: true }.buffers(model, &pieces);
        let arrays = needs.map(|need| need.array).chain([B, W, SLAB, GROUP]);
        arrays.flat_map(window).sum::<u64>() + 4 * pieces.transfer_len(model) as u64
    }

    /// What the host holds besides the workspace.
    fn extras(&self, scan: &Scan, output: &Grid, reading: u64, to: Destination) -> Vec<Buffer> {
        let [nz, ny, nx] = output.shape().map(|count| count as u64);
        let (volume, pictures) = (4 * nx * ny * nz, 24 * (nx * ny + nz * (nx + ny)));
        let extras = [
            (true, "reading volumes", reading),
            (matches!(self.options.init, Start::Array(_)), "the starting volume", volume),
            (self.wants_preview, "pictures", pictures + crate::report::PAGE_BYTES),
            (self.options.checkpoint.is_some(), "checkpoints", checkpoint::BUFFER_BYTES),
            (to == Destination::Memory, "the result", volume),
            (to == Destination::File, "writing", ArrayWriter::BUFFER_BYTES),
        ];
        let needed = extras.into_iter().filter(|extra| extra.0);
        let needed = needed.map(|(_, name, bytes)| Buffer::on_host(name, bytes));
        scan_buffers(scan).into_iter().chain(needed).collect()
    }
}
