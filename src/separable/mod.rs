//! The cycle for constant coefficients on a grid with a stretched axis, as in a channel.
//!
//! The operator is then a sum of tensor products of three [`Chain`]s, with `M` for their diagonal masses:
//!
//! ```text
//! A = K₀ ⊗ M₁ ⊗ M₂  +  M₀ ⊗ K₁ ⊗ M₂  +  M₀ ⊗ M₁ ⊗ K₂
//! ```
//!
//! Relaxation solves whole lines along the middle axis, however it is stretched, so that axis is never coarsened. Each level
//! halves one of the other two. Its `K` is the Galerkin product, and so is its `M`, lumped to the diagonal. So every level
//! has 7 points, and no weights but those of its chains and the pivots of its few kinds of line.

mod chain;
mod hierarchy;
mod kernels;
mod level;
mod tables;

pub use chain::Link;
pub use hierarchy::{Hierarchy, Natural};
