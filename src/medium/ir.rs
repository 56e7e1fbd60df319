//! Iterative refinement.

use super::run::Run;
use crate::cycle::Target;
use crate::{Error, Stencil};

impl<S: Stencil> Run<'_, S> {
    /// Algorithm IR of the paper. The inner solver is one cycle.
    pub(super) fn iterative_refinement(&mut self) -> Result<(), Error> {
        // r ← f - A u, in the residual's precision
        while self.residual_is_too_large()? {
            // y ← V(A, r) in the cycle's precision, and u ← u + y in the solution's
            let (mut levels, mut context) = self.hierarchy.cycle(false);
            self.monitor.count(levels.correct(&mut context, Target::Add(self.solution)));
        }
        Ok(())
    }
}
