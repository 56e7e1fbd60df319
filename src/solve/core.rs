//! A solver without its stencil. Nothing here is generic, so users' programs do not compile it again.

use std::ops::{ControlFlow, Range};
use std::sync::Arc;
use std::time::Instant;

use stencilmg_stencils::{Domain, Mask, Rim, Stencil, StencilError, Weights, memory};

use super::arrays::check_used;
use super::history::History;
use super::known::write_known_values;
use super::staging::Staging;
use crate::algorithms::Watcher;
use crate::comm::{Communicator, Transport, agree, any, most, room_for_messages};
use crate::driver::{Engine, Guess, Hierarchy, Task, View, ViewMut, changed_weights};
use crate::error::Error;
use crate::options::{Method, Options};
use crate::precision::Precision;
use crate::report::{Progress, Report, Status, Warning};
use crate::simd::Simd;
use crate::{constant, direct, medium, plate};

pub struct Core {
    pub options: Options,
    pub(super) simd: Simd,
    /// `shift` and `scale`.
    pub(super) shift: [f64; 2],
    /// `None` if the grid has no unknowns, and an error after an update that failed.
    pub engine: Result<Option<Engine>, StencilError>,
    /// The values of the held nodes.
    pub(super) held: Rim,
    /// To the other ranks, if the grid is split.
    transport: Option<Arc<dyn Transport>>,
    pub(super) communicator: Option<Communicator>,
    room_for_messages: u64,
    /// Those that are set, and have no point on any rank.
    empty_masks: [Option<Mask>; 3],
    pub(super) history: History,
    pub(super) staging: Option<Box<Staging>>,
    pub(super) setup_seconds: f64,
}

/// About what multigrid takes for the compact scheme, over what it takes for second order.
const COMPACT: f64 = 4.0;

/// The one place that knows every kind of operator.
fn hierarchy_for(task: Task, simd: Simd, ranks: Option<Communicator>) -> Result<Box<dyn Hierarchy>, StencilError> {
    let shape = task.domain.unknowns().map(|range| range.len());
    let multigrid = match task.weights {
        Weights::Constant(terms) => constant::Hierarchy::cost(shape, 2 * terms.reach(), simd)
            .times(if task.domain.is_compact() { COMPACT } else { 1.0 }),
        _ => medium::Hierarchy::cost(shape.iter().product::<usize>() as f64),
    };
    if let Some(direct) = direct::Hierarchy::if_chosen(task, simd, multigrid)? {
        return Ok(Box::new(direct));
    }
    Ok(match *task.weights {
        Weights::Constant(ref terms) => {
            Box::new(constant::Hierarchy::new(task.with(&terms.on(task.domain)), simd, ranks)?)
        }
        Weights::Varying(medium) => Box::new(medium::Hierarchy::new(task.with(medium), simd, ranks)?),
        Weights::Bending(plate) => Box::new(plate::Hierarchy::new(task.with(plate), simd, ranks)?),
        _ => return Err(changed_weights()),
    })
}

impl Core {
    pub fn new(
        stencil: &dyn Stencil,
        options: Options,
        shift: [f64; 2],
        transport: Option<Arc<dyn Transport>>,
    ) -> Result<Self, Error> {
        let (start, mut communicator) = (Instant::now(), transport.clone().map(Communicator::new));
        let missing = || Error::Option { name: "instruction_set", reason: "this CPU does not have it".into() };
        let checked = options
            .check()
            .and_then(|()| Ok((Simd::new(options.instruction_set).ok_or_else(missing)?, Rim::held(stencil.domain())?)));
        let (simd, held) = match &mut communicator {
            Some(communicator) => communicator.agree(checked)?,
            None => checked?,
        };
        let mut core = Self {
            room_for_messages: room_for_messages(stencil.domain()),
            options,
            simd,
            shift,
            engine: Ok(None),
            held,
            transport,
            communicator,
            empty_masks: [None; 3],
            history: History::default(),
            staging: None,
            setup_seconds: 0.0,
        };
        core.follow(stencil)?;
        Ok(Self { setup_seconds: start.elapsed().as_secs_f64(), ..core })
    }

