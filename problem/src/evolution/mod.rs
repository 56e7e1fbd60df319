//! A problem in time: its fields, and how far they have come.

mod equations;
mod term;

use std::ops::ControlFlow;
use std::time::Instant;

use ndarray::ArrayD;
use stencilmg::imex::{Integrator, Work};
use stencilmg::{Report, Status, pieces};
use stencilmg_stencils::Cause;

use self::equations::{Equation, Equations};
use crate::array::into_standard;
use crate::description::{Pace, Problem, Snapshots, Time};
use crate::distributed::Share;
use crate::error::{Error, Place};
use crate::field::{Field, Unknowns};
use crate::item::Item;
use crate::model::Model;
use crate::outflows::Outflows;
use crate::value::{Entry, Value};

/// A step that adapts is taken again, each time five times as short, until it has left the range of f64 so often.
const MOST_OVERFLOWS: usize = 12;

/// What a front end does while steps are taken.
pub trait Host: Send {
    /// Sees the time after each step, and can stop there.
    fn watch(&mut self, time: f64, work: Work) -> ControlFlow<()>;

    /// The result of a [function](Value::Function), or `None` to stop.
    fn call(&mut self, _call: Call) -> Option<ArrayD<f64>> {
        None
    }
}

/// Which function is wanted, and its arguments.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Call<'a> {
    /// The field whose equation has it.
    pub field: usize,
    /// What it is in that equation.
    pub key: Key,
    /// `t`.
    pub time: f64,
    /// The values of every field.
    pub state: &'a [ArrayD<f64>],
}

/// The keys that may be functions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    /// `source`.
    Source,
    /// `potential`.
    Potential,
}

/// For work that takes no step.
struct Idle;

impl Host for Idle {
    fn watch(&mut self, _: f64, _: Work) -> ControlFlow<()> {
        ControlFlow::Break(())
    }
}

/// One field or several, each with `capacity du/dt + A u = source + div(grad potential)`. It borrows nothing.
pub struct Evolution {
    integrator: Integrator,
    equations: Vec<Equation>,
    time: Time,
    /// That all steps have taken.
    seconds: f64,
    overflows: usize,
    /// How the latest step failed, if it did.
    failure: Option<Status>,
}

impl Problem<'_> {
    /// Builds the solver of a problem with a `time` table, and samples its initial state. The work is done in the caller's pool.
    ///
    /// # Errors
    /// If it has no such table, or as for [`discretize`](Self::discretize).
    pub fn evolution(&self) -> Result<Evolution, Error> {
        self.evolution_in(&Share::default())
    }

    /// The same for this rank's share of the grid. Its steps are then collective.
    ///
    /// # Errors
    /// As above.
    pub fn evolution_in(&self, share: &Share) -> Result<Evolution, Error> {
        share.check_alike(|| self.digest)?;
        Evolution::new(&[(None, self)], share)
    }
}

