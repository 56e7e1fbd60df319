//! Where the work runs: never with the GIL, and for a solve, where Ctrl-C can reach it.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use pyo3::prelude::*;
use rayon::ThreadPool;
use stencilmg_problem::threads::{self, is_forked, with_default_floats, with_pool};

use crate::errors::{exception, value_error};

/// How often a solve looks for signals. One that is shorter never does.
const POLL: Duration = Duration::from_millis(50);

/// Below this many points a pass uses one thread, and waking another would only add to the time.
const SMALL: usize = 1 << 13;

/// Asked between cycles whether to go on.
pub type Poll<'a> = dyn FnMut() -> ControlFlow<()> + Send + 'a;

/// Outside a pool, work that did want threads would take rayon's own, which a fork may have broken.
fn stays_here(is_serial: bool) -> bool {
    is_serial && !is_forked()
}

/// Runs `work` in a pool.
pub fn run<T: Send>(py: Python, work: impl FnOnce() -> T + Send) -> PyResult<T> {
    py.detach(|| threads::run(work)).map_err(exception)
}

/// Runs a pass over so many `points`.
pub fn run_pass<T: Send>(py: Python, points: usize, work: impl FnOnce() -> T + Send) -> PyResult<T> {
    if stays_here(points < SMALL) { Ok(py.detach(|| with_default_floats(work))) } else { run(py, work) }
}

/// Runs `work`, and tells it to stop if a signal handler raises. Handlers run only on the calling thread.
pub fn run_interruptibly<T: Send>(
    py: Python,
    is_serial: bool,
    work: impl FnOnce(&mut Poll) -> T + Send,
) -> PyResult<T> {
    py.detach(|| match stays_here(is_serial) {
        true => with_default_floats(|| poll_between_cycles(work)),
        false => with_pool(|pool| poll_while_waiting(pool, work)).map_err(exception)?,
    })
}

fn poll_while_waiting<T: Send>(pool: &ThreadPool, work: impl FnOnce(&mut Poll) -> T + Send) -> PyResult<T> {
    let (stop, (sender, receiver)) = (&AtomicBool::new(false), mpsc::channel());
    pool.in_place_scope(|scope| {
        scope.spawn(move |_| _ = sender.send(work(&mut || flow(stop.load(Relaxed)))));
        loop {
            match receiver.recv_timeout(POLL) {
                Err(RecvTimeoutError::Timeout) => check_signals().inspect_err(|_| stop.store(true, Relaxed))?,
                outcome => return outcome.map_err(value_error),
            }
        }
    })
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