    /// Solves, and reports a failure like a success.
    pub(super) fn attempt(
        &mut self,
        stencil: &dyn Stencil,
        f: View,
        (mut u, guess): (ViewMut, Guess),
        watcher: &mut Watcher,
    ) -> Result<Report, Error> {
        let start = Instant::now();
        let mut report = self.with_staging(|core, staging| match staging {
            Some(staging) => core.solve_staged((staging, stencil.domain()), f, (u.view_mut(), guess), watcher),
            None => core.solve_unknowns(stencil, f, (u.view_mut(), guess), watcher),
        })?;
        if !report.initial_residual.is_finite() {
            let reads_guess = guess == Guess::Given && self.options.method != Method::Fmg;
            let guess = if reads_guess { check_used("the guess", u.view(), stencil) } else { Ok(()) };
            self.agree(check_used("the source", f, stencil).and(guess))?;
            StencilError::check_finite("the first residual", f64::INFINITY, &[])?;
        }
        write_known_values(stencil, &self.held, u);
        self.empty_masks.into_iter().flatten().for_each(|mask| report.warn(Warning::EmptyMask(mask)));
        match (self.options.rtol, self.options.tol()) {
            _ if self.options.method == Method::Fmg => {}
            (rtol @ 1.0.., _) => report.warn(Warning::LooseTolerance { rtol }),
            (_, tol @ 1.0..) => report.warn(Warning::LooseTol { tol }),
            _ => {}
        }
        report.method = self.method();
        report.exact_level = self.hierarchy().and_then(Hierarchy::exact_level);
        report.solve_seconds = start.elapsed().as_secs_f64();
        Ok(report)
    }

    pub(super) fn with_staging<T>(&mut self, work: impl FnOnce(&mut Self, Option<&mut Staging>) -> T) -> T {
        let mut staging = self.staging.take();
        let outcome = work(self, staging.as_deref_mut());
        self.staging = staging;
        outcome
    }

    /// That of the engine. A staged operator of order 4 has taken it in.
    pub(super) fn shift_of(&self, domain: &Domain) -> [f64; 2] {
        if domain.is_compact() { [0.0, 1.0] } else { self.shift }
    }

    /// Turns the report of a failure into an error.
    pub(super) fn judge(&self, mut report: Report) -> Result<Report, Error> {
        let spoilt =
            report.cycles > 0 && self.hierarchy().is_some_and(|levels| levels.residual_is_too_low(&self.options));
        match report.status.is_success() {
            true if spoilt => report.status = Status::Diverged,
            true => return Ok(report),
            false => {}
        }
        let needs = self.hierarchy().and_then(Hierarchy::needed_precision).max(spoilt.then_some(Precision::F64));
        Err(Error::NotConverged { report: Box::new(report), needs })
    }

    pub(super) fn check_shapes(&mut self, domain: &Domain, f: &[usize], u: &[usize]) -> Result<(), StencilError> {
        let outcome = StencilError::check_shape("the source", f, domain.shape());
        self.agree(outcome.and_then(|()| StencilError::check_shape("the solution", u, domain.shape())))
    }

    /// Suits the levels to the order of a call's output, unless its input has the other. A failure spoils the engine.
    pub(super) fn follow_order(&mut self, stencil: &dyn Stencil, input: View, output: View) {
        let Some(order) = output.order().filter(|&output| input.order().is_none_or(|input| input == output)) else {
            return;
        };
        if let Err(error) = self.with_engine(stencil, |engine, task| engine.hierarchy.follow_order(task, order)) {
            self.engine = Err(error);
        }
    }

    /// Returns `None` if there are no unknowns.
    pub(super) fn with_engine<T>(
        &mut self,
        stencil: &dyn Stencil,
        work: impl FnOnce(&mut Engine, Task) -> Result<T, StencilError>,
    ) -> Result<Option<T>, StencilError> {
        let (domain, options) = (stencil.domain(), &self.options);
        let task = Task { domain, weights: &stencil.weights(), shift: self.shift_of(domain), options };
        self.engine.as_mut().map_err(|error| error.clone())?.as_mut().map(|engine| work(engine, task)).transpose()
    }

