//! The operator and the cycle alone, for other people's Krylov solvers and eigensolvers.

use ndarray::{ArrayRef, Dimension};
use stencilmg_stencils::strided::order_of;
use stencilmg_stencils::{Domain, Stencil, StencilError, Weights};

use super::Solver;
use super::arrays::check_finite;
use super::engine::{Engine, changed_weights};
use crate::error::Error;
use crate::simd::Scalar;

/// These work on vectors of unknowns, which leave out the nodes that the boundary holds. The equations are weighted by
/// their control volumes over the mean volume of a cell, which makes the operator symmetric.
impl<S: Stencil> Solver<S> {
    /// The shape of a vector of unknowns. [`Domain::unknowns`](crate::Domain::unknowns) places it in the grid.
    pub fn unknowns_shape(&self) -> Vec<usize> {
        let domain = self.stencil.domain();
        domain.own(domain.unknowns())[..domain.shape().len()].iter().map(|range| range.len()).collect()
    }

    /// `y ← A x`, with zero boundary data.
    pub fn apply<X: Scalar, Y: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        x: &ArrayRef<X, D>,
        y: &mut ArrayRef<Y, E>,
    ) -> Result<(), Error> {
        self.on_unknowns(x, y, |engine, domain, x, y| match engine {
            Engine::Constant(engine) => engine.apply(x, y),
            Engine::Variable(engine) => engine.apply(x, y),
            Engine::Bending(engine) => engine.apply(domain, x, y),
        })
    }

    /// The right-hand side `b` of `A x = b`, for a source `f` of the grid's shape and the boundary data.
    pub fn right_hand_side<F: Scalar, B: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        f: &ArrayRef<F, D>,
        b: &mut ArrayRef<B, E>,
    ) -> Result<(), Error> {
        let shape = StencilError::check_shape("the source", f.shape(), self.stencil.domain().shape());
        self.agree(shape.and_then(|()| self.check_unknowns("the output", b.shape())))?;
        self.follow_order(order_of(f), order_of(b));
        let Some(engine) = self.engine.as_mut().map_err(|error| error.clone())? else { return Ok(()) };
        let is_finite = match (engine, self.stencil.weights()) {
            (Engine::Constant(engine), _) => engine.right_hand_side(self.stencil.domain(), f, b),
            (Engine::Variable(engine), Weights::Varying(medium)) => engine.right_hand_side(medium, f, b),
            (Engine::Bending(engine), Weights::Bending(plate)) => engine.right_hand_side(plate, f, b),
            _ => return Err(changed_weights().into()),
        };
        if is_finite {
            return Ok(());
        }
        Ok(self.agree(self.check_used("the source", f))?)
    }

    /// `y ← V(A, r)`: one cycle from a zero guess, just as the solver runs it.
    pub fn cycle<R: Scalar, Y: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        r: &ArrayRef<R, D>,
        y: &mut ArrayRef<Y, E>,
    ) -> Result<(), Error> {
        self.run_cycle(r, y, false)
    }

    /// One cycle whose way up mirrors its way down: a symmetric, positive definite preconditioner, to within the
    /// rounding of the cycle's precision.
    pub fn precondition<R: Scalar, Y: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        r: &ArrayRef<R, D>,
        y: &mut ArrayRef<Y, E>,
    ) -> Result<(), Error> {
        self.run_cycle(r, y, true)
    }

    fn run_cycle<R: Scalar, Y: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        r: &ArrayRef<R, D>,
        y: &mut ArrayRef<Y, E>,
        is_symmetric: bool,
    ) -> Result<(), Error> {
        self.on_unknowns(r, y, |engine, domain, r, y| match engine {
            Engine::Constant(engine) => engine.cycle(r, y, is_symmetric),
            Engine::Variable(engine) => engine.cycle(r, y, is_symmetric),
            Engine::Bending(engine) => engine.cycle(domain, (r, y), is_symmetric),
        })
    }

    fn check_unknowns(&self, name: &str, shape: &[usize]) -> Result<(), StencilError> {
        let domain = self.stencil.domain();
        StencilError::check_shape(
            name,
            shape,
            &domain.own(domain.unknowns()).map(|range| range.len())[..domain.shape().len()],
        )
    }

    /// Runs a job that says whether all went well, and if not, looks for the cause in the input.
    fn on_unknowns<X: Scalar, Y: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        input: &ArrayRef<X, D>,
        output: &mut ArrayRef<Y, E>,
        job: impl FnOnce(&mut Engine, &Domain, &ArrayRef<X, D>, &mut ArrayRef<Y, E>) -> bool,
    ) -> Result<(), Error> {
        self.agree(
            self.check_unknowns("the input", input.shape())
                .and_then(|()| self.check_unknowns("the output", output.shape())),
        )?;
        self.follow_order(order_of(input), order_of(output));
        let Some(engine) = self.engine.as_mut().map_err(|error| error.clone())? else { return Ok(()) };
        if !job(engine, self.stencil.domain(), input, output) {
            self.agree(check_finite("the input", input).and_then(|()| check_finite("the result", output)))?;
        }
        Ok(())
    }
}
