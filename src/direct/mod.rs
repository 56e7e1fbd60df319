//! Exact solvers of a level: fast diagonalisation for a separable operator, and Cholesky factors for any.

mod chain;
mod cholesky;
mod coarsest;
mod cost;
mod course;
mod dense;
mod diagonal;
mod dissection;
mod fourier;
mod hierarchy;
mod kernels;
mod line;
mod modes;
mod ranks;
mod spectrum;
mod strips;
mod table;
mod transform;
mod waves;
mod worker;

pub use cholesky::{Cholesky, Digits, Entry, Symmetric};
pub use coarsest::Coarsest;
pub use dense::Dense;
pub use dissection::dissect;
pub use hierarchy::Hierarchy;
pub use kernels::Update;
