//! The command, run as its users run it.

mod input;
mod output;
mod released;
mod solutions;
mod workspace;
