//! The solver as users see it: what it takes, checks and reports.

mod arrays;
mod blocks;
mod core;
mod display;
mod filter;
mod flux;
mod front;
mod history;
mod known;
mod linear;
mod open;
mod pointwise;
mod solver;
mod staging;

pub use arrays::zeros;
pub use solver::Solver;
