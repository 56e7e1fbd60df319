//! Every hot loop. Each is a safe method of [`Simd`](super::Simd).

mod ahead;
mod colouring;
mod form;
mod pointwise;
mod stencil;
mod table;
mod transfer;

pub use ahead::Ahead;
pub use pointwise::{Affine, Tally};
pub use stencil::{Operands, Step};
pub use table::{Content, RowBounds, Table};
