//! The solver: iterative refinement, conjugate gradients and full multigrid, when they stop, and what they report.

mod arrays;
mod cg;
mod conserve;
mod display;
mod engine;
mod finest;
mod fmg;
mod ir;
mod linear;
mod monitor;
mod regions;
mod report;
mod run;
mod solver;

pub use arrays::zeros;
pub use report::{Progress, Report, Status};
pub use solver::Solver;
