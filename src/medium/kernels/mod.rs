//! The hot loops of a medium's levels.
//!
//! `dispatch.rs` picks the kernel for a stage. The `fill` functions make the weights that those read.

mod coupled;
mod cube;
mod diagonal;
mod dispatch;
mod interpolation;
mod lines;
mod prefetch_plan;
mod product;
mod reader;
mod rounding;
mod star;
mod star_stages;
mod step;
mod transfer;

pub use diagonal::{DOMINANT, fill_inverse_diagonal};
pub use interpolation::fill_interpolation;
pub use lines::fill_inverse_pivots;
pub use product::{fill_product, scratch_rows};
pub use rounding::{fill_rounded, rounded_to_half};
pub use step::Step;
