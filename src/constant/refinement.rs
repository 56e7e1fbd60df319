//! A level's part in iterative refinement, conjugate gradients and full multigrid.

use std::ops::Range;

use stencilmg_stencils::galerkin::lift;

use super::kernels::{Affine, Equation, Measured, Operand, Restricted, RightSide, Stage, Total};
use super::level::{Context, Level, Pending, Progress, Scale};
use crate::algorithms::{Correction, Products, Refinement, Residual, UNSEEN_ROUNDING};
use crate::driver::with_good_unit;
use crate::precision::{Precision, power_of_two};

/// The stored max norms that suit a residual: in f16, and in wider formats.
const GOOD_GUESS: [Range<f64>; 2] = [1.0 / 32.0..64.0, 1e-12..1e6];

/// The guess at each further residual, as a share of the last.
const EXPECTED_FALL: f64 = 1.0 / 16.0;

impl Level {
    fn solution_is_zero(&self, context: &Context) -> bool {
        if self.is_finest() { context.problem.solution_is_zero } else { self.state.solution_is_zero }
    }

    /// Records that `u` is about to be written, and returns the factor that keeps what is there.
    fn open_solution(&mut self, context: &mut Context) -> f64 {
        let is_zero =
            if self.is_finest() { &mut context.problem.solution_is_zero } else { &mut self.state.solution_is_zero };
        f64::from(!std::mem::take(is_zero))
    }

    fn solution_factor(&self, context: &Context) -> f64 {
        self.solution(context).map_or(1.0, |(_, factor)| factor)
    }

    fn own_equation(&self, context: &Context) -> Equation {
        Equation { u: (!self.solution_is_zero(context)).then_some(Operand::Solution), f: RightSide::Source }
    }

    /// Runs `pass`, which measures a residual over a unit, until that unit suits the formats. Returns what the first
    /// run measured, and the residual.
    fn take_residual(
        &mut self,
        narrowest: Precision,
        context: &mut Context,
        mut pass: impl FnMut(&mut Self, f64, &mut Context) -> Measured,
    ) -> (Measured, Residual) {
        let (mut first, good) = (None, GOOD_GUESS[usize::from(narrowest > Precision::F16)].clone());
        let (unit, measured) = with_good_unit(power_of_two(self.state.expected_residual), good, |unit| {
            let mut measured = pass(self, *unit, context);
            first.get_or_insert(measured);
            if self.is_finest() && context.problem.needs_scaling(measured.residual_max * *unit, measured.residual_total)
            {
                let scale = self.sizes(context).unit_scale();
                context.problem = context.problem.scaled(scale);
                *unit = 1.0;
                measured = pass(self, *unit, context);
            }
            (measured.residual_max, measured)
        });
        let max_norm = measured.residual_max * unit;
        let has_guess = context.problem.fix_scale() && measured.solution_max > 0.0;
        self.state.b = Scale::measured(unit, measured.residual_max);
        self.state.solution_max = measured.solution_max;
        self.state.expected_residual = if max_norm.is_normal() { EXPECTED_FALL * max_norm } else { unit };
        let residual = self.residual_of(measured.residual_total.sqrt() * unit, measured.solution_max, context);
        let source = has_guess.then(|| self.source_norm(max_norm.max(measured.solution_max), context));
        (first.unwrap_or(measured), Residual { source: source.filter(|norm| norm.is_finite()), ..residual })
    }

    fn residual_of(&self, norm: f64, solution_max: f64, Context { problem, .. }: &Context) -> Residual {
        let solution_rounding = problem.rounding_of(solution_max);
        // The weights of a row add up to at most 2 in magnitude, unless it lies on a stiff wall.
        let largest_row = if self.is_stiff() { self.row_range[1] } else { 2.0 };
        let noise = largest_row * solution_rounding * (self.facts.points as f64).sqrt();
        Residual { norm, noise, scale: problem.source.factor, solution_max, solution_rounding, ..Residual::default() }
    }

    /// `‖f‖`, whose entries are at most about this large.
    fn source_norm(&self, size: f64, context: &mut Context) -> f64 {
        let (equation, unit) = (Equation { u: None, f: RightSide::Source }, power_of_two(size));
        let stage = Stage::Residual { to: None, equation, factor: unit.recip(), total: Total::Squares };
        self.run_alone(stage, None, context).residual_total.sqrt() * unit
    }

