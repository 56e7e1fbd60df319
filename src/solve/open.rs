//! The course of a solve that is [staged](super::staging), and what open faces add to it.

use std::ops::Range;

use ndarray::{ArrayView1, ArrayViewMut3, Axis};
use stencilmg_stencils::space::Far;
use stencilmg_stencils::{Domain, Point, Stencil, StencilError, memory};

use super::core::Core;
use super::filter::copy;
use super::staging::Staging;
use crate::algorithms::Watcher;
use crate::comm::{Among, agree, any, most, total};
use crate::driver::{Guess, View, ViewMut, within};
use crate::report::{Progress, Report, Status, Warning};

/// A net source below this share of the gross is put down to sampling, and is taken off evenly.
const NEUTRAL: f64 = 1e-4;

/// A far value below this share of `u` is only the error of a solve.
const UNCHARGED: f64 = 1e-10;

/// Below this slope, the far field of a plane says nothing about the charge of its conductors.
const LEAST_SLOPE: f64 = 1e-4;

impl Core {
    /// `own` is the caller's domain.
    pub(super) fn solve_staged(
        &mut self,
        (staging, own): (&mut Staging, &Domain),
        f: View,
        (u, guess): (ViewMut, Guess),
        watcher: &mut Watcher,
    ) -> Result<Report, StencilError> {
        self.engine.as_ref().map_err(StencilError::clone)?;
        staging.take_source((self.simd, &mut self.communicator), own, f, u.view().order().or(f.order()))?;
        let (inside, offset, has_layers) =
            (staging.inside(own), staging.offset, std::mem::take(&mut staging.has_layers));
        let Some((far, floats)) = staging.space.as_ref().map(|space| (space.far, space.floats)) else {
            let (whole, source, _) = staging.parts(own);
            return self.solve_unknowns(&whole, View::F64(source.view()), (u, guess), watcher);
        };
        let (whole, source, solution) = staging.parts(own);
        let removed = (floats && far == Far::Sealed).then(|| self.neutralise(&whole, source, &inside)).transpose()?;
        if let Some(mut solution) = solution.filter(|_| guess == Guess::Given) {
            if !has_layers {
                solution.fill(0.0);
            }
            copy(u.view(), ViewMut::F64(within(solution, &inside)), if has_layers && floats { -offset } else { 0.0 });
        }
        let mut report = self.solve_layers((staging, own), guess, watcher)?;
        if let (Far::Logarithm { resistance }, false) = (far, floats) {
            report = self.meet_logarithm((staging, own), resistance, report, watcher)?;
        }
        if !report.initial_residual.is_finite() {
            return Ok(report);
        }
        if far == Far::Sealed {
            self.check_nothing_is_stranded((staging, own), &report, floats)?;
        }
        let (space, solution) = staging.solved().expect("it has open faces");
        let ranks = &mut Among(self.communicator.as_mut());
        let offset = match far {
            Far::Logarithm { resistance } if floats => -resistance * space.outflow(&solution, ranks),
            Far::Sealed if floats => -space.far_mean(&solution, ranks),
            _ => 0.0,
        };
        if any(&mut self.communicator, !copy(View::F64(within(solution, &inside)), u, offset)) {
            report.status = Status::Diverged;
        }
        report.removed_mean = removed.or(report.removed_mean);
        (staging.offset, staging.has_layers) = (offset, report.status != Status::Diverged);
        Ok(report)
    }

    fn solve_layers(
        &mut self,
        (staging, own): (&mut Staging, &Domain),
        guess: Guess,
        watcher: &mut Watcher,
    ) -> Result<Report, StencilError> {
        let (whole, source, solution) = staging.parts(own);
        let solution = ViewMut::F64(solution.expect("it has open faces"));
        self.solve_unknowns(&whole, View::F64(source.view()), (solution, guess), watcher)
    }

    /// Where something in a plane sets `u`, the net flux follows the value at the end of the layers, and that value must follow
    /// the flux. Both are linear, so a trial finds the slope, and a third solve the answer. The first, `report`, had the value 0.
    fn meet_logarithm(
        &mut self,
        (staging, own): (&mut Staging, &Domain),
        resistance: f64,
        mut report: Report,
        watcher: &mut Watcher,
    ) -> Result<Report, StencilError> {
        let wanted = |core: &mut Self, staging: &Staging| {
            staging
                .solved()
                .map_or(0.0, |(space, u)| -resistance * space.outflow(&u, &mut Among(core.communicator.as_mut())))
        };
        let peak = staging.solved().map_or(0.0, |(_, u)| u.fold(0.0, |peak, u| u.abs().max(peak)));
        let (first, [trial]) = (wanted(self, staging), most(&mut self.communicator, [peak]));
        if first.abs() <= UNCHARGED * trial {
            return Ok(report);
        }
        let mut solve_with = |core: &mut Self, staging: &mut Staging, value: f64| {
            if report.status.is_success() && report.initial_residual.is_finite() {
                core.set_far_value((staging, own), value)?;
                let done = report.cycles;
                let mut counted =
                    |progress: &Progress| watcher(&Progress { cycle: done + progress.cycle, ..*progress });
                report = core.solve_layers((staging, own), Guess::Zero, &mut counted)?;
                report.cycles += done;
            }
            Ok(report.status.is_success() && report.initial_residual.is_finite())
        };
        let outcome = solve_with(self, staging, trial).and_then(|goes_on| match 1.0 - (wanted(self, staging) - first) / trial {
            _ if !goes_on => Ok(false),
            slope if slope.abs() >= LEAST_SLOPE => solve_with(self, staging, first / slope),
            _ => Err(StencilError::Indefinite(
                "in 2D free space these conductors act as a circle of radius 1, whose potential is 0 for any charge".into(),
            )),
        });
        self.set_far_value((staging, own), 0.0).and(outcome).map(|_| report)
    }

