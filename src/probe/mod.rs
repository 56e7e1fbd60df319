//! What the project's benchmarks and tests need from inside the library. This is no stable interface: any release may change it.

mod constant;
mod direct;
mod galerkin;
mod insides;
mod machine;
mod medium;
mod passes;
mod ranks;

pub use galerkin::coarse_defects;
pub use insides::{fill_scratch, scratch_bytes, set_over_relaxation, sharing, take_room_away, understatement};
pub use machine::{Stream, multiply_adds};
pub use passes::{Anatomy, Pass, Probe};
pub use ranks::{check_fits, solver_on, specimen_on};

pub use crate::comm::{Portions, Transport};
pub use crate::constant::OverRelaxation;
