//! The hot loops of a level with weights at every point.
//!
//! A level describes its work as a list of [`Stage`]s, and [`Pass::run`] does it. The loops themselves are safe code on
//! rows. The only `unsafe` is in handing those rows to the threads.
#![allow(unsafe_code)]

mod pass;
mod stage;
mod star;
mod visit;

pub use pass::{Pass, Worker, threads_for};
pub use stage::{Measured, Stage, Vectors};
