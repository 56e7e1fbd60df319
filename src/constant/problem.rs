//! The caller's equation, and the scale that the solver works on it in.
//!
//! Its σ is 1 unless the caller's numbers lie near an end of the range of their format, since then `u` can be read where it lies.

use stencilmg_stencils::{Domain, Rim};

use super::kernels::{Affine, Array, Equation, Load, Operand, RightSide, Source, Stage, Total};
use super::level::{Context, Level};
use super::levels::Levels;
use crate::driver::{MODERATE, Scale, Sizes};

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

    pub fn scaled(self, Scale { solution: scale, source: factor }: Scale) -> Self {
        Self { scale, solution_factor: scale, source: Source { factor, ..self.source }, is_scale_fixed: true, ..self }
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
        self.roundoff * max_norm + self.solution.precision().least() * self.solution_factor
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

    pub fn sizes(&self, context: &mut Context) -> Sizes {
        let Problem { solution, solution_is_zero, source, .. } = context.problem;
        let solution = if solution_is_zero { 0.0 } else { self.max_norm(solution, context) };
        Sizes { solution, source: self.survey(Source { factor: 1.0, ..source }, context).0, norm: self.norm }
    }
}

impl Levels {
    /// Values at the points of a domain, times their control volumes.
    pub(super) fn weighted<'a>(&self, domain: &Domain, values: Array<'a>) -> Source<'a> {
        let end_widths = self.layout.order.map(|axis| {
            let (axis, unknowns) = (&domain.axes()[axis], domain.axes()[axis].unknowns());
            [axis.width(unknowns.start), if unknowns.len() > 1 { axis.width(unknowns.end - 1) } else { 1.0 }]
        });
        Source { end_widths, ..Source::plain(values, 1.0) }
    }

    /// The same, plus the load of the boundary data.
    pub(super) fn loaded_source<'a>(
        &self,
        domain: &Domain,
        values: Array<'a>,
        rim: &'a Rim,
        load_scale: f64,
    ) -> Source<'a> {
        let mut source = Source { load_scale, ..self.weighted(domain, values) };
        for (load, slab) in source.loads.iter_mut().zip(rim.slabs().filter(|slab| slab.nonzero)) {
            let [_, rows, columns] = slab.points.each_ref().map(|range| range.len());
            let strides = self.layout.order.map(|axis| [rows * columns, columns, 1][axis]);
            *load = Some(Load { values: &slab.values, points: self.layout.region(domain, &slab.points), strides });
        }
        source
    }
}
