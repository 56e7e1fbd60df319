//! A solver without its stencil. Nothing here is generic, so users' programs do not compile it again.

use std::ops::{ControlFlow, Range};
use std::sync::Arc;
use std::time::Instant;

use stencilmg_stencils::domain::Sharing;
use stencilmg_stencils::{Domain, Mask, Medium, Rim, Stencil, StencilError, Weights};

use super::arrays::check_used;
use super::history::History;
use super::known::write_known_values;
use super::staging::Staging;
use crate::algorithms::Watcher;
use crate::comm::{Among, Communicator, Transport, agree, any, exchange_medium, most};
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
    /// To the other ranks, in the order of their slabs, if the grid is split.
    pub(super) communicator: Option<Communicator>,
    /// Full multigrid reads the boundary data on its coarse levels too. So on a split grid it has a domain with all of them.
    whole_faces: Option<Box<Domain>>,
    /// Those of the electrodes on all ranks, in order.
    pub(super) labels: Vec<i32>,
    /// Those that are set, and have no point on any rank.
    empty_masks: [Option<Mask>; 3],
    pub(super) history: History,
    pub(super) staging: Option<Box<Staging>>,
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
    if let Some(direct) =
        direct::Hierarchy::if_chosen(task, simd, multigrid, ranks.as_ref().map(Communicator::another))?
    {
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
    /// It has no levels until it is [fitted](Self::refit).
    pub(super) fn new(options: Options, simd: Simd, shift: [f64; 2], transport: Option<Arc<dyn Transport>>) -> Self {
        Self {
            options,
            simd,
            shift,
            engine: Ok(None),
            held: Rim::default(),
            communicator: transport.map(Communicator::new),
            whole_faces: None,
            // An update that holds points needs room for their label.
            labels: Vec::with_capacity(1),
            empty_masks: [None; 3],
            history: History::default(),
            staging: None,
        }
    }

    pub(super) fn another_communicator(&self) -> Option<Communicator> {
        self.communicator.as_ref().map(Communicator::another)
    }

    /// Solves, and reports a failure like a success.
    pub(super) fn attempt(
        &mut self,
        stencil: &dyn Stencil,
        f: View,
        (mut u, guess): (ViewMut, Guess),
        watcher: &mut Watcher,
    ) -> Result<Report, StencilError> {
        let start = Instant::now();
        let mut report = self.with_staging(|core, staging| match staging {
            Some(staging) => core.solve_staged((staging, stencil.domain()), f, (u.view_mut(), guess), watcher),
            None => core.solve_unknowns(stencil, f, (u.view_mut(), guess), watcher),
        })?;
        if !report.initial_residual.is_finite() {
            let reads_guess = guess == Guess::Given && self.options.method != Method::Fmg;
            let guess = if reads_guess { check_used("the guess", u.view(), stencil) } else { Ok(()) };
            agree(&mut self.communicator, check_used("the source", f, stencil).and(guess))?;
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
        let (shift, Self { options, engine, communicator, whole_faces, .. }) =
            (self.shift_of(stencil.domain()), &mut *self);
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
        let domain = whole_faces.as_deref().unwrap_or(stencil.domain());
        let task = Task { domain, weights: &stencil.weights(), shift, options };
        let outcome = engine.solve(task, f, u, &mut voted);
        // The engine has then found no room for a stronger cycle, and has given up the last.
        let mut report = outcome.inspect_err(|error| self.engine = Err(error.clone()))?;
        report.traffic.iter_mut().for_each(|traffic| traffic.collectives += votes);
        Ok(report)
    }

    /// Follows a stencil that is whole or in slabs, and has been checked.
    pub(super) fn refit(&mut self, stencil: &dyn Stencil) -> Result<(), StencilError> {
        let (domain, weights) = (stencil.domain(), stencil.weights());
        match (domain.sharing(), &mut self.communicator) {
            (Sharing::Alone, None) => {}
            (Sharing::Slabs, Some(all)) => {
                all.checked_parts(domain)?;
                domain.compare_data(&mut Among(Some(all)));
            }
            (_, None) => return Err(StencilError::Grid("it is split, so its solver must be a distributed one".into())),
            (Sharing::Alone, _) => {
                return Err(StencilError::Grid("a distributed solver needs it split into parts".into()));
            }
            _ => return Err(StencilError::NotOffered("a change from slabs to blocks".into())),
        }
        self.empty_masks = [None; 3];
        self.labels.clear();
        if let Some(medium) = weights.medium() {
            self.communicator.iter_mut().try_for_each(|all| exchange_medium(medium, all))?;
            self.gather_labels(medium);
            let states = Mask::ALL.map(|mask| f64::from(medium.has(mask)) + f64::from(medium.is_occupied(mask)));
            let states = most(&mut self.communicator, states);
            self.empty_masks = [0, 1, 2].map(|index| (states[index] == 1.0).then_some(Mask::ALL[index]));
        }
        let is_staged = Staging::is_needed_for(domain);
        self.staging = is_staged.then(|| self.staging.take().unwrap_or_default());
        self.with_staging(|core, staging| match staging {
            Some(staging) => {
                staging.follow(stencil, core.shift, &mut core.communicator)?;
                // The core's own communicator has to go on knowing the parts of the box.
                if let (Some(space), Some(mut all)) = (&staging.space, core.another_communicator()) {
                    exchange_medium(&space.medium, &mut all)?;
                }
                core.fit_engine(&staging.stencil(domain), domain)
            }
            None => core.fit_engine(stencil, domain),
        })?;
        let is_lifted =
            self.options.method == Method::Fmg && matches!(weights, Weights::Constant(_)) && !domain.is_open();
        let all = self.communicator.as_mut().filter(|_| is_lifted && domain.has_data());
        self.whole_faces = all.map(|all| domain.with_whole_faces(&mut Among(Some(all)))).transpose()?.map(Box::new);
        self.held.clear();
        if domain.has_data() {
            self.held.fill(|point| domain.held_value(point));
        }
        Ok(())
    }

    fn gather_labels(&mut self, medium: &Medium) {
        self.labels.extend(medium.distinct_labels());
        if let Some(all) = &mut self.communicator
            && all.any(!self.labels.is_empty())
        {
            self.labels = all.gather_lists(&self.labels).concat();
            self.labels.sort_unstable();
            self.labels.dedup();
        }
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
        self.held = agree(&mut self.communicator, Rim::held(own))?;
        if let Weights::Constant(terms) = weights {
            terms.check()?;
        }
        if !domain.unknowns().iter().any(Range::is_empty) {
            let hierarchy = hierarchy_for(task, self.simd, self.another_communicator())?;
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
