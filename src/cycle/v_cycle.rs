//! The V-cycle, and the two-grid cycle as a variant of it.
//!
//! Computing a residual and starting the cycle on it are one pass, so a cycle comes in two halves: `residual` or
//! `update`, and then `correct` or `precondition`.

use std::mem;

use super::{Change, Level, Products, Target};
use crate::Precision;
use crate::simd::View;
use crate::sweep::{Problem, Scaled, Source, Workers};

/// What every level of a cycle shares.
pub struct Context<'a> {
    pub workers: &'a mut Workers,
    /// Whether to relax so that the cycle is a symmetric operator.
    pub symmetric: bool,
    /// Whether a medium's levels relax all their lines and islands, at several times the cost.
    pub thorough: bool,
}

/// A level and all those below it.
pub struct Levels<'a>(pub &'a mut [Level]);

impl Levels<'_> {
    pub fn top(&self) -> &Level {
        &self.0[0]
    }

    pub fn split(&mut self) -> (&mut Level, Option<Levels<'_>>) {
        let (top, coarser) = self.0.split_first_mut().expect("a hierarchy has a level");
        (top, (!coarser.is_empty()).then_some(Levels(coarser)))
    }

    /// Whether the residual can be updated. That needs the range of f32 on the top two levels.
    pub fn can_update(&self) -> bool {
        matches!(&*self.0, [top, next, ..] if top.plan.cycle.min(next.plan.cycle) > Precision::F16)
    }

    /// `r ← f - A u`, and the top level's half of the way down. Returns `‖r‖`.
    pub fn residual(&mut self, context: &mut Context, problem: Problem) -> f64 {
        let (top, coarser) = self.0.split_first_mut().expect("a hierarchy has a level");
        top.descend_from_residual(context, problem, top.operator.residual_lanes(), coarser.first_mut())
    }

    /// The same for `r ← r - A step`, in the cycle's precision.
    pub fn update(&mut self, context: &mut Context, step: Scaled) -> f64 {
        let rhs = self.0[0].set_rhs_aside();
        let norm = self.defect(context, Problem { solution: Some(step), source: Some(&Source::plain(rhs.read())) });
        self.0[0].spare = rhs;
        norm
    }

    fn defect(&mut self, context: &mut Context, problem: Problem) -> f64 {
        let (top, coarser) = self.0.split_first_mut().expect("a hierarchy has a level");
        top.descend_from_residual(context, problem, top.arithmetic(), coarser.first_mut())
    }

    /// The rest of the cycle: hands `y ≈ A⁻¹ r` to the target.
    pub fn correct(&mut self, context: &mut Context, target: Target) -> Change {
        if !self.top().relaxes_blocks(context) {
            return self.finish(context, target);
        }
        self.iterate(context, 1);
        self.top().hand_over(context, target)
    }

    /// The same, but leaves `y` in the top level's `correction`, and takes its products with a direction.
    pub fn precondition(&mut self, context: &mut Context, direction: View) -> (Change, Products) {
        if !self.top().relaxes_blocks(context) {
            let (top, coarse) = self.solve_coarse(context);
            return top.ascend_and_multiply(context, coarse, direction);
        }
        self.iterate(context, 1);
        self.top().multiply(context, direction)
    }

    /// `y ← relax(relax(0) + P y_c)`.
    fn finish(&mut self, context: &mut Context, target: Target) -> Change {
        let (top, coarse) = self.solve_coarse(context);
        top.ascend(context, coarse, target)
    }

    /// `y_c ≈ A_c⁻¹ r_c`. Returns the top level, and the coarse one if there is any.
    fn solve_coarse(&mut self, context: &mut Context) -> (&mut Level, Option<&mut Level>) {
        let (top, coarser) = self.0.split_first_mut().expect("a hierarchy has a level");
        if let [coarse, next, ..] = coarser {
            // r_cc ← Pᵀ (r_c - A_c relax(0))
            coarse.descend(context, next);
        }
        if let Some(visits) = coarser.first().map(|coarse| coarse.visits(context)) {
            Levels(coarser).iterate(context, visits);
        }
        (top, coarser.first_mut())
    }

    /// Leaves `y ≈ A⁻¹ r` in the top level's `correction`, after so many cycles. The first is half done already.
    fn iterate(&mut self, context: &mut Context, cycles: usize) {
        let (mut y, has_blocks) = (mem::take(&mut self.0[0].correction), self.top().relaxes_blocks(context));
        // A symmetric cycle begins as it ends, with the blocks, so it cannot use that half.
        let mirrors = has_blocks && context.symmetric;
        let first =
            if mirrors { self.top().clear(context, &mut y) } else { self.finish(context, Target::Store(&mut y)) };
        if cycles > 1 || has_blocks {
            let rhs = self.0[0].set_rhs_aside();
            let source = Source::plain(rhs.read());
            for cycle in 0..cycles {
                if mirrors {
                    self.0[0].relax_blocks(context, &source, &mut y, true);
                }
                if mirrors || cycle > 0 {
                    self.defect(context, Problem { solution: Some(y.read()), source: Some(&source) });
                    let change = self.finish(context, Target::Add(y.modify()));
                    y.peak = change.solution_peak;
                    if !has_blocks && change.peak <= 4.0 * f64::EPSILON * first.peak {
                        break;
                    }
                }
                self.0[0].relax_blocks(context, &source, &mut y, false);
            }
            self.0[0].spare = mem::replace(&mut self.0[0].rhs, rhs);
        }
        self.0[0].correction = y;
    }
}
