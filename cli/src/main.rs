//! The `stencilmg` command: a problem file in; a report, fields and pictures out.

mod arguments;
mod conductivity;
mod evolve;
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
    if ranks.count() == 1 {
        warn_of_other_copies(ranks);
    }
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

/// A launcher may have started several processes that cannot reach each other. Only the first says so.
fn warn_of_other_copies(ranks: &impl Ranks) {
    let number = |names: [&str; 3]| names.into_iter().find_map(|name| std::env::var(name).ok()?.parse::<usize>().ok());
    let copies = number(["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE"]).unwrap_or(1);
    if copies > 1 && number(["OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK"]).unwrap_or(0) == 0 {
        let cause = match cfg!(feature = "mpi") {
            true => "this build is for another MPI library than the launcher's",
            false => "this build has no MPI, which `--features mpi` adds",
        };
        report::warn(format!("each of the {copies} processes solves the whole problem, since {cause}"), ranks);
    }
}

fn in_pool(
    common: &Common,
    ranks: &impl Ranks,
    work: impl FnOnce() -> Result<(), Failure> + Send,
) -> Result<(), Failure> {
    let default = ranks.default_threads();
    let pool = stencilmg_problem::threads::start(common.threads.map_or(default, usize::from));
    ranks.agree(pool.map_err(|error| Failure::Threads(error.into())))?.install(work)
}
