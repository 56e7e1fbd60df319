//! The processes that run the command together: one alone, or the ranks that `mpirun` started.

use stencilmg_problem::{Error, Problem, System};

use crate::failure::Failure;
use crate::output::Solution;

/// All but `count` and `is_first` are collective: every rank makes the same calls in the same order.
pub trait Ranks: Sync {
    fn count(&self) -> usize;

    /// Whether this is the rank that prints and writes.
    fn is_first(&self) -> bool;

    /// The threads for this rank. Zero leaves the choice to rayon.
    fn default_threads(&self) -> usize;

    /// Fails on every rank if it failed on any.
    fn agree<T>(&self, outcome: Result<T, Failure>) -> Result<T, Failure>;

    /// The greatest of each value over the ranks.
    fn greatest<const N: usize>(&self, own: [f64; N]) -> [f64; N];

    fn discretize<'a>(&self, problem: &Problem<'a>) -> Result<System<'a>, Error>;

    /// Like [`on_first`](Self::on_first), for work that reads the whole solution and the coordinates of its points.
    fn with_solution<T: Default>(
        &self,
        system: System,
        work: impl FnOnce(&dyn Solution, &[Vec<f64>]) -> Result<T, Failure>,
    ) -> Result<T, Failure>;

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

    fn is_first(&self) -> bool {
        true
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

    fn discretize<'a>(&self, problem: &Problem<'a>) -> Result<System<'a>, Error> {
        problem.discretize()
    }

    fn with_solution<T: Default>(
        &self,
        system: System,
        work: impl FnOnce(&dyn Solution, &[Vec<f64>]) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        work(&system.solution, &system.points)
    }
}