    pub(super) fn solve_unknowns(
        &mut self,
        stencil: &dyn Stencil,
        f: View,
        u: (ViewMut, Guess),
        watcher: &mut Watcher,
    ) -> Result<Report, StencilError> {
        self.follow_order(stencil, f, u.0.view());
        let (shift, Self { options, engine, communicator, .. }) = (self.shift_of(stencil.domain()), &mut *self);
        let Some(engine) = engine.as_mut().map_err(|error| error.clone())? else { return Ok(Report::new()) };
        // If one rank cancels, all do.
        let mut votes = 0;
        let mut voted = |progress: &Progress| {
            votes += 1;
            if any(communicator, watcher(progress).is_break()) {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        };
        let task = Task { domain: stencil.domain(), weights: &stencil.weights(), shift, options };
        let outcome = engine.solve(task, f, u, &mut voted);
        // The engine has then found no room for a stronger cycle, and has given up the last.
        let mut report = outcome.inspect_err(|error| self.engine = Err(error.clone()))?;
        report.traffic.iter_mut().for_each(|traffic| traffic.collectives += votes);
        Ok(report)
    }

    /// Fails on every rank if it failed on any.
    pub(super) fn agree<T>(&mut self, outcome: Result<T, StencilError>) -> Result<T, StencilError> {
        self.communicator.iter().try_for_each(Communicator::check_thread)?;
        // By the first call the caller has made its arrays too.
        let messages = std::mem::take(&mut self.room_for_messages);
        agree(&mut self.communicator, outcome.and_then(|value| memory::check_fits(messages).map(|()| value)))
    }

    /// If that fails, so does every call until it succeeds.
    pub(super) fn follow(&mut self, stencil: &dyn Stencil) -> Result<(), StencilError> {
        self.refit(stencil).inspect_err(|error| self.engine = Err(error.clone()))
    }

    fn refit(&mut self, stencil: &dyn Stencil) -> Result<(), StencilError> {
        let (domain, weights) = (stencil.domain(), stencil.weights());
        agree(&mut self.communicator, weights.check_belongs_to(domain))?;
        self.empty_masks = [None; 3];
        if let Some(medium) = weights.medium() {
            agree(&mut self.communicator, medium.check())?;
            let states = Mask::ALL.map(|mask| f64::from(medium.has(mask)) + f64::from(medium.is_occupied(mask)));
            let states = most(&mut self.communicator, states);
            self.empty_masks = [0, 1, 2].map(|index| (states[index] == 1.0).then_some(Mask::ALL[index]));
        }
        let is_staged = Staging::is_needed_for(domain);
        self.staging = is_staged.then(|| self.staging.take().unwrap_or_default());
        self.with_staging(|core, staging| match staging {
            Some(staging) => {
                staging.follow(stencil, core.shift).and_then(|()| core.fit_engine(&staging.stencil(domain), domain))
            }
            None => core.fit_engine(stencil, domain),
        })?;
        self.held.clear();
        if domain.has_data() {
            self.held.fill(|point| domain.held_value(point));
        }
        Ok(())
    }

    /// `own` is the caller's domain, even if the stencil is a staged one.
    fn fit_engine(&mut self, stencil: &dyn Stencil, own: &Domain) -> Result<(), StencilError> {
        let (domain, weights) = (stencil.domain(), stencil.weights());
        let task = Task { domain, weights: &weights, shift: self.shift_of(domain), options: &self.options };
        if let Ok(Some(engine)) = &mut self.engine
            && engine.update(stencil, task)?
        {
            return Ok(());
        }
        self.engine = Ok(None);
        let held = match (domain.is_split(), &self.communicator) {
            (true, None) => Err(StencilError::Grid("it is split, so its solver must be a distributed one".into())),
            (false, Some(_)) => Err(StencilError::Grid("a distributed solver needs it split into parts".into())),
            _ => Rim::held(own),
        };
        self.held = agree(&mut self.communicator, held)?;
        if let Weights::Constant(terms) = weights {
            terms.check()?;
        }
        if !domain.unknowns().iter().any(Range::is_empty) {
            let hierarchy = hierarchy_for(task, self.simd, self.transport.clone().map(Communicator::new))?;
            self.engine = Ok(Some(Engine::new(hierarchy, stencil)?));
        }
        Ok(())
    }

    /// The one that runs.
    pub(super) fn method(&self) -> Method {
        match self.options.method {
            Method::Auto if self.hierarchy().and_then(Hierarchy::exact_level) == Some(0) => Method::Direct,
            Method::Auto => Method::Multigrid,
            named => named,
        }
    }

    pub(super) fn hierarchy(&self) -> Option<&dyn Hierarchy> {
        Some(&*self.engine.as_ref().ok()?.as_ref()?.hierarchy)
    }
}
