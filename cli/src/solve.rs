//! The `solve` subcommand.

use std::io::{self, Write};

use stencilmg::Report;
use stencilmg::ndarray::ArrayD;
use stencilmg_problem::{Problem, System};

use crate::arguments::Solve;
use crate::failure::Failure;
use crate::output::{Output, Staged};
use crate::ranks::Ranks;
use crate::{progress, report};

pub fn run(arguments: &Solve, ranks: &impl Ranks) -> Result<(), Failure> {
    let default = ranks.default_threads();
    let pool = rayon::ThreadPoolBuilder::new().num_threads(arguments.threads.map_or(default, usize::from)).build();
    ranks.agree(pool.map_err(Failure::from))?.install(|| solve(arguments, ranks))
}

fn solve(arguments: &Solve, ranks: &impl Ranks) -> Result<(), Failure> {
    let bad_problem = |error| Failure::Problem { path: arguments.problem.clone(), source: Box::new(error) };
    let problem = ranks.agree(Problem::read(&arguments.problem).map_err(bad_problem))?;
    let outputs: Vec<_> =
        ranks.on_first(|| arguments.outputs.iter().map(|path| Output::check(path, &problem)).collect())?;
    let mut system = ranks.discretize(&problem).map_err(bad_problem)?;

    let log: Box<dyn Write + Send> = if ranks.is_first() { Box::new(io::stderr()) } else { Box::new(io::sink()) };
    let guess = ranks.agree(copy_of_guess(&system, arguments.repeat).map_err(|error| bad_problem(error.into())))?;
    let outcome = solve_repeatedly(&mut system, guess, arguments.repeat, log);
    let report = match &outcome {
        Ok(report) => report,
        Err(stencilmg::Error::NotConverged { report, .. }) => report,
        Err(error) => return Err(bad_problem(error.clone().into())),
    };
    let text = if arguments.json {
        report::json(&system, report, ranks).to_string()
    } else {
        report::summary(&system, report, ranks)
    };
    if let Err(error) = outcome {
        ranks.on_first(|| print(&text))?;
        return Err(Failure::NotConverged(Box::new(error)));
    }

    // Nothing is replaced until everything else has worked.
    let staged: Vec<_> = ranks.with_solution(system, |solution, points| {
        outputs.iter().map(|output| output.stage(solution, points)).collect()
    })?;
    ranks.on_first(|| print(&text).and_then(|()| staged.into_iter().try_for_each(Staged::commit)))
}

/// A guess that later solves will need again.
fn copy_of_guess(system: &System, solves: u32) -> Result<Option<ArrayD<f64>>, stencilmg::Error> {
    if system.guess_is_zero || solves == 1 {
        return Ok(None);
    }
    let mut copy = stencilmg::zeros(system.solution.shape())?;
    copy.assign(&system.solution);
    Ok(Some(copy))
}

/// Returns the report of the last solve with the time of the fastest, or the first failure.
fn solve_repeatedly(
    system: &mut System,
    guess: Option<ArrayD<f64>>,
    solves: u32,
    mut log: impl Write + Send,
) -> Result<Report, stencilmg::Error> {
    let mut solve = || {
        guess.iter().for_each(|guess| system.solution.assign(guess));
        let watcher = progress::watcher(&mut log);
        if system.guess_is_zero { system.solve_from_zero(watcher) } else { system.solve(watcher) }
    };
    (1..solves).try_fold(solve()?, |earlier, _| {
        let mut report = solve()?;
        report.solve_seconds = report.solve_seconds.min(earlier.solve_seconds);
        Ok(report)
    })
}

fn print(text: &str) -> Result<(), Failure> {
    match writeln!(io::stdout(), "{text}") {
        // A reader that has had enough, such as `head`, is no failure.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Failure::Report(error)),
        _ => Ok(()),
    }
}
