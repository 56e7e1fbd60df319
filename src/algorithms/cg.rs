//! Conjugate gradients, preconditioned by one cycle.

use stencilmg_stencils::StencilError;

use super::{Products, Refinement, Stopping, coarse_pair, v_cycle};

/// A conjugate direction that keeps less than this share of the energy of `x` is lost in rounding.
const INDEPENDENT: f64 = 1e-4;

/// The flexible form, with an exact line search. Then any direction lowers the error, so the cycle need not be
/// symmetric, and `p` can stay in the precision of the cycle. All products come from `A x`, as in the form of
/// Chronopoulos and Gear, so `A p` is never stored.
pub fn conjugate_gradients<C>(
    levels: &mut [impl Refinement<C>],
    stopping: &mut Stopping,
    context: &mut C,
) -> Result<(), StencilError> {
    let mut p_ap = 0.0;
    loop {
        // b ← f - A u
        let (fine, coarse) = coarse_pair(levels);
        if !stopping.wants_a_cycle(fine.residual(coarse, stopping.expects_to_stop(), context)) {
            return Ok(());
        }

        // x ≈ A⁻¹ b
        v_cycle(levels, context);
        stopping.count_cycle();
        let (fine, coarse) = coarse_pair(levels);
        let Products { x_b, p_b, x_ax, p_ax, noise } = fine.products(coarse, p_ap <= 0.0, context);

        // p ← x - (p·A x / p·A p) p
        let mut beta = if p_ap > 0.0 { -p_ax / p_ap } else { 0.0 };
        p_ap = x_ax + beta * p_ax;
        if p_ap < -noise - INDEPENDENT * x_ax.abs() {
            return Err(StencilError::Indefinite("a search direction has negative energy".into()));
        }
        if p_ap.is_nan() || p_ap <= INDEPENDENT * x_ax {
            (beta, p_ap) = (0.0, x_ax);
        }

        // u ← u + (p·b / p·A p) p
        let step = if beta == 0.0 { x_b } else { x_b + beta * p_b } / p_ap;
        if !(p_ap > 0.0 && step.is_finite()) {
            p_ap = 0.0;
        }
        fine.advance(beta, if p_ap > 0.0 { step } else { 0.0 }, context);
    }
}
