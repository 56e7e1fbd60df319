use std::ops::{ControlFlow, Range};
use std::sync::Arc;
use std::time::Instant;

use ndarray::{ArrayRef, Dimension, Order};
use stencilmg_stencils::strided::order_of;
use stencilmg_stencils::{Mask, Medium, Rim, Stencil, StencilError, Weights, memory, with_three_axes};

use super::arrays::{check_finite, check_finite_unless};
use super::engine::{Engine, changed_weights};
use super::known::write_dirichlet_nodes;
use crate::algorithms::Watcher;
use crate::comm::{Communicator, Transport, agree, any, most, room_for_messages};
use crate::constant;
use crate::error::Error;
use crate::options::{Method, Options};
use crate::precision::Precision;
use crate::report::{LevelInfo, Progress, Report, Status, Warning};
use crate::simd::{InstructionSet, Scalar, Simd};

/// What a solve starts from.
#[derive(Clone, Copy, PartialEq)]
pub enum Guess {
    /// What the solution array holds.
    Given,
    /// Zero. The array is not read.
    Zero,
}

/// A multigrid solver for one stencil. Build it once, and solve many times. A solve allocates only if it needs a stronger
/// cycle than any before it, or if its arrays have changed between C and Fortran order.
///
/// Printing it shows its levels. It works in the caller's rayon pool, and gives the same bits for any number of threads.
pub struct Solver<S> {
    pub(super) stencil: S,
    pub(crate) options: Options,
    simd: Simd,
    /// `shift` and `scale`.
    pub(super) shift: [f64; 2],
    /// `None` if the grid has no unknowns, and an error after an update that failed.
    pub(crate) engine: Result<Option<Engine>, StencilError>,
    /// The values of the held nodes.
    held: Rim,
    /// To the other ranks, if the grid is split.
    transport: Option<Arc<dyn Transport>>,
    pub(super) communicator: Option<Communicator>,
    room_for_messages: u64,
    /// Those that are set, and have no point on any rank.
    empty_masks: [Option<Mask>; 3],
    setup_seconds: f64,
}

impl<S: Stencil> Solver<S> {
    /// A solver with the default options.
    pub fn new(stencil: S) -> Result<Self, Error> {
        Self::with_options(stencil, Options::default())
    }

    /// A solver with these options.
    pub fn with_options(stencil: S, options: Options) -> Result<Self, Error> {
        Self::build(stencil, options, None)
    }

    pub(crate) fn build(stencil: S, options: Options, transport: Option<Arc<dyn Transport>>) -> Result<Self, Error> {
        let (start, mut communicator) = (Instant::now(), transport.clone().map(Communicator::new));
        let missing = || Error::Option { name: "instruction_set", reason: "this CPU does not have it".into() };
        let checked = options
            .check()
            .and_then(|()| Ok((Simd::new(options.instruction_set).ok_or_else(missing)?, Rim::held(stencil.domain())?)));
        let (simd, held) = match &mut communicator {
            Some(communicator) => communicator.agree(checked)?,
            None => checked?,
        };
        let mut solver = Self {
            room_for_messages: room_for_messages(stencil.domain()),
            stencil,
            options,
            simd,
            shift: [0.0, 1.0],
            engine: Ok(None),
            held,
            transport,
            communicator,
            empty_masks: [None; 3],
            setup_seconds: 0.0,
        };
        solver.follow_stencil()?;
        Ok(Self { setup_seconds: start.elapsed().as_secs_f64(), ..solver })
    }

