//! Levels that are grids with weights at every point: all that media and plates have in common.
//!
//! An [`Operator`] is one level's weights, smoother and transfers. A [`Level`] adds its vectors, and implements the traits of
//! the algorithms by queueing stages, which [`kernels`] runs as passes. [`Grids`] holds the levels, and whatever is
//! [`OnGrids`] is a hierarchy that the driver can solve with.

mod arrays;
mod convert;
mod course;
mod cycle;
mod hierarchy;
pub mod kernels;
mod layout;
mod level;
mod measured;
mod mesh;
mod operator;
mod refinement;
mod stage;
mod sums;
mod table;
mod vectors;
mod worker;

pub use hierarchy::{Balanced, Change, Grids, Moved, OnGrids, Outlook};
pub use layout::{LONG_ROW, Layout};
pub use level::{Context, Level, Queue};
pub use mesh::{At, MARGIN, Mesh, moved};
pub use operator::{Operator, Way};
pub use stage::{Footprint, Pointwise, Stage};
pub use sums::Sums;
pub use table::{Classes, Table};
pub use vectors::{Slot, Vectors};
pub use worker::{Worker, Workers};
