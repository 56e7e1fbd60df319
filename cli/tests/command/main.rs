//! The command, run as its users run it.

mod input;
mod output;
mod solutions;
mod workspace;
