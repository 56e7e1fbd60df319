//! Galerkin coarsening without matrices. This module serves the `stencilmg` crate, and is no stable interface.
//!
//! A constant-coefficient operator, weighted by volume, is a sum of tensor products of band matrices, one for each
//! axis and order of difference. Interpolation is a tensor product too, so `PᵀAP` is the same sum over the bands' own
//! Galerkin products: see [`Tensor`]. A varying operator has weights at every point: see [`Product`].

mod band;
mod definite;
mod double;
mod knots;
mod lift;
mod product;
mod recipe;
mod selection;
mod shares;
mod sheets;
mod tensor;

pub use band::{Band, Classes};
pub use definite::check_definite;
pub use double::Double;
pub use lift::lift;
pub use product::{Product, Store};
pub use recipe::Offset;
pub use selection::{Line, Selection, Split};
pub use tensor::{Bands, Molecule, Tensor};
