//! The command under `mpirun`.

mod gather;

use std::env;
use std::io::{self, Write};
use std::ops::Range;
use std::process::ExitCode;

use ndarray::{ArrayD, ArrayViewD};
use stencilmg::mpi::rsmpi::collective::SystemOperation;
use stencilmg::mpi::rsmpi::topology::SimpleCommunicator;
use stencilmg::mpi::rsmpi::traits::{Communicator, CommunicatorCollectives};
use stencilmg::mpi::rsmpi::{self, Threading};
use stencilmg::{Specimen, Team};
use stencilmg_problem::{Share, threads};

use stencilmg_stencils::Cause;

use self::gather::Slabs;
use crate::failure::Failure;
use crate::output::Solution;
use crate::ranks::Ranks;

/// Whether a launcher started this process. Starting MPI without one is slow, and can fail.
pub fn is_launched() -> bool {
    ["OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK"].iter().any(|name| env::var_os(name).is_some())
}

/// Runs `work` between the start and the end of MPI. It gets no world if there is just one rank.
pub fn with_world(work: impl FnOnce(Option<World>) -> ExitCode) -> ExitCode {
    // The calls come from this thread first, and then from one of the pool.
    match rsmpi::initialize_with_threading(Threading::Serialized) {
        Some((_universe, _)) if world().size() == 1 => work(None),
        Some((_universe, level)) if level >= Threading::Serialized => {
            let _guard = stencilmg::mpi::AbortOnPanic::new();
            let status = work(Some(World(Team::new(&world()).expect("MPI runs, and this thread has started it"))));
            // The launcher ends all ranks once one has failed, so none leaves before the first has printed.
            world().barrier();
            status
        }
        _ => {
            let _ = writeln!(io::stderr(), "error: cannot start MPI with MPI_THREAD_SERIALIZED");
            ExitCode::from(2)
        }
    }
}

/// All ranks, of which there are several.
pub struct World(Team);

fn world() -> SimpleCommunicator {
    SimpleCommunicator::world()
}

impl Ranks for World {
    fn count(&self) -> usize {
        world().size() as usize
    }

    fn rank(&self) -> usize {
        world().rank() as usize
    }

    fn default_threads(&self) -> usize {
        threads::fair_share(&self.0).unwrap_or(1)
    }

    fn agree<T>(&self, outcome: Result<T, Failure>) -> Result<T, Failure> {
        let agreed = self.0.agree(outcome.as_ref().err().map(|failure| (failure.to_string(), Cause::Input)));
        outcome.and_then(|value| agreed.map(|()| value).map_err(|error| Failure::OtherRank(Box::new(error.into()))))
    }

    fn greatest<const N: usize>(&self, own: [f64; N]) -> [f64; N] {
        let mut all = own;
        world().all_reduce_into(&own[..], &mut all[..], SystemOperation::max());
        all
    }

    fn check_fits(&self, bytes: u64) -> Result<(), stencilmg::Error> {
        Ok(self.0.check_fits(bytes)?)
    }

    fn share(&self) -> Share {
        Share::slabs(self.0.clone())
    }

    fn specimen<'a>(&self, k: &'a ArrayD<f64>) -> Result<Specimen<'a>, stencilmg::Error> {
        Specimen::distributed(k, &world())
    }

    fn with_whole<T: Default>(
        &self,
        own: ArrayViewD<f64>,
        part: Range<usize>,
        points: &[Vec<f64>],
        work: impl FnOnce(&dyn Solution) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let slabs = Slabs::new(world(), own, part, points.iter().map(Vec::len).collect());
        self.agree(slabs.lend(work).unwrap_or_else(|| Ok(T::default())))
    }
}
