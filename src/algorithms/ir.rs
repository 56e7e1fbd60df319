//! Iterative refinement.

use super::{Refinement, Stopping, coarse_pair, v_cycle};

/// Algorithm IR of the paper. The inner solver is one V-cycle, or as many as its precision has digits for.
pub fn iterative_refinement<C>(levels: &mut [impl Refinement<C>], stopping: &mut Stopping, context: &mut C) {
    loop {
        // b ← f - A u, in the precision of the residual
        let (fine, coarse) = coarse_pair(levels);
        if !stopping.wants_a_cycle(fine.residual(coarse, stopping.expects_to_stop(), context)) {
            return;
        }
        if stopping.has_the_least_residual() {
            fine.keep_iterate(context);
        }

        // x ≈ A⁻¹ b, in the precision of the cycle
        loop {
            v_cycle(levels, context);
            stopping.count_cycle();
            let (fine, coarse) = coarse_pair(levels);
            let has_digits = stopping.has_digits_for_another_cycle(fine.rounding_in_defect());
            if !has_digits || !stopping.accepts_defect(fine.defect(coarse, context)) {
                break;
            }
        }

        // u ← u + x, in the precision of the solution
        let (fine, coarse) = coarse_pair(levels);
        fine.correct(coarse, context);
    }
}

/// `u ← u + V(A, f - A u)`: one step of it, which is not judged. Returns false, with `u` as it was, unless the residual is finite.
pub fn refine_once<C>(levels: &mut [impl Refinement<C>], context: &mut C) -> bool {
    let (fine, coarse) = coarse_pair(levels);
    if !fine.residual(coarse, false, context).norm.is_finite() {
        return false;
    }
    v_cycle(levels, context);
    let (fine, coarse) = coarse_pair(levels);
    fine.correct(coarse, context);
    true
}
