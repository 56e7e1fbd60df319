//! The hot loops of fast diagonalisation. A matrix here has its rows side by side in memory.
#![allow(unsafe_code)]

mod butterflies;
mod compact;
mod complex;
mod equations;
mod fold;
mod fourier;
mod lines;
mod product;
mod rows;
mod source;
mod sum;
mod weights;

pub use butterflies::{Butterflies, radices};
pub use equations::{Coefficients, Equations, spare_values};
pub use fold::{LEAST_FOLDED, fold_columns, fold_rows};
pub use fourier::{Fourier, Map, scratch_for_fourier};
pub use lines::{Factor, Lines, scratch_for_lines};
pub use product::{ALIGNMENT, Product};
pub use source::{Load, Loading};
pub use sum::Update;
pub use weights::Weights;

/// Whether the points or the modes of an axis run along the rows of a matrix, or down its columns.
#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Along,
    Down,
}
