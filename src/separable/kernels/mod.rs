//! The hot loops of the separable levels. They are safe code on bundles, and the only `unsafe` is in handing those to the
//! threads.
#![allow(unsafe_code)]

mod lines;
mod natural;
mod pass;
mod sides;
mod transfer;

pub use pass::{MOST_STAGES, Measured, Pass, Quarter, Stage, Worker};
