use ndarray::{Array, ArrayRef, Dimension};
use stencilmg_stencils::{Stencil, StencilError};

use super::arrays::{require_finite, zeros_like};
use crate::error::Error;
use crate::solve::Solver;

type SetBoundary<S> = dyn FnMut(f64, &mut S) -> Result<(), StencilError> + Send;

/// One unknown function: its operator `A`, its initial values, and how its boundary data change with time.
pub struct Field<S, D> {
    pub(super) solver: Solver<S>,
    pub(super) values: Array<f64, D>,
    boundary: Option<Box<SetBoundary<S>>>,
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
        require_finite("the initial state", initial)?;
        let mut values = zeros_like(initial)?;
        values.assign(initial);
        Ok(Self { solver, values, boundary: None })
    }

    /// Calls `set(t, stencil)` before each stage, to set the boundary data of that stage's time.
    ///
    /// Times do not always increase: stages are out of order, and steps may be taken again.
    #[must_use]
    pub fn with_boundary(self, set: impl FnMut(f64, &mut S) -> Result<(), StencilError> + Send + 'static) -> Self {
        Self { boundary: Some(Box::new(set)), ..self }
    }

    /// Gives the solver the operator `1 + scale A`, and the boundary data of `time`.
    pub(super) fn prepare(&mut self, time: f64, scale: f64) -> Result<(), Error> {
        let boundary = self.boundary.as_mut();
        self.solver.update_shifted([1.0, scale], |stencil| boundary.map_or(Ok(()), |set| set(time, stencil)))?;
        Ok(self.check_grid()?)
    }

    /// The caller may have put another grid in the solver.
    pub(super) fn check_grid(&self) -> Result<(), StencilError> {
        StencilError::check_shape("the state", self.values.shape(), self.solver.stencil().domain().shape())
    }
}
