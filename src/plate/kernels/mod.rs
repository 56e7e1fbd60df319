//! The hot loops of a plate's levels.
//!
//! A level describes its work as a list of [`Stage`]s, and [`Pass::run`] does it. The loops themselves are safe code on
//! rows. The only `unsafe` is in the rows, and in handing those of vectors to the threads.
#![allow(unsafe_code)]

mod energy;
mod pass;
mod row;
mod stage;
mod stencil;
mod transfer;
mod uniform;
mod vectors;
mod visit;

pub use pass::{Pass, Workers};
pub use stage::Stage;
pub use vectors::{B, F, P, U, Vectors, X, other};
