//! Galerkin coarsening without matrices. This module serves the `stencilmg` crate, and is no stable interface.
//!
//! A constant-coefficient operator, weighted by volume, is a sum of tensor products of band matrices, one for each
//! axis and order of difference. Interpolation is a tensor product too, so `PᵀAP` is the same sum over the bands' own
//! Galerkin products: see [`Tensor`].

mod band;
mod definite;
mod double;
mod knots;
mod lift;
mod tensor;

pub use band::{Band, Classes};
pub use definite::check_definite;
pub use double::Double;
pub use lift::lift;
pub use tensor::{Bands, Molecule, Tensor};
