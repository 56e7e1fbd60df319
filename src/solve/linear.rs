//! The operator and the cycle alone, for other people's Krylov solvers and eigensolvers.

use ndarray::{ArrayRef, Dimension};
use stencilmg_stencils::twin::Site;
use stencilmg_stencils::{Domain, Stencil, StencilError};

use super::Solver;
use super::arrays::{check_finite, check_used};
use super::core::Core;
use super::front::Front;
use crate::comm::agree;
use crate::driver::{Scalar, View, ViewMut};
use crate::error::Error;

/// What to make of an array.
#[derive(Clone, Copy, PartialEq)]
enum Job {
    Product,
    RightHandSide,
    Cycle { is_symmetric: bool },
}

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
        self.run(Job::Product, x, y)
    }

    /// The right-hand side `b` of `A x = b`, for a source `f` of the grid's shape and the boundary data.
    pub fn right_hand_side<F: Scalar, B: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        f: &ArrayRef<F, D>,
        b: &mut ArrayRef<B, E>,
    ) -> Result<(), Error> {
        self.run(Job::RightHandSide, f, b)
    }

    /// `y ← V(A, r)`: one cycle from a zero guess, just as the solver runs it.
    pub fn cycle<R: Scalar, Y: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        r: &ArrayRef<R, D>,
        y: &mut ArrayRef<Y, E>,
    ) -> Result<(), Error> {
        self.run(Job::Cycle { is_symmetric: false }, r, y)
    }

    /// One cycle whose way up mirrors its way down: a symmetric, positive definite preconditioner, to within the
    /// rounding of the cycle's precision.
    pub fn precondition<R: Scalar, Y: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        r: &ArrayRef<R, D>,
        y: &mut ArrayRef<Y, E>,
    ) -> Result<(), Error> {
        self.run(Job::Cycle { is_symmetric: true }, r, y)
    }

    fn run<X: Scalar, Y: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        job: Job,
        input: &ArrayRef<X, D>,
        output: &mut ArrayRef<Y, E>,
    ) -> Result<(), Error> {
        self.front.agree(job.check_shapes(self.stencil.domain(), input.shape(), output.shape()))?;
        Ok(job.run((&self.front, &mut self.core), &self.stencil, (View::of(input), ViewMut::of(output)))?)
    }
}

impl Job {
    fn run(
        self,
        (front, core): (&Front, &mut Core),
        stencil: &dyn Stencil,
        arrays: (View, ViewMut),
    ) -> Result<(), StencilError> {
        core.engine.as_ref().map_err(StencilError::clone)?;
        let sites = [if self == Self::RightHandSide { Site::Points } else { Site::Unknowns }, Site::Unknowns];
        front.run(stencil, sites, arrays, |stencil, input, output| core.run(self, stencil, input, output))
    }

    fn check_shapes(self, domain: &Domain, input: &[usize], output: &[usize]) -> Result<(), StencilError> {
        let unknowns = &domain.own(domain.unknowns()).map(|range| range.len())[..domain.shape().len()];
        match self {
            Self::RightHandSide => StencilError::check_shape("the source", input, domain.shape())?,
            _ => StencilError::check_shape("the input", input, unknowns)?,
        }
        StencilError::check_shape("the output", output, unknowns)
    }
}

impl Core {
    fn run(&mut self, job: Job, stencil: &dyn Stencil, input: View, output: ViewMut) -> Result<(), StencilError> {
        let domain = stencil.domain();
        self.with_staging(|core, staging| match staging {
            None => core.run_on(job, stencil, input, output),
            Some(_) if domain.is_open() => {
                Err(StencilError::NotOffered("the operator or the cycle alone, with an open face,".into()))
            }
            Some(staging) if job == Job::RightHandSide => {
                agree(&mut core.communicator, check_finite("the source", input, stencil))?;
                staging.take_source((core.simd, &mut core.communicator), domain, input, None)?;
                let (whole, source, _) = staging.parts(domain);
                core.run_on(job, &whole, View::F64(source.view()), output)
            }
            Some(staging) => core.run_on(job, &staging.stencil(domain), input, output),
        })
    }

    /// If some value was not finite, it looks for the cause.
    fn run_on(
        &mut self,
        job: Job,
        stencil: &dyn Stencil,
        input: View,
        mut output: ViewMut,
    ) -> Result<(), StencilError> {
        self.follow_order(stencil, input, output.view());
        let is_finite = self.with_engine(stencil, |engine, task| match job {
            Job::Product => engine.apply(task, input, output.view_mut()),
            Job::RightHandSide => engine.right_hand_side(task, input, output.view_mut()),
            Job::Cycle { is_symmetric } => engine.cycle(task, input, output.view_mut(), is_symmetric),
        })?;
        if is_finite != Some(false) {
            return Ok(());
        }
        let cause = match job {
            Job::RightHandSide => check_used("the source", input, stencil),
            _ => check_finite("the input", input, stencil),
        };
        agree(&mut self.communicator, cause.and_then(|()| check_finite("the result", output.view(), stencil)))
    }
}
