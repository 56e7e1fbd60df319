//! Conjugate gradients, preconditioned by one cycle.

use super::islands::Islands;
use super::run::Run;
use crate::cycle::{Change, Target};
use crate::simd::kernel::Affine;
use crate::sweep::{Field, Mesh};
use crate::team::agree;
use crate::{Error, Precision, Stencil, StencilError, Weights};

/// After so many cycles, a medium gets a correction for its islands.
const SLOW: usize = 20;

/// The preconditioned residual `z`, the direction `p`, and `q = A p`.
pub struct Krylov {
    z: Field,
    p: Field,
    q: Field,
    /// Made when a medium is first slow to converge.
    islands: Option<Islands>,
}

impl Krylov {
    pub fn new(mesh: &Mesh) -> Self {
        Self { z: Field::new(mesh), p: Field::new(mesh), q: Field::new(mesh), islands: None }
    }

    pub fn set_precision(&mut self, precision: Precision) -> Result<(), StencilError> {
        [&mut self.z, &mut self.p, &mut self.q]
            .into_iter()
            .try_for_each(|field| field.set_precision(precision.arithmetic()))
    }

    pub fn bytes(&self) -> usize {
        self.z.bytes() + self.p.bytes() + self.q.bytes() + self.islands.as_ref().map_or(0, Islands::bytes)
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
            if self.prepare(krylov)? {
                curvature = 0.0;
            }
            // z ← V(A, r)
            let (mut levels, mut context) = self.hierarchy.cycle(false);
            let (p, q) = (krylov.p.write(1.0), krylov.q.write(1.0));
            let mut cycle = levels.correct(&mut context, Target::StoreAndDot(&mut krylov.z, q.view));
            if let Some(islands) = krylov.islands.as_mut().filter(|_| self.monitor.report.cycles >= SLOW) {
                cycle.dot += islands.correct(self.hierarchy, krylov.z.modify(), q.view);
            }
            let (levels, context) = self.hierarchy.cycle(false);
            let (operator, r, z) = (&levels.top().operator, levels.top().rhs.read(), krylov.z.read());

            // p ← z - (z·q / p·q) p
            let conjugate =
                Affine { keep: if curvature > 0.0 { -cycle.dot / curvature } else { 0.0 }, ..Affine::set(1.0) };
            let slope = context.workers.each(&operator.mesh, &|plane, rect| {
                simd.assign(p.view.plane(plane), z.view.plane(plane), rect, conjugate);
                simd.dot(p.view.plane(plane), r.view.plane(plane), rect, Precision::F64)
            });
            // q ← A p
            let product = operator.negated_product(context.workers, p, &|minus_q, plane, rect| {
                simd.assign(q.view.plane(plane), minus_q, rect, Affine::set(-1.0));
                simd.dot(p.view.plane(plane), minus_q, rect, Precision::F64)
            });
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

    /// Follows a raised precision, and finds the islands of a slow medium. Returns whether the preconditioner changed.
    fn prepare(&mut self, krylov: &mut Krylov) -> Result<bool, StencilError> {
        let finest = &self.hierarchy.levels()[0];
        let (mesh, precision) = (finest.operator.mesh, finest.plan.cycle.arithmetic());
        let raised = krylov.z.precision() != precision;
        if raised {
            agree(&mut self.hierarchy.workers.team, krylov.set_precision(precision))?;
        }
        let slow = self.monitor.report.cycles == SLOW && matches!(self.stencil.weights(), Weights::Varying(_));
        if slow {
            let islands = krylov.islands.take().map_or_else(|| Islands::new(mesh), Ok);
            krylov.islands.insert(agree(&mut self.hierarchy.workers.team, islands)?).survey(self.hierarchy);
        }
        Ok(raised || slow)
    }
}
