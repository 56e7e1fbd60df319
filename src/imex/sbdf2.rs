//! The semi-implicit backward difference formula of order 2, for steps of any lengths.

use ndarray::{ArrayView, ArrayViewMut, Dimension, Zip};
use stencilmg_stencils::Stencil;

use super::explicit::evaluate;
use super::stepper::Interval;
use super::{Outcome, Stepper};
use crate::error::Error;

impl<S: Stencil, D: Dimension, const K: usize> Stepper<S, D, K> {
    /// With `ω` this step over the last, and `h = dt (1 + ω) / (1 + 2ω)`,
    ///
    /// `(1 + h A) u⁺ = u + ω² / (1 + 2ω) (u - u⁻) + h (N + ω (N - N⁻))`, which for `ω = 0` is Euler's step.
    pub(super) fn sbdf2<R: Outcome>(
        &mut self,
        Interval { dt, end }: Interval,
        explicit: &mut impl FnMut(f64, [ArrayView<f64, D>; K], [ArrayViewMut<f64, D>; K]) -> R,
    ) -> Result<(), Error> {
        let ratio = self.step_ratio(dt);
        let (inertia, scale) = (ratio * ratio / (1.0 + 2.0 * ratio), dt * (1.0 + ratio) / (1.0 + 2.0 * ratio));
        evaluate(&mut self.tracks, 0, self.time, explicit)?;
        for track in &mut self.tracks {
            let states = Zip::from(&mut track.source).and(&track.field.values).and(&track.previous);
            states.and(&track.explicit[0]).and(&track.explicit[1]).for_each(|source, u, old_u, n, old_n| {
                *source = u + (inertia * (u - old_u) + scale * (n + ratio * (n - old_n)));
            });
            track.extrapolate(ratio);
            track.solve(end, scale, &mut self.work)?;
        }
        // Nothing can fail or refuse the step now, so the old N may go.
        self.tracks.iter_mut().for_each(|track| track.explicit.swap(0, 1));
        Ok(())
    }
}
