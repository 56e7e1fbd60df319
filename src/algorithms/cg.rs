//! Conjugate gradients, preconditioned by one cycle.

use super::{Krylov, Products, Stopping};
use crate::StencilError;

/// A conjugate direction that keeps less than this share of the energy of `x` is lost in rounding.
const INDEPENDENT: f64 = 1e-4;

/// The flexible form, with an exact line search. Then any direction lowers the error, so the cycle need not be
/// symmetric, and `p` can stay in the precision of the cycle. All products come from `A x`, as in the form of
/// Chronopoulos and Gear, so `A p` is never stored.
pub fn conjugate_gradients(system: &mut impl Krylov, stopping: &mut Stopping) -> Result<(), StencilError> {
    let mut p_ap = 0.0;
    loop {
        // b ← f - A u
        if !stopping.wants_a_cycle(system.residual(stopping.expects_to_stop())) {
            return Ok(());
        }

        // x ≈ A⁻¹ b
        system.precondition();
        stopping.count_cycle();
        let Products { x_b, p_b, x_ax, p_ax, noise } = system.products(p_ap <= 0.0);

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
        system.advance(beta, if p_ap > 0.0 { step } else { 0.0 });
    }
}
