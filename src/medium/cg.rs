//! Conjugate gradients, preconditioned by one cycle.
#![expect(unsafe_code, reason = "it hands views to the threads")]

use super::run::Run;
use crate::comm::agree;
use crate::cycle::{Change, Products};
use crate::simd::kernel::{Affine, Tally};
use crate::sweep::{Field, Scaled};
use crate::{Error, Stencil};

/// A conjugate direction that keeps less than this share of the energy of `z` is lost in rounding.
const INDEPENDENT: f64 = 1e-4;

impl<S: Stencil> Run<'_, S> {
    /// The flexible form, with an exact line search at each step. Then any direction lowers the error, so the cycle
    /// need not be symmetric, and the direction `p` can stay in the cycle's precision.
    ///
    /// All products come with the cycle, as in the form of Chronopoulos and Gear, so `A p` is never stored.
    pub(super) fn conjugate_gradients(&mut self, p: &mut Field) -> Result<(), Error> {
        // p·A p
        let mut curvature = 0.0;
        // r ← f - A u, unless an update of r is trusted
        while self.residual_is_too_large()? {
            if self.monitor.is_fresh() {
                let outcome = p.set_precision(self.hierarchy.levels()[0].correction.precision());
                agree(&mut self.hierarchy.workers.team, outcome)?;
                curvature = 0.0;
            }
            // z ← V(A, r)
            let (mut levels, mut context) = self.hierarchy.cycle(false);
            let (cycle, products) = levels.precondition(&mut context, p.read().view);
            let Products { slopes: [zr, pr], curvatures: [zaz, paz] } = products;
            // Rounding can ruin a medium's cycle. Then the solve stalls, with `u` unharmed, until the precision is raised.
            if !(zaz + paz).is_finite() {
                self.monitor.count(Change { energy: f64::INFINITY, ..Change::default() });
                continue;
            }

            // p ← z - (p·A z / p·A p) p
            let (beta, conjugate) =
                if curvature > 0.0 { (-paz / curvature, zaz - paz * paz / curvature) } else { (0.0, zaz) };
            let restarts = beta == 0.0 || conjugate.is_nan() || conjugate <= INDEPENDENT * zaz;
            let (beta, slope) = if restarts { (0.0, zr) } else { (beta, zr + beta * pr) };
            curvature = if restarts { zaz } else { conjugate };

            // u ← u + (p·r / p·A p) p
            let (top, u) = (levels.top(), self.solution);
            let (simd, z, p) = (context.workers.simd, top.correction.read(), p.write(1.0).view);
            let step =
                Some(slope / curvature * z.scale).filter(|step| curvature > 0.0 && step.is_finite()).unwrap_or(0.0);
            // SAFETY: the job touches only the piece that it is given.
            let [direction, moved, ..] = unsafe {
                context.workers.each_of(&top.operator.mesh, &|plane, rect| {
                    let (p, conjugate) = (p.plane(plane), Affine { keep: beta, ..Affine::set(1.0) });
                    let direction = simd.assign_tallied(p, z.view.plane(plane), rect, conjugate);
                    let moved = simd.assign_tallied(u.view.plane(plane), p, rect, Affine::add(step / u.scale));
                    [direction, moved, Tally::default(), Tally::default()]
                })
            };
            let peak = cycle.peak.max(step.abs() * direction.peak);
            let change = Change { peak, ..cycle }.with_solution(moved, u.scale, top.facts.points);

            // r ← r - step A p
            let updates = step.is_normal() && levels.can_update() && self.monitor.trusts_an_update();
            let updated = updates.then(|| levels.update(&mut context, Scaled { view: p, scale: step }));
            self.monitor.count(Change { updated, ..change });
        }
        Ok(())
    }
}
