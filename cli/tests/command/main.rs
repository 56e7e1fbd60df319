//! The command, run as its users run it.

mod conductivity;
mod input;
#[cfg(feature = "mpi")]
mod mpi;
mod output;
mod physics;
mod released;
mod solutions;
mod time;
mod workspace;
