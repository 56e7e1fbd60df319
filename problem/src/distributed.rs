//! A problem whose grid is split among MPI ranks.

use stencilmg::Solver;
use stencilmg::mpi::agree;
use stencilmg::mpi::rsmpi::traits::Communicator;

use crate::description::Problem;
use crate::error::Error;
use crate::model::Assembly;
use crate::system::System;

impl<'a> Problem<'a> {
    /// Like [`discretize`](Self::discretize), but each rank reads and evaluates only its slab of the x axis.
    ///
    /// It is collective, as is solving the system: every rank must call it, with the same problem.
    ///
    /// # Errors
    /// As for `discretize`. Every rank gets the error of the first that has one, with indices into the whole grid.
    pub fn discretize_distributed(&self, communicator: &impl Communicator) -> Result<System<'a>, Error> {
        let (rank, ranks) = (communicator.rank() as usize, communicator.size() as usize);
        let Assembly { operator, points, .. } = agree(communicator, self.assemble(|grid| grid.split(rank, ranks)))?;
        let solver =
            Solver::distributed(operator, self.options.clone(), communicator).map_err(|error| self.refused(error))?;
        Ok(agree(communicator, self.system(solver, points))?)
    }
}
