use ndarray::ArrayD;
use stencilmg_stencils::Stencil;

use crate::error::Error;
use crate::solve::Solver;

/// The equations `capacity u_t = -A u + N(t, u)` of any number of fields, which an [`Integrator`](super::Integrator) advances.
pub trait System {
    /// That of every field. If they differ, let it be `Box<dyn Stencil>`.
    type Stencil: Stencil;
    /// What its own methods can fail with, besides the library's errors.
    type Error: From<Error>;

    /// The solver whose stencil is a field's `A`. The integrator overwrites its shift.
    fn solver(&mut self, field: usize) -> &mut Solver<Self::Stencil>;

    /// Writes all of every field's `N`, which is in C order. It is not read where the boundary or a mask holds a field.
    fn explicit(&mut self, time: f64, u: &[ArrayD<f64>], n: &mut [ArrayD<f64>]) -> Result<(), Self::Error>;

    /// Gives a field's solver the boundary data of a time. Times do not always increase.
    fn set_time(&mut self, _field: usize, _time: f64) -> Result<(), Self::Error> {
        Ok(())
    }

    /// A positive number. It multiplies the [capacity of a medium](crate::Medium::set_capacity), if the stencil has one.
    fn capacity(&self, _field: usize) -> f64 {
        1.0
    }

    /// Whether the integrator sets the solver's `rtol`, so that each solve errs far less than its step does.
    fn tolerance_follows_steps(&self, _field: usize) -> bool {
        false
    }
}
