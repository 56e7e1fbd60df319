//! The solver as users see it: what it takes, checks and reports.

mod arrays;
mod display;
mod engine;
mod flux;
mod known;
mod linear;
mod pointwise;
mod report;
mod solver;
mod warning;

pub use arrays::zeros;
pub(crate) use engine::Engine;
pub use report::{LevelInfo, Progress, Report, Status};
pub(crate) use solver::Guess;
pub use solver::Solver;
pub use warning::Warning;
