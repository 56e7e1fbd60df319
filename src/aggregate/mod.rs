//! Coarse levels that are graphs, for media in which a coarse grid would join what is not connected.
//!
//! Points that are strongly coupled are paired, and the pairs are paired twice more, after Notay (ETNA 37, 2010). Each
//! such aggregate is a node of the next level. Prolongation copies its value to its members, so the Galerkin product only
//! adds up couplings. A K-cycle makes up for that crude transfer.
//!
//! Every level is cut into parts that depend only on the problem. Aggregates and Gauss-Seidel sweeps stay within a part,
//! so parts can go to any threads and ranks.

mod coarsen;
mod gather;
mod graph;
mod hierarchy;
mod k_cycle;
mod level;
mod pairing;
mod ragged;
mod relax;

pub use coarsen::{Block, Network};
pub use hierarchy::{Hierarchy, Pin};
