//! The hierarchy of levels, their smoothers, and the V-cycle.

mod constant;
mod hierarchy;
mod info;
mod level;
pub mod probe;
mod smoother;
mod spread;
mod v_cycle;
mod varying;

pub(crate) use hierarchy::{Hierarchy, Model, Task};
pub use info::LevelInfo;
pub(crate) use level::{Change, Level, Target};
pub(crate) use v_cycle::{Context, Levels};
