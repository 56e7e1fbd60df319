//! The solver as users see it: what it takes, checks and reports.

mod arrays;
mod core;
mod display;
mod filter;
mod flux;
mod history;
mod known;
mod linear;
mod open;
mod pointwise;
mod solver;
mod staging;

pub use arrays::zeros;
pub use solver::Solver;
