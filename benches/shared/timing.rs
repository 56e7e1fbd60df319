//! Clocks and thread pools.

use std::time::Instant;

use rayon::{ThreadPool, ThreadPoolBuilder};

/// Something to time. It returns the seconds of the part that counts.
pub type Job<'a> = Box<dyn FnMut() -> f64 + Send + 'a>;

pub fn seconds<T>(work: impl FnOnce() -> T) -> f64 {
    let start = Instant::now();
    let _result = std::hint::black_box(work());
    start.elapsed().as_secs_f64()
}

/// The least time of each job, over at least three rounds and `budget` seconds.
///
/// The jobs take turns, so that a drift of the machine reaches all alike. A turn repeats a short job, so that it finds
/// its data in cache and its threads awake.
pub fn best_of(budget: f64, jobs: &mut [Job]) -> Vec<f64> {
    let (start, mut best, mut rounds) = (Instant::now(), vec![f64::INFINITY; jobs.len()], 0);
    while rounds < 3 || start.elapsed().as_secs_f64() < budget {
        for (job, best) in jobs.iter_mut().zip(&mut best) {
            let turn = Instant::now();
            *best = best.min(job());
            while turn.elapsed().as_secs_f64() < budget / 50.0 {
                *best = best.min(job());
            }
        }
        rounds += 1;
    }
    best
}

/// The same for one job.
pub fn best(budget: f64, job: impl FnMut() -> f64 + Send) -> f64 {
    best_of(budget, &mut [Box::new(job)])[0]
}

pub fn pool(threads: usize) -> ThreadPool {
    ThreadPoolBuilder::new().num_threads(threads).build().expect("threads can be started")
}

/// A pool of one thread, and one of all if that is more.
pub fn pools() -> Vec<ThreadPool> {
    let mut counts = vec![1, rayon::current_num_threads()];
    counts.dedup();
    counts.into_iter().map(pool).collect()
}
