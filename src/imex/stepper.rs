use std::array;
use std::marker::PhantomData;

use ndarray::{ArrayBase, ArrayD, ArrayView, ArrayViewMut, Dimension, IxDyn, RawData};
use stencilmg_stencils::Stencil;

use super::field::Equation;
use super::{Field, Integrator, Outcome, Scheme, Steps, System, Work};
use crate::error::Error;
use crate::solve::Solver;

/// Advances `K` fields, each by `u_t = -A u + N(t, u)` with its own `A`. A step allocates nothing.
///
/// The methods that step take `N` as a closure `|t, [u, v, ..], [n_u, n_v, ..]|`. It reads every field at time `t`,
/// and writes every field's `N` into arrays that start as zeros. At nodes that the boundary holds, `N` is not read.
///
/// A step that fails returns an error and leaves the time and all fields as they were, so stepping can go on.
///
/// If the fields' stencils are of different types, let `S` be `Box<dyn Stencil>`.
pub struct Stepper<S, D, const K: usize = 1> {
    integrator: Integrator,
    equations: [Equation<S>; K],
    dimension: PhantomData<D>,
}

impl<S, D, const K: usize> std::fmt::Debug for Stepper<S, D, K> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Integrator { scheme, time, .. } = &self.integrator;
        f.debug_struct("Stepper").field("scheme", scheme).field("time", time).finish_non_exhaustive()
    }
}

impl<S: Stencil, D: Dimension, const K: usize> Stepper<S, D, K> {
    /// A stepper at time 0. It fails only if its work arrays do not fit in memory.
    pub fn new(scheme: Scheme, fields: [Field<S, D>; K]) -> Result<Self, Error> {
        let mut initial = Vec::new();
        let equations = fields.map(|field| {
            initial.push(field.values);
            field.equation
        });
        Ok(Self { integrator: Integrator::new(scheme, initial)?, equations, dimension: PhantomData })
    }

    /// Takes one step of length `dt`.
    pub fn step<R: Outcome>(
        &mut self,
        dt: f64,
        mut explicit: impl FnMut(f64, [ArrayView<f64, D>; K], [ArrayViewMut<f64, D>; K]) -> R,
    ) -> Result<(), Error> {
        self.with_system(&mut explicit, |integrator, system| integrator.step(dt, system))
    }

    /// Steps until the time is exactly `until`. After an error, the state is that of the last good step.
    pub fn advance_to<R: Outcome>(
        &mut self,
        until: f64,
        steps: Steps,
        mut explicit: impl FnMut(f64, [ArrayView<f64, D>; K], [ArrayViewMut<f64, D>; K]) -> R,
    ) -> Result<(), Error> {
        self.with_system(&mut explicit, |integrator, system| integrator.advance_to(until, steps, system))
    }

    /// Takes the next step of [`advance_to`](Self::advance_to), as [`Integrator::step_towards`] does.
    pub fn step_towards<R: Outcome>(
        &mut self,
        until: f64,
        steps: Steps,
        mut explicit: impl FnMut(f64, [ArrayView<f64, D>; K], [ArrayViewMut<f64, D>; K]) -> R,
    ) -> Result<(), Error> {
        self.with_system(&mut explicit, |integrator, system| integrator.step_towards(until, steps, system))
    }

    fn with_system<R: Outcome>(
        &mut self,
        explicit: &mut impl FnMut(f64, [ArrayView<f64, D>; K], [ArrayViewMut<f64, D>; K]) -> R,
        work: impl FnOnce(&mut Integrator, &mut Closures<S>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let explicit: &mut Explicit = &mut |time, u, n| {
            n.iter_mut().for_each(|n| n.fill(0.0));
            explicit(time, typed(u.iter().map(|u| u.view())), typed(n.iter_mut().map(|n| n.view_mut()))).into_result()
        };
        work(&mut self.integrator, &mut Closures { equations: &mut self.equations, explicit })
    }

    /// The time of the present state.
    pub fn time(&self) -> f64 {
        self.integrator.time()
    }

    /// Sets the clock, as for a start from saved values. The next step does not use earlier ones.
    pub fn set_time(&mut self, time: f64) -> Result<(), Error> {
        self.integrator.set_time(time)
    }

    /// The present state of each field.
    pub fn values(&self) -> [ArrayView<'_, f64, D>; K] {
        typed(self.integrator.values().iter().map(|values| values.view()))
    }

    /// The state, for changing it. The next step does not use earlier ones, so that of SBDF2 is Euler's.
    pub fn values_mut(&mut self) -> [ArrayViewMut<'_, f64, D>; K] {
        typed(self.integrator.values_mut())
    }

    /// The solver of each field, with the shift of the latest stage.
    pub fn solvers(&self) -> [&Solver<S>; K] {
        self.equations.each_ref().map(|equation| &equation.solver)
    }

    /// The solvers, for an [`update`](Solver::update) of coefficients or boundary data between steps.
    pub fn solvers_mut(&mut self) -> [&mut Solver<S>; K] {
        self.equations.each_mut().map(|equation| &mut equation.solver)
    }

    /// The steps, solves and cycles so far.
    pub fn work(&self) -> Work {
        self.integrator.work()
    }
}

/// The arrays of the fields, with the type that those came with.
fn typed<A: RawData, D: Dimension, const K: usize>(
    mut all: impl Iterator<Item = ArrayBase<A, IxDyn>>,
) -> [ArrayBase<A, D>; K] {
    array::from_fn(|_| {
        all.next().and_then(|array| array.into_dimensionality().ok()).expect("it has the fields that it was given")
    })
}

type Explicit<'a> = dyn FnMut(f64, &[ArrayD<f64>], &mut [ArrayD<f64>]) -> Result<(), Error> + 'a;

struct Closures<'a, S> {
    equations: &'a mut [Equation<S>],
    explicit: &'a mut Explicit<'a>,
}

impl<S: Stencil> System for Closures<'_, S> {
    type Stencil = S;
    type Error = Error;

    fn solver(&mut self, field: usize) -> &mut Solver<S> {
        &mut self.equations[field].solver
    }

    fn explicit(&mut self, time: f64, u: &[ArrayD<f64>], n: &mut [ArrayD<f64>]) -> Result<(), Error> {
        (self.explicit)(time, u, n)
    }

    fn set_time(&mut self, field: usize, time: f64) -> Result<(), Error> {
        let Equation { solver, boundary, .. } = &mut self.equations[field];
        boundary.as_mut().map_or(Ok(()), |set| solver.update(|stencil| set(time, stencil)))
    }

    fn capacity(&self, field: usize) -> f64 {
        self.equations[field].capacity
    }

    fn tolerance_follows_steps(&self, field: usize) -> bool {
        self.equations[field].tolerance_follows_steps
    }
}
