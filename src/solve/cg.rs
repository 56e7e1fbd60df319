//! Conjugate gradients, preconditioned by one cycle.

use super::run::Run;
use crate::cycle::{Change, Target};
use crate::simd::kernel::Affine;
use crate::sweep::{Field, Mesh, Problem};
use crate::team::agree;
use crate::{Error, Precision, Stencil, StencilError};

/// The preconditioned residual `z`, the direction `p`, and `q = A p`.
pub struct Krylov {
    z: Field,
    p: Field,
    q: Field,
}

impl Krylov {
    pub fn new(mesh: &Mesh) -> Self {
        Self { z: Field::new(mesh), p: Field::new(mesh), q: Field::new(mesh) }
    }

    pub fn set_precision(&mut self, precision: Precision) -> Result<(), StencilError> {
        [&mut self.z, &mut self.p, &mut self.q]
            .into_iter()
            .try_for_each(|field| field.set_precision(precision.arithmetic()))
    }

    pub fn bytes(&self) -> usize {
        self.z.bytes() + self.p.bytes() + self.q.bytes()
    }
}

impl<S: Stencil> Run<'_, S> {
    /// The flexible form, with a true residual and an exact line search at each step. Then any direction lowers the
    /// error, so the cycle need not be symmetric, and all three vectors can stay in the cycle's precision.
    ///
    /// Scales cancel, so the vectors hold plain numbers of about 1, and `q` is over the level's norm.
    pub(super) fn conjugate_gradients(&mut self, krylov: &mut Krylov) -> Result<(), Error> {
        let (simd, u, mut curvature) = (self.hierarchy.workers.simd, self.solution, 0.0);
        // r ← f - A u
        while self.residual_is_too_large()? {
            let (mut levels, mut context) = self.hierarchy.cycle(false);
            if krylov.z.precision() != levels.top().plan.cycle.arithmetic() {
                agree(&mut context.workers.team, krylov.set_precision(levels.top().plan.cycle))?;
                curvature = 0.0;
            }
            // z ← V(A, r)
            let (p, q) = (krylov.p.write(1.0), krylov.q.write(1.0));
            let cycle = levels.correct(&mut context, Target::StoreAndDot(&mut krylov.z, q.view));
            let (operator, r, z) = (&levels.top().operator, levels.top().rhs.read(), krylov.z.read());

            // p ← z - (z·q / p·q) p
            let conjugate =
                Affine { keep: if curvature > 0.0 { -cycle.dot / curvature } else { 0.0 }, ..Affine::set(1.0) };
            let slope = context.workers.each(&operator.mesh, &|plane, rect| {
                simd.assign(p.view.plane(plane), z.view.plane(plane), rect, conjugate);
                simd.dot(p.view.plane(plane), r.view.plane(plane), rect, Precision::F64)
            });
            // q ← A p
            let product = operator.residual(
                context.workers,
                Problem { solution: Some(p), source: None },
                &|minus_q, plane, rect| {
                    simd.assign(q.view.plane(plane), minus_q, rect, Affine::set(-1.0));
                    simd.dot(p.view.plane(plane), minus_q, rect, Precision::F64)
                },
            );
            curvature = -product.sum;
            if curvature < -1e-6 * product.squares.sqrt() && !self.hierarchy.is_plainly_definite() {
                return Err(StencilError::Indefinite("a search direction has negative energy".into()).into());
            }

            // u ← u + (p·r / p·q) p
            let (levels, context) = self.hierarchy.cycle(false);
            let (top, r_scale) = (levels.top(), levels.top().rhs.scale);
            let step = if curvature > 0.0 { slope.sum / curvature * (r_scale / top.operator.norm) } else { 0.0 };
            let step = if step.is_finite() { step } else { 0.0 };
            let moved = context.workers.each(&top.operator.mesh, &|plane, rect| {
                simd.assign_tallied(u.view.plane(plane), p.view.plane(plane), rect, Affine::add(step / u.scale))
            });
            let peak = cycle.peak.max(step.abs() * slope.peak);
            self.monitor.count(Change { peak, ..cycle }.with_solution(moved, u.scale, top.facts.points));
        }
        Ok(())
    }
}
