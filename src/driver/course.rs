//! The steps that a problem can be taken through.

use stencilmg_stencils::StencilError;

use super::problem::Guess;
use super::scale::Sizes;
use super::trial::Trial;
use crate::algorithms::{
    Attainable, Refinement, Residual, Stopping, conjugate_gradients, full_multigrid, iterative_refinement,
};
use crate::precision::Precision;
use crate::report::Report;

/// A hierarchy with a [`Problem`](super::Problem). There is one for each way of storing levels.
pub trait Course {
    /// Takes the arrays in. Returns their sizes, unless they can be worked on as they are.
    fn read(&mut self, guess: Guess) -> Option<Sizes>;

    fn scale(&mut self, sizes: Sizes);

    /// Gets ready to iterate. If a constant has no energy, it takes the mean off the source, and returns that.
    fn prepare(&mut self) -> Option<f64>;

    /// The course itself, if its cycle might miss a mode.
    fn in_doubt(&mut self) -> Option<&mut dyn Trial> {
        None
    }

    fn attainable(&self) -> Attainable;

    fn uses_conjugate_gradients(&self) -> bool;

    /// Whether the first correction of full multigrid is the difference from a coarse grid.
    fn has_coarse_grid(&self) -> bool;

    /// The residual that full multigrid starts from.
    fn measure_source(&mut self) -> Residual;

    /// Runs the iteration until it stops or pauses.
    fn iterate(&mut self, outer: Outer, stopping: &mut Stopping) -> Result<(), StencilError>;

    /// Moves to the next stronger cycle, and keeps `u`. Returns the precision, if it has raised that.
    fn strengthen(&mut self) -> Result<Option<Precision>, StencilError>;

    /// Balances each region exactly, and rounds `u` to its format. Returns the residual, if that could show the change.
    fn settle(&mut self, stopping: &Stopping) -> Option<Residual>;

    fn go_back(&mut self) -> Result<Back, StencilError>;

    /// Adds the signs that the problem may not be the one that was meant.
    fn warn(&self, _report: &mut Report) {}

    /// `u ← V(A, f)`, where `u` was 0. Like the next two, it says whether all that it has seen is finite.
    fn cycle(&mut self, is_symmetric: bool) -> bool;

    /// Leaves `u` in the output, in the caller's units.
    fn write_solution(&mut self) -> bool;

    /// The same for `sign (f - A u)`.
    fn write_residual(&mut self, sign: f64) -> bool;
}

impl dyn Course + '_ {
    /// Reads and scales the problem. Returns false if it has found a value that is not finite.
    pub(super) fn load(&mut self, guess: Guess) -> bool {
        let Some(sizes) = self.read(guess) else { return true };
        if sizes.are_finite() {
            self.scale(sizes);
        }
        sizes.are_finite()
    }
}

/// The iteration around the cycle.
#[derive(Clone, Copy, PartialEq)]
pub enum Outer {
    Refinement,
    ConjugateGradients,
    /// With so many cycles on each level.
    FullMultigrid(usize),
}

impl Outer {
    pub fn run<C>(
        self,
        levels: &mut [impl Refinement<C>],
        stopping: &mut Stopping,
        context: &mut C,
    ) -> Result<(), StencilError> {
        match self {
            Self::Refinement => iterative_refinement(levels, stopping, context),
            Self::ConjugateGradients => conjugate_gradients(levels, stopping, context)?,
            Self::FullMultigrid(cycles) => full_multigrid(levels, cycles, Some(stopping), context),
        }
        Ok(())
    }
}

/// Where a failed solve has gone back to.
pub enum Back {
    /// To the best iterate, which it had kept.
    ToBest,
    /// To its first cycle. An iteration is repeatable, so any iterate can be made again from the guess.
    ToStart,
    Nowhere,
}
