use std::mem::swap;

use ndarray::{ArrayD, ArrayViewMutD};
use stencilmg_stencils::{BoundaryFlux, Stencil, StencilError};

use super::arrays::{Capacity, State, checked_copy, clear_held, flat, flat_mut, require_finite};
use super::{Scheme, System};
use crate::error::Error;
use crate::pieces;
use crate::report::Report;
use crate::solve::zeros;

/// A step this much longer than the last does not lean on it, since that would magnify its errors.
const LARGEST_RATIO: f64 = 10.0;

/// The state of any number of fields, and the arrays that their steps need. The methods that step take the fields'
/// [`System`]. For a number of fields that is known when compiling, [`Stepper`](super::Stepper) is simpler.
///
/// A step allocates nothing. One that fails leaves the time and all fields as they were, so stepping can go on.
pub struct Integrator {
    pub(super) scheme: Scheme,
    pub(super) time: f64,
    pub(super) work: Work,
    /// The last step, if `previous` still holds its start.
    pub(super) last_dt: Option<f64>,
    /// What error control proposes for the next step.
    pub(super) proposed_dt: Option<f64>,
    /// A step writes neither of these two until it is accepted.
    pub(super) values: State,
    pub(super) previous: State,
    /// The latest stage, and in the end the new state.
    pub(super) stage: State,
    /// The right-hand side of a stage.
    pub(super) source: State,
    /// `N` at each stage. For SBDF2, `N` now and one step back.
    pub(super) explicit: Vec<State>,
    /// `-A u` at each stage, times the step and the tableau's diagonal.
    pub(super) implicit: Vec<State>,
    /// Which of `explicit` was evaluated last, and at what time.
    pub(super) latest: (usize, f64),
    pub(super) records: Vec<Record>,
}

/// What is known of one field.
pub(super) struct Record {
    pub report: Report,
    /// How much it is expected to change in a share of this step, and its size, on this rank.
    pub sizes: [f64; 2],
    pub share: f64,
    /// The largest size that error control has seen it have.
    pub peak: f64,
}

impl std::fmt::Debug for Integrator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Integrator").field("scheme", &self.scheme).field("time", &self.time).finish_non_exhaustive()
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

impl Integrator {
    /// One at time 0, with the initial values of each field, which must be finite.
    pub fn new(scheme: Scheme, initial: Vec<ArrayD<f64>>) -> Result<Self, Error> {
        let in_order = |values: ArrayD<f64>| match (values.ndim(), values.is_standard_layout()) {
            (axes @ (0 | 4..), _) => Err(StencilError::Grid(format!("the initial state has {axes} axes")).into()),
            (_, true) => Ok(require_finite("the initial state", &values).map(|()| values)?),
            (_, false) => checked_copy("the initial state", &values),
        };
        let values = initial.into_iter().map(in_order).collect::<Result<State, Error>>()?;
        let state = || values.iter().map(|values| zeros(values.shape())).collect::<Result<State, _>>();
        let several = |count| (0..count).map(|_| state()).collect::<Result<Vec<_>, _>>();
        let evaluations = scheme.tableau().map(|tableau| tableau.evaluations());
        Ok(Self {
            scheme,
            time: 0.0,
            work: Work::default(),
            last_dt: None,
            proposed_dt: None,
            previous: state()?,
            stage: state()?,
            source: state()?,
            explicit: several(evaluations.unwrap_or(2))?,
            implicit: several(evaluations.unwrap_or(0))?,
            latest: (0, 0.0),
            records: values
                .iter()
                .map(|_| Record { report: Report::new(), sizes: [0.0; 2], share: 1.0, peak: 0.0 })
                .collect(),
            values,
        })
    }

    /// Takes one step of length `dt`.
    pub fn step<Y: System>(&mut self, dt: f64, system: &mut Y) -> Result<(), Y::Error> {
        let interval = Interval { dt, end: self.time + dt };
        self.attempt(interval, system).map(|()| self.accept(interval))
    }

    /// The time of the present state.
    pub fn time(&self) -> f64 {
        self.time
    }

    /// Sets the clock, as for a start from saved values. The next step does not use earlier ones.
    pub fn set_time(&mut self, time: f64) -> Result<(), Error> {
        require("time", time, time.is_finite(), "finite")?;
        self.time = time;
        self.last_dt = None;
        self.proposed_dt = None;
        Ok(())
    }

    /// The present state of each field, in C order.
    pub fn values(&self) -> &[ArrayD<f64>] {
        &self.values
    }

