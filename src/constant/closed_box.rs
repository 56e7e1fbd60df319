//! In a closed box only the sum of the equations fixes the mean of `u`, and a cycle hardly sees that.

use stencilmg_stencils::Domain;

use super::hierarchy::Hierarchy;
use super::kernels::{Affine, Operand, Source, Stage};
use super::problem::Problem;
use crate::algorithms::Stopping;
use crate::{Options, Report, Status};

impl Hierarchy {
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

    /// Mends the mean of a finished solution if it could be wrong, and keeps the report true.
    pub(super) fn settle_mean(
        &mut self,
        domain: &Domain,
        problem: Problem,
        options: &Options,
        stopping: &Stopping,
        report: &mut Report,
    ) {
        // A residual bounds the error in the mean of `u`, but only through the reaction.
        let reaction = self.terms.reaction() / self.finest().norm;
        let is_in_doubt = report.status.is_success() && stopping.residual_over_solution() > options.rtol * reaction;
        if !self.is_singular() && !is_in_doubt {
            return;
        }
        if !self.balance(domain, problem) {
            report.status = Status::Diverged;
        } else if report.status.is_success() && (reaction != 0.0 || stopping.residual_shows_rounding()) {
            let (levels, mut context) = self.start(problem);
            stopping.revise(report, levels[0].measure_residual(None, &mut context).1);
        }
    }

    /// Gives `u` the mean that the sum of the equations asks for: 0 if they are singular. Returns false if the sums
    /// overflow.
    fn balance(&mut self, domain: &Domain, problem: Problem) -> bool {
        let reaction = self.terms.reaction();
        let wanted = if reaction == 0.0 { 0.0 } else { self.mean(domain, problem, problem.source) / reaction };
        let offset = wanted - self.mean(domain, problem, self.weighted(domain, problem.solution));
        if offset.is_finite() {
            let (levels, mut context) = self.start(problem);
            let stage = Stage::assign(Operand::Solution, Operand::Solution, Affine { offset, ..Affine::set(1.0) });
            levels[0].run_alone(stage, None, &mut context);
        }
        offset.is_finite()
    }
}