    fn set_far_value(&mut self, (staging, own): (&mut Staging, &Domain), value: f64) -> Result<(), StencilError> {
        staging.space.iter_mut().try_for_each(|space| space.set_far_value(value))?;
        self.engine.iter_mut().flatten().for_each(|engine| engine.take_boundary_data(&staging.stencil(own)));
        Ok(())
    }

    /// Solids may cut a part of space off from all that could take its source. The solve has then balanced that region.
    fn check_nothing_is_stranded(
        &mut self,
        (staging, own): (&mut Staging, &Domain),
        report: &Report,
        floats: bool,
    ) -> Result<(), StencilError> {
        let has_regions = report.warnings().any(|warning| matches!(warning, Warning::BalancedSource { .. }));
        if !has_regions && (floats || report.removed_mean.is_none()) {
            return Ok(());
        }
        let inside = staging.inside(own);
        let (whole, source, _) = staging.parts(own);
        let [_, gross, _] = self.totals(&whole, source, &inside)?;
        let ranks = &mut Among(self.communicator.as_mut());
        check_neutral(staging.solved().map_or(0.0, |(space, u)| space.stranded(&u, ranks)), gross)
    }

    /// Refuses a net source that has nowhere to go. Returns the mean that it has taken off the source.
    fn neutralise(
        &mut self,
        whole: &dyn Stencil,
        mut source: ArrayViewMut3<f64>,
        inside: &[Range<usize>; 3],
    ) -> Result<f64, StencilError> {
        let [net, gross, volume] = self.totals(whole, source.view_mut(), inside)?;
        check_neutral(net, gross)?;
        let mean = if net.is_finite() && volume > 0.0 { net / volume } else { 0.0 };
        within(source, inside).map_inplace(|value| *value -= mean);
        Ok(mean)
    }

    /// The net source and the gross, with what the walls let in, and the volume of the box. It clears the source under masks.
    fn totals(
        &mut self,
        whole: &dyn Stencil,
        source: ArrayViewMut3<f64>,
        inside: &[Range<usize>; 3],
    ) -> Result<[f64; 3], StencilError> {
        let (domain, mut source) = (whole.domain(), within(source, inside));
        let corner = domain.global(inside.each_ref().map(|range| range.start));
        let along =
            |axis: usize| (corner[axis]..).take(inside[axis].len()).map(move |at| domain.axes()[axis].volume(at));
        let volumes = agree(&mut self.communicator, memory::all([0, 1, 2].map(|axis| memory::collect(along(axis)))));
        let (volumes, medium) = (volumes?, whole.weights().medium().filter(|medium| medium.has_mask()));
        let along = (0..3).min_by_key(|&axis| (source.shape()[axis] == 1, source.strides()[axis])).unwrap_or(0);
        let across = [usize::from(along == 0), 2 - usize::from(along == 2)];
        let mut sums = self.engine.iter().flatten().map(|engine| engine.total_load()).next().unwrap_or_default();
        sums = sums.map(|sum| sum * self.shift_of(domain)[1]);
        let mut room = 0.0;
        for (line, mut values) in
            source.lanes_mut(Axis(along)).into_iter().enumerate().filter(|(_, line)| !line.is_empty())
        {
            let (mut first, count): (Point, _) = ([0; 3], volumes[across[1]].len());
            (first[across[0]], first[across[1]]) = (line / count, line % count);
            let (area, widths) = (across.map(|axis| volumes[axis][first[axis]]), ArrayView1::from(&volumes[along]));
            let mut width = widths.sum();
            let masked =
                medium.map(|medium| medium.masked_from([0, 1, 2].map(|axis| corner[axis] + first[axis]), along));
            for ((value, own), _) in
                values.iter_mut().zip(widths).zip(masked.into_iter().flatten()).filter(|(_, is)| *is)
            {
                (*value, width) = (0.0, width - own);
            }
            let gross: f64 = values.iter().zip(widths).map(|(value, width)| value.abs() * width).sum();
            sums = [sums[0] + area[0] * area[1] * values.dot(&widths), sums[1] + area[0] * area[1] * gross];
            room += area[0] * area[1] * width;
        }
        Ok(total(&mut self.communicator, [sums[0], sums[1], room]).map(|total| total * domain.cell_volume()))
    }
}

fn check_neutral(net: f64, gross: f64) -> Result<(), StencilError> {
    if net.abs() > NEUTRAL * gross { Err(StencilError::net_source(net, gross)) } else { Ok(()) }
}
