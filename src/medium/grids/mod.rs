//! Coarse levels that are grids, for smooth media.

mod anisotropy;
mod hierarchy;
mod selection;
mod split;
#[cfg(test)]
mod tests;
mod transfer;

pub use anisotropy::Anisotropy;
pub use hierarchy::Fitting;
pub use selection::{Selection, WORTH_LINES};
pub use split::Split;
pub use transfer::Transfer;
