//! The `stencilmg` command: a problem file in; a report, fields and pictures out.

mod arguments;
mod conductivity;
mod failure;
#[cfg(feature = "mpi")]
mod mpi;
mod output;
mod progress;
mod ranks;
mod report;
mod solve;

use std::io::Write;
use std::process::ExitCode;

use clap::Parser;

use crate::arguments::{Arguments, Command, Common};
use crate::failure::Failure;
use crate::ranks::{Alone, Ranks};

fn main() -> ExitCode {
    #[cfg(feature = "mpi")]
    if mpi::is_launched() {
        return mpi::with_world(|world| world.map_or_else(|| run(&Alone), |world| run(&world)));
    }
    run(&Alone)
}

/// Every rank ends with the same status, and the first says why. If it cannot print, the status still tells.
fn run(ranks: &impl Ranks) -> ExitCode {
    let command = match Arguments::try_parse() {
        Ok(arguments) => arguments.command,
        Err(error) => {
            let _ = ranks.is_first().then(|| error.print());
            return ExitCode::from(if error.use_stderr() { 2 } else { 0 });
        }
    };
    let outcome = match &command {
        Command::Solve(arguments) => in_pool(&arguments.common, ranks, || solve::run(arguments, ranks)),
        Command::Conductivity(arguments) => in_pool(&arguments.common, ranks, || conductivity::run(arguments, ranks)),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            let _ = ranks.is_first().then(|| writeln!(std::io::stderr(), "error: {failure}"));
            failure.exit_code()
        }
    }
}

fn in_pool(
    common: &Common,
    ranks: &impl Ranks,
    work: impl FnOnce() -> Result<(), Failure> + Send,
) -> Result<(), Failure> {
    let default = ranks.default_threads();
    let pool = rayon::ThreadPoolBuilder::new().num_threads(common.threads.map_or(default, usize::from)).build();
    ranks.agree(pool.map_err(Failure::from))?.install(work)
}
