//! Operators with weights at every point.
//!
//! The finest level is a stencil on the grid, whose passes run as wavefronts. Below it lie coarse [`grids`] of the same
//! kind if the medium is smooth, and the graphs of [`aggregate`](crate::aggregate) if it is rough.

mod arrays;
mod assemble;
mod blocks;
mod choice;
mod course;
mod cycle;
mod engine;
mod fit;
mod grids;
mod isolated;
mod kernels;
mod layout;
mod leaks;
mod level;
mod linear;
mod mesh;
mod operator;
mod probe;
mod refinement;
mod regions;
mod separated;
mod smoother;
mod solve;
mod table;
mod vectors;
mod weights;

pub use engine::{Engine, Task};
pub use probe::Probe;
