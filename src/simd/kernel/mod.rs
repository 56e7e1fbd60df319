//! Every hot loop. Each is a safe method of [`Simd`](super::Simd).

mod ahead;
mod arrays;
mod ceiling;
mod colouring;
mod direct;
mod form;
mod lines;
mod links;
mod mix;
mod pointwise;
mod stencil;
mod table;
mod taps;
mod transfer;
mod tridiagonal;
mod update;

pub use ahead::Ahead;
pub use arrays::{Arrays, Writer};
pub use direct::DirectOperands;
pub use lines::{Bundle, Ends};
pub use links::Links;
pub use mix::{Mixture, Share};
pub use pointwise::{Affine, Tally};
pub use stencil::{Operands, Step};
pub use table::{Content, RowBounds, Table};
pub use tridiagonal::Lines;
