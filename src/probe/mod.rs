//! What the project's benchmarks need from inside the library. This is no stable interface: any release may change it.

mod machine;
mod passes;
mod tuning;

pub use machine::{Stream, multiply_adds};
pub use passes::{Anatomy, Pass, Probe};
pub use tuning::set_over_relaxation;

pub use crate::constant::OverRelaxation;
