//! What one GPU thread does. The mathematics is the rest of this crate's; here are only the loops
//! around it, and the arguments that the host passes.
//!
//! After changing anything in this crate, run `cargo ptx`.

mod arguments;
#[cfg(target_arch = "nvptx64")]
mod device;

pub use arguments::*;
