//! Geometric multigrid for operators with constant coefficients: the Laplacian, the plate and users' stencils.
//!
//! Each level holds a few small tables of weights, and vectors that every stage of a pass works on in place.

mod balance;
mod coarsest;
mod course;
pub mod cycle;
mod hierarchy;
pub mod kernels;
pub mod level;
pub mod levels;
mod mesh;
mod placement;
pub mod problem;
mod refinement;
mod smoother;

pub use hierarchy::Hierarchy;
pub use smoother::OverRelaxation;
