//! The levels and work space for a grid that has unknowns, for any kind of weights.

use stencilmg_stencils::{Stencil, StencilError, Weights};

use crate::comm::Communicator;
use crate::options::Options;
use crate::precision::Precision;
use crate::report::LevelInfo;
use crate::simd::Simd;
use crate::{constant, medium, plate};

#[expect(clippy::large_enum_variant, reason = "there is one a solver")]
pub enum Engine {
    Constant(constant::Engine),
    Variable(medium::Engine),
    Bending(plate::Engine),
}

/// Evaluates an expression on whichever engine there is.
macro_rules! either {
    ($value:expr, $engine:ident => $body:expr) => {
        match $value {
            Engine::Constant($engine) => $body,
            Engine::Variable($engine) => $body,
            Engine::Bending($engine) => $body,
        }
    };
}

/// The error for a stencil that gives another kind of weights than its engine was built for.
pub fn changed_weights() -> StencilError {
    StencilError::NotOffered("a stencil whose weights change between two calls".into())
}

impl Engine {
    /// For the operator `shift + scale A`.
    pub fn new(
        stencil: &impl Stencil,
        shift: [f64; 2],
        options: &Options,
        simd: Simd,
        communicator: Option<Communicator>,
    ) -> Result<Self, StencilError> {
        match stencil.weights() {
            Weights::Constant(terms) => {
                let task = constant::Task { domain: stencil.domain(), terms: &terms, shift, options };
                constant::Engine::new(stencil, task, simd, communicator).map(Self::Constant)
            }
            Weights::Varying(medium) => {
                medium::Engine::new(stencil, medium::Task { medium, shift, options }, simd, communicator)
                    .map(Self::Variable)
            }
            Weights::Bending(plate) => {
                plate::Engine::new(stencil, plate::Task { plate, shift, options }, simd, communicator)
                    .map(Self::Bending)
            }
            _ => Err(changed_weights()),
        }
    }

    /// Follows a change of the stencil. Returns false if it needs a new engine.
    pub fn update(&mut self, stencil: &impl Stencil, shift: [f64; 2], options: &Options) -> Result<bool, StencilError> {
        match (self, stencil.weights()) {
            (Self::Constant(engine), Weights::Constant(terms)) => {
                engine.update(stencil, constant::Task { domain: stencil.domain(), terms: &terms, shift, options })
            }
            (Self::Variable(engine), Weights::Varying(medium)) => {
                engine.update(stencil, medium::Task { medium, shift, options })
            }
            (Self::Bending(engine), Weights::Bending(plate)) => {
                engine.update(stencil, plate::Task { plate, shift, options })
            }
            _ => Ok(false),
        }
    }

    pub fn uses_conjugate_gradients(&self) -> bool {
        match self {
            Self::Constant(engine) => engine.hierarchy.uses_conjugate_gradients,
            Self::Variable(engine) => engine.uses_conjugate_gradients(),
            Self::Bending(engine) => engine.uses_conjugate_gradients(),
        }
    }

    /// The precision that would work on every level, if some level is below what it needs.
    pub fn needed_precision(&self) -> Option<Precision> {
        match self {
            Self::Constant(engine) => engine.hierarchy.needed_precision(),
            Self::Variable(engine) => engine.needed_precision(),
            Self::Bending(engine) => engine.needed_precision(),
        }
    }

    /// Whether it has the precisions that other tolerances would be planned with.
    pub fn suits(&self, options: &Options) -> bool {
        match self {
            Self::Constant(engine) => engine.hierarchy.has_residuals_for(options),
            Self::Variable(_) | Self::Bending(_) => true,
        }
    }

    /// Whether a residual is forced so low that it spoils the solution.
    pub fn residual_is_too_low(&self, options: &Options) -> bool {
        match self {
            Self::Constant(engine) => engine.hierarchy.residual_is_too_low(options),
            Self::Variable(_) | Self::Bending(_) => false,
        }
    }

    /// One of the levels in use, for a grid of this many axes.
    pub fn level(&self, index: usize, dimensions: usize) -> Option<LevelInfo> {
        match self {
            Self::Constant(engine) => engine.hierarchy.info(dimensions).nth(index),
            Self::Variable(engine) => engine.info(dimensions).nth(index),
            Self::Bending(engine) => engine.info(dimensions).nth(index),
        }
    }

    pub fn bytes(&self) -> usize {
        either!(self, engine => engine.bytes())
    }
}
