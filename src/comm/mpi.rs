//! Solves on a grid that is split among MPI ranks. It needs the `mpi` feature.
//!
//! Each rank owns a slab of the x axis, and passes arrays of that slab alone. Building, updating and solving are
//! collective: every rank must make the same calls, with the same options and the same boundary.
//!
//! ```no_run
//! use stencilmg::mpi::rsmpi::{self, traits::Communicator};
//! use stencilmg::{Boundary, Grid, Laplacian, Options, Solver, Stencil};
//!
//! let universe = rsmpi::initialize().expect("MPI starts once");
//! let world = universe.world();
//! let grid = Grid::nodes([256; 3]).split(world.rank() as usize, world.size() as usize);
//! let stencil = stencilmg::mpi::agree(&world, Laplacian::new(&grid, Boundary::dirichlet(0.0)))?;
//! let f = stencil.domain().sample(|[x, y, z]| x * y * z)?;
//! let mut u = stencilmg::zeros(f.shape())?;
//! Solver::distributed(stencil, Options::default(), &world)?.solve(&f, &mut u)?;
//! # Ok::<(), stencilmg::Error>(())
//! ```

use std::fmt::Display;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};

pub use ::mpi as rsmpi;
use ndarray::{ArrayRef, Dimension};
use rsmpi::topology::SimpleCommunicator;
use rsmpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};
use rsmpi::{Rank, Threading};

use super::Transport;
use crate::{Error, Options, Solver, Specimen, Stencil};

/// MPI counts in 32 bits, so a longer message goes in pieces.
const LONGEST: usize = 1 << 30;

impl<S: Stencil> Solver<S> {
    /// A solver for this rank's part of a grid: see [`Grid::split`](crate::Grid::split). The parts must follow each
    /// other in the order of the ranks.
    ///
    /// It works on its own duplicate of the communicator, and must be dropped before MPI is finalised. Unless MPI was
    /// started with at least `Threading::Serialized`, it must stay on the thread that built it.
    pub fn distributed(stencil: S, options: Options, communicator: &impl Communicator) -> Result<Self, Error> {
        Self::build(stencil, options, Some(Arc::new(Mpi::new(communicator))))
    }
}

impl<'a> Specimen<'a> {
    /// A specimen of which each rank has some planes across x, in the order of the ranks. All its methods are collective.
    pub fn distributed<D: Dimension>(k: &'a ArrayRef<f64, D>, communicator: &impl Communicator) -> Result<Self, Error> {
        Self::build(k, Some(Arc::new(Mpi::new(communicator))))
    }
}

/// Fails on every rank if it failed on any, with the message of the first that did.
///
/// Pass whatever can fail on one rank alone through this before the next collective call, or the others would wait for
/// ever. A solver's own methods do so already.
pub fn agree<T>(communicator: &impl Communicator, outcome: Result<T, impl Display>) -> Result<T, Error> {
    Ok(super::Communicator::new(Arc::new(Mpi::new(communicator))).agree(outcome)?)
}

struct Mpi {
    communicator: Mutex<Handle>,
    /// The only thread that may call, unless MPI allows any.
    thread: Option<ThreadId>,
}

struct Handle(Option<SimpleCommunicator>);

// SAFETY: a communicator is a handle that MPI lets any thread use, within its level of thread support. `may_call` and
// `drop` keep to that level, and the mutex keeps the calls on this handle apart.
#[expect(unsafe_code)]
unsafe impl Send for Handle {}

impl Mpi {
    fn new(communicator: &impl Communicator) -> Self {
        let thread = (rsmpi::environment::threading_support() < Threading::Serialized).then(|| thread::current().id());
        Self { communicator: Mutex::new(Handle(Some(communicator.duplicate()))), thread }
    }

    fn with<T>(&self, call: impl FnOnce(&SimpleCommunicator) -> T) -> T {
        let handle: MutexGuard<Handle> = self.communicator.lock().unwrap_or_else(PoisonError::into_inner);
        call(handle.0.as_ref().expect("it is there until the drop"))
    }
}

impl Drop for Mpi {
    fn drop(&mut self) {
        if !self.may_call() || rsmpi::environment::is_finalized() {
            std::mem::forget(self.communicator.get_mut().unwrap_or_else(PoisonError::into_inner).0.take());
        }
    }
}

impl Transport for Mpi {
    fn rank(&self) -> usize {
        self.with(|communicator| communicator.rank() as usize)
    }

    fn ranks(&self) -> usize {
        self.with(|communicator| communicator.size() as usize)
    }

    fn swap(&self, to: usize, sent: &[u8], from: usize, received: &mut [u8]) {
        self.with(|communicator| {
            let (mut sent, mut received) = (sent.chunks(LONGEST), received.chunks_mut(LONGEST));
            while let pieces @ ((Some(_), _) | (_, Some(_))) = (sent.next(), received.next()) {
                rsmpi::request::scope(|scope| {
                    let request =
                        pieces.0.map(|piece| communicator.process_at_rank(to as Rank).immediate_send(scope, piece));
                    pieces.1.map(|piece| communicator.process_at_rank(from as Rank).receive_into(piece));
                    request.map(|request| request.wait());
                });
            }
        });
    }

    fn gather(&self, own: &[u8], all: &mut [u8]) {
        self.with(|communicator| communicator.all_gather_into(own, all));
    }

    fn may_call(&self) -> bool {
        self.thread.is_none_or(|thread| thread == thread::current().id())
    }
}
