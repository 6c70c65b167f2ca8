//! Any rule, over arrays of any coding.

use super::hardware::{add_to_total, divide, element, lane, place, sum_lanes};
use crate::gpu::{Array, BLOCK, ELEMENTS_PER_THREAD, Map};
use crate::rules::{Access, Rule};

impl Array {
    #[inline(always)]
    pub(super) unsafe fn get(&self, index: u32) -> f32 {
        if self.is_fixed != 0 {
            self.fixed.decode(*(self.address as *const i16).add(index as usize))
        } else if self.address != 0 {
            *(element(self.address, index.into()) as *const f32)
        } else {
            self.constant
        }
    }

    #[inline(always)]
    pub(super) unsafe fn set(&self, index: u32, value: f32) {
        if self.is_fixed != 0 {
            let stored = self.fixed.encode(value, self.first.wrapping_add(index));
            *(self.address as *mut i16).add(index as usize) = stored;
        } else if self.address != 0 {
            *(element(self.address, index.into()) as *mut f32) = value;
        }
    }
}

#[inline(always)]
pub unsafe fn map<R: Rule<N>, const N: usize>(map: &Map<R, N>) {
    let [thread, ..] = place();
    let mut index = thread / BLOCK * (BLOCK * ELEMENTS_PER_THREAD) + thread % BLOCK;
    let end = map.len.min(index + BLOCK * ELEMENTS_PER_THREAD);
    let [from, to] = map.counted;
    let mut sum = 0.0;
    while index < end {
        let mut elements = [0.0; N];
        for n in 0..N {
            let array = &map.arrays[n];
            if R::ACCESS[n] == Access::Read && array.period != 0 {
                let index = divide(array.first + index, array.period)[1];
                elements[n] = *(element(array.address, index.into()) as *const f32);
            } else if R::ACCESS[n] != Access::Write {
                elements[n] = array.get(index);
            }
        }
        let term = map.rule.apply(&mut elements);
        for n in 0..N {
            if R::ACCESS[n] != Access::Read {
                map.arrays[n].set(index, elements[n]);
            }
        }
        if to - from == map.line || (from..to).contains(&divide(index, map.line)[1]) {
            sum += term;
        }
        index += BLOCK;
    }
    if R::SUMS {
        // Single precision serves a warp's few hundred terms; only their totals need double.
        let sum = sum_lanes(sum, 1);
        if lane() == 0 {
            add_to_total(map.sum, sum.into());
        }
    }
}
