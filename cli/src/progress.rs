//! The progress of solves and of time steps that take a while.

use std::io::{self, IsTerminal, Write};
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use stencilmg::Progress;
use stencilmg::imex::Work;
use stencilmg_problem::Host;

/// The least time before the first line, and between lines.
const INTERVAL: Duration = Duration::from_secs(1);

/// The same for a bar, and its width.
const REDRAWN: Duration = Duration::from_millis(100);
const WIDTH: usize = 24;

/// Each line starts with the `prefix`.
pub fn watcher(mut log: impl Write + Send, prefix: &str) -> impl FnMut(&Progress) -> ControlFlow<()> + Send {
    let start = Instant::now();
    let mut due = INTERVAL;
    move |progress| {
        let elapsed = start.elapsed();
        if elapsed >= due {
            due = elapsed + INTERVAL;
            let (cycle, residual, seconds) = (progress.cycle, progress.relative_residual, elapsed.as_secs_f64());
            // A closed log must not stop the solve.
            let _ = writeln!(log, "{prefix}cycle {cycle}: relative residual {residual:.2e} after {seconds:.1} s");
        }
        ControlFlow::Continue(())
    }
}

/// How much of a span has been stepped through: a bar on a terminal, and elsewhere a line now and then.
pub struct Bar<W: Write> {
    log: W,
    span: [f64; 2],
    is_terminal: bool,
    start: Instant,
    due: Duration,
}

impl<W: Write> Bar<W> {
    pub fn new(log: W, span: [f64; 2]) -> Self {
        let is_terminal = io::stderr().is_terminal();
        Self { log, span, is_terminal, start: Instant::now(), due: if is_terminal { Duration::ZERO } else { INTERVAL } }
    }
}

impl<W: Write + Send> Host for Bar<W> {
    fn watch(&mut self, time: f64, work: Work) -> ControlFlow<()> {
        let (elapsed, [start, until]) = (self.start.elapsed(), self.span);
        if elapsed >= self.due || (self.is_terminal && time == until) {
            let (share, seconds) = ((time - start) / (until - start), elapsed.as_secs_f64());
            let words =
                format!("{:3.0}%  t = {time:.4e}, {} steps, {seconds:.1} s", (100.0 * share).floor(), work.steps);
            let line = match self.is_terminal {
                true => format!("\r[{:<WIDTH$}] {words}", "#".repeat((share * WIDTH as f64) as usize)),
                false => words + "\n",
            };
            let _ = self.log.write_all(line.as_bytes());
            self.due = elapsed + if self.is_terminal { REDRAWN } else { INTERVAL };
        }
        ControlFlow::Continue(())
    }
}

impl<W: Write> Drop for Bar<W> {
    fn drop(&mut self) {
        if self.is_terminal && self.due > Duration::ZERO {
            let _ = writeln!(self.log);
        }
    }
}
