//! A level's part in the V-cycle. Each step queues stages, and sets the scales that they will leave the vectors in.

use super::kernels::{Colour, Columns, Defect, Equation, Measured, Operand, Restricted, RightSide, Stage, Step};
use super::level::{Context, Level, Progress, Scale};
use crate::algorithms::{self, Visits};
use crate::precision::{Precision, power_of_two};

/// A coarse correction below this share of `x` is rounding.
const EXACT: f64 = 16.0 * f64::EPSILON;

/// The least size that a vector is taken to have: as stored, which keeps factors in the range of f32, and in all.
const LEAST_STORED: f64 = 1e-15;
const LEAST_SIZE: f64 = 1e-280;

impl Scale {
    /// For a vector that is expected to be this large.
    pub fn of(max_norm: f64) -> Self {
        Self { unit: power_of_two(max_norm), max_norm }
    }

    /// For a vector that was stored over a unit, and then measured. Later units derive from its size, so even a vector
    /// of zeros is given one.
    pub fn measured(unit: f64, stored_max_norm: f64) -> Self {
        Self { unit, max_norm: (unit * stored_max_norm.max(LEAST_STORED)).max(LEAST_SIZE) }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Smoothing {
    Before,
    After,
}

impl Level {
    /// Takes a new `b`, and `x = 0`.
    pub(super) fn start_cycle(&mut self, b: Scale) {
        (self.state.b, self.state.x, self.state.cycles) = (b, None, 0);
        self.state.progress = Progress::Ready;
    }

    /// The size of what relaxation makes of `b`.
    fn relaxed_size(&self) -> f64 {
        self.state.b.max_norm * self.gain
    }

    /// What brings `b` to the scale of an `x`.
    pub(super) fn b_scale(&self, x: Scale) -> f64 {
        self.state.b.unit / x.unit
    }

    /// The defect once the queue has run. What rounding leaves at points that were solved for is dropped if it may be:
    /// not from a smooth `x` on its way to the coarse levels, which would magnify the rest of it.
    pub fn defect_of(&self, x: Scale, may_drop_rounding: bool) -> Defect {
        let last = self.queue.iter().rfind(|stage| matches!(stage, Stage::Relax { .. } | Stage::Prolong { .. }));
        let solves_black = Step::GaussSeidel { colour: Colour { index: 1, columns: Columns::RedBlack }, omega: 1.0 };
        let is_chessboard = (0..3).all(|axis| !self.mesh.periodic[axis] || self.mesh.shape[axis].is_multiple_of(2));
        let is_solved = is_chessboard && matches!(last, Some(Stage::Relax { step, .. }) if *step == solves_black);
        Defect { x: self.state.x_operand, b_scale: self.b_scale(x), is_red: may_drop_rounding && is_solved }
    }

    /// `x ← S(x)`.
    pub fn queue_smoothing(&mut self, smoothing: Smoothing, context: &Context) {
        let schedule = &self.schedules[usize::from(context.is_symmetric)];
        let steps = if smoothing == Smoothing::Before { &schedule.before } else { &schedule.after };
        if steps.is_empty() {
            return;
        }
        if self.state.x.is_none() {
            self.queue.push(Stage::clear(self.state.x_operand));
        }
        let x = self.state.x.unwrap_or(Scale::of(self.relaxed_size()));
        let b_scale = self.b_scale(x);
        self.state.x = Some(x);
        for &step in steps {
            self.queue.push(Stage::Relax { step, x: self.state.x_operand, b_scale });
            if let Step::Jacobi { .. } = step {
                self.state.x_operand = self.state.x_operand.other();
            }
        }
    }

    /// Runs what is queued, and with it `x ← S(x)` and `b_c ← Pᵀ (b - A x)`. With `measures`, it takes the norms of
    /// `b - A x` in the unit of `b`.
    pub(super) fn flush_and_restrict(&mut self, coarse: &mut Self, measures: bool, context: &mut Context) -> Measured {
        self.queue_smoothing(Smoothing::Before, context);
        let (x_operand, b) = (self.state.x_operand, self.state.b);
        let (what, unit) = match self.state.x {
            None => (Restricted::B, b.unit),
            // Once it has had a coarse correction `x` is smooth, and its defect must be summed in differences.
            Some(x) if self.state.cycles > 0 && !self.repeats_cycles => {
                let equation = Equation { u: Some(x_operand), f: RightSide::B(self.b_scale(x)) };
                (Restricted::Residual { equation, factor: 1.0, in_f64: self.plan.cycle == Precision::F64 }, x.unit)
            }
            Some(x) => (Restricted::Defect(self.defect_of(x, self.state.cycles == 0)), x.unit),
        };
        // Each level's equation is divided by its own norm.
        let ratio = self.norm / coarse.norm;
        let growth = self.mesh.points() as f64 / coarse.mesh.points() as f64;
        let coarse_unit = power_of_two(b.max_norm * growth * ratio);
        let (factor, measure) = (unit * ratio / coarse_unit, measures.then_some(unit / b.unit));
        self.queue.push(Stage::Restrict { to: Operand::CoarseB, what, factor, measure });
        let measured = self.flush(Some(coarse), context);
        coarse.start_cycle(Scale::measured(coarse_unit, measured.restricted_max));
        coarse.state.is_refining = false;
        self.state.progress = Progress::Restricted;
        measured
    }

    /// A level that is refining leaves the pass open, for the correction and the next residual to join.
    fn end_cycle(&mut self, coarse: Option<&Self>, context: &mut Context) {
        self.state.cycles += 1;
        self.state.progress = Progress::Ready;
        if !self.state.is_refining {
            self.flush(coarse, context);
        }
    }
}

impl algorithms::Level<Context<'_>> for Level {
    fn smooth_and_restrict(&mut self, coarse: &mut Self, context: &mut Context) {
        match self.state.progress {
            Progress::Measured => _ = self.store_residual(Some(coarse), context),
            Progress::Ready => _ = self.flush_and_restrict(coarse, false, context),
            Progress::Restricted => {}
        }
    }

    fn prolong_and_smooth(&mut self, coarse: &mut Self, context: &mut Context) {
        if self.placement.lends_x {
            self.state.x = None;
            self.queue_smoothing(Smoothing::Before, context);
        }
        let correction = coarse.state.x.expect("a cycle has at least one sweep");
        let before = self.state.x;
        let x = Scale::of(before.map_or(0.0, |x| x.max_norm).max(self.relaxed_size()).max(correction.max_norm));
        let (keep, factor) = (before.map_or(0.0, |before| before.unit / x.unit), correction.unit / x.unit);
        self.queue.push(Stage::Prolong { to: self.state.x_operand, from: Operand::CoarseX, keep, factor });
        (self.state.x, self.state.last_change) = (Some(x), correction.max_norm);
        self.queue_smoothing(Smoothing::After, context);
        self.end_cycle(Some(coarse), context);
    }

    fn smooth(&mut self, context: &mut Context) {
        if self.is_exact {
            return self.solve_exactly(context);
        }
        if self.state.progress == Progress::Measured {
            self.store_residual(None, context);
        }
        self.queue_smoothing(Smoothing::Before, context);
        self.queue_smoothing(Smoothing::After, context);
        self.state.last_change = f64::INFINITY;
        self.end_cycle(None, context);
    }

    fn is_solved(&self) -> bool {
        let is_exact = |x: Scale| self.state.last_change <= EXACT * x.max_norm;
        match self.visits {
            Visits::Count(visits) => self.state.cycles >= visits,
            Visits::UntilExact => self.state.cycles >= Visits::MOST || self.state.x.is_some_and(is_exact),
        }
    }
}
