//! Where the work runs: never with the GIL, and for a solve, where Ctrl-C can reach it.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use pyo3::prelude::*;
use rayon::ThreadPool;
use stencilmg_problem::threads::{self, is_forked, with_default_floats, with_pool};

use crate::errors::exception;

/// How often a solve looks for signals. One that is shorter never does.
const POLL: Duration = Duration::from_millis(50);

/// Below this many points a pass uses one thread, and waking another would only add to the time.
const SMALL: usize = 1 << 13;

type Errand = Box<dyn FnOnce(Python) + Send>;

/// The thread that called from Python, as the work sees it. Signal handlers and the user's functions run only there.
pub enum Caller<'a> {
    /// It does the work itself.
    Working { id: ThreadId, polled: Instant, signals: &'a mut PyResult<()> },
    /// It waits for errands, and for `None` at the end.
    Waiting { stop: &'a AtomicBool, errands: Sender<Option<Errand>> },
}

impl Caller<'_> {
    /// Whether to go on.
    pub fn poll(&mut self) -> ControlFlow<()> {
        let stop = match self {
            Self::Waiting { stop, .. } => stop.load(Relaxed),
            Self::Working { id, polled, signals } => {
                if signals.is_ok() && polled.elapsed() >= POLL && thread::current().id() == *id {
                    **signals = check_signals();
                    *polled = Instant::now();
                }
                signals.is_err()
            }
        };
        if stop { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    /// Has it run some Python. It returns `None` if that has been interrupted.
    pub fn ask<T: Send + 'static>(&mut self, errand: impl FnOnce(Python) -> T + Send + 'static) -> Option<T> {
        let Self::Waiting { errands, .. } = self else { return Python::try_attach(errand) };
        let (sender, answer) = mpsc::channel();
        errands.send(Some(Box::new(move |py| _ = sender.send(errand(py))))).ok()?;
        answer.recv().ok()
    }
}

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

/// Runs `work`, and tells it to stop if a signal handler raises.
pub fn run_interruptibly<T: Send>(
    py: Python,
    is_serial: bool,
    work: impl FnOnce(&mut Caller) -> T + Send,
) -> PyResult<T> {
    py.detach(|| match stays_here(is_serial) {
        true => {
            let (id, mut signals) = (thread::current().id(), Ok(()));
            let outcome = with_default_floats(|| {
                work(&mut Caller::Working { id, polled: Instant::now(), signals: &mut signals })
            });
            signals.map(|()| outcome)
        }
        false => with_pool(|pool| serve_while_waiting(pool, work)).map_err(exception)?,
    })
}

fn serve_while_waiting<T: Send>(pool: &ThreadPool, work: impl FnOnce(&mut Caller) -> T + Send) -> PyResult<T> {
    let (stop, (errands, receiver), mut outcome) = (&AtomicBool::new(false), mpsc::channel(), None);
    let result = &mut outcome;
    // The receiver goes with the closure, so that no errand waits for it after a signal.
    pool.in_place_scope(move |scope| {
        scope.spawn(move |_| {
            *result = Some(work(&mut Caller::Waiting { stop, errands: errands.clone() }));
            _ = errands.send(None);
        });
        loop {
            match receiver.recv_timeout(POLL) {
                Ok(Some(errand)) => _ = Python::try_attach(errand),
                Err(RecvTimeoutError::Timeout) => check_signals().inspect_err(|_| stop.store(true, Relaxed))?,
                _ => return Ok::<_, PyErr>(()),
            }
        }
    })?;
    Ok(outcome.expect("the work has ended without a panic"))
}

/// An interpreter that is shutting down has no handlers to run.
fn check_signals() -> PyResult<()> {
    Python::try_attach(|py| py.check_signals()).unwrap_or(Ok(()))
}
