//! The solver as users see it: what it takes, checks and reports.

mod arrays;
mod display;
mod engine;
mod flux;
mod known;
mod linear;
mod pointwise;
mod solver;

pub use arrays::zeros;
pub(crate) use engine::Engine;
pub(crate) use solver::Guess;
pub use solver::Solver;
