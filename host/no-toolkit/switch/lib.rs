//! The published `cust`.

pub use cust::*;