    /// `b ← f - A u`, and in the same pass this level's half of the way down.
    pub(super) fn store_residual(
        &mut self,
        mut coarse: Option<&mut Self>,
        context: &mut Context,
    ) -> (Measured, Residual) {
        let narrowest = coarse.as_ref().map_or(Precision::F64, |coarse| coarse.plan.cycle).min(self.plan.cycle);
        self.take_residual(narrowest, context, |level, unit, context| {
            let equation = level.own_equation(context);
            level.queue.push(Stage::Residual {
                to: Some(Operand::B),
                equation,
                factor: unit.recip(),
                total: Total::Squares,
            });
            level.start_cycle(Scale::of(unit));
            level.state.is_refining = true;
            match coarse.as_deref_mut() {
                Some(coarse) => level.flush_and_restrict(coarse, false, context),
                None => level.flush(None, context),
            }
        })
    }

    /// `‖f - A u‖` alone, which saves writing `b`.
    pub(super) fn measure_residual(&mut self, coarse: Option<&Self>, context: &mut Context) -> (Measured, Residual) {
        self.state.progress = Progress::Measured;
        self.take_residual(Precision::F64, context, |level, unit, context| {
            let equation = level.own_equation(context);
            level.queue.push(Stage::Residual { to: None, equation, factor: unit.recip(), total: Total::Squares });
            level.flush(coarse, context)
        })
    }

    /// The same norm from `b - A x`, once `u += x` is queued. If rounding could show in that, the true one follows.
    fn measure_defect(&mut self, coarse: Option<&Self>, context: &mut Context) -> (Measured, Residual) {
        let (x, b) = (self.present_x(), self.state.b);
        self.queue.push(Stage::Defect { defect: self.defect_of(x, true), factor: x.unit / b.unit });
        let measured = self.flush(coarse, context);
        self.state.progress = Progress::Measured;
        let correction = measured.input_max * context.problem.solution_factor;
        let (norm, solution_max) = (measured.residual_total.sqrt() * b.unit, self.state.solution_max + correction);
        let residual = self.residual_of(norm, solution_max, context);
        let rounding = residual.solution_rounding + self.plan.cycle.unit_roundoff() * correction.max(b.max_norm);
        if rounding * (self.facts.points as f64).sqrt() < UNSEEN_ROUNDING * norm && !self.is_stiff() {
            return (measured, residual);
        }
        (measured, self.measure_residual(coarse, context).1)
    }

    /// `f_c ← Pᵀ (f - A u)`, stored over a unit. With `measures`, it takes the norms of that residual over the unit.
    fn restrict_residual(&mut self, coarse: &mut Self, unit: f64, measures: bool, context: &mut Context) -> Measured {
        let equation = self.own_equation(context);
        // The residual of a lift is large, and most of it cancels.
        let what = Restricted::Residual { equation, factor: unit.recip(), in_f64: equation.u.is_some() };
        let (factor, measure) = (self.norm / coarse.norm, measures.then_some(1.0));
        self.queue.push(Stage::Restrict { to: Operand::CoarseSource, what, factor, measure });
        let measured = self.flush(Some(coarse), context);
        coarse.state.equation_unit = self.state.equation_unit * unit;
        // The residual of an interpolant is about as large as the source.
        coarse.state.expected_residual =
            if measured.restricted_max.is_normal() { measured.restricted_max } else { 1.0 };
        coarse.state.solution_is_zero = true;
        measured
    }

    /// The start of full multigrid on the finest level: `‖f‖`, and in the same pass `f_c ← Pᵀ f`. It leaves `u` alone.
    pub(super) fn measure_source(&mut self, coarse: Option<&mut Self>, context: &mut Context) -> Residual {
        let Some(coarse) = coarse else { return self.measure_residual(None, context).1 };
        let pass = |level: &mut Self, unit, context: &mut Context| level.restrict_residual(coarse, unit, true, context);
        let (_, residual) = self.take_residual(Precision::F32, context, pass);
        self.state.source_is_restricted = true;
        residual
    }

    /// Sets `u` to what the boundary data add to an interpolant, which is 0 but near the walls.
    fn lift(&mut self, coarse: &Self, context: &mut Context) {
        let (Some(domain), Some((u, factor)), Some(transfer)) =
            (context.problem.lifted, self.solution(context), &self.transfer)
        else {
            return;
        };
        self.run_alone(Stage::clear(Operand::Solution), None, context);
        let [planes, rows, _] = self.mesh.own.map(|span| span.start as usize..span.end as usize);
        let (own, scale) = ([planes, rows, 0..self.mesh.shape[2]], context.problem.scale / factor);
        let set = |point, value: f64| u.set(point, value * scale / self.state.equation_unit);
        lift(domain, [&self.tensor, &coarse.tensor], &transfer.bands.interpolation, own, set);
        self.open_solution(context);
    }

    fn present_x(&self) -> Scale {
        self.state.x.expect("a cycle has set it")
    }
}

