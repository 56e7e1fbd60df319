//! Geometric multigrid for operators with constant coefficients: the Laplacian, the plate and users' stencils.
//!
//! Each level holds a few small tables of weights, and vectors that every stage of a pass works on in place.

mod balance;
mod course;
mod cycle;
mod engine;
mod hierarchy;
mod kernels;
mod level;
mod linear;
mod mesh;
mod placement;
mod probe;
mod problem;
mod refinement;
mod smoother;
#[cfg(test)]
mod tests;

pub use engine::Engine;
pub use hierarchy::Task;
pub use probe::Probe;
pub use smoother::OverRelaxation;
