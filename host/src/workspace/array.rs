//! The names of arrays, and the residency of each.

use pdfw_kernels::mask::VOXELS_PER_WORD;

use super::exchange;
use crate::backend::Model;

/// What an array is indexed by. Its units are the planes of the image, or the views of the data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Domain {
    Image,
    Data,
    /// The image's planes, with one bit for each voxel.
    Mask,
}

impl Domain {
    pub fn units(self, model: &Model) -> usize {
        if self == Self::Data { model.views } else { model.ny }
    }

    pub fn unit_len(self, model: &Model) -> usize {
        match self {
            Self::Image => model.plane_len(),
            Self::Data => model.view_len(),
            Self::Mask => model.plane_len().div_ceil(VOXELS_PER_WORD as usize),
        }
    }
}

/// How much of its domain an array holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Extent {
    Whole,
    /// The views of one subset: see [`Workspace::move_to`](super::Workspace::move_to).
    Subset,
    /// The slab or group last written to it.
    Piece,
    /// The plane last written to it.
    Plane,
    /// The planes last written to it, which are no more than the regulariser reaches.
    Halo,
    /// One plane, which stands for all of them. Rules only read it.
    Repeated,
    /// None: it reads as this value, and forgets what is written.
    Constant(f32),
}

/// The name of an array.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Array {
    pub name: &'static str,
    /// Tells apart the arrays of one name.
    pub number: usize,
    pub domain: Domain,
    pub extent: Extent,
}

impl Array {
    pub const fn image(name: &'static str, extent: Extent) -> Self {
        Self { name, number: 0, domain: Domain::Image, extent }
    }

    pub const fn data(name: &'static str, extent: Extent) -> Self {
        Self { name, number: 0, domain: Domain::Data, extent }
    }

    pub const fn mask(name: &'static str) -> Self {
        Self { name, number: 0, domain: Domain::Mask, extent: Extent::Whole }
    }

    pub const fn constant(value: f32) -> Self {
        Self::image("constant", Extent::Constant(value))
    }

    pub const fn numbered(self, number: usize) -> Self {
        Self { number, ..self }
    }
}

/// The sizes of the pieces that the work is done in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Pieces {
    /// The planes in a slab.
    pub slab: usize,
    /// The planes that the regulariser reads beyond each end of a slab.
    pub halo: usize,
    /// The views in a group.
    pub group: usize,
    /// The views in the largest subset.
    pub subset: usize,
    /// The buffers that each streamed array takes turns in. With two, copies overlap the kernels.
    pub windows: usize,
    /// Whether the one slab is projected through the Fourier plane.
    pub is_fourier: bool,
}

impl Pieces {
    /// The units in a slab or in a group.
    pub fn of(&self, domain: Domain) -> usize {
        if domain == Domain::Data { self.group } else { self.slab }
    }

    /// The planes that go to or from a file at a time.
    pub fn transferred_planes(&self) -> usize {
        self.slab.div_ceil(4).min(8)
    }

    /// The elements in the host's buffer for such planes, or for a view and its weights.
    pub fn transfer_len(&self, model: &Model) -> usize {
        let exchanges =
            model.share.as_ref().map(|share| exchange::transfer_len(model, share, self));
        let planes = self.transferred_planes() * model.plane_len();
        planes.max(2 * model.view_len()).max(exchanges.unwrap_or(0))
    }
}

/// How an array is kept: in how many bits, and whether it is resident or streamed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Residency {
    pub array: Array,
    pub is_16_bit: bool,
    /// Whether it lies in a backing store (a scratch file, or the host's memory for a GPU), and
    /// only a window of it is on the device at a time.
    pub is_streamed: bool,
}

impl Residency {
    pub fn unit_bytes(&self, model: &Model) -> u64 {
        self.array.domain.unit_len(model) as u64 * if self.is_16_bit { 2 } else { 4 }
    }

    /// The bytes of all its elements.
    pub fn bytes(&self, model: &Model, pieces: &Pieces) -> u64 {
        let units = match self.array.extent {
            Extent::Whole => self.array.domain.units(model),
            Extent::Subset => pieces.subset,
            Extent::Piece => self.piece_units(model, pieces),
            Extent::Plane | Extent::Repeated => 1,
            Extent::Halo => pieces.halo.clamp(1, model.ny),
            Extent::Constant(_) => 0,
        };
        self.unit_bytes(model).saturating_mul(units as u64)
    }

    /// The bytes of each of its buffers.
    pub fn buffers(&self, model: &Model, pieces: &Pieces) -> impl Iterator<Item = u64> + use<> {
        if self.is_streamed {
            std::iter::repeat_n(
                self.unit_bytes(model).saturating_mul(self.piece_units(model, pieces) as u64),
                pieces.windows,
            )
        } else {
            std::iter::repeat_n(self.bytes(model, pieces), 1)
        }
    }

    fn piece_units(&self, model: &Model, pieces: &Pieces) -> usize {
        match self.array.domain {
            Domain::Image => (pieces.slab + 2 * pieces.halo).min(model.ny),
            Domain::Data => pieces.group,
            Domain::Mask => pieces.slab.min(model.ny),
        }
    }
}
