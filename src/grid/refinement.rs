//! A level's part in the outer iterations.
//!
//! Only the finest level has `u` and `f`, in f64. In full multigrid a coarse level takes `x` and `b` for them, and its cycles
//! go on from the defect.

use std::ops::Range;

use super::level::{Context, Level};
use super::measured::Measured;
use super::operator::Operator;
use super::stage::{Pointwise, Stage};
use super::vectors::Slot;
use crate::algorithms::{Balance, Correction, Products, Refinement, Residual};
use crate::driver::with_good_unit;
use crate::precision::power_of_two;

/// With a stored max norm in this range, the products of `b` and `x` stay within that of f32.
const GOOD_GUESS: Range<f64> = 1e-6..1e6;

/// What changes during a call.
#[derive(Clone, Copy, Default)]
pub struct Refining {
    /// The caller's residuals times this give ours.
    pub scale: f64,
    /// The unit roundoff of the format that `u` will end in, unless nothing judges `u`.
    pub roundoff: Option<f64>,
    /// Whether the cycle must be a symmetric linear operator.
    pub is_symmetric: bool,
    /// The value of a stored 1 in `b` and `x`.
    pub unit: f64,
    /// Of the latest residual. It is the guess at the next unit.
    pub residual_max: f64,
    /// What is known of the correction that is queued.
    pub pending: Option<Correction>,
    /// Whether `u` is known to be 0.
    pub is_zero: bool,
    /// `‖f‖`, until the first residual of a guess has reported it.
    pub source: Option<f64>,
}

impl Refining {
    fn after_a_correction(&mut self) {
        self.is_zero = false;
        if self.residual_max.is_normal() {
            self.unit = power_of_two(self.residual_max);
        }
    }
}

impl<O: Operator> Refinement<Context<O>> for Level<O> {
    fn residual(&mut self, mut coarse: Option<&mut Self>, is_likely_last: bool, context: &mut Context<O>) -> Residual {
        if self.index > 0 {
            return Residual::default();
        }
        if context.refining.pending.is_some() {
            O::complete_correction(self, context);
        }
        let Refining { unit: guess, is_zero, .. } = context.refining;
        let (unit, measured) = with_good_unit(guess, GOOD_GUESS, |&mut unit| {
            if unit > guess {
                // What was made of the last one may have overflowed.
                self.vectors.cycle.clear_from(Slot::B);
            }
            let factor = unit.recip();
            self.queue.push(if is_zero { Pointwise::Source { factor }.into() } else { Stage::Residual { factor } });
            self.restart();
            if !is_likely_last {
                self.queue_way_down(coarse.is_some(), context);
            }
            let measured = self.flush(coarse.as_deref_mut(), context);
            (measured.residual_max, measured)
        });
        let Measured { sums: [squares, sizes, total, throughput], residual_max, solution_max, .. } = measured;
        let (refining, norm) = (&mut context.refining, squares.sqrt() * unit);
        refining.unit = unit;
        refining.residual_max = residual_max * unit;
        let roundoff = refining.roundoff.unwrap_or(0.0);
        let balance = Balance { imbalance: norm.max(total.abs() * unit), throughput: throughput * unit };
        Residual {
            norm,
            noise: roundoff * sizes.sqrt() * unit,
            source: refining.source.take(),
            scale: refining.scale,
            solution_max,
            solution_rounding: roundoff * solution_max,
            correction: refining.pending.take(),
            balance: (O::ORDER == 2).then_some(balance),
            doubt: 0.0,
        }
    }

    fn correct(&mut self, coarse: Option<&mut Self>, context: &mut Context<O>) {
        if self.index > 0 {
            return;
        }
        if context.refining.roundoff.is_some() {
            self.products(coarse, true, context);
            return self.advance(0.0, 1.0, context);
        }
        self.queue.push(Pointwise::Correct { x: self.queue.present_x(), step: context.refining.unit });
        context.refining.after_a_correction();
    }

    fn products(&mut self, coarse: Option<&mut Self>, restarts: bool, context: &mut Context<O>) -> Products {
        self.queue.push(Stage::Products { x: self.queue.present_x() });
        let Measured { sums: [x_b, p_b, x_ax, p_ax], correction_max, .. } = self.flush(coarse, context);
        // A conjugate direction always keeps some of the last. If it would undo that, rounding has swallowed the last
        // step where the energy is, and the other regions must not take their direction from that.
        let [p_b, p_ax] = if restarts || p_ax > 0.0 { [0.0; 2] } else { [p_b, p_ax] };
        let unit = context.refining.unit;
        context.refining.pending =
            Some(Correction { max_norm: correction_max * unit, energy: x_b.abs().sqrt() * unit });
        Products { x_b, p_b, x_ax, p_ax, noise: f64::INFINITY }
    }

    fn advance(&mut self, beta: f64, step: f64, Context { refining, .. }: &mut Context<O>) {
        self.queue.push(Pointwise::Advance { x: self.queue.present_x(), beta, step: step * refining.unit });
        refining.after_a_correction();
    }

    /// On the finest level `b` must be the residual of the held values alone.
    fn restrict_source(&mut self, coarse: &mut Self, context: &mut Context<O>) {
        self.operator.restrict(Slot::B, &mut self.queue);
        self.flush(Some(coarse), context);
        coarse.receive_b(context);
    }

    fn interpolate_solution(&mut self, coarse: Option<&mut Self>, context: &mut Context<O>) {
        let Some(coarse) = coarse else { return };
        self.queue_prolongation(coarse);
        if self.index == 0 {
            self.operator.mask_x(&mut self.queue);
            self.advance(0.0, 1.0, context);
        }
    }
}