    /// Solves `A u = f`, starting from the guess in `u`.
    ///
    /// Both arrays have the grid's shape, and any layout. At nodes that the boundary holds, `f` and the guess are not
    /// read, and `u` takes the boundary's values. If an input is refused, `u` is unchanged. If the solve does not
    /// converge, the error carries the report, and `u` holds the best iterate.
    pub fn solve<F: Scalar, U: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        f: &ArrayRef<F, D>,
        u: &mut ArrayRef<U, E>,
    ) -> Result<Report, Error> {
        self.solve_watched(f, u, |_| ControlFlow::Continue(()))
    }

    /// Solves, and calls `watcher` before the first cycle and after each. It can cancel the solve by breaking.
    pub fn solve_watched<F: Scalar, U: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        f: &ArrayRef<F, D>,
        u: &mut ArrayRef<U, E>,
        mut watcher: impl FnMut(&Progress) -> ControlFlow<()> + Send,
    ) -> Result<Report, Error> {
        self.solve_from(Guess::Given, f, u, &mut watcher)
    }

    /// Solves `A u = f` from a guess of zero, whatever `u` holds.
    ///
    /// It gives what [`solve`](Self::solve) gives on an array of zeros, and is faster, since `u` is not read and need
    /// not be cleared.
    pub fn solve_from_zero<F: Scalar, U: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        f: &ArrayRef<F, D>,
        u: &mut ArrayRef<U, E>,
    ) -> Result<Report, Error> {
        self.solve_from_zero_watched(f, u, |_| ControlFlow::Continue(()))
    }

    /// [`solve_from_zero`](Self::solve_from_zero), with a watcher as in [`solve_watched`](Self::solve_watched).
    pub fn solve_from_zero_watched<F: Scalar, U: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        f: &ArrayRef<F, D>,
        u: &mut ArrayRef<U, E>,
        mut watcher: impl FnMut(&Progress) -> ControlFlow<()> + Send,
    ) -> Result<Report, Error> {
        self.solve_from(Guess::Zero, f, u, &mut watcher)
    }

    fn solve_from<F: Scalar, U: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        guess: Guess,
        f: &ArrayRef<F, D>,
        u: &mut ArrayRef<U, E>,
        watcher: &mut Watcher,
    ) -> Result<Report, Error> {
        let start = Instant::now();
        self.check_shapes(f.shape(), u.shape())?;
        self.follow_order(order_of(f), order_of(u));
        let mut report = self.solve_unknowns(guess, f, u, watcher)?;
        if !report.initial_residual.is_finite() {
            let reads_guess = guess == Guess::Given && self.options.method != Method::Fmg;
            let guess = if reads_guess { self.check_used("the guess", u) } else { Ok(()) };
            self.agree(self.check_used("the source", f).and(guess))?;
            return Err(StencilError::check_finite("the first residual", f64::INFINITY, &[])
                .expect_err("not finite")
                .into());
        }
        write_dirichlet_nodes(self.stencil.domain(), &self.held, u);
        if let Some(medium) = self.stencil.weights().medium().filter(|medium| medium.has_mask()) {
            medium.write_masked_values(with_three_axes(u.view_mut()), U::narrow);
        }
        self.empty_masks.into_iter().flatten().for_each(|mask| report.warn(Warning::EmptyMask(mask)));
        match (self.options.rtol, self.options.tol()) {
            _ if self.options.method == Method::Fmg => {}
            (rtol @ 1.0.., _) => report.warn(Warning::LooseTolerance { rtol }),
            (_, tol @ 1.0..) => report.warn(Warning::LooseTol { tol }),
            _ => {}
        }
        report.solve_seconds = start.elapsed().as_secs_f64();
        let spoilt = report.cycles > 0 && self.engine().is_some_and(|engine| engine.residual_is_too_low(&self.options));
        match report.status.is_success() {
            true if spoilt => report.status = Status::Diverged,
            true => return Ok(report),
            false => {}
        }
        let needs = self.engine().and_then(Engine::needed_precision).max(spoilt.then_some(Precision::F64));
        Err(Error::NotConverged { report: Box::new(report), needs })
    }

    pub(super) fn check_shapes(&mut self, source: &[usize], solution: &[usize]) -> Result<(), StencilError> {
        let shape = self.stencil.domain().shape();
        let outcome = StencilError::check_shape("the source", source, shape);
        self.agree(outcome.and_then(|()| StencilError::check_shape("the solution", solution, shape)))
    }

    /// Suits the levels to the order of a call's output, unless its input has the other. A failure spoils the engine.
    pub(super) fn follow_order(&mut self, input: Option<Order>, output: Option<Order>) {
        let order = output.filter(|&output| input.is_none_or(|input| input == output));
        if let (Some(order), Ok(Some(Engine::Constant(engine)))) = (order, &mut self.engine)
            && let Weights::Constant(terms) = self.stencil.weights()
        {
            let task = constant::Task {
                domain: self.stencil.domain(),
                terms: &terms,
                shift: self.shift,
                options: &self.options,
            };
            engine.hierarchy.follow_order(task, order).unwrap_or_else(|error| self.engine = Err(error));
        }
    }

    /// Names the first value of an array of the grid that is not finite, and that no mask hides.
    pub(super) fn check_used<E: Scalar, D: Dimension>(
        &self,
        name: &str,
        array: &ArrayRef<E, D>,
    ) -> Result<(), StencilError> {
        match self.stencil.weights().medium() {
            Some(medium) => check_finite_unless(name, array, medium.masked_points()),
            None => check_finite(name, array),
        }
    }

    /// If the first residual is not finite, the report says so, and `u` is unchanged.
    fn solve_unknowns<F: Scalar, U: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        guess: Guess,
        f: &ArrayRef<F, D>,
        u: &mut ArrayRef<U, E>,
        watcher: &mut Watcher,
    ) -> Result<Report, Error> {
        let Self { stencil, options, engine, communicator, .. } = self;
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
        let outcome = match (engine.as_mut().map_err(|error| error.clone())?, stencil.weights()) {
            (None, _) => Ok(Report::new()),
            (Some(Engine::Constant(engine)), _) => {
                Ok(engine.solve((stencil.domain(), options), f, (u, guess), &mut voted)?)
            }
            (Some(Engine::Variable(engine)), Weights::Varying(medium)) => {
                engine.solve((medium, options), f, (u, guess), &mut voted)
            }
            (Some(Engine::Bending(engine)), Weights::Bending(plate)) => {
                engine.solve((plate, options), f, (u, guess), &mut voted)
            }
            _ => return Err(changed_weights().into()),
        };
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

    /// Changes the stencil's coefficients or boundary data, and fits the levels and their precisions to the change.
    ///
    /// That allocates nothing, unless the grid or the kinds of boundary change, or a medium needs room for a new kind of
    /// array, for very many sealed regions, or for other coarse levels. If the new operator is refused, solves return that error
    /// until an update succeeds. If `change` fails, the solver follows what it had already changed.
    pub fn update<T>(&mut self, change: impl FnOnce(&mut S) -> Result<T, StencilError>) -> Result<T, Error> {
        self.agree(Ok(()))?;
        let outcome = change(&mut self.stencil);
        let outcome = self.agree(outcome);
        self.follow_stencil()?;
        Ok(outcome?)
    }

    /// Changes the `rtol`, `atol` and `max_cycles` of the [`Options`], for the solves that follow.
    ///
    /// That allocates nothing, unless the new `rtol` takes residuals of another precision, as it can on a large plate.
    pub fn set_tolerances(&mut self, rtol: f64, atol: f64, max_cycles: usize) -> Result<(), Error> {
        Options { rtol, atol, ..Options::default() }.check()?;
        (self.options.rtol, self.options.atol, self.options.max_cycles) = (rtol, atol, max_cycles);
        if self.engine().is_some_and(|engine| !engine.suits(&self.options)) {
            self.engine = Ok(None);
            self.update(|_| Ok(()))?;
        }
        Ok(())
    }

    /// Changes the `tol` of the [`Options`], for the solves that follow.
    pub fn set_tol(&mut self, tol: Option<f64>) -> Result<(), Error> {
        Options { tol, ..Options::default() }.check()?;
        self.options.tol = tol;
        Ok(())
    }

    /// From now on solves with `shift + scale A` in place of the stencil's `A`, as an implicit time step does.
    ///
    /// If they are refused, the old ones stay.
    pub fn set_shift(&mut self, shift: f64, scale: f64) -> Result<(), Error> {
        let old = self.shift;
        self.update_shifted([shift, scale], |_| Ok(())).inspect_err(|_| _ = self.update_shifted(old, |_| Ok(())))
    }

    /// Both kinds of change, for the price of one.
    pub(crate) fn update_shifted(
        &mut self,
        [shift, scale]: [f64; 2],
        change: impl FnOnce(&mut S) -> Result<(), StencilError>,
    ) -> Result<(), Error> {
        StencilError::check_coefficient("shift", shift, &[])?;
        StencilError::check_coefficient("scale", scale, &[])?;
        self.shift = [shift, scale];
        self.update(change)
    }

    fn follow_stencil(&mut self) -> Result<(), StencilError> {
        let outcome = self.refit();
        if let Err(error) = &outcome {
            self.engine = Err(error.clone());
        }
        outcome
    }

    fn refit(&mut self) -> Result<(), StencilError> {
        let (stencil, domain) = (&self.stencil, self.stencil.domain());
        agree(&mut self.communicator, stencil.weights().check_belongs_to(domain))?;
        self.empty_masks = [None; 3];
        if let Some(medium) = stencil.weights().medium() {
            agree(&mut self.communicator, medium.check())?;
            let states = Mask::ALL.map(|mask| f64::from(medium.has(mask)) + f64::from(medium.is_occupied(mask)));
            let states = most(&mut self.communicator, states);
            self.empty_masks = [0, 1, 2].map(|index| (states[index] == 1.0).then_some(Mask::ALL[index]));
        }
        let updated = match &mut self.engine {
            Ok(Some(engine)) => engine.update(stencil, self.shift, &self.options)?,
            _ => false,
        };
        if !updated {
            self.engine = Ok(None);
            let held = match (domain.is_split(), &self.communicator) {
                (true, None) => Err(StencilError::Grid("it is split, so its solver must be a distributed one".into())),
                (false, Some(_)) => Err(StencilError::Grid("a distributed solver needs it split into parts".into())),
                _ => Rim::held(domain),
            };
            self.held = agree(&mut self.communicator, held)?;
            if let Weights::Constant(terms) = stencil.weights() {
                terms.check()?;
            }
            if !domain.unknowns().iter().any(Range::is_empty) {
                self.engine = Ok(Some(Engine::new(
                    stencil,
                    self.shift,
                    &self.options,
                    self.simd,
                    self.transport.clone().map(Communicator::new),
                )?));
            }
        }
        self.held.clear();
        if domain.has_data() {
            self.held.fill(|point| domain.held_value(point));
        }
        Ok(())
    }

    pub(super) fn engine(&self) -> Option<&Engine> {
        self.engine.as_ref().ok()?.as_ref()
    }

    /// The stencil.
    pub fn stencil(&self) -> &S {
        &self.stencil
    }

    /// The options.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// The levels that cycles use, finest first.
    pub fn levels(&self) -> impl Iterator<Item = LevelInfo> {
        (0..).map_while(|index| self.engine()?.level(index, self.stencil.domain().shape().len()))
    }

    /// The memory of the solver's vectors, weights and scratch.
    pub fn bytes(&self) -> usize {
        let medium = self.stencil.weights().medium().map_or(0, Medium::bytes);
        self.engine().map_or(0, Engine::bytes) + self.held.bytes() + medium
    }

    /// The SIMD instructions in use.
    pub fn instruction_set(&self) -> InstructionSet {
        self.simd.instruction_set()
    }

    /// The time that building the solver took.
    pub fn setup_seconds(&self) -> f64 {
        self.setup_seconds
    }
}
