//! The hot loops of the levels with weights at every point.
//!
//! A level describes its work as a list of [`Stage`]s, and [`Pass::run`] does it. The `fill` functions make the weights
//! that those read. The loops themselves are safe code on rows. The only `unsafe` is in handing the rows of vectors to the
//! threads.
#![allow(unsafe_code)]

mod cube;
mod diagonal;
mod interpolation;
mod lines;
mod pass;
mod prefetch_plan;
mod product;
mod reader;
mod row;
mod shared;
mod split;
mod stage;
mod star;
mod transfer;
mod visit;
mod workers;

pub use diagonal::{DOMINANT, fill_inverse_diagonal};
pub use interpolation::fill_interpolation;
pub use lines::fill_inverse_pivots;
pub use pass::{Below, Pass};
pub use product::{fill_product, scratch_rows};
pub use split::{rounded_to_half, split_weights};
pub use stage::{MOST_STAGES, Stage};
pub use workers::Workers;
