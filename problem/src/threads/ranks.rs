//! The threads of a rank, which must not crowd the others on its host, and may have to call MPI from the caller's own.

use std::cell::OnceCell;
use std::sync::atomic::Ordering::Relaxed;
use std::{fs, io, thread};

use rayon::{ThreadPool, ThreadPoolBuilder};
use stencilmg::Team;
use stencilmg_stencils::domain::digest;

use super::{CHOSEN, asked_count, host};
use crate::Error;

thread_local! {
    static OWN_POOL: OnceCell<ThreadPool> = const { OnceCell::new() };
}

/// The count that was asked for, or else this rank's cores, divided among the ranks that are bound to the same ones. It is
/// collective.
///
/// # Errors
/// If this thread may not call MPI.
pub fn fair_share(team: &Team) -> Result<usize, Error> {
    let look = || {
        host::take_cores_of_job();
        // Where the system does not say, all ranks count as sharing their cores.
        let [name, status] =
            ["/proc/sys/kernel/hostname", "/proc/thread-self/status"].map(|path| fs::read_to_string(path).ok());
        let cores =
            status.as_ref().and_then(|status| status.lines().find(|line| line.starts_with("Cpus_allowed_list")));
        (digest((name, cores)), thread::available_parallelism().map_or(1, usize::from))
    };
    let (binding, cores) =
        thread::Builder::new().spawn(look).ok().and_then(|looker| looker.join().ok()).unwrap_or((0, 1));
    let sharers = team.count_alike(binding).map_err(stencilmg::Error::from)?;
    Ok(Some(CHOSEN.load(Relaxed)).filter(|&count| count > 0).or_else(asked_count).unwrap_or((cores / sharers).max(1)))
}

/// Makes the calling thread the first of a pool of so many, unless it is that already. It stays so, and work that it does outside
/// [`run`](super::run) then uses that pool.
///
/// # Errors
/// If the system has no room for the threads.
pub fn lead(count: usize) -> Result<(), Error> {
    if rayon::current_thread_index().is_none() {
        let builder = ThreadPoolBuilder::new().num_threads(count).start_handler(|_| host::take_cores_of_job());
        let pool = builder.use_current_thread().build().map_err(|error| Error::Threads(io::Error::other(error)))?;
        OWN_POOL.with(|own| _ = own.set(pool));
    }
    Ok(())
}
