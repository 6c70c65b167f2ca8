//! Ordered subsets of the views.

use crate::workspace::Units;

/// Subset s has every `count`-th view from view s on. The data are stored subset by subset, so
/// that each is one run of views.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Subsets {
    views: usize,
    pub count: usize,
}

impl Subsets {
    pub fn new(views: usize, count: usize) -> Self {
        Self { views, count: count.clamp(1, views) }
    }

    /// Those of the default schedule. The regulariser takes a step with each, and needs many. But
    /// each costs a sweep through the images, which takes about as long as ten views.
    pub fn usual(views: usize, most: usize) -> Self {
        const VIEWS_PER_SUBSET: usize = 6;
        Self::new(views, (views / VIEWS_PER_SUBSET).min(most))
    }

    /// The views in the order that they are stored in.
    pub fn arrange(&self, views: &[usize]) -> Vec<usize> {
        (0..self.count)
            .flat_map(|subset| views[subset..].iter().step_by(self.count))
            .copied()
            .collect()
    }

    /// Where a subset is stored.
    pub fn stored(&self, subset: usize) -> Units {
        let first = |subset: usize| {
            subset * (self.views / self.count) + subset.min(self.views % self.count)
        };
        first(subset)..first(subset + 1)
    }

    /// The subsets in an order in which each lies far from the ones just before it.
    pub fn spread(&self) -> impl Iterator<Item = Units> + use<> {
        let (subsets, bits) = (*self, self.count.next_power_of_two().trailing_zeros());
        let reversed =
            move |index: usize| index.reverse_bits().checked_shr(usize::BITS - bits).unwrap_or(0);
        (0..1 << bits)
            .map(reversed)
            .filter(move |subset| *subset < subsets.count)
            .map(move |subset| subsets.stored(subset))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_view_is_in_one_subset() {
        let subsets = Subsets::new(8, 3);
        let stored = subsets.arrange(&[10, 11, 12, 13, 14, 15, 16, 17]);
        let visited: Vec<_> = subsets.spread().map(|views| &stored[views]).collect();
        assert_eq!(visited, [&[10, 13, 16][..], &[12, 15], &[11, 14, 17]]);
    }
}
