//! Operators with weights at every point.
//!
//! The finest level is a stencil on the grid, whose passes run as wavefronts. The levels below it are the graphs of
//! [`aggregate`](crate::aggregate).

mod arrays;
mod assemble;
mod blocks;
mod choice;
mod engine;
mod field;
mod kernels;
mod level;
mod linear;
mod mesh;
mod operator;
mod regions;
mod solve;

pub use assemble::exchange_medium;
pub use choice::suits;
pub use engine::{Engine, Task};
