//! The course of a solve.

use std::ops::ControlFlow;

use stencilmg_stencils::StencilError;

use super::course::{Back, Course, Outer};
use super::engine::{Engine, Task};
use super::problem::{Guess, Problem, View, ViewMut};
use super::trial::settle_doubt;
use crate::algorithms::{Goal, Pause, Stopping, Watcher};
use crate::options::Method;
use crate::report::{Progress, Report, Status};

impl Engine {
    /// Solves on the unknowns of two arrays of the grid's shape. Unless it succeeds, `u` gets the best iterate. If the first
    /// residual is not finite, the report says so, and `u` is unchanged.
    pub fn solve(
        &mut self,
        task @ Task { domain, options, .. }: Task,
        f: View,
        (mut u, guess): (ViewMut, Guess),
        watcher: &mut Watcher,
    ) -> Result<Report, StencilError> {
        let Self { hierarchy, load, .. } = self;
        let guess = if options.method == Method::Fmg { Guess::Zero } else { guess };
        let format = options.solution_precision.on(0).map_or(u.precision(), |asked| asked.min(u.precision()));
        let problem = Problem {
            source: Some(f.view().unknowns(domain)),
            load: Some(load),
            operand: None,
            output: u.view_mut().unknowns(domain),
            format: Some(format),
        };
        hierarchy.communicator().iter_mut().for_each(|all| all.traffic = Default::default());
        let mut report = hierarchy.run(task, problem, |course| solve(course, task, guess, watcher))??;
        report.traffic = hierarchy.communicator().as_ref().map(|all| all.traffic);
        Ok(report)
    }
}

fn solve(
    course: &mut dyn Course,
    Task { domain, options, .. }: Task,
    guess: Guess,
    watcher: &mut Watcher,
) -> Result<Report, StencilError> {
    settle_doubt(course)?;
    if !course.load(guess) {
        return Ok(Report::refused());
    }
    let removed_mean = course.prepare();
    let goal = Goal { is_compact: domain.is_compact(), ..Goal::of(options, course.attainable().order) };
    let watcher: &mut Watcher = &mut |progress| watcher(progress);
    let mut stopping = iterate(course, goal, watcher)?;
    if !stopping.report.initial_residual.is_finite() {
        return Ok(Report::refused());
    }
    if !stopping.report.status.is_success() {
        return_to_best(course, (goal, guess), &mut stopping)?;
    }
    let mut report = stopping.finish(course.has_coarse_grid());
    report.removed_mean = removed_mean;
    course.warn(&mut report);
    if !course.write_solution() {
        report.status = Status::Diverged;
    }
    Ok(report)
}

fn load_again(course: &mut dyn Course, guess: Guess) {
    course.load(guess);
    course.prepare();
}

/// Goes on through every pause, until there is a status. A success has been settled.
fn iterate<'a>(
    course: &mut dyn Course,
    goal: Goal,
    watcher: &'a mut Watcher<'a>,
) -> Result<Stopping<'a>, StencilError> {
    let mut stopping = Stopping::new(goal, course.attainable(), watcher);
    let mut full_multigrid = goal.full_multigrid.map(Outer::FullMultigrid);
    loop {
        let stationary = full_multigrid.take().unwrap_or(Outer::Refinement);
        let outer = if course.uses_conjugate_gradients() { Outer::ConjugateGradients } else { stationary };
        if let Outer::FullMultigrid(_) = outer {
            stopping.start_from(course.measure_source());
        }
        // The caller's array may be written only once the source is known to be finite.
        if stopping.report.initial_residual.is_finite() {
            course.iterate(outer, &mut stopping)?;
        }
        let has_succeeded = stopping.report.status.is_success() && stopping.report.initial_residual.is_finite();
        if stopping.pause().is_none()
            && has_succeeded
            && let Some(residual) = course.settle(&stopping)
        {
            stopping.revise(residual);
        }
        match stopping.pause() {
            None => return Ok(stopping),
            Some(Pause::Unsettled) => {}
            Some(Pause::StaleGuess) => {
                load_again(course, Guess::Zero);
                stopping = stopping.restarted(course.attainable());
            }
            Some(Pause::Stalled) => {
                stopping.report.raised_precision = course.strengthen()?.or(stopping.report.raised_precision);
                stopping.attainable = course.attainable();
            }
        }
    }
}

/// After a failure, leaves the iterate that had the least residual, settled.
fn return_to_best(
    course: &mut dyn Course,
    (goal, guess): (Goal, Guess),
    stopping: &mut Stopping,
) -> Result<(), StencilError> {
    if let Some((best, relative_residual)) = stopping.better_iterate() {
        let mut until_best = |progress: &Progress| {
            if progress.cycle < best { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        match course.go_back()? {
            Back::ToBest => stopping.report.relative_residual = relative_residual,
            Back::ToStart => {
                load_again(course, guess);
                stopping.report.relative_residual = iterate(course, goal, &mut until_best)?.report.relative_residual;
            }
            Back::Nowhere => {}
        }
    }
    if let Some(residual) = course.settle(stopping) {
        stopping.report.relative_residual = stopping.relative(residual.norm);
    }
    Ok(())
}
