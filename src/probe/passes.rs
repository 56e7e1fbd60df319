//! The passes of the finest level, one at a time.

use stencilmg_stencils::{Stencil, StencilError, Weights};

use super::{constant, direct, medium};
use crate::driver::Task;
use crate::error::Error;
use crate::options::{Choice, Method, Options};
use crate::precision::{Precision, ResidualPrecision};

/// One pass over the finest level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pass {
    /// `y ← A u`.
    Apply,
    /// `b ← f - A u`.
    Residual,
    /// One sweep on `A x = b`.
    Sweep,
    /// `r_c ← Pᵀ r`.
    Restriction,
    /// `y ← P y_c`.
    Interpolation,
    /// `r ← f - A u` and `r_c ← Pᵀ (r - A relax(0))`, fused.
    Descent,
    /// In a medium: `x ← relax(P x_c)` and the products of conjugate gradients, fused.
    Ascent,
    /// With constant weights: `x ← relax(x + P x_c)` and `b_c ← Pᵀ (b - A x)`, fused.
    Cycle,
    /// With constant weights: `u ← u + relax(P x_c)`, `b ← f - A u` and `b_c ← Pᵀ b`, fused.
    Refinement,
    /// Of a direct solve: `f` goes to the modes of all axes but one.
    Analysis,
    /// Its tridiagonal solves along that axis.
    Lines,
    /// Its way back to `u`.
    Synthesis,
}

/// What it takes to count the work of a pass.
#[derive(Clone, Copy, Debug, Default)]
pub struct Anatomy {
    /// On the finest level and the next.
    pub unknowns: [usize; 2],
    /// Of the cycle's vectors on those levels.
    pub precisions: [Precision; 2],
    /// The precision of `u`, `f` and `y`.
    pub vectors: Precision,
    /// The points of the stencil.
    pub stencil_points: usize,
    /// The sweeps before and after the coarse correction.
    pub sweeps: [usize; 2],
    /// Whether they are Gauss-Seidel's. If not, the first from 0 only scales the right-hand side.
    pub in_place: bool,
    /// The bytes of varying weights: those that the cycle reads, and those that the residual reads.
    pub weight_bytes: [usize; 2],
    /// The bytes of the transfer's weights.
    pub transfer_bytes: usize,
    /// In a direct solve, the flops for each point of the transforms one way, and of the lines.
    pub exact_flops: [f64; 2],
}

/// A hierarchy of two levels or more, or a direct solver, and vectors of noise to run its passes on.
pub struct Probe(Kind);

enum Kind {
    Constant(Box<constant::Probe>),
    Medium(medium::Probe),
    Direct(Box<direct::Probe>),
}

impl Probe {
    /// `cycle` is the precision of the levels, and `vectors` that of `u`, `f` and `y`, which sets the residual's too.
    /// With constant weights it is at least f32, and in a medium f64.
    pub fn new(stencil: &dyn Stencil, cycle: Choice<Precision>, vectors: Precision) -> Result<Self, Error> {
        let residual = if vectors == Precision::F64 { ResidualPrecision::F64 } else { ResidualPrecision::F32 };
        let options =
            &Options { precision: cycle, residual_precision: Choice::Uniform(residual), ..Options::default() };
        let task = Task { domain: stencil.domain(), weights: &stencil.weights(), shift: [0.0, 1.0], options };
        Ok(Self(match task.weights {
            Weights::Varying(medium) => Kind::Medium(medium::Probe::new(medium, task)?),
            Weights::Constant(terms) => {
                Kind::Constant(Box::new(constant::Probe::new(task.with(terms), vectors.arithmetic())?))
            }
            _ => return Err(StencilError::NotOffered("a probe for this kind of weights".into()).into()),
        }))
    }

    /// For the passes of a direct solve, in f32 or f64.
    pub fn direct(stencil: &dyn Stencil, precision: Precision) -> Result<Self, Error> {
        let options = &Options { method: Method::Direct, ..Options::default() };
        let task = Task { domain: stencil.domain(), weights: &stencil.weights(), shift: [0.0, 1.0], options };
        Ok(Self(Kind::Direct(Box::new(direct::Probe::new(task, precision)?))))
    }

    /// It goes before each run, and is not timed.
    pub fn prepare(&mut self, pass: Pass) {
        if let Kind::Direct(probe) = &mut self.0 {
            probe.prepare(pass);
        }
    }

    /// The sizes and formats.
    pub fn anatomy(&self) -> Anatomy {
        match &self.0 {
            Kind::Constant(probe) => probe.anatomy(),
            Kind::Medium(probe) => probe.anatomy(),
            Kind::Direct(probe) => probe.anatomy(),
        }
    }

    /// Runs a pass that its kind of weights has, in the caller's pool. Returns the size of its result, or of a part.
    pub fn run(&mut self, pass: Pass) -> f64 {
        match &mut self.0 {
            Kind::Constant(probe) => probe.run(pass),
            Kind::Medium(probe) => probe.run(pass),
            Kind::Direct(probe) => probe.run(pass),
        }
    }
}
