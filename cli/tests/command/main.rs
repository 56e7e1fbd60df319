//! The command, run as its users run it.

mod input;
#[cfg(feature = "mpi")]
mod mpi;
mod output;
mod released;
mod solutions;
mod workspace;
