//! The steps that every method shares.
#![expect(unsafe_code, reason = "it hands views to the threads")]

use super::Report;
use super::engine::task;
use super::finest::{copy, is_zero};
use super::monitor::{Monitor, Verdict};
use super::regions::add_means;
use crate::cycle::{Effort, Hierarchy};
use crate::precision::power_of_two;
use crate::sweep::components::Components;
use crate::sweep::{Problem, Scaled, Source};
use crate::{Error, Method, Options, Stencil};

/// One solve in progress.
pub struct Run<'a, S> {
    pub stencil: &'a S,
    pub options: &'a Options,
    pub shift: [f64; 2],
    pub hierarchy: &'a mut Hierarchy,
    pub monitor: Monitor<'a>,
    pub source: &'a Source<'a>,
    pub solution: Scaled<'a>,
    /// The regions of a medium, if any of them floats.
    pub floating: Option<&'a mut Components>,
    /// The best iterate and its residual.
    pub best: Option<(Scaled<'a>, f64)>,
}

impl<S: Stencil> Run<'_, S> {
    /// Computes the residual, starts a cycle on it, and asks the monitor whether that cycle is needed.
    pub fn residual_is_too_large(&mut self) -> Result<bool, Error> {
        if self.monitor.accepts_update(&mut self.hierarchy.workers.team) {
            return Ok(true);
        }
        // A medium's weights take far longer to read than a guess does.
        let is_first = self.monitor.report.cycles == 0;
        let solution = Some(self.solution).filter(|guess| !(is_first && is_zero(self.hierarchy, guess.view)));
        let problem = Problem { solution, source: Some(self.source) };
        let (mut levels, mut context) = self.hierarchy.cycle(false);
        // If no cycle is likely to follow, a pass that stores nothing is quicker.
        let unit = power_of_two(levels.top().expected_peak);
        let measured =
            self.monitor.expects_to_stop().then(|| levels.top().measure(&mut context, problem, unit).squares);
        let measured = measured.filter(|squares| squares.is_normal()).map(|squares| squares.sqrt() * unit);
        let residual = measured.unwrap_or_else(|| levels.residual(&mut context, problem));

        if let Some((best, least)) = self.best.as_mut().filter(|(_, least)| residual < *least) {
            *least = residual;
            copy(self.hierarchy, *best, self.solution, 0.0);
        }
        if self.monitor.could_be_rounding(residual) {
            self.centre_floating_regions();
        }
        let changed = match self.monitor.judge(residual, &mut self.hierarchy.workers.team) {
            Verdict::Stop => return Ok(false),
            Verdict::Continue => false,
            Verdict::Slow(effort) => self.hierarchy.try_harder(effort)?,
            Verdict::Stalled => self.hierarchy.try_harder(Effort::Thorough)? || self.raise_precision()?,
        };
        if changed {
            self.monitor.start_afresh();
        }
        if changed || measured.is_some() {
            let (mut levels, mut context) = self.hierarchy.cycle(false);
            levels.residual(&mut context, problem);
        }
        Ok(true)
    }

    /// Rounding can give a floating region a huge constant, which must not pass for the size of the solution.
    fn centre_floating_regions(&mut self) {
        let Some(parts) = &mut self.floating else { return };
        let (Scaled { view: u, scale }, mesh) = (self.solution, parts.mesh);
        let (weighted, workers) =
            (Source::weighted(u, self.stencil.domain(), self.hierarchy.layout), &mut self.hierarchy.workers);
        add_means(parts, workers, weighted, -1.0, u);
        let simd = workers.simd;
        // SAFETY: the job touches only the piece that it is given.
        self.monitor.resize_solution(
            unsafe { workers.each(&mesh, &|plane, rect| simd.tally(u.plane(plane), rect, 1.0)) },
            scale,
            mesh.points(),
        );
    }

    /// Returns whether there was a higher one.
    fn raise_precision(&mut self) -> Result<bool, Error> {
        let raised = self.hierarchy.raise(task(self.stencil, self.shift, self.options)?)?;
        self.monitor.report.raised_precision = raised.or(self.monitor.report.raised_precision);
        Ok(raised.is_some())
    }

    /// Leaves the best iterate if the iteration failed, and completes the report.
    pub fn finish(self) -> Report {
        let (mut report, cell) =
            (self.monitor.report.clone(), self.stencil.domain().spacing().iter().map(|h| h.sqrt()).product::<f64>());
        let astray = !report.status.is_success() && !self.monitor.has_improved();
        if let Some((best, least)) = self.best.filter(|(_, least)| least.is_finite() && astray) {
            copy(self.hierarchy, self.solution, best, 0.0);
            report.relative_residual = least / report.initial_residual;
        }
        report.algebraic_error = report.algebraic_error.map(|error| error * cell);
        if self.options.method == Method::Fmg && report.cycles > 0 && self.hierarchy.levels().len() > 1 {
            // The errors of two nested levels are in the ratio 2 : 1, and their difference is orthogonal to the smaller.
            report.discretisation_error = Some(self.monitor.first_energy() * cell / 3f64.sqrt());
        }
        report
    }
}
