//! Exact solvers of a level.

mod cholesky;
mod dissection;

pub use cholesky::{Cholesky, Digits, Entry, Symmetric};
pub use dissection::dissect;
