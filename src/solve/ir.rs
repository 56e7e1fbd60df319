//! Iterative refinement.

use super::run::Run;
use crate::cycle::Target;
use crate::{Error, Stencil};

impl<S: Stencil> Run<'_, S> {
    /// Algorithm IR of the paper. The inner solver is one cycle, or as many as the cycle's precision has digits for.
    pub(super) fn iterative_refinement(&mut self) -> Result<(), Error> {
        // r ← f - A u, in the residual's precision
        while self.residual_is_too_large()? {
            // y ← V(A, r) in the cycle's precision, and u ← u + y in the solution's
            let (mut levels, mut context) = self.hierarchy.cycle(false);
            // Only constant weights have an ascent that goes on to the next residual.
            let updates = !levels.top().operator.varies() && levels.can_update() && self.monitor.trusts_an_update();
            let target = if updates { Target::AddAndUpdate(self.solution) } else { Target::Add(self.solution) };
            self.monitor.count(levels.correct(&mut context, target));
        }
        Ok(())
    }
}
