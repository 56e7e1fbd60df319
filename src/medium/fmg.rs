//! Full multigrid.

use super::run::Run;
use crate::cycle::{Context, Level, Levels, Target};
use crate::precision::power_of_two;
use crate::simd::kernel::{Affine, Tally};
use crate::sweep::{Ascent, Descent, Field, Input, Output, Problem, Scaled, Source};
use crate::{Precision, Stencil, StencilError};

/// `A u = f` on a coarse level.
pub struct Nested {
    source: Field,
    solution: Field,
}

impl Nested {
    pub fn new(level: &Level) -> Self {
        Self { source: Field::new(&level.operator.mesh), solution: Field::new(&level.operator.mesh) }
    }

    pub fn set_precision(&mut self, precision: Precision) -> Result<(), StencilError> {
        self.source.set_precision(precision).and_then(|()| self.solution.set_precision(precision))
    }

    pub fn bytes(&self) -> usize {
        self.source.bytes() + self.solution.bytes()
    }
}

/// What every level of full multigrid shares.
struct Fmg<'a> {
    context: Context<'a>,
    /// `N`.
    cycles: usize,
}

impl<S: Stencil> Run<'_, S> {
    /// Sets the solution to the interpolant of full multigrid on the levels below. The caller then refines it.
    pub(super) fn start_from_coarse_levels(
        &mut self,
        nested: &mut [Nested],
        cycles: usize,
    ) -> Result<(), StencilError> {
        let (source, (mut levels, context)) = (self.source, self.hierarchy.cycle(false));
        let mut fmg = Fmg { context, cycles };
        // The caller's array is written only once the source is known to be finite.
        let size = fmg.restrict(&mut levels, nested, Problem { solution: None, source: Some(source) }, None);
        self.monitor.report.initial_residual = size.squares;
        if size.squares.is_finite() {
            fmg.interpolant(&mut levels, nested, source, self.solution, size.peak, true);
        }
        Ok(())
    }
}

impl Fmg<'_> {
    /// Algorithm FMG of the paper.
    fn solve(&mut self, levels: &mut Levels, nested: &mut [Nested], f: &Source, u: Scaled, peak: f64) -> f64 {
        self.interpolant(levels, nested, f, u, peak, false);
        let mut solution_peak = 0.0;
        for _ in 0..self.cycles {
            // r ← f - A u, y ← V(A, r), u ← u + y
            levels.residual(&mut self.context, Problem { solution: Some(u), source: Some(f) });
            solution_peak = levels.correct(&mut self.context, Target::Add(u)).solution_peak;
        }
        solution_peak
    }

    /// `u ← P FMG(A_c, Pᵀ f)`.
    fn interpolant(
        &mut self,
        levels: &mut Levels,
        nested: &mut [Nested],
        f: &Source,
        u: Scaled,
        peak: f64,
        restricted: bool,
    ) {
        if levels.0.len() == 1 {
            self.context.workers.clear(&levels.top().operator.mesh, u.view);
        } else if !restricted {
            self.restrict(levels, nested, Problem { solution: None, source: Some(f) }, Some(peak));
        }
        let (top, Some(mut coarser)) = levels.split() else { return };
        let (Nested { source, solution }, deeper) = nested.split_first_mut().expect("a problem for each coarse level");
        let unit = power_of_two(source.peak / coarser.top().operator.norm * coarser.top().facts.condition.sqrt());
        solution.peak =
            self.solve(&mut coarser, deeper, &Source::plain(source.read()), solution.write(unit), source.peak);

        let (simd, unit) = (self.context.workers.simd, solution.scale);
        let map = Affine::set(unit / u.scale);
        let sink = |Output { y, plane, rect, .. }: Output| {
            simd.assign(u.view.plane(plane), y, rect, map);
            Default::default()
        };
        let (coarse, arithmetic) = (Some((solution.read(), &coarser.top().operator.mesh)), top.plan.solution);
        let ascent = Ascent {
            rhs: top.rhs.read(),
            coarse,
            before: &[],
            after: &[],
            unit,
            arithmetic,
            target: u.view,
            checks: false,
        };
        top.operator.ascend(self.context.workers, ascent, &sink);
        top.expected_peak = peak;
    }

    /// `f_c ← Pᵀ (f - A u)`. Returns the peak of that residual, and its norm in place of its squares.
    fn restrict(&mut self, levels: &mut Levels, nested: &mut [Nested], problem: Problem, peak: Option<f64>) -> Tally {
        let (top, mut unit) = (levels.top(), peak.map_or(1.0, power_of_two));
        let mut coarse = nested.first_mut().filter(|_| levels.0.len() > 1).map(|nested| &mut nested.source);
        let arithmetic = coarse.as_ref().map_or(Precision::F64, |coarse| coarse.precision().max(top.plan.solution));
        let mut pass = |unit: f64| {
            let output = coarse.as_mut().map(|coarse| coarse.write(unit));
            let input = Input::Residual(problem, top.operator.residual_lanes(), None);
            let descent = Descent { input, steps: &[], coarse: output, unit, arithmetic };
            let [fine, restricted, ..] = top.operator.descend(self.context.workers, descent);
            coarse.iter_mut().for_each(|coarse| coarse.peak = restricted.peak * unit);
            fine
        };
        let mut size = pass(unit);
        if peak.is_none() && size.peak.is_normal() && !(1e-12..1e12).contains(&size.peak) {
            unit = power_of_two(size.peak);
            size = pass(unit);
        }
        Tally { peak: size.peak * unit, squares: size.squares.sqrt() * unit, sum: 0.0 }
    }
}
