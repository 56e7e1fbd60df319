//! Split grids over any transport, so that threads can stand in for MPI ranks.

use std::sync::Arc;

use ndarray::{ArrayRef, Dimension};
use stencilmg_stencils::memory::Limit;
use stencilmg_stencils::{Stencil, StencilError};

use crate::comm::{Communicator, Team, Transport};
use crate::conductivity::Specimen;
use crate::error::Error;
use crate::options::Options;
use crate::solve::Solver;

/// With no transport, there is one rank.
pub fn solver_on<S: Stencil>(
    stencil: S,
    options: Options,
    team: Option<Arc<dyn Transport>>,
) -> Result<Solver<S>, Error> {
    Solver::in_team(stencil, options, [0.0, 1.0], &Team(team))
}

/// Each rank has some planes of `k`.
pub fn specimen_on<D: Dimension>(k: &ArrayRef<f64, D>, team: Arc<dyn Transport>) -> Result<Specimen<'_>, Error> {
    Specimen::build(k, Some(team))
}

/// Refuses so many more bytes, unless they fit beside those of the ranks that share a limit.
pub fn check_fits(team: Arc<dyn Transport>, bytes: u64, limits: &[Limit]) -> Result<(), StencilError> {
    Communicator::new(team).check_fits(bytes, limits)
}
