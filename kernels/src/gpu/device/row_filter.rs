//! The filter along detector rows. It is a direct convolution, which needs no working memory.

use core::array::from_fn;

use super::hardware::{advance, divide, element, fetch, fetch_four, place, put};
use crate::Real;
use crate::gpu::{COLUMNS_PER_THREAD, RowFilter};

const GROUP: usize = COLUMNS_PER_THREAD as usize;

/// A thread takes a group of inputs at a time. Two groups of taps link those to all its outputs.
#[inline(always)]
pub unsafe fn filter_rows(filter: &RowFilter) {
    let ([within, view, _], RowFilter { columns, rows, .. }) = (place(), *filter);
    let [group, row] = divide(within, rows);
    let first = group * COLUMNS_PER_THREAD;
    if first >= columns {
        return;
    }
    let start = i64::from(view) * i64::from(columns * rows) + i64::from(row);
    let pixel = |array: u64, column: u32| advance(element(array, start), (column * rows) as i32, 4);
    let further = |pixel: u64, columns: usize| advance(pixel, rows as i32, 4 * columns as i32);
    let taps = |lag: i32| -> [f32; GROUP] {
        let address = advance(filter.taps, lag, 4);
        bytemuck::cast::<[_; GROUP / 4], _>(from_fn(|four| fetch_four(address, 4 * four as i64)))
    };

    let (mut sums, mut higher, mut column) = ([0.0; GROUP], taps(first as i32), 0);
    while column < columns {
        let lower = taps(first as i32 - (column + COLUMNS_PER_THREAD) as i32);
        let (inputs, left) = (pixel(filter.input, column), (columns - column) as usize);
        let input = |n: usize| fetch(further(inputs, n), 0);
        let values: [f32; GROUP] = if left >= GROUP {
            from_fn(input)
        } else {
            from_fn(|n| if n < left { input(n) } else { 0.0 })
        };
        for n in 0..GROUP {
            let tap = |m: usize| if m >= n { higher[m - n] } else { lower[GROUP + m - n] };
            sums = from_fn(|m| tap(m).fma(values[n], sums[m]));
        }
        (higher, column) = (lower, column + COLUMNS_PER_THREAD);
    }
    let outputs = pixel(filter.output, first);
    for m in 0..GROUP {
        if first + (m as u32) < columns {
            put(further(outputs, m), 0, sums[m], false);
        }
    }
}
