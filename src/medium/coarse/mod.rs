//! Coarse levels that are grids, for smooth media.

mod anisotropy;
mod fitting;
mod selection;
mod split;
mod transfer;

pub use anisotropy::Anisotropy;
pub use fitting::Fitting;
pub use selection::{Selection, WORTH_LINES};
pub use split::Split;
pub use transfer::Transfer;
