//! The processes that run the command together: one alone, or the ranks that `mpirun` started.

use std::io::{self, Write};
use std::ops::Range;

use ndarray::{ArrayD, ArrayViewD};
use stencilmg::Specimen;
use stencilmg_problem::Share;

use crate::failure::Failure;
use crate::output::Solution;

/// All but `count`, `rank`, `share`, `is_first` and `log` are collective: every rank makes the same calls in the same order.
pub trait Ranks: Sync {
    fn count(&self) -> usize;

    fn rank(&self) -> usize;

    /// The threads for this rank. Zero stands for the default of a process alone.
    fn default_threads(&self) -> usize;

    /// Fails on every rank if it failed on any.
    fn agree<T>(&self, outcome: Result<T, Failure>) -> Result<T, Failure>;

    /// The greatest of each value over the ranks.
    fn greatest<const N: usize>(&self, own: [f64; N]) -> [f64; N];

    /// Refuses so many more bytes, if they would not fit beside those of the other ranks.
    fn check_fits(&self, bytes: u64) -> Result<(), stencilmg::Error>;

    /// What this rank has of a problem's grid.
    fn share(&self) -> Share;

    /// An image of which this rank has some planes.
    fn specimen<'a>(&self, k: &'a ArrayD<f64>) -> Result<Specimen<'a>, stencilmg::Error>;

    /// Like [`on_first`](Self::on_first), for work that reads all of an array at these `points`, of which this rank has a `part`.
    fn with_whole<T: Default>(
        &self,
        own: ArrayViewD<f64>,
        part: Range<usize>,
        points: &[Vec<f64>],
        work: impl FnOnce(&dyn Solution) -> Result<T, Failure>,
    ) -> Result<T, Failure>;

    /// Whether this is the rank that prints and writes.
    fn is_first(&self) -> bool {
        self.rank() == 0
    }

    /// Standard error on the first rank, and nothing on the others.
    fn log(&self) -> Box<dyn Write + Send> {
        if self.is_first() { Box::new(io::stderr()) } else { Box::new(io::sink()) }
    }

    /// Does `work` on the first rank. The others get the default value, or its failure.
    fn on_first<T: Default>(&self, work: impl FnOnce() -> Result<T, Failure>) -> Result<T, Failure> {
        self.agree(if self.is_first() { work() } else { Ok(T::default()) })
    }
}

pub struct Alone;

impl Ranks for Alone {
    fn count(&self) -> usize {
        1
    }

    fn rank(&self) -> usize {
        0
    }

    fn default_threads(&self) -> usize {
        0
    }

    fn agree<T>(&self, outcome: Result<T, Failure>) -> Result<T, Failure> {
        outcome
    }

    fn greatest<const N: usize>(&self, own: [f64; N]) -> [f64; N] {
        own
    }

    fn check_fits(&self, bytes: u64) -> Result<(), stencilmg::Error> {
        Ok(stencilmg_stencils::memory::check_fits(bytes)?)
    }

    fn share(&self) -> Share {
        Share::default()
    }

    fn specimen<'a>(&self, k: &'a ArrayD<f64>) -> Result<Specimen<'a>, stencilmg::Error> {
        Specimen::new(k)
    }

    fn with_whole<T: Default>(
        &self,
        own: ArrayViewD<f64>,
        _: Range<usize>,
        _: &[Vec<f64>],
        work: impl FnOnce(&dyn Solution) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        work(&own)
    }
}
