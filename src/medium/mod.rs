//! Second-order operators with weights at every point.
//!
//! The finest level is a stencil on the grid. Below it lie [`coarse`] grids of the same kind if the medium is smooth, and the
//! graphs of [`aggregate`](crate::aggregate) if it is rough.

mod assemble;
mod blocks;
mod choice;
pub mod coarse;
mod contrast;
mod cycle;
mod exact;
mod fit;
mod hierarchy;
mod isolated;
mod kernels;
mod leaks;
mod operator;
mod regions;
mod smoother;
mod source;
mod strength;
pub mod weights;

pub use hierarchy::Hierarchy;
pub use kernels::Step;
pub use operator::Operator;

type Level = crate::grid::Level<Operator>;
type Context = crate::grid::Context<Operator>;
type Task<'a> = crate::driver::Task<'a, stencilmg_stencils::Medium>;
