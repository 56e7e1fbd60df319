//! Progress lines for solves that take a while.

use std::io::Write;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use stencilmg::Progress;

/// The least time before the first line, and between lines.
const INTERVAL: Duration = Duration::from_secs(1);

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
