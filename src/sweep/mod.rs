//! Passes over one level with variable coefficients: fusion, tiles and threads.
//!
//! A pass is a pure function of its inputs on each tile. A tile copies its points and a halo into scratch, runs every
//! stage there as a wavefront over planes, and writes back only its own points. Halos are recomputed, not exchanged, so
//! the result has the same bits for any number of threads, and a periodic axis is just a halo that wraps.

mod ascend;
pub(crate) mod coarsen;
pub(crate) mod components;
mod descend;
mod field;
mod frame;
mod interpolate;
mod iterates;
mod layout;
mod lines;
mod mesh;
mod operator;
mod residual;
mod restrict;
mod sharing;
mod source;
mod transfer;
mod workers;

pub(crate) use ascend::{Ascent, Output};
pub(crate) use descend::{Descent, Input};
pub(crate) use field::{Field, Scaled};
pub(crate) use layout::Layout;
pub(crate) use mesh::Mesh;
pub(crate) use operator::{COLOURS, Operator};
pub(crate) use residual::Problem;
pub(crate) use sharing::Sharing;
pub(crate) use source::Source;
pub(crate) use transfer::Transfer;
pub(crate) use workers::{Tallies, Workers};
