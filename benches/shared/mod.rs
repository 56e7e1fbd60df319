//! What the benchmarks share with the `roofline` and `figures` examples.
#![allow(dead_code, reason = "each tool uses a part")]

pub mod case;
pub mod passes;
pub mod timing;
