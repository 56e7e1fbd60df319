//! Every hot loop of the levels with constant weights, and all their `unsafe`.
//!
//! A level describes its work as a list of [`Stage`]s, and [`Pass::run`] does it: that is the safe way in. Each kernel
//! is written once over [`Lanes`](crate::simd::Lanes), and compiled for each back end.
#![allow(unsafe_code)]

mod along_rows;
mod array;
mod blend;
mod colouring;
mod combine;
mod convert;
mod exact;
mod form;
mod general;
mod grid_transfer;
mod half_row;
mod halo;
mod lane_stencil;
mod line;
mod pass;
mod prefetch_plan;
mod relax;
mod residual;
mod residual_row;
mod source;
mod stage;
mod star;
mod transfer;
mod weights;
mod workers;

pub use array::{Array, COLUMNS, Memory, Order, Storage};
pub use colouring::{Colour, Colouring, Columns};
pub use combine::Affine;
pub use exact::ExactWeights;
pub use half_row::GHOSTS;
pub use pass::{Measured, Pass};
pub use source::{Load, Source};
pub use stage::{Defect, Equation, Operand, Restricted, RightSide, Stage, Step, Total};
pub use transfer::Transfer;
pub use weights::{Bounds, Filling, Footprint, Form, Weights};
pub use workers::{Crew, ScratchSizes};
