//! The outer iterations for variable coefficients, over the tiled levels of [`cycle`](crate::cycle).

mod cg;
mod engine;
mod finest;
mod fmg;
mod ir;
mod linear;
mod monitor;
mod regions;
mod run;

pub use engine::Engine;

use crate::{Progress, Report, Status};
