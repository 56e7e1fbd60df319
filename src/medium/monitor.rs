//! Decides when an iteration stops.

use std::ops::ControlFlow;

use super::{Progress, Report, Status};
use crate::comm::{Communicator, any};
use crate::cycle::{Change, Effort, Level};
use crate::simd::kernel::Tally;
use crate::{Method, Options, Precision, ResidualPrecision};

pub type Watcher<'a> = dyn FnMut(&Progress) -> ControlFlow<()> + Send + 'a;

/// Cycles in which the error must fall tenfold, or the cycle is slow; and halve, or it has stalled.
const PATIENCE: usize = 5;
const FALLS: [f64; 2] = [0.1, 0.5];

/// What to do next.
pub enum Verdict {
    Continue,
    /// Continue, with this effort if the cycle offers it.
    Slow(Effort),
    /// Continue, in higher precision if there is any.
    Stalled,
    Stop,
}

pub struct Monitor<'a> {
    pub report: Report,
    options: &'a Options,
    watcher: &'a mut Watcher<'a>,
    /// The unit roundoff of the solution, or of the residual if that is lower.
    roundoff: f64,
    cycle_roundoff: f64,
    /// The relative error in the solution that rounding can explain.
    limit: f64,
    /// The order of the equation.
    order: usize,
    /// `‖A‖`, roughly.
    norm: f64,
    /// The energy of a smooth error whose peak is 1, roughly.
    smooth_energy: f64,
    /// What success is called: full multigrid is at the floor if rounding outweighs the discretisation error.
    success: Status,
    /// The residual that rounding the right-hand side can explain.
    pub source_noise: f64,
    /// Whether every step lowers the error, so that a large correction is no sign of divergence.
    pub descends: bool,
    /// The fewest cycles of full multigrid on the finest level.
    pub least_cycles: usize,
    /// The relative error that full multigrid must reach, whatever its first correction.
    ceiling: f64,
    /// The residual before the last cycle.
    previous_residual: f64,
    /// What the cycle before that did to the residual.
    last_rate: f64,
    /// How far an updated residual may be from the true one.
    drift: f64,
    cancelled: bool,
    /// The first correction, the one before the last, and the last.
    first: Change,
    previous: Change,
    last: Change,
    /// The first correction since the cycle last changed.
    opening: Option<Change>,
    /// The largest peak of any such correction.
    largest_opening: f64,
    /// The energy that the error last fell to by each of [`FALLS`], and the cycle of that.
    milestones: [(f64, usize); 2],
}

impl<'a> Monitor<'a> {
    pub fn new(options: &'a Options, finest: &Level, solution: Precision, watcher: &'a mut Watcher<'a>) -> Self {
        let roundoff = solution.unit_roundoff().max(finest.plan.residual.unit_roundoff());
        let from_residual = finest.facts.residual_error(finest.plan.residual.min(ResidualPrecision::F64));
        let limit = 64.0 * (roundoff + from_residual.min(1e-5));
        let (first, previous, last) = Default::default();
        Self {
            report: Report::new(),
            options,
            watcher,
            roundoff,
            cycle_roundoff: finest.plan.cycle.unit_roundoff(),
            limit,
            order: finest.facts.order,
            norm: 2.0 * finest.operator.norm,
            smooth_energy: (finest.operator.norm / finest.facts.condition * finest.facts.points as f64).sqrt(),
            success: if options.method == Method::Fmg && !finest.facts.resolves(roundoff) {
                Status::PrecisionFloor
            } else {
                Status::Converged
            },
            source_noise: 0.0,
            descends: false,
            least_cycles: 1,
            ceiling: f64::INFINITY,
            previous_residual: f64::INFINITY,
            last_rate: 0.02,
            drift: 0.0,
            cancelled: false,
            first,
            previous,
            last,
            opening: None,
            largest_opening: 0.0,
            milestones: [(f64::INFINITY, 0); 2],
        }
    }

    /// For full multigrid whose interpolants miss the data on walls and masks, so that the first correction overstates
    /// the discretisation error: also asks for an error well below `h²`.
    pub fn distrust_first_correction(&mut self, h: f64) {
        (self.ceiling, self.least_cycles) = (0.05 * h * h, self.least_cycles.max(2));
    }

