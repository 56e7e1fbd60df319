#![doc = include_str!("../README.md")]

mod aggregate;
mod algorithms;
mod bending;
mod comm;
mod conductivity;
mod constant;
mod convert;
mod direct;
mod driver;
mod error;
pub mod imex;
mod options;
mod precision;
#[doc(hidden)]
pub mod probe;
mod separable;
mod simd;
mod solve;
pub mod theory;
mod variable;
mod wavefront;

pub use comm::Traffic;
#[cfg(feature = "mpi")]
pub use comm::mpi;
pub use conductivity::{Conductivity, Specimen, effective_conductivity};
pub use error::Error;
pub use ndarray;
pub use options::{Choice, Cycle, Method, Options, Smoother};
pub use precision::{Precision, ResidualPrecision};
pub use simd::{InstructionSet, Scalar};
pub use solve::{LevelInfo, Progress, Report, Solver, Status, Warning, zeros};
pub use stencilmg_stencils::{
    Biharmonic, Boundary, BoundaryFlux, Centering, Condition, Coordinates, Data, Datum, Domain, Face, Grid, Laplacian,
    Mask, Medium, Moment, Plate, Point, Rim, Side, Stencil, StencilError, Terms, Values, Weights,
};
