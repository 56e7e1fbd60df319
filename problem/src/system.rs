//! A solver together with the source and the guess that its description gives.

use std::ops::ControlFlow;

use ndarray::{ArrayD, CowArray, IxDyn};
use stencilmg::{Progress, Report, Solver, Stencil};

use crate::array::into_standard;
use crate::description::Problem;
use crate::distributed::Share;
use crate::error::Error;
use crate::lattice::Lattice;
use crate::model::Assembly;
use crate::operator::Operator;

/// A problem that is ready to solve. On a split grid, the source and the solution are this rank's slab.
#[non_exhaustive]
pub struct System<'a> {
    /// The solver, which can be used again for other sources.
    pub solver: Solver<Operator>,
    /// The right-hand side, borrowed if the description held an array.
    pub source: CowArray<'a, f64, IxDyn>,
    /// The guess before a solve, and the solution after it, in C order.
    pub solution: ArrayD<f64>,
    /// The coordinates of the points along each whole axis.
    pub points: Vec<Vec<f64>>,
    /// Whether the description gives no guess, or the number 0.
    pub guess_is_zero: bool,
}

impl System<'_> {
    /// Improves [`solution`](Self::solution) until it has converged. `watch` sees the progress, and can cancel.
    ///
    /// # Errors
    /// As for [`Solver::solve_watched`].
    pub fn solve(
        &mut self,
        watch: impl FnMut(&Progress) -> ControlFlow<()> + Send,
    ) -> Result<Report, stencilmg::Error> {
        self.solver.solve_watched(&self.source, &mut self.solution, watch)
    }

    /// The same from a guess of zero, which saves reading [`solution`](Self::solution).
    ///
    /// # Errors
    /// As for [`Solver::solve_from_zero_watched`].
    pub fn solve_from_zero(
        &mut self,
        watch: impl FnMut(&Progress) -> ControlFlow<()> + Send,
    ) -> Result<Report, stencilmg::Error> {
        self.solver.solve_from_zero_watched(&self.source, &mut self.solution, watch)
    }
}

impl<'a> Problem<'a> {
    /// Reads or evaluates every field, and builds the solver. The work is done in the caller's rayon pool.
    ///
    /// # Errors
    /// As for [`model`](Self::model), or if the source or the guess is unreadable, misshapen or not finite.
    pub fn discretize(&self) -> Result<System<'a>, Error> {
        self.discretize_in(&Share::default())
    }

    /// The same for this rank's share of the grid.
    ///
    /// # Errors
    /// As above.
    pub fn discretize_in(&self, share: &Share) -> Result<System<'a>, Error> {
        share.check_alike(|| self.digest)?;
        self.require_steady("a single solve of a problem with time")?;
        let Assembly { operator, points, .. } = self.assemble_in(share)?;
        let solver = self.solver(operator, share)?;
        share.check_fits(16 * solver.stencil().domain().shape().iter().product::<usize>() as u64)?;
        share.agree(self.system(solver, points))
    }

    /// Samples the source and the guess on the solver's part of the grid.
    fn system(&self, solver: Solver<Operator>, points: Vec<Vec<f64>>) -> Result<System<'a>, Error> {
        let lattice = Lattice::of(&points, solver.stencil().domain());
        let source = self.equation.source.sample_unless(&lattice, solver.stencil().masked_points())?;
        let guess = self.guess.first();
        let solution = into_standard(guess.sample_unless(&lattice, solver.stencil().masked_points())?)?;
        Ok(System { solver, source, solution, points, guess_is_zero: guess.is_zero() })
    }
}
