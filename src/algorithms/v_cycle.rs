//! The V-cycle.

use super::Level;

/// Algorithm V of the paper: improves `x` in `A x = b` on the first level, with the help of all those below it.
///
/// The two-grid cycles are the same, but repeat the cycle on the second level.
pub fn v_cycle<C>(levels: &mut [impl Level<C>], context: &mut C) {
    let [fine, coarser @ ..] = levels else { return };
    let Some(coarse) = coarser.first_mut() else { return fine.smooth(context) };

    // x ← S(x), and b_c ← Pᵀ (b - A x)
    fine.smooth_and_restrict(coarse, context);

    // x_c ≈ A_c⁻¹ b_c
    while !coarser[0].is_solved() {
        v_cycle(coarser, context);
    }

    // x ← S(x + P x_c)
    fine.prolong_and_smooth(&mut coarser[0], context);
}
