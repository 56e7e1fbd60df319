//! The semi-implicit backward difference formula of order 2, for steps of any lengths.

use super::arrays::{Capacity, flat, flat_mut};
use super::integrator::Interval;
use super::stage::extrapolate;
use super::{Integrator, System};
use crate::pieces;
use crate::simd::Simd;

impl Integrator {
    /// With `ω` this step over the last, `h = dt (1 + ω) / (1 + 2ω)` and `C` the capacity,
    ///
    /// `(C + h A) u⁺ = C (u + ω² / (1 + 2ω) (u - u⁻)) + h (N + ω (N - N⁻))`, which for `ω = 0` is Euler's step.
    pub(super) fn sbdf2<Y: System>(&mut self, Interval { dt, end }: Interval, system: &mut Y) -> Result<(), Y::Error> {
        let ratio = self.step_ratio(dt);
        let scale = dt * (1.0 + ratio) / (1.0 + 2.0 * ratio);
        self.evaluate(0, self.time, system)?;
        for field in 0..self.values.len() {
            let capacity = Capacity::of(system.capacity(field), system.solver(field).stencil());
            self.set_up_step(field, capacity, ratio, scale);
            self.solve(field, end, scale, system)?;
        }
        // Nothing can fail or refuse the step now, so the old N may go.
        self.explicit.swap(0, 1);
        self.latest.0 = 1;
        Ok(())
    }

    fn set_up_step(&mut self, field: usize, capacity: Capacity, ratio: f64, scale: f64) {
        let inertia = ratio * ratio / (1.0 + 2.0 * ratio);
        // After a restart the old N may be one of other masks, and so need not be finite.
        let old_n = &self.explicit[usize::from(ratio > 0.0)];
        let [u, old_u, n, old_n] =
            [&self.values, &self.previous, &self.explicit[0], old_n].map(|state| flat(&state[field]));
        let outputs = [&mut self.source[field], &mut self.stage[field]].map(flat_mut);
        let sizes = pieces::each(outputs, 1, &|points, [source, guess]| {
            let pairs = |[new, old]: [_; 2]| <[f64]>::iter(new).zip(<[f64]>::iter(old));
            let [states, terms] = [[u, old_u], [n, old_n]].map(|pair| pair.map(|values| &values[points.clone()]));
            Simd::fastest().vectorise(
                #[inline(always)]
                || {
                    source
                        .iter_mut()
                        .zip(pairs(states))
                        .for_each(|(source, (u, old))| *source = u + inertia * (u - old));
                    capacity.multiply(points.clone(), source);
                    source
                        .iter_mut()
                        .zip(pairs(terms))
                        .for_each(|(source, (n, old))| *source += scale * (n + ratio * (n - old)));
                },
            );
            extrapolate(points, [u, old_u], ratio, guess)
        });
        self.note_change(field, sizes, 1.0);
    }
}
