#![doc = include_str!("../README.md")]

mod aggregate;
mod algorithms;
mod comm;
mod conductivity;
mod constant;
mod direct;
mod driver;
mod error;
mod grid;
pub mod imex;
mod medium;
#[cfg(feature = "mpi")]
pub mod mpi;
mod options;
#[doc(hidden)]
pub mod pieces;
mod plan;
mod plate;
mod precision;
#[doc(hidden)]
pub mod probe;
mod report;
mod simd;
mod solve;
pub mod theory;
mod wavefront;
mod workers;

#[doc(hidden)]
pub use comm::Team;
pub use comm::Traffic;
pub use conductivity::{Conductivity, Specimen, effective_conductivity};
pub use driver::Scalar;
pub use error::Error;
pub use ndarray;
pub use options::{Choice, Cycle, Method, Options, Smoother};
pub use precision::{Precision, ResidualPrecision};
pub use report::{LevelInfo, Progress, Report, Status, Warning};
pub use simd::InstructionSet;
pub use solve::{Solver, zeros};
pub use stencilmg_stencils::{
    Biharmonic, Boundary, BoundaryFlux, Centering, Condition, Coordinates, Data, Datum, Domain, Face, Grid, Laplacian,
    Mask, Medium, Moment, Plate, Point, Rim, Side, Stencil, StencilError, Terms, Values, Weights,
};
