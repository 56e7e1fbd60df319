//! The hot loops of variable coefficients. Each is a safe method of [`Simd`](super::Simd).

mod ahead;
mod arrays;
mod ceiling;
mod lines;
mod links;
mod mix;
mod pointwise;
mod tridiagonal;

pub use ahead::Ahead;
pub use arrays::{Arrays, Writer};
pub use lines::{Bundle, Ends};
pub use links::{Links, Operands, Step};
pub use mix::{Mixture, Share};
pub use pointwise::{Affine, Tally};
pub use tridiagonal::Lines;
