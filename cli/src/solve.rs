//! The `solve` subcommand.

use std::io::{self, Write};

use stencilmg_problem::Problem;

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
    let outcome = system.solve(progress::watcher(log));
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

fn print(text: &str) -> Result<(), Failure> {
    match writeln!(io::stdout(), "{text}") {
        // A reader that has had enough, such as `head`, is no failure.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Failure::Report(error)),
        _ => Ok(()),
    }
}
