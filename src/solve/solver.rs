//! The solver as users call it.

use std::ops::ControlFlow;

use ndarray::{ArrayRef, Dimension};
use stencilmg_stencils::{Medium, Stencil, StencilError};

use super::core::Core;
use super::front::Front;
use crate::algorithms::Watcher;
use crate::comm::Team;
use crate::driver::{Engine, Guess, Hierarchy, Scalar, View, ViewMut};
use crate::error::Error;
use crate::options::{Method, Options};
use crate::pieces;
use crate::report::{LevelInfo, Progress, Report};
use crate::simd::InstructionSet;

/// A multigrid solver for one stencil. Build it once, and solve many times. A solve allocates only if it needs a stronger
/// cycle than any before it, or if its arrays have changed between C and Fortran order.
///
/// Printing it shows its levels. It works in the caller's rayon pool, and gives the same bits for any number of threads.
pub struct Solver<S> {
    pub(crate) stencil: S,
    pub(crate) front: Front,
    pub(crate) core: Core,
}

impl<S: Stencil> Solver<S> {
    /// A solver with the default options.
    pub fn new(stencil: S) -> Result<Self, Error> {
        Self::with_options(stencil, Options::default())
    }

    /// A solver with these options.
    pub fn with_options(stencil: S, options: Options) -> Result<Self, Error> {
        Self::with_shift(stencil, options, 0.0, 1.0)
    }

    /// A solver that starts with this [shift and scale](Self::set_shift). The stencil alone need not be definite.
    pub fn with_shift(stencil: S, options: Options, shift: f64, scale: f64) -> Result<Self, Error> {
        Self::in_team(stencil, options, [shift, scale], &Team::default())
    }

    /// The same among some ranks.
    #[doc(hidden)]
    pub fn in_team(stencil: S, options: Options, [shift, scale]: [f64; 2], team: &Team) -> Result<Self, Error> {
        let (front, core) = Front::new(&stencil, options, checked_shift(shift, scale)?, team)?;
        Ok(Self { stencil, front, core })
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
        self.front.check_shapes(self.stencil.domain(), f.shape(), u.shape())?;
        let kind =
            if guess == Guess::Given { ("given", self.options().method != Method::Fmg) } else { ("zero", false) };
        self.front.solve(
            (&self.stencil, &mut self.core),
            kind,
            (View::of(f), ViewMut::of(u)),
            &mut |core, stencil, f, u| core.attempt(stencil, f, (u, guess), watcher),
        )
    }

    /// Changes the stencil's coefficients or boundary data, and fits the levels and their precisions to the change.
    ///
    /// That allocates nothing, unless the grid or the kinds of boundary change, or a medium needs room for a new kind of
    /// array, for very many sealed regions, or for other coarse levels. If the new operator is refused, solves return that error
    /// until an update succeeds. If `change` fails, the solver follows what it had already changed.
    pub fn update<T>(&mut self, change: impl FnOnce(&mut S) -> Result<T, StencilError>) -> Result<T, Error> {
        self.front.agree(Ok(()))?;
        let outcome = change(&mut self.stencil);
        let outcome = self.front.agree(outcome);
        self.front.follow(&self.stencil, &mut self.core)?;
        Ok(outcome?)
    }

    /// Changes the `rtol`, `atol` and `max_cycles` of the [`Options`], for the solves that follow.
    ///
    /// That allocates nothing, unless the new `rtol` takes residuals of another precision, as it can on a large plate.
    pub fn set_tolerances(&mut self, rtol: f64, atol: f64, max_cycles: usize) -> Result<(), Error> {
        Options { rtol, atol, ..Options::default() }.check()?;
        self.core.options = Options { rtol, atol, max_cycles, ..std::mem::take(&mut self.core.options) };
        if self.core.hierarchy().is_some_and(|levels| !levels.suits(&self.core.options)) {
            self.core.engine = Ok(None);
            self.update(|_| Ok(()))?;
        }
        Ok(())
    }