impl Evolution {
    /// Takes the keywords of [`Problem::from_keywords`], `capacity`, `source`, `potential` and the keys of `time`. Each of the
    /// `fields` has a name, and keywords that take the place of the `common` ones. With none there is one field, `u`.
    ///
    /// # Errors
    /// As for [`Problem::from_keywords`] and [`Problem::evolution`].
    pub fn from_keywords<'a>(
        shape: Option<&[usize]>,
        common: &[Entry<'a>],
        fields: Vec<(String, Vec<Entry<'a>>)>,
    ) -> Result<Self, Error> {
        if fields.is_empty() {
            return Problem::of_field(shape, (common, Vec::new()), Unknowns::default())?.evolution();
        }
        let (names, own): (Vec<String>, Vec<_>) = fields.into_iter().unzip();
        let problems = own.into_iter().enumerate().map(|(field, own)| {
            let problem =
                Unknowns::among(&names, field).and_then(|unknowns| Problem::of_field(shape, (common, own), unknowns));
            problem.map_err(|error| error.of_field(Some(&names[field])))
        });
        let problems = problems.collect::<Result<Vec<_>, _>>()?;
        Self::new(&names.into_iter().map(Some).zip(&problems).collect::<Vec<_>>(), &Share::default())
    }

    fn new(problems: &[(Option<String>, &Problem)], share: &Share) -> Result<Self, Error> {
        let time = problems[0].1.time().ok_or_else(|| Error::nowhere("the table `time` is missing".into()))?.clone();
        let (mut equations, mut initial) = (Vec::<Equation>::new(), Vec::<ArrayD<f64>>::new());
        for (name, problem) in problems {
            let of_field = |error: Error| error.of_field(name.as_deref());
            let equation = Equation::new(problem, name.clone(), share).map_err(of_field)?;
            initial.push(share.agree(sampled_state(&problem.initial, &equation.model)).map_err(of_field)?);
            if equations.first().is_some_and(|first| first.model.points != equation.model.points) {
                let reason =
                    "its points are not those of the first field; an axis is periodic for all fields, or for none";
                return Err(of_field(Error::nowhere(reason.into())));
            }
            equations.push(equation);
        }
        let mut integrator = share.agree(Integrator::new(time.scheme, initial).map_err(Error::from))?;
        integrator.set_time(time.start)?;
        let mut evolution = Self { integrator, equations, time, seconds: 0.0, overflows: 0, failure: None };
        evolution.restart().map(|()| evolution)
    }

    fn restart(&mut self) -> Result<(), Error> {
        self.integrator.restart(&mut Equations { each: &mut self.equations, host: &mut Idle })
    }

    /// Steps until the time is exactly `until`, on the way to a `horizon` that limits the length of adaptive steps. After an
    /// error, the state is that of the last good step.
    ///
    /// # Errors
    /// If that time has passed, if a step fails, or if the host stops it.
    pub fn advance(&mut self, until: f64, horizon: f64, host: &mut dyn Host) -> Result<(), Error> {
        if !(until >= self.now() && until.is_finite()) {
            let reason = format!("expected a finite time from the present one on, {}, found {until}", self.now());
            return Err(Place::default().child("until", None).invalid(reason));
        }
        let (start, horizon) = (Instant::now(), horizon.max(until));
        let outcome = pieces::with_threads_awake(self.values()[0].len(), || {
            while self.now() < until {
                self.step_towards(until, horizon, host)?;
                if host.watch(self.now(), self.work()).is_break() {
                    return Err(Error::Stopped);
                }
            }
            Ok(())
        });
        self.failure = match &outcome {
            Err(Error::Step { cause, .. }) => Some(match &**cause {
                Error::Solver(stencilmg::Error::NotConverged { report, .. }) => report.status,
                _ => Status::Diverged,
            }),
            _ => None,
        };
        self.seconds += start.elapsed().as_secs_f64();
        outcome
    }

    fn step_towards(&mut self, until: f64, horizon: f64, host: &mut dyn Host) -> Result<(), Error> {
        let (steps, system) = (self.time.steps(horizon), &mut Equations { each: &mut self.equations, host });
        let mut retries = if let Pace::Tolerance(_) = self.time.pace { MOST_OVERFLOWS } else { 0 };
        loop {
            match self.integrator.step_towards(until, steps, system) {
                Err(error) if retries > 0 && is_overflow(&error) => {
                    retries -= 1;
                    self.overflows += 1;
                }
                Err(Error::Stopped) => return Err(Error::Stopped),
                outcome => {
                    return outcome.map_err(|cause| Error::Step { time: self.integrator.time(), cause: cause.into() });
                }
            }
        }
    }

    /// Changes one field's equation: any keywords of [`Model::update`], `capacity`, `source` and `potential`. The next step does not
    /// lean on earlier ones.
    ///
    /// # Errors
    /// As for [`Model::update`].
    pub fn update(&mut self, field: usize, keywords: Vec<Entry>) -> Result<(), Error> {
        let equation = &mut self.equations[field];
        let outcome = equation.model.set_time(self.integrator.time()).and_then(|()| equation.update(keywords));
        outcome.map_err(|error| error.of_field(equation.name.as_deref()))?;
        self.restart()
    }

    /// Checks a new `step` or `tolerance`, and takes it unless that `is_trial`.
    ///
    /// # Errors
    /// If they are at fault.
    pub fn set_pace(&mut self, keywords: Vec<Entry>, is_trial: bool) -> Result<(), Error> {
        let pace = Pace::parse(Item::of_keywords(keywords).table(["step", "tolerance"])?, self.now().abs())?;
        let pace = pace.unwrap_or(self.time.pace);
        pace.check(self.time.scheme, &Place::default().child("tolerance", None))?;
        self.time.pace = if is_trial { self.time.pace } else { pace };
        Ok(())
    }

    /// Replaces the values of every field.
    ///
    /// # Errors
    /// If any is misshapen or not finite. Nothing has then changed.
    pub fn set_values(&mut self, values: Vec<Value>) -> Result<(), Error> {
        let sampled = self.equations.iter().zip(values).map(|(Equation { model, name, .. }, value)| {
            let field = model.field(Item { value, place: Place::default().child("u", None) });
            field.and_then(|field| sampled_state(&field, model)).map_err(|error| error.of_field(name.as_deref()))
        });
        let sampled = sampled.collect::<Result<Vec<_>, _>>()?;
        self.integrator.values_mut().zip(&sampled).for_each(|(mut own, new)| own.assign(new));
        self.restart()
    }

    /// Checks a list of times, or a count, as snapshots from now on.
    ///
    /// # Errors
    /// If they are at fault.
    pub fn snapshots_of(&self, value: Value) -> Result<Snapshots, Error> {
        let until = self.time.until.filter(|until| *until > self.now());
        Snapshots::parse(Item { value, place: Place::default().child("snapshots", None) }, self.now(), until)
    }

    /// The `time` table.
    pub fn time(&self) -> &Time {
        &self.time
    }

    /// The time of the present state.
    pub fn now(&self) -> f64 {
        self.integrator.time()
    }

    /// That state, for each field.
    pub fn values(&self) -> &[ArrayD<f64>] {
        self.integrator.values()
    }

    /// The left side of each field's equation.
    pub fn models(&self) -> impl Iterator<Item = &Model> {
        self.equations.iter().map(|equation| &equation.model)
    }

    /// Whether its steps stay on the caller's thread.
    pub fn is_serial(&self) -> bool {
        pieces::is_serial(self.values()[0].len()) && self.models().all(|model| model.solver.is_serial())
    }

    /// The steps so far.
    pub fn work(&self) -> Work {
        let mut work = self.integrator.work();
        work.rejected += self.overflows;
        work
    }

    /// The report of a field's latest solve, with the cycles and the time of all steps, and the status of one that failed.
    pub fn report(&self, field: usize) -> Report {
        let mut report = self.integrator.reports().nth(field).expect("it is one of the fields").clone();
        report.status = self.failure.unwrap_or(report.status);
        report.cycles = self.work().cycles;
        report.solve_seconds = self.seconds;
        report
    }

    /// The present flux of a field through the boundary, if it is of second order and a step has led here.
    ///
    /// # Errors
    /// If its boundary data are at fault.
    pub fn boundary_flux(&mut self, field: usize) -> Result<Option<Outflows>, Error> {
        if !self.equations[field].model.solver.stencil().is_second_order() {
            return Ok(None);
        }
        let flux =
            self.integrator.boundary_flux(field, &mut Equations { each: &mut self.equations, host: &mut Idle })?;
        let (solver, u) = (&self.equations[field].model.solver, &self.integrator.values()[field]);
        Ok(flux.map(|flux| Outflows::with(flux, solver, u)).transpose()?)
    }
}

/// What a mask hides may be anything, and becomes 0.
fn sampled_state(field: &Field, model: &Model) -> Result<ArrayD<f64>, Error> {
    let operator = model.solver.stencil();
    let mut values = into_standard(field.sample_unless(&model.lattice(), operator.masked_points())?)?;
    if operator.medium().is_some() {
        values
            .iter_mut()
            .zip(operator.masked_points())
            .filter(|(_, is_masked)| *is_masked)
            .for_each(|(value, _)| *value = 0.0);
    }
    Ok(values)
}

fn is_overflow(error: &Error) -> bool {
    match error {
        Error::Solver(stencilmg::Error::Input(error)) => error.cause() == Cause::NotFinite,
        error => matches!(error, Error::NotFinite { .. }),
    }
}