    /// The state, for changing it. The next step does not use earlier ones, so that of SBDF2 is Euler's.
    pub fn values_mut(&mut self) -> impl Iterator<Item = ArrayViewMutD<'_, f64>> {
        self.last_dt = None;
        self.values.iter_mut().map(|values| values.view_mut())
    }

    /// Gives the points that a boundary or a mask holds their present values, which a step does only at its end. Call it after
    /// a jump in the equations too: the next step does not use earlier ones.
    pub fn restart<Y: System>(&mut self, system: &mut Y) -> Result<(), Y::Error> {
        self.check_grids(system)?;
        let time = self.time;
        for (field, mut values) in self.values_mut().enumerate() {
            system.set_time(field, time)?;
            system.solver(field).write_known_values(&mut values);
        }
        Ok(())
    }

    /// The steps, solves and cycles so far.
    pub fn work(&self) -> Work {
        self.work
    }

    /// The report of each field's latest solve that succeeded.
    pub fn reports(&self) -> impl Iterator<Item = &Report> {
        self.records.iter().map(|record| &record.report)
    }

    /// The net flux of a field out through each face and into the held points, for second order. It is `None` unless a step has
    /// led to the present state.
    pub fn boundary_flux<Y: System>(&mut self, field: usize, system: &mut Y) -> Result<Option<BoundaryFlux>, Y::Error> {
        let Some(dt) = self.last_dt.filter(|_| field < self.values.len()) else { return Ok(None) };
        self.check_grids(system)?;
        system.set_time(field, self.time)?;
        let (number, solver) = (system.capacity(field), system.solver(field));
        let ([shift, scale], capacity) = (solver.shift(), Capacity::of(1.0, solver.stencil()));
        let [u, before, n] =
            [&self.values, &self.previous, &self.explicit[self.latest.0]].map(|state| flat(&state[field]));
        // The source that would have led to this state. It counts in the half cells of held nodes.
        pieces::each([flat_mut(&mut self.source[field])], 1, &|points, [source]| {
            for (source, (u, before)) in source.iter_mut().zip(u[points.clone()].iter().zip(&before[points.clone()])) {
                *source = shift * u - scale * number * (u - before) / dt;
            }
            capacity.multiply(points.clone(), source);
            source.iter_mut().zip(&n[points]).for_each(|(source, n)| *source += scale * n);
            []
        });
        Ok(Some(solver.boundary_flux(&self.source[field], &self.values[field])?))
    }

    /// Computes a new state beside the present one.
    pub(super) fn attempt<Y: System>(&mut self, interval: Interval, system: &mut Y) -> Result<(), Y::Error> {
        require_positive("dt", interval.dt)?;
        let advances = interval.end > self.time && interval.end.is_finite();
        require("dt", interval.dt, advances, "such that it leads to a later, finite time")?;
        self.check_grids(system)?;
        match self.scheme.tableau() {
            Some(tableau) => self.runge_kutta(tableau, interval, system),
            None => self.sbdf2(interval, system),
        }
    }

    /// The caller may have put another grid in a solver.
    fn check_grids(&self, system: &mut impl System) -> Result<(), Error> {
        for (field, values) in self.values.iter().enumerate() {
            StencilError::check_shape("the state", values.shape(), system.solver(field).stencil().domain().shape())?;
            require_positive("capacity", system.capacity(field))?;
        }
        Ok(())
    }

    /// Stores `N` of stage number `index`. Stage 0 is the state itself.
    pub(super) fn evaluate<Y: System>(&mut self, index: usize, time: f64, system: &mut Y) -> Result<(), Y::Error> {
        self.latest = (index, time);
        let outcome =
            system.explicit(time, if index == 0 { &self.values } else { &self.stage }, &mut self.explicit[index]);
        let mut checked = Ok(());
        for (n, values) in self.explicit[index].iter_mut().zip(&self.values) {
            if n.shape() != values.shape() || !n.is_standard_layout() {
                *n = zeros(values.shape())?;
                checked =
                    Err(StencilError::NotOffered("an N of another shape than its field, or not in C order,".into()));
            }
        }
        if !self.values.is_empty() {
            let failure = || StencilError::NotOffered("going on after N has failed".into());
            checked = system.solver(0).front.agree(checked.and(outcome.as_ref().map(drop).map_err(|_| failure())));
        }
        outcome.and(checked.map_err(|error| Error::from(error).into()))
    }

    /// An `N` that is not finite is looked for only once it has spoilt something else.
    pub(super) fn cause_of(&mut self, error: Error, system: &mut impl System) -> Error {
        let (index, time) = self.latest;
        let check = |(field, n): (usize, &mut ArrayD<f64>)| {
            clear_held(n, system.solver(field).stencil());
            system.solver(field).front.agree(require_finite(format_args!("N of field {field} at t = {time}"), n))
        };
        self.explicit[index].iter_mut().enumerate().try_for_each(check).map_or_else(Error::from, |()| error)
    }

    /// Makes the last stage the state.
    pub(super) fn accept(&mut self, Interval { dt, end }: Interval) {
        swap(&mut self.previous, &mut self.values);
        swap(&mut self.values, &mut self.stage);
        self.time = end;
        self.last_dt = Some(dt);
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
