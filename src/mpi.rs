//! Solves on a grid that is split among MPI ranks. It needs the `mpi` feature.
//!
//! Each rank owns a slab of the x axis or any block of the grid, and passes arrays of that part alone. Building, updating and
//! solving are collective: every rank must make the same calls, with the same options and the same boundary.
//!
//! ```no_run
//! use stencilmg::mpi::rsmpi::{self, traits::Communicator};
//! use stencilmg::{Boundary, Grid, Laplacian, Options, Solver, Stencil};
//!
//! let (universe, _) = rsmpi::initialize_with_threading(rsmpi::Threading::Funneled).expect("MPI starts once");
//! let (world, _guard) = (universe.world(), stencilmg::mpi::AbortOnPanic::new());
//! let grid = Grid::nodes([256; 3]).split(world.rank() as usize, world.size() as usize);
//! let stencil = stencilmg::mpi::agree(&world, Laplacian::new(&grid, Boundary::dirichlet(0.0)))?;
//! let f = stencil.domain().sample(|[x, y, z]| x * y * z)?;
//! let mut u = stencilmg::zeros(f.shape())?;
//! Solver::distributed(stencil, Options::default(), &world)?.solve(&f, &mut u)?;
//! # Ok::<(), stencilmg::Error>(())
//! ```

use std::fmt::Display;
use std::sync::Arc;

use ndarray::{ArrayRef, Dimension};
use rsmpi::traits::Communicator;
use stencilmg_stencils::{Cause, Stencil};

use crate::comm::mpi::Mpi;
use crate::comm::{self, Team};
use crate::conductivity::Specimen;
use crate::error::Error;
use crate::options::Options;
use crate::solve::Solver;

#[doc(hidden)]
pub use crate::comm::mpi::allows_threads;
pub use crate::comm::mpi::{AbortOnPanic, rank_and_size, serialized};
pub use ::mpi as rsmpi;

impl<S: Stencil> Solver<S> {
    /// A solver for this rank's part of a grid: a [block](crate::Grid::with_block), or a [slab](crate::Grid::split). Slabs must
    /// follow each other in the order of the ranks.
    ///
    /// It works on its own duplicate of the communicator, and must be dropped before MPI is finalised. Unless MPI was
    /// started with at least `Threading::Serialized`, only the thread that started it may build and use one. If it is dropped
    /// during a panic, it aborts the job, since the other ranks would wait for ever.
    pub fn distributed(stencil: S, options: Options, communicator: &impl Communicator) -> Result<Self, Error> {
        Self::in_team(stencil, options, [0.0, 1.0], &Team::new(communicator)?)
    }
}

impl<'a> Specimen<'a> {
    /// A specimen of which each rank has some planes across x, in the order of the ranks. All its methods are collective.
    pub fn distributed<D: Dimension>(k: &'a ArrayRef<f64, D>, communicator: &impl Communicator) -> Result<Self, Error> {
        Self::build(k, Team::new(communicator)?.0)
    }
}

/// Fails on every rank if it failed on any, with the message of the first that did.
///
/// Pass whatever can fail on one rank alone through this before the next collective call, or the others would wait for
/// ever. A solver's own methods do so already.
pub fn agree<T>(communicator: &impl Communicator, outcome: Result<T, impl Display>) -> Result<T, Error> {
    let mut all = comm::Communicator::new(Arc::new(Mpi::new(communicator)?));
    Ok(all.agree_as(outcome.map_err(|error| (error.to_string(), Cause::Input)))?)
}

/// Fails on every rank unless each has room for so many more bytes. Ranks that share a host or a control group count
/// together. A solver checks its own needs in this way.
pub fn check_fits(communicator: &impl Communicator, bytes: u64) -> Result<(), Error> {
    Ok(Team::new(communicator)?.check_fits(bytes)?)
}
