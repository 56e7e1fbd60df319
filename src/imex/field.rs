use std::marker::PhantomData;

use ndarray::{ArrayD, ArrayRef, Dimension};
use stencilmg_stencils::{Stencil, StencilError};

use super::arrays::checked_copy;
use super::integrator::require_positive;
use crate::error::Error;
use crate::solve::Solver;

type SetBoundary<S> = dyn FnMut(f64, &mut S) -> Result<(), StencilError> + Send;

/// One unknown function: its operator `A`, its initial values, and how its boundary data change with time.
pub struct Field<S, D> {
    pub(super) equation: Equation<S>,
    pub(super) values: ArrayD<f64>,
    dimension: PhantomData<D>,
}

pub(super) struct Equation<S> {
    pub solver: Solver<S>,
    pub boundary: Option<Box<SetBoundary<S>>>,
    pub capacity: f64,
    pub tolerance_follows_steps: bool,
}

impl<S, D: Dimension> std::fmt::Debug for Field<S, D> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Field").field("shape", &self.values.shape()).finish_non_exhaustive()
    }
}

impl<S: Stencil, D: Dimension> Field<S, D> {
    /// A field whose `A` is the solver's stencil. `initial` has the grid's shape and any layout, and is copied.
    ///
    /// The solver's options apply to every stage. Its `rtol` is relative to the residual of a guess extrapolated in
    /// time, so 1e-3 is usually enough. The stepper overwrites its shift.
    pub fn new(solver: Solver<S>, initial: &ArrayRef<f64, D>) -> Result<Self, Error> {
        StencilError::check_shape("the initial state", initial.shape(), solver.stencil().domain().shape())?;
        let values = checked_copy("the initial state", &initial.view().into_dyn())?;
        let equation = Equation { solver, boundary: None, capacity: 1.0, tolerance_follows_steps: false };
        Ok(Self { equation, values, dimension: PhantomData })
    }

    /// Calls `set(t, stencil)` before each stage, to set the boundary data of that stage's time.
    ///
    /// Times do not always increase: stages are out of order, and steps may be taken again.
    #[must_use]
    pub fn with_boundary(mut self, set: impl FnMut(f64, &mut S) -> Result<(), StencilError> + Send + 'static) -> Self {
        self.equation.boundary = Some(Box::new(set));
        self
    }

    /// Multiplies `u_t` by a positive number. For a capacity that varies, see [`Medium::set_capacity`](crate::Medium::set_capacity).
    pub fn with_capacity(mut self, capacity: f64) -> Result<Self, Error> {
        require_positive("capacity", capacity)?;
        self.equation.capacity = capacity;
        Ok(self)
    }

    /// Lets the stepper set the solver's `rtol`, so that each solve errs far less than its step does.
    #[must_use]
    pub fn with_tolerance_of_steps(mut self) -> Self {
        self.equation.tolerance_follows_steps = true;
        self
    }
}
