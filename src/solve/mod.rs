//! The solver as users see it: what it takes, checks and reports.

mod arrays;
mod core;
mod display;
mod flux;
mod history;
mod known;
mod linear;
mod pointwise;
mod solver;

pub use arrays::zeros;
pub use solver::Solver;
