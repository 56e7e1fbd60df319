//! The V-cycle, and the two-grid cycle as a variant of it.
//!
//! Computing a residual and starting the cycle on it are one pass, so a cycle comes in two halves: `residual` or
//! `load`, and then `correct`.

use std::mem;

use super::{Change, Level, Target};
use crate::Precision;
use crate::sweep::{Problem, Source, Workers};

/// What every level of a cycle shares.
pub struct Context<'a> {
    pub workers: &'a mut Workers,
    /// Whether to relax so that the cycle is a symmetric operator.
    pub symmetric: bool,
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

    /// Whether a cycle can end in [`Target::AddAndUpdate`]. It needs the range of f32 on the top two levels.
    pub fn can_update(&self) -> bool {
        matches!(&*self.0, [top, next, ..] if top.updates && top.plan.cycle.min(next.plan.cycle) > Precision::F16)
    }

    /// `r ← f - A u`, and the top level's half of the way down. Returns `‖r‖`.
    pub fn residual(&mut self, context: &mut Context, problem: Problem) -> f64 {
        let (top, coarser) = self.0.split_first_mut().expect("a hierarchy has a level");
        top.descend_from_residual(context, problem, coarser.first_mut())
    }

    /// The rest of the cycle: hands `y ≈ A⁻¹ r` to the target.
    pub fn correct(&mut self, context: &mut Context, target: Target) -> Change {
        let (top, mut coarser) = self.split();
        if let Some(coarser) = &mut coarser {
            coarser.solve_coarse(context);
        }
        // y ← relax(relax(0) + P y_c)
        top.ascend(context, coarser.map(|Levels(coarser)| &mut coarser[0]), target)
    }

    /// `y_c ≈ A_c⁻¹ r_c`, by one cycle or by several.
    fn solve_coarse(&mut self, context: &mut Context) {
        let (top, coarser) = self.0.split_first_mut().expect("a hierarchy has a level");
        let mut y = mem::take(&mut top.correction);
        if let Some(coarse) = coarser.first_mut() {
            // r_c ← Pᵀ (r - A relax(0))
            top.descend(context, coarse);
        }
        let first = self.correct(context, Target::Store(&mut y));

        if self.top().visits > 1 {
            let rhs = self.0[0].set_rhs_aside();
            let source = Source::plain(rhs.read());
            for _ in 1..self.top().visits {
                self.residual(context, Problem { solution: Some(y.read()), source: Some(&source) });
                let change = self.correct(context, Target::Add(y.modify()));
                y.peak = change.solution_peak;
                if change.peak <= 4.0 * f64::EPSILON * first.peak {
                    break;
                }
            }
            self.0[0].spare = rhs;
        }
        self.0[0].correction = y;
    }
}