impl Refinement<Context<'_>> for Level {
    fn residual(&mut self, coarse: Option<&mut Self>, is_likely_last: bool, context: &mut Context) -> Residual {
        let (measured, residual) = match is_likely_last {
            true if self.ends_on_defect && self.state.pending.is_some() => {
                self.measure_defect(coarse.as_deref(), context)
            }
            true => self.measure_residual(coarse.as_deref(), context),
            false => self.store_residual(coarse, context),
        };
        let correction = self.state.pending.take().map(|Pending { energy_unit, known }| Correction {
            max_norm: known.max_norm.max(measured.input_max * context.problem.solution_factor),
            energy: known.energy + measured.energy.abs().sqrt() * energy_unit,
        });
        Residual { correction, ..residual }
    }

    fn correct(&mut self, coarse: Option<&mut Self>, context: &mut Context) {
        let (x, measures) = (self.present_x(), self.is_finest());
        let map = Affine { keep: self.open_solution(context), ..Affine::set(x.unit / self.solution_factor(context)) };
        let (to, from) = (Some(Operand::Solution), Some(self.state.x_operand));
        self.queue.push(Stage::Combine { to, from, map, measures, energy: measures });
        if measures {
            let energy_unit = x.unit.sqrt() * self.state.b.unit.sqrt();
            self.state.pending = Some(Pending { energy_unit, known: Correction::default() });
        } else {
            self.flush(coarse.as_deref(), context);
        }
    }

    fn rounding_in_defect(&self) -> Option<f64> {
        let rounding = self.plan.cycle.unit_roundoff();
        self.repeats_cycles.then(|| rounding * self.present_x().max_norm / self.state.b.max_norm)
    }

    fn defect(&mut self, coarse: Option<&mut Self>, context: &mut Context) -> f64 {
        let coarse = coarse.expect("only a level with a coarser one repeats its cycles");
        self.flush_and_restrict(coarse, true, context).residual_total.sqrt() * self.state.b.unit
    }

    fn keep_iterate(&mut self, context: &mut Context) {
        if let Some(best) = context.problem.best {
            let (to, from) = (Some(Operand::Extra), self.own_equation(context).u);
            self.run_alone(
                Stage::Combine { to, from, map: Affine::set(1.0), measures: false, energy: false },
                Some(best),
                context,
            );
        }
    }

    fn products(&mut self, coarse: Option<&mut Self>, restarts: bool, context: &mut Context) -> Products {
        let x = self.present_x();
        if restarts {
            self.queue.push(Stage::clear(Operand::Direction));
        }
        self.queue.push(Stage::Products { x: self.state.x_operand });
        let Measured { products: [with_b, with_minus_ax], solution_max, .. } = self.flush(coarse.as_deref(), context);
        let ([x_b, p_b], [x_ax, p_ax]) = (with_b.map(|sum| sum * self.b_scale(x)), with_minus_ax.map(|sum| -sum));
        let known = Correction { max_norm: solution_max * x.unit, energy: x_b.abs().sqrt() * x.unit };
        self.state.pending = Some(Pending { energy_unit: 0.0, known });
        let rounding = 64.0 * self.plan.residual.lanes().unit_roundoff() * solution_max * solution_max;
        let noise = if context.problem.is_definite { f64::INFINITY } else { rounding * self.mesh.points() as f64 };
        Products { x_b, p_b, x_ax, p_ax, noise }
    }

    fn advance(&mut self, beta: f64, step: f64, context: &mut Context) {
        let (p, step) = (Operand::Direction, step * self.present_x().unit);
        self.queue.push(Stage::assign(p, self.state.x_operand, Affine { keep: beta, ..Affine::set(1.0) }));
        // A cycle that rounding has ruined leaves `u` alone.
        if step != 0.0 {
            let map = Affine { keep: self.open_solution(context), ..Affine::set(step / self.solution_factor(context)) };
            self.queue.push(Stage::Combine {
                to: Some(Operand::Solution),
                from: Some(p),
                map,
                measures: true,
                energy: false,
            });
        }
    }

    fn restrict_source(&mut self, coarse: &mut Self, context: &mut Context) {
        self.lift(coarse, context);
        if !std::mem::take(&mut self.state.source_is_restricted) || !self.solution_is_zero(context) {
            let unit = if self.is_finest() { power_of_two(self.state.b.max_norm) } else { 1.0 };
            self.restrict_residual(coarse, unit, false, context);
        }
    }

    fn interpolate_solution(&mut self, coarse: Option<&mut Self>, context: &mut Context) {
        let Some(coarse) = coarse else { return };
        let factor = coarse.state.equation_unit / self.state.equation_unit / self.solution_factor(context);
        let keep = self.open_solution(context);
        self.queue.push(Stage::Prolong { to: Operand::Solution, from: Operand::CoarseSolution, keep, factor });
    }
}
