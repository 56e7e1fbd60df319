//! How many threads a rank can use without crowding the others on its host.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::{fs, thread};

use stencilmg::mpi::rsmpi::topology::SimpleCommunicator;
use stencilmg::mpi::rsmpi::traits::{Communicator, CommunicatorCollectives};

/// This rank's cores, divided among the ranks that are bound to the same ones. The environment can override it.
pub fn fair_share(world: &SimpleCommunicator) -> usize {
    let (host, own) = (world.split_shared(0), binding());
    let mut bindings = vec![0; host.size() as usize];
    host.all_gather_into(&own, &mut bindings[..]);
    let sharers = bindings.iter().filter(|&&binding| binding == own).count();
    stencilmg_problem::threads::asked_count()
        .unwrap_or_else(|| (thread::available_parallelism().map_or(1, usize::from) / sharers).max(1))
}

/// A hash of the cores that this process may run on. Where the system does not say, all ranks get the same one.
fn binding() -> u64 {
    let (status, mut hasher) = (fs::read_to_string("/proc/self/status").unwrap_or_default(), DefaultHasher::new());
    status.lines().find(|line| line.starts_with("Cpus_allowed_list")).hash(&mut hasher);
    hasher.finish()
}
