//! The hot loops of a plate's levels. `dispatch.rs` picks the kernel for a stage.

mod dispatch;
mod energy;
mod sinks;
mod stencil;
mod transfer;
mod uniform;

pub use dispatch::Step;
pub use energy::scratch_rows;
