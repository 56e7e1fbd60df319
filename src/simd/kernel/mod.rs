//! Every hot loop. Each is a safe method of [`Simd`](super::Simd).

mod pointwise;
mod stencil;
mod table;
mod transfer;

pub use pointwise::{Affine, Tally};
pub use stencil::{Colour, Operands, Task};
pub use table::{Content, RowBounds, Table};
