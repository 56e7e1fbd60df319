#![doc = include_str!("../README.md")]

mod cycle;
mod error;
pub mod imex;
mod options;
mod precision;
mod simd;
mod solve;
mod sweep;
mod team;
pub mod theory;

pub use cycle::LevelInfo;
#[doc(hidden)]
pub use cycle::probe;
pub use error::Error;
pub use ndarray;
pub use options::{Choice, Cycle, Method, Options, Smoother};
pub use precision::{Precision, ResidualPrecision};
pub use simd::{InstructionSet, Scalar};
pub use solve::{Progress, Report, Solver, Status, zeros};
pub use stencilmg_stencils::{
    Biharmonic, Boundary, Centering, Condition, Data, Datum, Domain, Face, Grid, Laplacian, Medium, Point, Rim, Side,
    Stencil, StencilError, Terms, Values, Weights,
};
pub use team::Traffic;
#[cfg(feature = "mpi")]
pub use team::mpi;