    /// Records a cycle.
    pub fn count(&mut self, change: Change) {
        self.report.cycles += 1;
        (self.previous, self.last) = (self.last, change);
        if self.report.cycles == 1 {
            self.first = change;
        }
        self.largest_opening = self.largest_opening.max(self.opening.get_or_insert(change).peak);
        for (milestone, fall) in self.milestones.iter_mut().zip(FALLS) {
            if (0.0..=fall * milestone.0).contains(&change.energy) {
                *milestone = (change.energy, self.report.cycles);
            }
        }
    }

    /// After a change of the cycle, whose corrections may now be far larger.
    pub fn start_afresh(&mut self) {
        (self.opening, self.milestones) = (None, [(f64::INFINITY, self.report.cycles); 2]);
    }

    /// Whether the next cycle is the first of its kind.
    pub fn is_fresh(&self) -> bool {
        self.opening.is_none()
    }

    /// What the residual will be after so many more cycles, if they do as well as the last.
    fn forecast(&self, cycles: i32) -> f64 {
        self.previous_residual * self.last_rate.powi(cycles)
    }

    fn target(&self) -> f64 {
        self.options.atol.max(self.options.rtol * self.report.initial_residual)
    }

    /// Whether the cycle that was just done is likely to be the last.
    pub fn expects_to_stop(&self) -> bool {
        let (cycles, fmg) = (self.report.cycles, self.options.method == Method::Fmg);
        cycles >= self.options.max_cycles
            || if fmg { cycles == self.least_cycles } else { cycles > 1 && 1.5 * self.forecast(1) <= self.target() }
    }

    /// Whether a residual that the next cycle updates is likely to be accepted.
    pub fn trusts_an_update(&self) -> bool {
        self.last_rate < 0.5 && self.forecast(1) > (8.0 * self.drift).max(self.target())
    }

    /// Takes the residual that the last cycle updated in place of a true one, if rounding has left it some digits, and
    /// if all goes well. Only a true residual ever ends a solve.
    pub fn accepts_update(&mut self, team: &mut Option<Communicator>) -> bool {
        let Some(residual) = self.last.updated else {
            self.drift = 0.0;
            return false;
        };
        // In difference form, an update errs in proportion to the differences of the correction.
        let rounding = self.cycle_roundoff * (self.previous_residual + self.last.energy.abs() * self.norm.sqrt());
        self.drift += rounding;
        let useful = (2.0 * (self.drift + self.floor())).max(self.target())..0.5 * self.previous_residual;
        if !useful.contains(&residual) || self.report.cycles >= self.options.max_cycles {
            self.drift = 0.0;
            return false;
        }
        self.cancelled = self.show(residual, team);
        !self.cancelled && {
            (self.last_rate, self.previous_residual) = (residual / self.previous_residual, residual);
            true
        }
    }

    /// Records a residual and shows it to the watcher. Returns whether that cancels the solve.
    fn show(&mut self, residual: f64, team: &mut Option<Communicator>) -> bool {
        self.report.record(if residual == 0.0 { 0.0 } else { residual / self.report.initial_residual });
        let progress = Progress { cycle: self.report.cycles, relative_residual: self.report.relative_residual };
        self.cancelled || (residual.is_finite() && any(team, (self.watcher)(&progress).is_break()))
    }

    /// The residual that rounding the solution and the source can explain.
    fn floor(&self) -> f64 {
        4.0 * self.roundoff * self.norm * self.last.solution_norm + self.source_noise
    }

    pub fn could_be_rounding(&self, residual: f64) -> bool {
        self.report.cycles > 0 && residual <= self.floor()
    }

    /// Records the solution anew, from a tally of its stored numbers.
    pub fn resize_solution(&mut self, tally: Tally, scale: f64, points: usize) {
        self.last = self.last.with_solution(tally, scale, points);
    }

