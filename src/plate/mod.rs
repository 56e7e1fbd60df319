//! Plates with free edges, masks, or coefficients that vary.
//!
//! Every point of the grid is stored, and `u` has its value at those that are held. The finest level applies the bending
//! energy as it stands: curvatures, moments, and their second differences. Each coarse level is `PᵀAP`, a stencil of 25
//! points, where `P` interpolates quadratic splines and has the held rows struck out. The coarsest is solved directly.
//! So is the finest, if it is a beam or if splines cannot follow it.

mod course;
mod cycle;
mod engine;
mod exact_rows;
mod factors;
mod fit;
mod galerkin;
mod kernels;
mod level;
mod matrix_rows;
mod mesh;
mod pieces;
mod problem;
mod smoother;
mod solve;
mod splines;
mod strength;
mod table;

pub use engine::{Engine, Task};
