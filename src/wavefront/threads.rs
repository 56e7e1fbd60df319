//! Forks on rayon's threads, which are kept awake for the length of a solve.
//!
//! Rayon puts a thread to sleep after some tens of microseconds without work, and waking it can take longer than a pass.
//! So a thread that waits goes on looking for work for a while. That only saves time: every such wait has a limit, and
//! rayon's own follows it.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rayon::Yield;

/// A thread that has found no work for this long may sleep. Waking it is then a small part of the wait.
const PATIENCE: Duration = Duration::from_millis(2);

/// After this long it lets other threads have its core, since there may be more threads than cores.
const BUSY_WAIT: Duration = Duration::from_micros(20);

thread_local! {
    /// Whether this thread is in a solve, or is on call for one. Others may be waiting for it, so it takes no new watch.
    static IS_ENGAGED: Cell<bool> = const { Cell::new(false) };
}

/// Calls `work` with each worker and its index, in parallel.
pub fn fork<W: Send>(workers: &mut [W], first: usize, work: &(impl Fn(usize, &mut W) + Sync)) {
    if let [only] = workers {
        return work(first, only);
    }
    let middle = workers.len() / 2;
    let (left, right) = workers.split_at_mut(middle);
    join(|| fork(left, first, work), || fork(right, first + middle, work));
}

/// As `rayon::join`, but the thread that ends first stays awake.
pub fn join<A: Send, B: Send>(left: impl FnOnce() -> A + Send, right: impl FnOnce() -> B + Send) -> (A, B) {
    let is_done = AtomicBool::new(false);
    let left = || {
        let result = left();
        help_until(&is_done);
        result
    };
    let right = || {
        let result = right();
        is_done.store(true, Ordering::Relaxed);
        result
    };
    rayon::join(|| engaged(left), right)
}

/// Runs `work` in the caller's pool, with so many threads on call for its forks, counting its own. With one, it stays
/// on the caller's thread.
pub fn with_threads_awake<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> T {
    if threads < 2 {
        return work();
    }
    let is_done = AtomicBool::new(false);
    let lead = || {
        let result = engaged(work);
        is_done.store(true, Ordering::Relaxed);
        result
    };
    rayon::join(lead, || keep_watch(threads - 1, &is_done)).0
}

fn keep_watch(threads: usize, is_done: &AtomicBool) {
    match threads {
        _ if IS_ENGAGED.get() => {}
        0 => {}
        1 => engaged(|| help_until(is_done)),
        _ => _ = rayon::join(|| keep_watch(threads / 2, is_done), || keep_watch(threads.div_ceil(2), is_done)),
    }
}

fn engaged<T>(work: impl FnOnce() -> T) -> T {
    /// Puts the flag back, even if a watcher panics.
    struct Restore(bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            IS_ENGAGED.set(self.0);
        }
    }

    let _restore = Restore(IS_ENGAGED.replace(true));
    work()
}

/// Does any work that the pool has, until the flag is set or there has been none for too long.
fn help_until(is_done: &AtomicBool) {
    let mut idle_since = None;
    while !is_done.load(Ordering::Relaxed) {
        if rayon::yield_now() == Some(Yield::Executed) {
            idle_since = None;
            continue;
        }
        match idle_since.get_or_insert_with(Instant::now).elapsed() {
            idle if idle > PATIENCE => return,
            idle if idle > BUSY_WAIT => std::thread::yield_now(),
            _ => std::hint::spin_loop(),
        }
    }
}
