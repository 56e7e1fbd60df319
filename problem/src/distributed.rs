//! A problem whose grid is split among MPI ranks.

use stencilmg::mpi::rsmpi::traits::Communicator;
use stencilmg::mpi::{agree, check_fits, rank_and_size};
use stencilmg::{Solver, Stencil};

use crate::description::{Beta, Equation, Masks, Problem};
use crate::error::Error;
use crate::model::Assembly;
use crate::system::System;

/// What a point takes in the source, the solution and the smallest solver.
const LEAST_BYTES: u64 = 24;

impl<'a> Problem<'a> {
    /// Like [`discretize`](Self::discretize), but each rank reads and evaluates only its slab of the x axis.
    ///
    /// It is collective, as is solving the system: every rank must call it, with the same problem.
    ///
    /// # Errors
    /// As for `discretize`. Every rank gets the error of the first that has one, with indices into the whole grid.
    pub fn discretize_distributed(&self, communicator: &impl Communicator) -> Result<System<'a>, Error> {
        self.require_steady("time stepping on a split grid")?;
        let [rank, ranks] = rank_and_size(communicator)?;
        // The ranks of a host share its memory, so each step is checked for all of them before any takes its part.
        let share = self.geometry.cell_count() / ranks as u64;
        check_fits(communicator, share.saturating_mul(LEAST_BYTES + 8 * self.coefficient_arrays()))?;
        let Assembly { operator, points, .. } = agree(communicator, self.assemble(|grid| grid.split(rank, ranks)))?;
        let solver =
            Solver::distributed(operator, self.options.clone(), communicator).map_err(|error| self.refused(error))?;
        let own: usize = solver.stencil().domain().shape().iter().product();
        check_fits(communicator, 16 * own as u64)?;
        Ok(agree(communicator, self.system(solver, points))?)
    }

    /// How many of the coefficients and masks are arrays once they are sampled.
    fn coefficient_arrays(&self) -> u64 {
        let (Equation { alpha, beta, gamma, .. }, Masks { level_set, value, .. }) = (&self.equation, &self.masks);
        let betas = match beta {
            Beta::Shared(field) => vec![field],
            Beta::PerAxis(fields) => fields.iter().map(|(_, field)| field).collect(),
        };
        let fields = [alpha, gamma].into_iter().chain(betas).chain(value).chain(level_set.iter().flatten());
        fields.filter(|field| field.constant().is_none()).count() as u64
    }
}
