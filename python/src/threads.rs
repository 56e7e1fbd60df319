//! Where the work runs: never with the GIL, and for a solve, where Ctrl-C can reach it.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};
use std::{process, thread};

use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// How often a solve looks for signals. One that is shorter never does.
const POLL: Duration = Duration::from_millis(50);

/// Below this many points the library uses one thread, and waking another would only add to the time.
const SMALL: usize = 1 << 13;

/// Asked between cycles whether to go on.
pub type Poll<'a> = dyn FnMut() -> ControlFlow<()> + Send + 'a;

/// The pool of one process. A forked child inherits no threads, so it needs a new one, which rules out rayon's own.
#[derive(Clone, Copy)]
pub struct Threads {
    pool: &'static ThreadPool,
    process: u32,
    forked: bool,
}

impl Threads {
    /// Takes the GIL's token, so that no thread can fork while the lock is held.
    pub fn get(_: Python) -> PyResult<Self> {
        static CURRENT: Mutex<Option<Threads>> = Mutex::new(None);
        let (mut current, process) = (CURRENT.lock().unwrap_or_else(PoisonError::into_inner), process::id());
        if let Some(threads) = current.filter(|threads| threads.process == process) {
            return Ok(threads);
        }
        let pool = ThreadPoolBuilder::new().build();
        let pool = pool.map_err(|error| PyMemoryError::new_err(format!("cannot start the threads: {error}")))?;
        let forked = current.is_some();
        Ok(*current.insert(Self { pool: Box::leak(pool.into()), process, forked }))
    }

    /// Outside the pool, work that did want threads would take rayon's own, which a fork may have broken.
    fn stays_here(self, points: usize) -> bool {
        points < SMALL && !self.forked
    }

    /// Runs `work` in the pool.
    pub fn run<T: Send>(self, py: Python, work: impl FnOnce() -> T + Send) -> T {
        py.detach(|| self.pool.install(work))
    }

    /// Runs a pass over so many `points`.
    pub fn run_pass<T: Send>(self, py: Python, points: usize, work: impl FnOnce() -> T + Send) -> T {
        if self.stays_here(points) { py.detach(work) } else { self.run(py, work) }
    }

    /// Runs `work` on so many `points`, and tells it to stop if a signal handler raises. Handlers run only on the
    /// calling thread.
    pub fn run_interruptibly<T: Send>(
        self,
        py: Python,
        points: usize,
        work: impl FnOnce(&mut Poll) -> T + Send,
    ) -> PyResult<T> {
        py.detach(|| if self.stays_here(points) { poll_between_cycles(work) } else { self.poll_while_waiting(work) })
    }

    fn poll_while_waiting<T: Send>(self, work: impl FnOnce(&mut Poll) -> T + Send) -> PyResult<T> {
        let (stop, (sender, receiver)) = (&AtomicBool::new(false), mpsc::channel());
        self.pool.in_place_scope(|scope| {
            scope.spawn(move |_| _ = sender.send(work(&mut || flow(stop.load(Relaxed)))));
            loop {
                match receiver.recv_timeout(POLL) {
                    Err(RecvTimeoutError::Timeout) => check_signals().inspect_err(|_| stop.store(true, Relaxed))?,
                    outcome => return outcome.map_err(crate::errors::value_error),
                }
            }
        })
    }
}

fn poll_between_cycles<T>(work: impl FnOnce(&mut Poll) -> T) -> PyResult<T> {
    let (caller, mut polled, mut signals) = (thread::current().id(), Instant::now(), Ok(()));
    let outcome = work(&mut || {
        if signals.is_ok() && polled.elapsed() >= POLL && thread::current().id() == caller {
            (signals, polled) = (check_signals(), Instant::now());
        }
        flow(signals.is_err())
    });
    signals.map(|()| outcome)
}

/// An interpreter that is shutting down has no handlers to run.
fn check_signals() -> PyResult<()> {
    Python::try_attach(|py| py.check_signals()).unwrap_or(Ok(()))
}

fn flow(stop: bool) -> ControlFlow<()> {
    if stop { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}
