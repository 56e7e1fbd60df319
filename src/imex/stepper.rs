use ndarray::{ArrayView, ArrayViewMut, Dimension};
use stencilmg_stencils::Stencil;

use super::track::Track;
use super::{Field, Outcome, Scheme};
use crate::error::Error;
use crate::solve::Solver;

/// A step this much longer than the last does not lean on it, since that would magnify its errors.
const LARGEST_RATIO: f64 = 10.0;

/// Advances `K` fields, each by `u_t = -A u + N(t, u)` with its own `A`. A step allocates nothing.
///
/// The methods that step take `N` as a closure `|t, [u, v, ..], [n_u, n_v, ..]|`. It reads every field at time `t`,
/// and writes every field's `N` into arrays that start as zeros. At nodes that the boundary holds, `N` is not read.
///
/// A step that fails returns an error and leaves the time and all fields as they were, so stepping can go on.
///
/// If the fields' stencils are of different types, let `S` be `Box<dyn Stencil>`.
pub struct Stepper<S, D, const K: usize = 1> {
    pub(super) scheme: Scheme,
    pub(super) tracks: [Track<S, D>; K],
    pub(super) time: f64,
    pub(super) work: Work,
    /// The last step, if the tracks still hold its start.
    pub(super) last_dt: Option<f64>,
    /// What error control proposes for the next step.
    pub(super) proposed_dt: Option<f64>,
}

impl<S, D, const K: usize> std::fmt::Debug for Stepper<S, D, K> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Stepper").field("scheme", &self.scheme).field("time", &self.time).finish_non_exhaustive()
    }
}

/// What a stepper has done since it was built.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Work {
    /// The steps that were accepted.
    pub steps: usize,
    /// The steps that error control refused.
    pub rejected: usize,
    /// The implicit solves that succeeded.
    pub solves: usize,
    /// The multigrid cycles of those solves.
    pub cycles: usize,
}

/// The length of a step, and the time that it reaches. They may disagree by rounding.
#[derive(Clone, Copy)]
pub(super) struct Interval {
    pub dt: f64,
    pub end: f64,
}

impl<S: Stencil, D: Dimension, const K: usize> Stepper<S, D, K> {
    /// A stepper at time 0. It fails only if its work arrays do not fit in memory.
    pub fn new(scheme: Scheme, fields: [Field<S, D>; K]) -> Result<Self, Error> {
        let tracks = fields.into_iter().map(|field| Track::new(field, scheme)).collect::<Result<Vec<_>, _>>()?;
        let tracks = tracks.try_into().ok().expect("a track for each field");
        Ok(Self { scheme, tracks, time: 0.0, work: Work::default(), last_dt: None, proposed_dt: None })
    }

    /// Takes one step of length `dt`.
    pub fn step<R: Outcome>(
        &mut self,
        dt: f64,
        mut explicit: impl FnMut(f64, [ArrayView<f64, D>; K], [ArrayViewMut<f64, D>; K]) -> R,
    ) -> Result<(), Error> {
        let interval = Interval { dt, end: self.time + dt };
        self.attempt(interval, &mut explicit)?;
        self.accept(interval);
        Ok(())
    }

    /// The time of the present state.
    pub fn time(&self) -> f64 {
        self.time
    }

    /// Sets the clock, as for a start from saved values. The next step does not use earlier ones.
    pub fn set_time(&mut self, time: f64) -> Result<(), Error> {
        require("time", time, time.is_finite(), "finite")?;
        (self.time, self.last_dt, self.proposed_dt) = (time, None, None);
        Ok(())
    }

    /// The present state of each field.
    pub fn values(&self) -> [ArrayView<'_, f64, D>; K] {
        self.tracks.each_ref().map(|track| track.field.values.view())
    }

    /// The state, for changing it. The next step does not use earlier ones, so that of SBDF2 is Euler's.
    pub fn values_mut(&mut self) -> [ArrayViewMut<'_, f64, D>; K] {
        self.last_dt = None;
        self.tracks.each_mut().map(|track| track.field.values.view_mut())
    }

    /// The solver of each field, with the shift of the latest stage.
    pub fn solvers(&self) -> [&Solver<S>; K] {
        self.tracks.each_ref().map(|track| &track.field.solver)
    }

    /// The solvers, for an [`update`](Solver::update) of coefficients or boundary data between steps.
    pub fn solvers_mut(&mut self) -> [&mut Solver<S>; K] {
        self.tracks.each_mut().map(|track| &mut track.field.solver)
    }

    /// The steps, solves and cycles so far.
    pub fn work(&self) -> Work {
        self.work
    }

    /// Computes a new state beside the present one.
    pub(super) fn attempt<R: Outcome>(
        &mut self,
        interval: Interval,
        explicit: &mut impl FnMut(f64, [ArrayView<f64, D>; K], [ArrayViewMut<f64, D>; K]) -> R,
    ) -> Result<(), Error> {
        require_positive("dt", interval.dt)?;
        let advances = interval.end > self.time && interval.end.is_finite();
        require("dt", interval.dt, advances, "such that it leads to a later, finite time")?;
        self.tracks.iter().try_for_each(|track| track.field.check_grid())?;
        match self.scheme.tableau() {
            Some(tableau) => self.runge_kutta(tableau, interval, explicit),
            None => self.sbdf2(interval, explicit),
        }
    }

    pub(super) fn accept(&mut self, Interval { dt, end }: Interval) {
        self.tracks.iter_mut().for_each(Track::accept);
        (self.time, self.last_dt) = (end, Some(dt));
        self.work.steps += 1;
    }

    /// `dt` over the last step, or 0 if that step is of no use.
    pub(super) fn step_ratio(&self, dt: f64) -> f64 {
        self.last_dt.map(|last| dt / last).filter(|ratio| *ratio <= LARGEST_RATIO).unwrap_or(0.0)
    }
}

pub(super) fn require(name: &'static str, value: f64, holds: bool, rule: &'static str) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Time { name, value, rule }) }
}

pub(super) fn require_positive(name: &'static str, value: f64) -> Result<(), Error> {
    require(name, value, value > 0.0 && value.is_finite(), "positive and finite")
}
