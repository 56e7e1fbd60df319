//! The `solve` subcommand, for a problem with time.

use stencilmg::Stencil;
use stencilmg::ndarray::{ArrayD, CowArray, IxDyn};
use stencilmg_problem::{Error, Evolution, Model, Problem};

use crate::arguments::Solve;
use crate::failure::Failure;
use crate::output::{self, Inputs, Output, Series};
use crate::progress::Bar;
use crate::ranks::Ranks;
use crate::report::{self, Solved, print};

pub fn run(arguments: &Solve, problem: &Problem, ranks: &impl Ranks) -> Result<(), Failure> {
    let bad_problem = |error| Failure::Problem { path: arguments.problem.clone(), source: Box::new(error) };
    if arguments.repeat > 1 {
        return Err(Failure::Arguments("--repeat is for a problem without a `time` table".into()));
    }
    let inputs = Inputs { data: problem.files(), guess: None };
    let (of_series, of_end): (Vec<_>, Vec<_>) = arguments.outputs.iter().cloned().partition(|path| Series::takes(path));
    let outputs = ranks.on_first(|| Output::check_all(&of_end, "u", &inputs, problem.is_stretched()))?;
    let mut series =
        ranks.on_first(|| problem.time().map(|_| Series::check(&of_series, problem, &inputs)).transpose())?;
    let mut evolution = problem.evolution_in(&ranks.share()).map_err(bad_problem)?;

    let outcome = take_snapshots(&mut evolution, &mut series, ranks).and_then(|outcome| match outcome {
        // What is at fault before the first step is the input.
        Err(Error::Step { cause, .. }) if evolution.work().steps == 0 && !matches!(*cause, Error::Solver(_)) => {
            Err(bad_problem(*cause))
        }
        outcome => Ok(outcome),
    });
    let animated = ranks.on_first(|| series.map_or(Ok(()), Series::finish));
    let outcome = outcome?;

    let flux = if outcome.is_ok() { evolution.boundary_flux(0).map_err(bad_problem)? } else { None };
    let (report, work, model) = (evolution.report(0), evolution.work(), model_of(&evolution));
    report.warnings().for_each(|warning| report::warn(warning, ranks));
    let solution = shown(&evolution).map_err(bad_problem)?;
    let solved = Solved {
        solver: &model.solver,
        solution: solution.view(),
        report: &report,
        flux,
        steps: Some((evolution.now(), work)),
    };
    let text = solved.text(arguments.common.json, ranks);
    if let Err(error) = outcome {
        ranks.on_first(|| print(&text))?;
        return Err(if error.is_too_large() { bad_problem(error) } else { Failure::Step(Box::new(error)) });
    }
    animated?;
    let staged: Vec<_> =
        ranks.with_whole(solution.view(), model.solver.stencil().domain().part(), &model.points, |whole| {
            outputs.iter().map(|output| output.stage(whole, &model.points)).collect()
        })?;
    ranks.on_first(|| output::finish(&text, staged))
}

fn model_of(evolution: &Evolution) -> &Model {
    evolution.models().next().expect("a file has one field")
}

/// Goes on to the end. The inner error is that of a step. Only the first rank has the series.
fn take_snapshots(
    evolution: &mut Evolution,
    series: &mut Option<Series>,
    ranks: &impl Ranks,
) -> Result<Result<(), Error>, Failure> {
    let time = evolution.time().clone();
    let until = time.until().expect("a file names its end");
    let mut bar = Bar::new(ranks.log(), [time.start(), until]);
    for snapshot in (0..).map_while(|index| time.snapshots().time(index)) {
        let reached = evolution.advance(snapshot, until, &mut bar).and_then(|()| shown(evolution));
        match reached {
            Ok(solution) => {
                let Model { solver, points, .. } = model_of(evolution);
                ranks.with_whole(solution.view(), solver.stencil().domain().part(), points, |whole| {
                    series.iter_mut().try_for_each(|series| series.take(snapshot, whole, points))
                })?;
            }
            Err(error) => return Ok(Err(error)),
        }
    }
    Ok(evolution.advance(until, until, &mut bar))
}

/// The state, with NaN in its solids.
fn shown(evolution: &Evolution) -> Result<CowArray<'_, f64, IxDyn>, Error> {
    let (values, operator) = (&evolution.values()[0], model_of(evolution).solver.stencil());
    if operator.medium().is_none() {
        return Ok(values.into());
    }
    let mut copy: ArrayD<f64> =
        model_of(evolution).share.agree(stencilmg::zeros(values.shape()).map_err(Error::from))?;
    copy.assign(values);
    output::hide_solid_points(operator, &mut copy);
    Ok(copy.into())
}
