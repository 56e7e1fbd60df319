//! The hierarchy of levels, their smoothers, and the V-cycle.

mod hierarchy;
mod info;
mod level;
mod smoother;
mod v_cycle;

pub(crate) use hierarchy::Hierarchy;
pub use info::LevelInfo;
pub(crate) use level::{Change, Level, Target};
pub(crate) use v_cycle::{Context, Levels};
