//! The threads of a front end, which lives inside a program that knows nothing of them.
//!
//! Each call has a pool to itself. In a shared one, a thread that waits for its own call takes up the work of another, and
//! a short solve then lasts as long as the longest.

mod host;
mod ranks;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::{env, io, process, thread};

use rayon::{ThreadPool, ThreadPoolBuilder};

pub use self::host::with_default_floats;
pub use self::ranks::{fair_share, lead};
use crate::Error;

/// The most threads in a pool.
pub const MOST: usize = 1024;

/// What [`set_count`] was given.
static CHOSEN: AtomicUsize = AtomicUsize::new(0);

/// The count in `RAYON_NUM_THREADS`, or else the first in `OMP_NUM_THREADS`.
pub fn asked_count() -> Option<usize> {
    let count = |name| env::var(name).ok()?.split(',').next()?.trim().parse().ok().filter(|&count| count > 0);
    count("RAYON_NUM_THREADS").or_else(|| count("OMP_NUM_THREADS")).map(|count: usize| count.min(MOST))
}

/// A new pool on the cores of the job, in the default floating-point environment. A count of 0 stands for the
/// [asked one](asked_count), or one thread for each of those cores.
///
/// # Errors
/// If the system has no room for the threads.
pub fn start(count: usize) -> Result<ThreadPool, Error> {
    // Threads inherit their cores and their environment from the one that starts them.
    let starter = thread::Builder::new().spawn(move || {
        host::take_cores_of_job();
        let cores = || thread::available_parallelism().map_or(1, usize::from);
        let count = Some(count).filter(|&count| count > 0).or_else(asked_count).unwrap_or_else(cores);
        with_default_floats(|| ThreadPoolBuilder::new().num_threads(count).build().map_err(io::Error::other))
    });
    starter.and_then(|starter| starter.join().expect("starting threads does not panic")).map_err(Error::Threads)
}

/// Sets the threads that calls divide among them, with 0 as in [`start`]. Calls that are under way keep theirs.
///
/// # Errors
/// As for [`start`].
pub fn set_count(count: usize) -> Result<(), Error> {
    let pool = start(count)?;
    let mut pools = Process::present().pools();
    CHOSEN.store(count, Relaxed);
    (pools.count, pools.idle) = (pool.current_num_threads(), vec![pool]);
    Ok(())
}

/// Whether this process was forked from one that had called here. Rayon's own pool may then have no threads.
pub fn is_forked() -> bool {
    Process::present().is_forked
}

/// Runs `work` in a pool of its own.
///
/// # Errors
/// As for [`start`].
pub fn run<T: Send>(work: impl FnOnce() -> T + Send) -> Result<T, Error> {
    with_pool(|pool| pool.install(work))
}

/// Lends a pool that no other call has. It has all the threads, or a share if other calls are under way.
///
/// # Errors
/// As for [`start`].
pub fn with_pool<T>(work: impl FnOnce(&ThreadPool) -> T) -> Result<T, Error> {
    /// Ends the call, even if it panics.
    struct Call(&'static Process);

    impl Drop for Call {
        fn drop(&mut self) {
            self.0.pools().calls -= 1;
        }
    }

    let process = Process::present();
    let mut pools = process.pools();
    let (pool, count) = (pools.take()?, pools.count);
    drop(pools);
    let _call = Call(process);
    let outcome = work(&pool);
    let mut pools = process.pools();
    if pools.count == count {
        pools.idle.push(pool);
    }
    Ok(outcome)
}

/// A forked child has none of its parent's threads, and may find their lock held. So it adds an entry of its own.
struct Process {
    id: u32,
    is_forked: bool,
    pools: Mutex<Pools>,
    child: OnceLock<Box<Process>>,
}

#[derive(Default)]
struct Pools {
    /// The threads of a call that runs alone, or 0 before the first.
    count: usize,
    calls: usize,
    idle: Vec<ThreadPool>,
}

impl Process {
    fn present() -> &'static Self {
        static FIRST: OnceLock<Process> = OnceLock::new();
        let id = process::id();
        let new = |is_forked| Self { id, is_forked, pools: Mutex::default(), child: OnceLock::new() };
        let mut last = FIRST.get_or_init(|| new(false));
        while last.id != id || last.child.get().is_some() {
            last = last.child.get_or_init(|| new(true).into());
        }
        last
    }

    fn pools(&self) -> MutexGuard<'_, Pools> {
        self.pools.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Pools {
    /// Shares go by halves, so that few sizes of pool are kept.
    fn take(&mut self) -> Result<ThreadPool, Error> {
        if self.count == 0 {
            self.idle.push(start(CHOSEN.load(Relaxed))?);
            self.count = self.idle[0].current_num_threads();
        }
        let share = self.count.div_ceil((self.calls + 1).next_power_of_two());
        let fitting = self.idle.iter().rposition(|pool| pool.current_num_threads() == share);
        let pool = fitting.map_or_else(|| start(share), |index| Ok(self.idle.remove(index)))?;
        self.calls += 1;
        Ok(pool)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn calls_at_the_same_time_share_no_thread_and_later_ones_start_none() {
        let threads = |pool: &ThreadPool| HashSet::<_>::from_iter(pool.broadcast(|_| thread::current().id()));
        let both = || with_pool(|first| (threads(first), with_pool(threads).unwrap())).unwrap();
        set_count(4).unwrap();
        let (first, second) = both();
        assert!(first.len() == 4 && second.len() == 2 && first.is_disjoint(&second));
        assert_eq!(both(), (first, second));
    }
}
