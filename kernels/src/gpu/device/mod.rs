//! The entry points.
//!
//! Every `unsafe fn` below this module has the same contract: its argument describes arrays that
//! exist, no output overlaps another array, and the grid is the one that the kernel documents.

#![allow(unsafe_op_in_unsafe_fn, reason = "one contract covers every line")]

mod back;
mod cells;
mod differences;
mod elementwise;
mod forward;
mod hardware;
mod levelled;
mod patch;
mod projection;
mod quick;
mod row_filter;
mod shared;
mod stencils;
mod thin;
mod tilted;
mod wedge;

use super::{Differences, Levelled, Map, Projection, RowFilter, Stencil, Taps};
use crate::for_each_rule;

macro_rules! entry {
    ($name:ident, $argument:ty, $thread:path) => {
        #[allow(non_snake_case, reason = "a rule's kernel has the rule's name")]
        #[unsafe(no_mangle)]
        unsafe extern "ptx-kernel" fn $name(argument: $argument) {
            $thread(&argument)
        }
    };
}

entry!(project, Projection, forward::project);
entry!(project_thin, Projection, thin::project);
entry!(project_tilted, Projection, tilted::project);
entry!(backproject, Projection, back::backproject::<false>);
entry!(backproject_cone, Projection, back::backproject::<true>);
entry!(backproject_thin, Projection, thin::backproject);
entry!(backproject_tilted, Projection, tilted::backproject);
entry!(interpolate, Levelled, levelled::interpolate);
entry!(spread, Levelled, levelled::spread);
entry!(update_z, Differences, differences::update_z);
entry!(update_z_isotropic, Stencil<crate::isotropic::Isotropic>, stencils::update_z_isotropic);
entry!(apply_mask, Stencil<u32>, stencils::apply_mask);
entry!(convolve, Stencil<Taps>, stencils::convolve);
entry!(filter_rows, RowFilter, row_filter::filter_rows);

macro_rules! rule_entry {
    ($rule:ident, $arrays:literal) => {
        entry!($rule, Map<crate::rules::$rule, $arrays>, elementwise::map);
    };
}

for_each_rule!(rule_entry);

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // SAFETY: it ends the launch with an error, and touches nothing.
    unsafe { core::arch::nvptx::trap() }
}
