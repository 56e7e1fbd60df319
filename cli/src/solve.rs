//! The `solve` subcommand.

use std::io::{self, Write};

use stencilmg::Report;
use stencilmg_problem::{Problem, System};

use crate::arguments::Solve;
use crate::failure::Failure;
use crate::output::{Output, Staged};
use crate::{progress, report};

pub fn run(arguments: &Solve) -> Result<(), Failure> {
    // Zero leaves the choice to rayon.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(arguments.threads.map_or(0, usize::from)).build()?;
    pool.install(|| solve(arguments))
}

fn solve(arguments: &Solve) -> Result<(), Failure> {
    let bad_problem = |error| Failure::Problem { path: arguments.problem.clone(), source: Box::new(error) };
    let problem = Problem::read(&arguments.problem).map_err(bad_problem)?;
    let outputs = arguments.outputs.iter().map(|path| Output::check(path, &problem)).collect::<Result<Vec<_>, _>>()?;
    let mut system = problem.discretize().map_err(bad_problem)?;

    let report = match system.solve(progress::watcher(io::stderr())) {
        Ok(report) => report,
        Err(error) => {
            let stencilmg::Error::NotConverged { report, .. } = &error else { return Err(bad_problem(error.into())) };
            print_report(arguments, &system, report)?;
            return Err(Failure::NotConverged(Box::new(error)));
        }
    };

    // Nothing is replaced until everything else has worked.
    let staged = outputs.iter().map(|output| output.stage(&system)).collect::<Result<Vec<_>, _>>()?;
    print_report(arguments, &system, &report)?;
    staged.into_iter().try_for_each(Staged::commit)
}

fn print_report(arguments: &Solve, system: &System, report: &Report) -> Result<(), Failure> {
    let text = if arguments.json { report::json(system, report).to_string() } else { report::summary(system, report) };
    match writeln!(io::stdout(), "{text}") {
        // A reader that has had enough, such as `head`, is no failure.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Failure::Report(error)),
        _ => Ok(()),
    }
}
