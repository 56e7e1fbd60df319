//! A level's part in the V-cycle and in the outer iterations.
//!
//! Only the finest level has `u` and `f`. In full multigrid a coarse level takes `x` and `b` for them, and its cycles go on
//! from the defect.

use std::ops::Range;

use super::kernels::{B, Stage, X, other};
use super::level::{Below, Context, Level, Progress};
use crate::algorithms::{self, Correction, Measured, Products, Refinement, Residual};
use crate::precision::{Precision, power_of_two};
use crate::simd::Element;

/// A residual is scaled before its size is known. The pass runs again unless its max norm then lies in this range.
const GOOD_GUESS: Range<f64> = 1e-6..1e6;

impl Level {
    /// `x ← S(x)`, on the way down or on the way up.
    fn queue_smoothing(&mut self, way: usize, context: &Context) {
        let [down, up] = self.smoother.steps;
        let steps = if context.is_symmetric { (down + up).div_ceil(2) } else { [down, up][way] };
        let is_from_zero = self.progress.x.is_none();
        for (index, step) in self.smoother.recurrence().take(steps).enumerate() {
            self.queue.push(match self.progress.x {
                Some(x) => Stage::Relax { x, step, follows_start: is_from_zero && index == 1 },
                None => Stage::Start { omega: step.omega },
            });
            self.progress.x = Some(self.progress.x.map_or(X, other));
        }
    }

    /// `x ← S(x)`, and `b_c ← Pᵀ (b - A x)`.
    fn queue_way_down(&mut self, context: &Context) {
        self.queue_smoothing(0, context);
        self.queue.extend(self.progress.x.map(|x| Stage::Defect { x }));
        self.queue.push(Stage::Restrict { from: self.progress.x.map_or(B, other) });
        self.progress.is_restricted = true;
    }

    /// Starts on a `b` of which this rank has just made its share.
    fn receive_b(&mut self, context: &mut Context) {
        if !self.mesh.is_split {
            self.vectors.complete(&self.mesh, B, &mut context.workers.communicator);
        }
        self.progress = Progress::default();
    }

    /// `x ← x + P x_c`.
    fn queue_prolongation(&mut self, coarse: &mut Self, context: &mut Context) {
        let from = coarse.present_x();
        if coarse.mesh.is_split {
            coarse.vectors.complete(&coarse.mesh, from, &mut context.workers.communicator);
        }
        let adds = self.progress.x.is_some();
        self.queue.push(Stage::Prolong { from, to: *self.progress.x.get_or_insert(X), adds });
    }

    pub fn present_x(&self) -> usize {
        self.progress.x.expect("a cycle has set it")
    }

    fn is_finest(&self) -> bool {
        self.exact.is_some()
    }

    /// `x ← A⁻¹ b`.
    fn solve_directly<E: Element>(&mut self, context: &mut Context) {
        let Self { mesh, vectors, below: Below::Nothing(factors), .. } = self else {
            unreachable!("it is the last level")
        };
        factors.solve::<E>(mesh, vectors.own_mut(mesh, B), &mut context.workers.communicator);
        factors.write::<E>(mesh, vectors.own_mut(mesh, X));
    }
}

impl algorithms::Level<Context> for Level {
    fn smooth_and_restrict(&mut self, coarse: &mut Self, context: &mut Context) {
        if !self.progress.is_restricted {
            self.queue_way_down(context);
            self.flush(Some(coarse), &mut context.workers);
        }
        coarse.receive_b(context);
    }

    /// The finest level leaves its pass open, for the products to join.
    fn prolong_and_smooth(&mut self, coarse: &mut Self, context: &mut Context) {
        self.queue_prolongation(coarse, context);
        self.queue_smoothing(1, context);
        (self.progress.is_restricted, self.progress.cycles) = (false, self.progress.cycles + 1);
        if !self.is_finest() {
            self.flush(Some(coarse), &mut context.workers);
        }
    }

