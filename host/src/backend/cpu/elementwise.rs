//! Runs a rule over arrays of any coding.

use pdfw_kernels::fixed::Fixed;
use pdfw_kernels::rules::{Access, Rule};

use super::simd::Instructions;
use super::thread_pool::ThreadPool;
use crate::backend::Counted;

/// The elements handled at a time. Their decoded copies stay in the first-level cache.
pub(super) const BLOCK: usize = 512;
/// The fewest elements in a thread's task, and the most tasks.
const TASK: usize = 64 * BLOCK;
const MOST_TASKS: usize = 256;

/// A run of one array's elements.
pub(super) enum Part<'a> {
    Floats(&'a mut [f32]),
    /// With the index of the first in the whole array.
    Fixed(&'a mut [i16], Fixed, usize),
    /// With the index of the first in them.
    Repeated(&'a [f32], usize),
    Constant(f32),
}

impl Part<'_> {
    /// Splits off the first `count` elements.
    #[inline(always)]
    pub fn take(&mut self, count: usize) -> Self {
        match self {
            Self::Floats(values) => Self::Floats(values.split_off_mut(..count).unwrap_or_default()),
            Self::Fixed(values, fixed, first) => {
                *first += count;
                Self::Fixed(
                    values.split_off_mut(..count).unwrap_or_default(),
                    *fixed,
                    *first - count,
                )
            }
            Self::Repeated(values, first) => {
                Self::Repeated(values, std::mem::replace(first, (*first + count) % values.len()))
            }
            Self::Constant(value) => Self::Constant(*value),
        }
    }

    /// The elements as numbers: themselves if they are, or else a copy in `spare`.
    #[inline(always)]
    pub fn open<'s>(&'s mut self, spare: &'s mut [f32]) -> &'s mut [f32] {
        match self {
            Self::Floats(values) => return values,
            Self::Fixed(values, fixed, _) => {
                spare.iter_mut().zip(&**values).for_each(|(to, from)| *to = fixed.decode(*from));
            }
            Self::Repeated(values, first) => {
                let (head, rest) = spare.split_at_mut(spare.len().min(values.len() - *first));
                head.copy_from_slice(&values[*first..][..head.len()]);
                rest.chunks_mut(values.len())
                    .for_each(|to| to.copy_from_slice(&values[..to.len()]));
            }
            Self::Constant(value) => spare.fill(*value),
        }
        spare
    }

    /// Keeps the changes made since [`open`](Self::open).
    #[inline(always)]
    pub fn close(&mut self, spare: &[f32]) {
        if let Self::Fixed(values, fixed, first) = self {
            for (index, (to, from)) in values.iter_mut().zip(spare).enumerate() {
                *to = fixed.encode(*from, (*first as u32).wrapping_add(index as u32));
            }
        }
    }
}

/// Applies the rule to `len` elements of each part.
pub(super) fn map<R: Rule<N>, const N: usize>(
    pool: &ThreadPool,
    instructions: Instructions,
    rule: &R,
    parts: [Part; N],
    len: usize,
    counted: Counted,
) -> f64 {
    // The tasks depend on the length alone, so the sum does not depend on the threads.
    let each = len.div_ceil(MOST_TASKS).next_multiple_of(BLOCK).max(TASK);
    let (mut rest, mut sums) = (Run { instructions, parts, start: 0, len }, [0.0; MOST_TASKS]);
    let sums = &mut sums[..len.div_ceil(each)];
    let tasks = sums.iter_mut().map(move |sum| (rest.take(rest.len.min(each)), sum));
    pool.share_simply(len, tasks, &|(run, sum)| *sum = run.apply(rule, counted));
    sums.iter().fold(0.0, |total, sum| total + sum)
}

struct Run<'a, const N: usize> {
    instructions: Instructions,
    parts: [Part<'a>; N],
    start: usize,
    len: usize,
}

impl<const N: usize> Run<'_, N> {
    fn take(&mut self, len: usize) -> Self {
        let head = Self {
            instructions: self.instructions,
            parts: self.parts.each_mut().map(|part| part.take(len)),
            start: self.start,
            len,
        };
        self.start += len;
        self.len -= len;
        head
    }

    fn apply<R: Rule<N>>(mut self, rule: &R, counted: Counted) -> f64 {
        let mut spares = [[0.0; BLOCK]; N];
        let mut terms = [0.0; BLOCK];
        let mut sum = 0.0;
        while self.len > 0 {
            let Run { mut parts, start, len, .. } = self.take(self.len.min(BLOCK));
            let mut arrays: [&mut [f32]; N] = std::array::from_fn(|_| Default::default());
            for ((array, part), spare) in arrays.iter_mut().zip(&mut parts).zip(&mut spares) {
                *array = part.open(&mut spare[..len]);
            }
            self.instructions.autovectorised(
                #[inline(always)]
                || apply_to_block(*rule, arrays, &mut terms[..len]),
            );
            for ((part, spare), access) in parts.iter_mut().zip(&spares).zip(R::ACCESS) {
                if access != Access::Read {
                    part.close(spare);
                }
            }
            if R::SUMS {
                sum += total(&terms[..len], start, counted);
            }
        }
        sum
    }
}

#[inline(always)]
fn apply_to_block<R: Rule<N>, const N: usize>(rule: R, arrays: [&mut [f32]; N], terms: &mut [f32]) {
    let len = terms.len();
    // Plain indices and equal lengths let the compiler vectorise the loop.
    assert!(arrays.iter().all(|array| array.len() == len));
    for index in 0..len {
        let mut elements = [0.0; N];
        for array in 0..N {
            elements[array] = arrays[array][index];
        }
        let value = rule.apply(&mut elements);
        for array in 0..N {
            if R::ACCESS[array] != Access::Read {
                arrays[array][index] = elements[array];
            }
        }
        if R::SUMS {
            terms[index] = value;
        }
    }
}

fn total(terms: &[f32], first: usize, Counted { line, start, end }: Counted) -> f64 {
    if end - start < line {
        let counts = |index: &usize| (start..end).contains(&((first + index) % line));
        return (0..terms.len()).filter(counts).map(|index| f64::from(terms[index])).sum();
    }
    let (whole, rest) = terms.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for chunk in whole {
        sums.iter_mut().zip(chunk).for_each(|(sum, term)| *sum += f64::from(*term));
    }
    sums.into_iter().chain(rest.iter().map(|term| f64::from(*term))).sum()
}