    /// Changes the `tol` of the [`Options`], for the solves that follow.
    pub fn set_tol(&mut self, tol: Option<f64>) -> Result<(), Error> {
        Options { tol, ..Options::default() }.check()?;
        self.core.options.tol = tol;
        Ok(())
    }

    /// The `rtol` of a time step's solve, and the share of the solution that its error may be. Levels that were planned for
    /// a tighter `rtol` stay.
    pub(crate) fn set_tolerances_of_step(&mut self, rtol: f64, error_bound: f64) -> Result<(), Error> {
        let options = &mut self.core.options;
        options.error_bound = Some(error_bound);
        let (is_tighter, atol, max_cycles) = (rtol < options.rtol, options.atol, options.max_cycles);
        options.rtol = rtol;
        if is_tighter { self.set_tolerances(rtol, atol, max_cycles) } else { Ok(()) }
    }

    /// From now on solves with `shift + scale A` in place of the stencil's `A`, as an implicit time step does. The shift is
    /// multiplied by the [capacity](crate::Medium::set_capacity) of a medium or a plate.
    ///
    /// If they are refused, the old ones stay.
    pub fn set_shift(&mut self, shift: f64, scale: f64) -> Result<(), Error> {
        let old = std::mem::replace(&mut self.core.shift, self.front.agree(checked_shift(shift, scale))?);
        self.update(|_| Ok(())).inspect_err(|_| {
            self.core.shift = old;
            _ = self.update(|_| Ok(()));
        })
    }

    /// The shift and the scale.
    pub fn shift(&self) -> [f64; 2] {
        self.core.shift
    }

    /// The stencil.
    pub fn stencil(&self) -> &S {
        &self.stencil
    }

    /// The options.
    pub fn options(&self) -> &Options {
        &self.core.options
    }

    /// The levels that cycles use, finest first. With open faces, the coarser ones include layers around the box.
    pub fn levels(&self) -> impl Iterator<Item = LevelInfo> {
        (0..).map_while(|index| {
            let mut level = self.core.hierarchy()?.level(index)?;
            level.shape.truncate(self.stencil.domain().shape().len());
            let domain = self.stencil.domain();
            if index == 0 && domain.is_open() {
                level.shape = domain.unknowns()[..domain.shape().len()].iter().map(|range| range.len()).collect();
            } else if let Some(relay) = self.front.relay.as_ref().filter(|_| level.shape.len() == domain.shape().len())
            {
                relay.turned_back(&mut level.shape);
            }
            Some(level)
        })
    }

    /// The memory of the solver's vectors, weights and scratch.
    pub fn bytes(&self) -> usize {
        let medium = self.stencil.weights().medium().map_or(0, Medium::bytes);
        self.core.engine.iter().flatten().map(Engine::bytes).sum::<usize>()
            + self.core.held.bytes()
            + self.core.history.bytes()
            + self.core.staging.as_ref().map_or(0, |staging| staging.bytes())
            + self.front.relay.as_ref().map_or(0, |relay| relay.bytes())
            + medium
    }

    /// The SIMD instructions in use.
    pub fn instruction_set(&self) -> InstructionSet {
        self.core.simd.instruction_set()
    }

    /// Whether its calls stay on the caller's thread, so that a front end can spare them a pool.
    #[doc(hidden)]
    pub fn is_serial(&self) -> bool {
        let copies_alone =
            self.core.staging.is_none() || pieces::is_serial(self.stencil.domain().shape().iter().product());
        copies_alone && self.core.hierarchy().is_none_or(Hierarchy::is_serial)
    }

    /// The time that building the solver took.
    pub fn setup_seconds(&self) -> f64 {
        self.front.setup_seconds
    }
}

fn checked_shift(shift: f64, scale: f64) -> Result<[f64; 2], StencilError> {
    StencilError::check_coefficient("shift", shift, &[])?;
    StencilError::check_coefficient("scale", scale, &[]).map(|()| [shift, scale])
}
