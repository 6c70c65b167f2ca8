//! Finds the piece sizes, and the arrays to stream, that are fastest within a budget.

use super::costing::{Allocation, Costing};
use super::{Need, Use};
use crate::backend::cpu::{Fourier, TILE};
use crate::workspace::{Extent, Pieces, Residency};

/// Smaller pieces than this are not worth their overhead...
const SMALL_PIECE: u64 = 4 << 20;
/// ...and larger ones than this share of their array save no time worth the memory.
const SLAB_SHARE: usize = 16;
const GROUP_SHARE: usize = 4;

/// The fastest allocation within the budget, or else the bytes of the smallest.
pub(super) fn fastest(
    costing: &Costing,
    needs: &[Need],
    subsets: usize,
    may_stream: bool,
) -> Result<Allocation, u64> {
    let fastest = through_fourier(costing, needs, subsets).filter(|_| !may_stream);
    let is_cramped = fastest.is_some();
    if let Some(allocation) = fastest.filter(|it| costing.bytes(it) <= costing.budget) {
        return Ok(allocation);
    }
    let mut best: Option<(f64, Allocation)> = None;
    let mut least = u64::MAX;
    for pieces in candidates(costing, subsets, may_stream) {
        let can_stream =
            |need: &Need| may_stream && matches!(need.array.extent, Extent::Whole | Extent::Subset);
        let residency = |need: &Need| Residency {
            array: need.array,
            is_16_bit: need.is_16_bit,
            is_streamed: can_stream(need),
        };
        let mut allocation =
            Allocation { residencies: needs.iter().map(residency).collect(), pieces, is_cramped };
        for residency in &mut allocation.residencies {
            residency.is_streamed &=
                residency.buffers(costing.model, &pieces).fold(0, u64::saturating_add)
                    < residency.bytes(costing.model, &pieces);
        }
        least = least.min(costing.bytes(&allocation));
        if costing.bytes(&allocation) > costing.budget {
            continue;
        }
        // What room is left goes to the arrays that are moved most often.
        let mut order: Vec<usize> = (0..needs.len()).collect();
        let moves = |index: usize| moves(costing, &needs[index], &pieces, subsets);
        order.sort_by(|&a, &b| moves(b).total_cmp(&moves(a)));
        for index in order.into_iter().filter(|_| !costing.must_stream) {
            let was_streamed = std::mem::take(&mut allocation.residencies[index].is_streamed);
            allocation.residencies[index].is_streamed =
                was_streamed && costing.bytes(&allocation) > costing.budget;
        }
        let time = delay(costing, needs, &allocation, subsets);
        if best.as_ref().is_none_or(|(best, _)| time < *best) {
            best = Some((time, allocation));
        }
    }
    best.map(|(_, allocation)| allocation).ok_or(least)
}

/// Each call transforms whole slices, so there is one slab, and a group holds a subset at least.
fn through_fourier(costing: &Costing, needs: &[Need], subsets: usize) -> Option<Allocation> {
    let Costing { model, halo, windows, .. } = *costing;
    let (subset, group) = (model.views.div_ceil(subsets), model.views.div_ceil(GROUP_SHARE));
    let group = if subsets > 1 { group.max(subset) } else { group };
    let resident =
        |&Need { array, is_16_bit, .. }| Residency { array, is_16_bit, is_streamed: false };
    let pieces = Pieces { slab: model.ny, halo, group, subset, windows, is_fourier: true };
    (costing.gpu.is_none() && Fourier::pays(model, group.min(subset))).then(|| Allocation {
        residencies: needs.iter().map(resident).collect(),
        pieces,
        is_cramped: false,
    })
}

fn candidates(
    costing: &Costing,
    subsets: usize,
    may_stream: bool,
) -> impl Iterator<Item = Pieces> + use<> {
    let Costing { model, halo, .. } = *costing;
    let subset = model.views.div_ceil(subsets);
    let filling = |unit_len: usize| (SMALL_PIECE / (4 * unit_len as u64)) as usize;
    // Every thread should have several tiles of a slab, and several views of a group.
    let (busy_slab, busy_group) =
        (4 * costing.workers * TILE * TILE / model.nx, 4 * costing.workers);
    // A CPU has no launches to pay for, so its slabs may be half as thick.
    let thinner = if costing.gpu.is_some() { 1 } else { 2 };
    let mut slab =
        ((model.ny / SLAB_SHARE).max(filling(model.plane_len())) / thinner).max(busy_slab);
    slab = slab.max(costing.request.target.least_slab(model));
    let mut group = (model.views / GROUP_SHARE).max(filling(model.view_len())).max(busy_group);
    if may_stream {
        (slab, group) = (slab.max(model.ny / 4), subset);
    }
    if costing.must_stream {
        (slab, group) = (slab.min(model.ny / 4), group.min(subset / 2));
    }
    let halved = |size: &usize| match *size {
        ..=1 => None,
        size if size >= 2 * TILE => Some(size / 2 / TILE * TILE),
        size => Some(size.next_power_of_two() / 2),
    };
    let slabs = std::iter::successors(Some(slab.next_multiple_of(TILE).clamp(1, model.ny)), halved);
    let fewer = move |size: &usize| (*size > 1).then(|| size * 3 / 4);
    let groups = std::iter::successors(Some(group.clamp(1, subset)), fewer);
    // Groups of equal size waste nothing on a short last one.
    let groups = groups.map(move |group| subset.div_ceil(subset.div_ceil(group)));
    let windows = costing.windows;
    slabs.flat_map(move |slab| {
        groups.clone().map(move |group| Pieces {
            slab: slab.max(halo),
            halo,
            group,
            subset,
            windows,
            is_fourier: false,
        })
    })
}

/// How many times a pass reads or writes the whole of an array.
fn moves(costing: &Costing, need: &Need, pieces: &Pieces, subsets: usize) -> f64 {
    let sweeps = if need.array.domain != crate::workspace::Domain::Data
        || need.array.extent == Extent::Subset
    {
        subsets
    } else {
        1
    };
    let each = match need.usage {
        Use::Idle => 0,
        Use::Read => 1,
        Use::Updated => 3,
        Use::Projected => 4 + pieces.subset.div_ceil(pieces.group),
        Use::Backprojected => 3 + costing.model.ny.div_ceil(pieces.slab),
    };
    (sweeps * each) as f64
}

/// A pass's overhead, as the bytes that could be moved to or from a store in that time.
fn delay(costing: &Costing, needs: &[Need], allocation: &Allocation, subsets: usize) -> f64 {
    /// Memory is about this much quicker than a store.
    const RESIDENT: f64 = 0.2;
    let Allocation { residencies, pieces, .. } = allocation;
    let whole = |(need, _): &(&Need, &Residency)| {
        matches!(need.array.extent, Extent::Whole | Extent::Subset)
    };
    let time = |(need, residency): (&Need, &Residency)| {
        let bytes =
            residency.bytes(costing.model, pieces) as f64 * moves(costing, need, pieces, subsets);
        if residency.is_streamed { bytes } else { bytes * RESIDENT }
    };
    // A slab thinner than a tile copies the same strips of detector for fewer voxels.
    let model = costing.model;
    let voxel_views = model.plane_len() as f64 * model.ny as f64 * model.views as f64;
    needs.iter().zip(residencies).filter(whole).map(time).sum::<f64>()
        + voxel_views / pieces.slab.min(TILE) as f64
}
