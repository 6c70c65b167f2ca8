//! The plan, as users see it.

use std::fmt::{self, Display};

use clap::ValueEnum;
use serde::Serialize;

use super::Layout;
use crate::bytes::Bytes;

/// Every large buffer of a job, and the peak that they add up to.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Plan {
    /// The processor that computes, as `--device` names it.
    pub device: String,
    /// The processes that share the work. All sizes in bytes are the most that one of them takes.
    pub ranks: usize,
    /// How the arrays are kept.
    pub layout: Layout,
    /// The parts along z that are solved one after another, each in the memory that is listed.
    pub parts: usize,
    /// Why that layout was chosen, as a phrase for people to read.
    pub reason: String,
    /// The voxels that are solved for along z, y and x, including any that are cropped on output.
    pub solved_shape: [usize; 3],
    /// The views, rows and columns that are used.
    pub data_shape: [usize; 3],
    /// The planes of constant y that are worked on at a time.
    pub slab_planes: usize,
    /// The views that are worked on at a time.
    pub group_views: usize,
    /// The peak resident memory of the process.
    pub host_bytes: u64,
    /// The memory allocated on a GPU; 0 on the CPU.
    pub device_bytes: u64,
    /// The disk space taken by scratch files.
    pub scratch_bytes: u64,
    /// Every buffer that these three totals are made of.
    pub buffers: Vec<Buffer>,
    /// How long the job will take, if [`Job::forecast`](crate::Job::forecast) could tell.
    #[serde(flatten)]
    pub forecast: Option<Forecast>,
}

/// The time of a job on this machine, from a short probe. It displays as a sentence.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Forecast {
    /// Of the whole job, with its scratch files in the system's cache.
    pub seconds: f64,
    /// Of filtered back projection in its place.
    pub fbp_seconds: f64,
    /// The passes that it reckons with: those asked for, or those that such scans usually take.
    pub iterations: Option<usize>,
}

impl Display for Forecast {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rounded = |seconds: f64| match seconds {
            ..10.0 => format!("{seconds:.2} seconds"),
            ..300.0 => format!("{seconds:.0} seconds"),
            ..18000.0 => format!("{:.0} minutes", seconds / 60.0),
            _ => format!("{:.0} hours", seconds / 3600.0),
        };
        write!(f, "The whole run would take roughly {} here", rounded(self.seconds))?;
        let Some(count) = self.iterations else { return Ok(()) };
        write!(f, ", with {count} iterations; --algorithm fbp, {}", rounded(self.fbp_seconds))
    }
}

/// One line of a [`Plan`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Buffer {
    /// What it holds.
    pub name: String,
    /// Its size in bytes.
    pub bytes: u64,
    /// Where it is.
    pub place: Place,
    #[serde(skip)]
    pub(crate) is_freed_first: bool,
}

/// Where a [`Buffer`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Place {
    /// In the computer's main memory.
    Host,
    /// On a GPU.
    Device,
    /// In a scratch file.
    Scratch,
}

impl Buffer {
    pub(crate) fn on_host(name: &str, bytes: u64) -> Self {
        Self { name: name.into(), bytes, place: Place::Host, is_freed_first: false }
    }

    /// One that is on the host if room is left there, and otherwise in a scratch file.
    pub(crate) fn spilling(name: &str, bytes: u64) -> Self {
        Self { place: Place::Scratch, ..Self::on_host(name, bytes) }
    }

    /// One that is freed before the arrays are allocated.
    pub(crate) fn before_arrays(name: &str, bytes: u64) -> Self {
        Self { is_freed_first: true, ..Self::on_host(name, bytes) }
    }
}

pub(super) fn total(buffers: &[Buffer], place: Place) -> u64 {
    let there = buffers.iter().filter(|buffer| buffer.place == place);
    there.fold(0, |sum, buffer| sum.saturating_add(buffer.bytes))
}

pub(super) fn name(layout: Layout) -> String {
    layout.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

impl Plan {
    /// The sizes and the layout, in two lines.
    pub(crate) fn outline(&self) -> String {
        let ([nz, ny, nx], [views, rows, columns]) = (self.solved_shape, self.data_shape);
        let peak = Bytes(if self.device_bytes > 0 { self.device_bytes } else { self.host_bytes });
        let each = if self.ranks > 1 {
            format!(" in each of {} ranks", self.ranks)
        } else {
            String::new()
        };
        format!(
            "{nx} × {ny} × {nz} voxels from {views} views of {columns} × {rows} pixels\n\
             {peak} on {}{each}, layout {}: {}",
            self.device,
            name(self.layout),
            self.reason
        )
    }
}

impl Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.outline())?;
        writeln!(
            f,
            "in slabs of {} planes and groups of {} views",
            self.slab_planes, self.group_views
        )?;
        let places = [
            (Place::Device, "peak on the GPU"),
            (Place::Host, "peak on the host"),
            (Place::Scratch, "scratch files"),
        ];
        for (place, title) in
            places.into_iter().filter(|(place, _)| total(&self.buffers, *place) > 0)
        {
            writeln!(f)?;
            for buffer in self.buffers.iter().filter(|buffer| buffer.place == place) {
                writeln!(f, "  {:<34}{:>10}", buffer.name, Bytes(buffer.bytes))?;
            }
            writeln!(f, "{title:<36}{:>10}", Bytes(total(&self.buffers, place)))?;
        }
        self.forecast.iter().try_for_each(|forecast| writeln!(f, "\n{forecast}"))
    }
}