    /// Judges the residual of the present iterate.
    pub fn judge(&mut self, residual: f64, team: &mut Option<Communicator>) -> Verdict {
        if self.report.initial_residual == 0.0 {
            self.report.initial_residual = residual;
        }
        let cancelled = self.show(residual, team);
        let cycles = self.report.cycles;
        if cycles > 0 {
            let by_rate = self.last.energy.abs() * self.rate(residual, |change| change.energy.abs()).min(1.0);
            // One cycle on an interpolant leaves a smooth error that no residual shows. Its share of the peak is measured.
            let hidden = if cycles == 1 && self.options.method == Method::Fmg { 0.002 * self.last.peak } else { 0.0 };
            self.report.algebraic_error = Some(by_rate.max(hidden * self.smooth_energy));
        }
        let most = self.options.fmg_cycles.filter(|_| self.options.method == Method::Fmg).unwrap_or(usize::MAX);
        let opening = self.opening.unwrap_or(self.last);
        let status = match () {
            _ if !residual.is_finite() || !self.last.peak.is_finite() => Some(Status::Diverged),
            _ if self.is_converged(residual) => Some(self.success),
            _ if self.is_at_floor(residual) => Some(Status::PrecisionFloor),
            _ if cancelled => Some(Status::Cancelled),
            _ if !self.descends
                && self.last.peak > 1e3 * self.largest_opening.max(self.limit * self.last.solution_peak) =>
            {
                Some(Status::Diverged)
            }
            _ => (cycles >= self.options.max_cycles.min(most)).then_some(Status::MaxCycles),
        };
        self.last_rate = if cycles > 0 { residual / self.previous_residual } else { self.last_rate };
        self.previous_residual = residual;
        if let Some(status) = status {
            self.report.status = status;
            return Verdict::Stop;
        }
        let [since_tenth, since_half] = self.milestones.map(|(_, cycle)| cycles - cycle);
        if since_half >= PATIENCE || self.last.energy.abs() > 4.0 * opening.energy.abs() {
            self.milestones[1] = (f64::INFINITY, cycles);
            return Verdict::Stalled;
        }
        match since_tenth {
            0..2 => Verdict::Continue,
            2..PATIENCE => Verdict::Slow(Effort::Symmetric),
            _ => Verdict::Slow(Effort::Thorough),
        }
    }

    /// Whether the corrections have shrunk. For fourth order the residual can rise while the error falls.
    pub fn has_improved(&self) -> bool {
        self.report.status != Status::Diverged && self.last.energy.abs() < 0.5 * self.first_energy()
    }

    /// The energy of the first correction.
    pub fn first_energy(&self) -> f64 {
        self.first.energy.abs()
    }

    /// What the last cycle did to the error, by this measure of corrections, or after one cycle by the residual.
    fn rate(&self, residual: f64, size: impl Fn(&Change) -> f64) -> f64 {
        if self.report.cycles > 1 { size(&self.last) / size(&self.previous) } else { residual / self.previous_residual }
    }

    /// The largest error that is left, if corrections go on shrinking as they last did.
    fn remaining(&self, residual: f64) -> f64 {
        let rate = self.rate(residual, |change| change.peak);
        if rate < 1.0 { self.last.peak * rate / (1.0 - rate) } else { f64::INFINITY }
    }

    fn is_converged(&self, residual: f64) -> bool {
        if self.options.method != Method::Fmg {
            return residual <= self.target();
        }
        // The first correction is the difference between two levels, which is about three discretisation errors.
        // For fourth order one cycle shows nothing, since the residual falls faster than the error.
        residual == 0.0
            || (self.report.cycles >= self.least_cycles.max(self.order / 2)
                && self.remaining(residual) <= (0.2 * self.first.peak).min(self.ceiling * self.last.solution_peak))
    }

    /// Rounding explains the residual, and the corrections have settled too: for fourth order the residual reaches its
    /// floor long before the error does.
    fn is_at_floor(&self, residual: f64) -> bool {
        let Self { first, previous, last, .. } = self;
        if residual <= self.source_noise {
            return true;
        }
        if !self.could_be_rounding(residual) {
            return false;
        }
        let stuck =
            self.report.cycles > 1 && last.peak > 0.7 * previous.peak && last.peak <= self.limit * last.solution_peak;
        let within_tolerance =
            self.report.cycles > 1 && self.remaining(residual).max(0.1 * last.peak) <= self.options.rtol * first.peak;
        last.peak <= 4.0 * self.roundoff * last.solution_peak
            || (residual > 0.7 * self.previous_residual && (stuck || within_tolerance))
    }
}
