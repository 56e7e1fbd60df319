//! The algorithms of McCormick, Benzaken and Tamstorf, written over what any level can do.
//!
//! Nothing here knows how a level stores its vectors, in what precision, on how many threads or on which ranks. All of
//! that is the level's own business, or lies in the context `C` that the levels of a solve share.

mod cg;
mod corrections;
mod fmg;
mod goal;
mod ir;
mod level;
mod stopping;
mod v_cycle;

pub use cg::conjugate_gradients;
pub use fmg::full_multigrid;
pub use goal::{Attainable, Goal, LEAST_ERROR, Pace, Trust};
pub use ir::{iterative_refinement, refine_once};
pub use level::{Balance, Correction, Level, Products, Refinement, Residual, Visits, coarse_pair};
pub use stopping::{Pause, Stopping, UNSEEN_ROUNDING, Watcher};
pub use v_cycle::v_cycle;
