//! The `solve` subcommand.

use std::io::Write;

use stencilmg::ndarray::ArrayD;
use stencilmg::{Report, Stencil};
use stencilmg_problem::{Outflows, Problem, System};

use crate::arguments::Solve;
use crate::failure::Failure;
use crate::output::{self, Inputs, Output};
use crate::ranks::Ranks;
use crate::report::{Solved, print};
use crate::{evolve, progress, report};

pub fn run(arguments: &Solve, ranks: &impl Ranks) -> Result<(), Failure> {
    let bad_problem = |error| Failure::Problem { path: arguments.problem.clone(), source: Box::new(error) };
    let problem = ranks.agree(Problem::read(&arguments.problem).map_err(bad_problem))?;
    if ranks.greatest([problem.time().is_some().into()]) == [1.0] {
        return evolve::run(arguments, &problem, ranks);
    }
    let inputs = Inputs { data: problem.files(), guess: problem.guess_file() };
    let outputs = ranks.on_first(|| Output::check_all(&arguments.outputs, "u", &inputs, problem.is_stretched()))?;
    let mut system =
        problem.clone().with_one_solve(arguments.repeat == 1).discretize_in(&ranks.share()).map_err(bad_problem)?;

    let guess = ranks.agree(copy_of_guess(&system, arguments.repeat).map_err(|error| bad_problem(error.into())))?;
    let outcome = solve_repeatedly(&mut system, guess, arguments.repeat, ranks.log());
    let report = match &outcome {
        Ok(report) => report,
        Err(stencilmg::Error::NotConverged { report, .. }) => report,
        Err(error) => return Err(bad_problem(error.clone().into())),
    };
    report.warnings().for_each(|warning| report::warn(warning, ranks));
    let flux = Outflows::of(&mut system.solver, &system.source, &system.solution)
        .map_err(|error| bad_problem(error.into()))?;
    output::hide_solid_points(system.solver.stencil(), &mut system.solution);
    let solved = Solved { solver: &system.solver, solution: system.solution.view(), report, flux, steps: None };
    let text = solved.text(arguments.common.json, ranks);
    if let Err(error) = outcome {
        ranks.on_first(|| print(&text))?;
        return Err(Failure::NotConverged(Box::new(error)));
    }

    // Nothing is replaced until everything else has worked.
    let System { solver, source, solution, points, .. } = system;
    let part = solver.stencil().domain().part();
    // Writing then adds nothing to the peak of memory.
    drop((solver, source));
    let staged: Vec<_> = ranks.with_whole(solution.view(), part, &points, |solution| {
        outputs.iter().map(|output| output.stage(solution, &points)).collect()
    })?;
    ranks.on_first(|| output::finish(&text, staged))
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
        let watcher = progress::watcher(&mut log, "");
        if system.guess_is_zero { system.solve_from_zero(watcher) } else { system.solve(watcher) }
    };
    (1..solves).try_fold(solve()?, |earlier, _| {
        let mut report = solve()?;
        report.solve_seconds = report.solve_seconds.min(earlier.solve_seconds);
        Ok(report)
    })
}
