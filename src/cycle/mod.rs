//! Variable coefficients: the hierarchy of levels, their smoothers, and the V-cycle.

mod blocks;
mod hierarchy;
mod info;
mod islands;
mod level;
pub mod probe;
mod smoother;
mod spread;
mod target;
#[cfg(test)]
mod tests;
mod v_cycle;
mod varying;

pub(crate) use hierarchy::{Effort, Hierarchy, Task};
pub(crate) use level::Level;
pub(crate) use target::{Change, Products, Target};
pub(crate) use v_cycle::{Context, Levels};
