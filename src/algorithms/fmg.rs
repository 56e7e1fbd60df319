//! Full multigrid.

use super::{Refinement, Stopping, coarse_pair, iterative_refinement, v_cycle};

/// Algorithm FMG of the paper, with so many cycles on each level. The finest level has `stopping` instead, which asks
/// for as many and then checks that they were enough.
pub fn full_multigrid<C>(
    levels: &mut [impl Refinement<C>],
    cycles: usize,
    stopping: Option<&mut Stopping>,
    context: &mut C,
) {
    let [fine, coarser @ ..] = levels else { return };

    // u ← P FMG(A_c, Pᵀ f)
    if let Some(coarse) = coarser.first_mut() {
        fine.restrict_source(coarse, context);
        full_multigrid(coarser, cycles, None, context);
    }
    fine.interpolate_solution(coarser.first_mut(), context);

    if let Some(stopping) = stopping {
        return iterative_refinement(levels, stopping, context);
    }
    for _ in 0..cycles {
        // u ← u + V(A, f - A u)
        let (fine, coarse) = coarse_pair(levels);
        fine.residual(coarse, false, context);
        v_cycle(levels, context);
        let (fine, coarse) = coarse_pair(levels);
        fine.correct(coarse, context);
    }
}