    fn smooth(&mut self, context: &mut Context) {
        match self.vectors.precision {
            Precision::F64 => self.solve_directly::<f64>(context),
            _ => self.solve_directly::<f32>(context),
        }
        self.progress = Progress { x: Some(X), is_restricted: false, cycles: self.visits };
    }

    fn is_solved(&self) -> bool {
        self.progress.cycles >= self.visits
    }
}

impl Refinement<Context> for Level {
    fn residual(&mut self, mut coarse: Option<&mut Self>, is_likely_last: bool, context: &mut Context) -> Residual {
        if !self.is_finest() {
            return Residual::default();
        }
        let (mut correction, mut is_measured) = (context.pending.take(), false);
        if let Some(known) = correction.as_mut().filter(|_| context.pieces.has_weak()) {
            known.max_norm = known.max_norm.max(self.flush(None, &mut context.workers).correction_max);
            self.balance(context);
        }
        loop {
            let unit = context.unit;
            self.queue.push(Stage::Residual { factor: unit.recip() });
            self.progress = Progress::default();
            if !is_likely_last && coarse.is_some() {
                self.queue_way_down(context);
            }
            let Measured { sums: [squares, sizes, ..], residual_max, solution_max, correction_max } =
                self.flush(coarse.as_deref_mut(), &mut context.workers);
            correction.iter_mut().for_each(|known| known.max_norm = known.max_norm.max(correction_max));
            context.residual_max = residual_max * unit;
            if !GOOD_GUESS.contains(&residual_max)
                && context.residual_max.is_normal()
                && !std::mem::replace(&mut is_measured, true)
            {
                context.unit = power_of_two(context.residual_max);
                // What was made of the badly scaled residual may be out of range.
                self.vectors.clear(B..X + 2);
                continue;
            }
            return Residual {
                norm: squares.sqrt() * unit,
                noise: context.roundoff * sizes.sqrt() * unit,
                source: context.source.take(),
                scale: context.scale,
                solution_max,
                solution_rounding: context.roundoff * solution_max,
                correction,
                balance: None,
            };
        }
    }

    fn correct(&mut self, coarse: Option<&mut Self>, context: &mut Context) {
        if self.is_finest() {
            self.products(coarse, true, context);
            self.advance(0.0, 1.0, context);
        }
    }

    fn products(&mut self, coarse: Option<&mut Self>, restarts: bool, context: &mut Context) -> Products {
        self.queue.push(Stage::Products { x: self.present_x() });
        let Measured { sums: [x_b, p_b, x_ax, p_ax], correction_max, .. } = self.flush(coarse, &mut context.workers);
        let [p_b, p_ax] = if restarts { [0.0; 2] } else { [p_b, p_ax] };
        context.pending =
            Some(Correction { max_norm: correction_max * context.unit, energy: x_b.abs().sqrt() * context.unit });
        Products { x_b, p_b, x_ax, p_ax, noise: f64::INFINITY }
    }

    fn advance(&mut self, beta: f64, step: f64, context: &mut Context) {
        self.queue.push(Stage::Advance { x: self.present_x(), beta, step: step * context.unit });
        if context.residual_max.is_normal() {
            context.unit = power_of_two(context.residual_max);
        }
    }

    /// On the finest level `b` must be the residual of the held values alone.
    fn restrict_source(&mut self, coarse: &mut Self, context: &mut Context) {
        self.queue.push(Stage::Restrict { from: B });
        self.flush(Some(coarse), &mut context.workers);
        coarse.receive_b(context);
    }

    fn interpolate_solution(&mut self, coarse: Option<&mut Self>, context: &mut Context) {
        let Some(coarse) = coarse else { return };
        self.queue_prolongation(coarse, context);
        self.flush(Some(coarse), &mut context.workers);
        if self.is_finest() {
            self.advance(0.0, 1.0, context);
        }
    }
}
