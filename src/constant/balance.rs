//! Unless a wall holds `u`, only the sum of the equations fixes its mean, and a residual hardly shows that.

use stencilmg_stencils::Domain;

use super::kernels::{Affine, Equation, Operand, RightSide, Source, Stage, Total};
use super::levels::Levels;
use super::problem::Problem;
use crate::algorithms::{Residual, Stopping};

impl Levels {
    /// The volume-weighted mean of a source. Where it dwarfs the rest, a second pass removes the rounding of the first.
    pub(super) fn mean<'a>(&mut self, domain: &Domain, problem: Problem<'a>, source: Source<'a>) -> f64 {
        let (levels, mut context) = self.start(problem);
        let volume: f64 = domain.axes().iter().map(|axis| axis.cells as f64).product();
        let mut source = Source { factor: 1.0, mean: 0.0, ..source };
        for _ in 0..2 {
            let (max_norm, sum) = levels[0].survey(source, &mut context);
            source.mean += sum / volume;
            if (sum / volume).abs() < 0.5 * max_norm {
                break;
            }
        }
        source.mean
    }

    /// The sum of all weights of the finest level, unless a wall holds `u` or the equations are singular.
    pub(super) fn leak(&self, domain: &Domain) -> Option<f64> {
        (!domain.is_pinned() && !self.is_singular())
            .then(|| self.finest().tensor.total(&self.terms) / self.finest().norm)
    }

    /// The constant that `u` lacks for the sum of the equations to hold, or if they are singular for a mean of 0. It is in the
    /// units of the residual. In a closed box the fluxes cancel before any rounding.
    pub(super) fn offset_to_balance(&mut self, domain: &Domain, problem: Problem) -> Option<f64> {
        if self.is_closed {
            let reaction = self.terms.reaction();
            let wanted = if reaction == 0.0 { 0.0 } else { self.mean(domain, problem, problem.source) / reaction };
            let present = self.mean(domain, problem, self.weighted(domain, problem.solution));
            return Some(wanted * problem.scale - present * problem.solution_factor);
        }
        let leak = self.leak(domain)?;
        let (levels, mut context) = self.start(problem);
        let equation = Equation { u: Some(Operand::Solution), f: RightSide::Source };
        let stage = Stage::Residual { to: None, equation, factor: 1.0, total: Total::Values };
        Some(levels[0].run_alone(stage, None, &mut context).residual_total / leak)
    }

    /// Returns the new residual, if that could differ.
    pub(super) fn add_offset(
        &mut self,
        domain: &Domain,
        problem: Problem,
        offset: f64,
        stopping: &Stopping,
    ) -> Option<Residual> {
        // A reaction spreads the change evenly, which only takes the mean off the residual. A wall gathers it.
        let points = self.finest().facts.points as f64;
        let change = self.leak(domain).map_or(0.0, |leak| offset.abs() * leak / points.sqrt());
        let shows = !self.is_closed || stopping.residual_shows(change) || !stopping.report.status.is_success();
        let (levels, mut context) = self.start(problem);
        let map = Affine { offset: offset / problem.solution_factor, ..Affine::set(1.0) };
        levels[0].run_alone(Stage::assign(Operand::Solution, Operand::Solution, map), None, &mut context);
        shows.then(|| levels[0].measure_residual(None, &mut context).1)
    }
}
