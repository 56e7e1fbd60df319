//! The caller's equation, and the scale that the solver works on it in.
//!
//! The finest level solves `(A / norm) (σ u) = σ f / norm`. The power of two σ is 1 unless the caller's numbers lie
//! near an end of the range of their format, since then `u` can be read where it lies.

use stencilmg_stencils::Domain;

use super::kernels::{Affine, Array, Equation, Operand, RightSide, Source, Stage, Total};
use super::level::{Context, Level};
use crate::precision::{Precision, power_of_two};

/// A first residual in this range leaves room for all that follows it: squares, and a fall to the rounding of `u`.
const MODERATE: std::ops::Range<f64> = 1e-100..1e100;

/// The bounds on σ and on `σ / norm`.
const MOST_SCALE: f64 = 1.0 / f64::MIN_POSITIVE;

#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub solution: Array<'a>,
    /// Whether `u` stands for 0 and has not been written. Then it is not read either.
    pub solution_is_zero: bool,
    /// What makes `σ u` of the stored numbers.
    pub solution_factor: f64,
    /// Its factor is `σ / norm`.
    pub source: Source<'a>,
    /// σ, and whether it can still change.
    pub scale: f64,
    is_scale_fixed: bool,
    has_been_measured: bool,
    /// The unit roundoff of the solution, or of the residual if that is lower.
    pub roundoff: f64,
    /// Room for the best iterate, if the iteration could diverge.
    pub best: Option<Array<'a>>,
    /// The domain, if it has boundary data for full multigrid to lift.
    pub lifted: Option<&'a Domain>,
    /// Whether the operator is definite by its very form.
    pub is_definite: bool,
}

impl<'a> Problem<'a> {
    /// With a σ of 1.
    pub fn new(finest: &Level, solution: Array<'a>, source: Source<'a>) -> Self {
        Self {
            solution,
            solution_is_zero: false,
            solution_factor: 1.0,
            source: Source { factor: finest.norm.recip(), ..source },
            scale: 1.0,
            is_scale_fixed: false,
            has_been_measured: false,
            roundoff: solution.precision().unit_roundoff().max(finest.plan.residual.unit_roundoff()),
            best: None,
            lifted: None,
            is_definite: true,
        }
    }

    /// Whether this is a first residual that may have overflowed or underflowed.
    pub fn needs_scaling(&self, max_norm: f64, squares: f64) -> bool {
        !self.is_scale_fixed && (!MODERATE.contains(&max_norm) || squares.is_nan())
    }

    /// The same arrays, after a context has worked on them.
    pub fn with_scale_of(self, other: &Problem) -> Self {
        let Problem { solution_is_zero, solution_factor, scale, is_scale_fixed, has_been_measured, .. } = *other;
        let source = Source { factor: other.source.factor, ..self.source };
        Self { solution_is_zero, solution_factor, source, scale, is_scale_fixed, has_been_measured, ..self }
    }

    /// Returns whether this is the first residual.
    pub fn fix_scale(&mut self) -> bool {
        self.is_scale_fixed = true;
        !std::mem::replace(&mut self.has_been_measured, true)
    }

    /// The most that rounding changes a solution of this max norm by. Subnormal numbers have fewer digits.
    pub fn rounding_of(&self, max_norm: f64) -> f64 {
        let least =
            if self.solution.precision() == Precision::F64 { f64::from_bits(1) } else { f32::from_bits(1).into() };
        self.roundoff * max_norm + least * self.solution_factor
    }
}

impl Level {
    /// The max norm of an array on the finest level.
    pub fn max_norm<'a>(&self, array: Array<'a>, context: &mut Context<'a>) -> f64 {
        let stage = Stage::Combine {
            to: None,
            from: Some(Operand::Extra),
            map: Affine::set(1.0),
            measures: true,
            energy: false,
        };
        self.run_alone(stage, Some(array), context).input_max
    }

    /// The max norm of a source, and its sum.
    pub fn survey<'a>(&self, source: Source<'a>, context: &mut Context<'a>) -> (f64, f64) {
        let own = std::mem::replace(&mut context.problem.source, source);
        let equation = Equation { u: None, f: RightSide::Source };
        let measured =
            self.run_alone(Stage::Residual { to: None, equation, factor: 1.0, total: Total::Values }, None, context);
        context.problem.source = own;
        (measured.residual_max, measured.residual_total)
    }

    /// Sets σ so that the larger of `u` and `f / norm` is about 1.
    pub fn scale_problem(&self, context: &mut Context) {
        let Problem { solution, solution_is_zero, source, .. } = context.problem;
        let u = if solution_is_zero { 0.0 } else { self.max_norm(solution, context) };
        let (f, _) = self.survey(Source { factor: 1.0, ..source }, context);
        let for_u = if u > 0.0 { power_of_two(u).recip() } else { f64::INFINITY };
        let for_f = if f > 0.0 { self.norm / power_of_two(f) } else { f64::INFINITY };
        let scale = if u == 0.0 && f == 0.0 { 1.0 } else { for_u.min(for_f) };
        let scale = power_of_two(scale.min(MOST_SCALE * self.norm).max(self.norm / MOST_SCALE));
        let source = Source { factor: scale / self.norm, ..source };
        context.problem = Problem { scale, solution_factor: scale, source, is_scale_fixed: true, ..context.problem };
    }
}
