//! A level's part in the outer iterations.
//!
//! Only the finest level has `u` and `f`, in f64. In full multigrid a coarse level takes `x` and `b` for them, and its cycles
//! go on from the defect.

use std::ops::Range;

use super::kernels::Stage;
use super::level::{Coarse, Context, Level, Link, Progress};
use super::vectors::B;
use crate::algorithms::{Balance, Correction, Measured, Products, Refinement, Residual};
use crate::precision::power_of_two;

/// A residual is scaled before its size is known. The pass runs again unless its max norm then lies in this range.
const GOOD_GUESS: Range<f64> = 1e-6..1e6;

/// What changes during a solve.
#[derive(Clone, Copy, Default)]
pub struct Refining {
    /// The caller's residuals times this give ours.
    scale: f64,
    /// The unit roundoff of the format that `u` will end in.
    roundoff: f64,
    /// The value of a stored 1 in `b` and `x`.
    pub unit: f64,
    /// Of the latest residual. It is the guess at the next.
    residual_max: f64,
    pub residual_norm: f64,
    /// What is known of the correction that is queued.
    pub pending: Option<Correction>,
    /// Whether `u` is known to be 0.
    pub is_zero: bool,
    /// `‖f‖`, until the first residual of a guess has reported it.
    source: Option<f64>,
}

impl Refining {
    pub fn new(scale: f64, roundoff: f64) -> Self {
        Self { scale, roundoff, unit: 1.0, ..Self::default() }
    }

    fn after_a_correction(&mut self) {
        self.is_zero = false;
        if self.residual_max.is_normal() {
            self.unit = power_of_two(self.residual_max);
        }
    }
}

impl Level {
    pub(super) fn present_x(&self) -> usize {
        self.progress.x.expect("a cycle has set it")
    }

    pub(super) fn measure_source(&mut self, context: &mut Context) {
        let unit = context.refining.unit;
        self.queue.push(Stage::Source { factor: unit.recip() });
        context.refining.source = Some(self.flush(None, context).sums[0].sqrt() * unit);
    }
}

impl Refinement<Context> for Level {
    fn residual(&mut self, mut coarse: Option<&mut Self>, is_likely_last: bool, context: &mut Context) -> Residual {
        if self.index > 0 {
            return Residual::default();
        }
        let (mut correction, mut is_measured) = (context.refining.pending.take(), false);
        loop {
            let Refining { unit, scale, roundoff, is_zero, .. } = context.refining;
            let factor = unit.recip();
            self.queue.push(if is_zero { Stage::Source { factor } } else { Stage::Residual { factor } });
            self.progress = Progress::default();
            if !is_likely_last {
                self.queue_way_down(coarse.is_some(), context);
            }
            let Measured { sums, residual_max, solution_max, correction_max } =
                self.flush(coarse.as_deref_mut(), context);
            correction.iter_mut().for_each(|known| known.max_norm = known.max_norm.max(correction_max));
            let max_norm = residual_max * unit;
            if !GOOD_GUESS.contains(&residual_max) && max_norm.is_normal() && !std::mem::replace(&mut is_measured, true)
            {
                context.refining.unit = power_of_two(max_norm);
                continue;
            }
            context.refining.residual_max = max_norm;
            let [squares, total, throughput, sizes] = sums;
            let norm = squares.sqrt() * unit;
            context.refining.residual_norm = norm;
            return Residual {
                norm,
                noise: roundoff * sizes.sqrt() * unit,
                source: context.refining.source.take(),
                scale,
                solution_max,
                solution_rounding: roundoff * solution_max,
                correction,
                balance: Some(Balance { imbalance: norm.max(total.abs() * unit), throughput: throughput * unit }),
            };
        }
    }

    fn correct(&mut self, coarse: Option<&mut Self>, context: &mut Context) {
        if context.coarse == Coarse::Separable {
            self.separable_correction(context);
            context.refining.after_a_correction();
        } else if self.index == 0 {
            self.products(coarse, true, context);
            self.advance(0.0, 1.0, context);
        }
    }

    fn rounding_in_defect(&self) -> Option<f64> {
        self.progress.rounding
    }

    fn defect(&mut self, _: Option<&mut Self>, context: &mut Context) -> f64 {
        self.separable_defect(context)
    }

    fn products(&mut self, coarse: Option<&mut Self>, restarts: bool, context: &mut Context) -> Products {
        self.queue.push(Stage::Products { x: self.present_x() });
        let Measured { sums, correction_max, .. } = self.flush(coarse, context);
        let [x_b, p_b, x_ax, p_ax] = sums;
        // A conjugate direction always keeps some of the last. If it would undo that, rounding has swallowed the last
        // step where the energy is, and the other regions must not take their direction from that.
        let [p_b, p_ax] = if restarts || p_ax > 0.0 { [0.0; 2] } else { [p_b, p_ax] };
        let unit = context.refining.unit;
        context.refining.pending =
            Some(Correction { max_norm: correction_max * unit, energy: x_b.abs().sqrt() * unit });
        Products { x_b, p_b, x_ax, p_ax, noise: f64::INFINITY }
    }

    fn advance(&mut self, beta: f64, step: f64, Context { refining, .. }: &mut Context) {
        self.queue.push(Stage::Advance { x: self.present_x(), beta, step: step * refining.unit });
        refining.after_a_correction();
    }

    /// On the finest level `b` must be the residual of `u = 0`.
    fn restrict_source(&mut self, coarse: &mut Self, context: &mut Context) {
        match self.link {
            Link::Gathered => self.gather_b(coarse, context),
            _ => self.queue_restriction(B),
        }
        self.flush(Some(coarse), context);
        coarse.progress = Progress::default();
    }

    fn interpolate_solution(&mut self, coarse: Option<&mut Self>, context: &mut Context) {
        let Some(coarse) = coarse else { return };
        self.take_x(coarse);
        if self.index == 0 {
            self.queue_clearing_of_inactive();
            self.advance(0.0, 1.0, context);
        }
    }
}
