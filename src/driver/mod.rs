//! The course of a solve, for every kind of operator: iterate, judge, strengthen and settle.

mod excess;
mod trial;

use std::ops::ControlFlow;

use stencilmg_stencils::StencilError;

use crate::algorithms::{
    Attainable, Goal, Pause, Refinement, Residual, Stopping, Watcher, conjugate_gradients, full_multigrid,
    iterative_refinement,
};
use crate::options::Options;
use crate::precision::Precision;
use crate::report::{Progress, Report};

pub use excess::{Excess, ROUNDING};
pub use trial::{DOUBTFUL, Trial, rough_value, run_trial};

/// The iteration around the cycle.
#[derive(Clone, Copy, PartialEq)]
pub enum Outer {
    Refinement,
    ConjugateGradients,
    /// With so many cycles on each level.
    FullMultigrid(usize),
}

impl Outer {
    pub fn run<C>(
        self,
        levels: &mut [impl Refinement<C>],
        stopping: &mut Stopping,
        context: &mut C,
    ) -> Result<(), StencilError> {
        match self {
            Self::Refinement => iterative_refinement(levels, stopping, context),
            Self::ConjugateGradients => conjugate_gradients(levels, stopping, context)?,
            Self::FullMultigrid(cycles) => full_multigrid(levels, cycles, Some(stopping), context),
        }
        Ok(())
    }
}

/// Where a failed solve has gone back to.
pub enum Back {
    /// To the best iterate, which it had kept.
    ToBest,
    /// To its guess and its first cycle. An iteration is repeatable, so any iterate can be made again from there.
    ToStart,
    Nowhere,
}

/// An operator's levels, with a problem loaded into them.
pub trait Course {
    fn attainable(&self) -> Attainable;

    fn uses_conjugate_gradients(&self) -> bool;

    /// Whether the first correction of full multigrid is the difference from a coarse grid.
    fn has_coarse_grid(&self) -> bool;

    /// Runs the iteration until it stops or pauses.
    fn iterate(&mut self, outer: Outer, stopping: &mut Stopping) -> Result<(), StencilError>;

    /// Loads the problem again, with a guess of zero.
    fn drop_guess(&mut self);

    /// Moves to the next stronger cycle, and keeps `u`. Returns the precision, if it has raised that.
    fn strengthen(&mut self) -> Result<Option<Precision>, StencilError>;

    /// Balances each region exactly, and rounds `u` to its format. Returns the residual, if that could show the change.
    fn settle(&mut self, stopping: &Stopping) -> Option<Residual>;

    fn go_back(&mut self) -> Result<Back, StencilError>;
}

/// Leaves the answer in the course's `u`, or else the best iterate. If the first residual is not finite, `u` is unchanged.
pub fn solve(course: &mut dyn Course, options: &Options, watcher: &mut Watcher) -> Result<Report, StencilError> {
    let goal = Goal::of(options, course.attainable().order);
    let watcher: &mut Watcher = &mut |progress| watcher(progress);
    let mut stopping = iterate(course, goal, watcher)?;
    if stopping.report.status.is_success() || !stopping.report.initial_residual.is_finite() {
        return Ok(stopping.finish(course.has_coarse_grid()));
    }
    if let Some((best, relative_residual)) = stopping.better_iterate() {
        let mut until_best = |progress: &Progress| {
            if progress.cycle < best { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        match course.go_back()? {
            Back::ToBest => stopping.report.relative_residual = relative_residual,
            Back::ToStart => {
                stopping.report.relative_residual = iterate(course, goal, &mut until_best)?.report.relative_residual;
            }
            Back::Nowhere => {}
        }
    }
    if let Some(residual) = course.settle(&stopping) {
        stopping.report.relative_residual = stopping.relative(residual.norm);
    }
    Ok(stopping.finish(course.has_coarse_grid()))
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
        course.iterate(outer, &mut stopping)?;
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
                course.drop_guess();
                stopping = stopping.restarted(course.attainable());
            }
            Some(Pause::Stalled) => {
                stopping.report.raised_precision = course.strengthen()?.or(stopping.report.raised_precision);
                stopping.attainable = course.attainable();
            }
        }
    }
}
