//! When an iteration stops. The rules are the methods that [`Stopping::status`] calls, in that order.
//!
//! Only a true residual can meet a tolerance. Between two of those, cycles may go on from the defect `b - A x` for as long
//! as its precision has digits for them.

use std::ops::ControlFlow;

use super::{Balance, Correction, Residual};
use crate::{Method, Options, Precision, Progress, Report, Status};

pub type Watcher<'a> = dyn FnMut(&Progress) -> ControlFlow<()> + Send + 'a;

/// What a good cycle leaves of the residual: the forecast until one has been seen.
const USUAL_RATE: f64 = 0.01;

/// A measure that keeps more than this share of itself in a step has stopped falling.
const STAGNANT: f64 = 0.7;

/// A residual or a correction within this many roundings of the solution cannot be told from them.
const ROUNDINGS: f64 = 4.0;

/// Rounding adds to a norm in quadrature, so this share of it leaves four digits.
pub const UNSEEN_ROUNDING: f64 = 0.005;

/// A correction this many times the first means divergence. A cycle that converges never comes near it.
const BLOW_UP: f64 = 1e3;

/// The first correction of full multigrid is the difference between two levels, or about three discretisation errors.
/// An error below this share of it is then below one.
const SHARE_OF_FIRST_CORRECTION: f64 = 0.2;

/// One cycle on an interpolant leaves a smooth error that no residual shows. It is measured to be this share of the
/// correction.
const HIDDEN_SHARE: f64 = 0.002;

/// With weights that vary, the last correction and the imbalance of the fluxes must be below this many times `rtol`. By
/// default that is 1e-7, which leaves a factor of ten for what a correction understates.
const ERROR_PER_RTOL: f64 = 1e3;

/// No `rtol` asks for less than this of them, so that a solve which rounding has stopped can end.
const LEAST_ERROR: f64 = 1e-7;

/// The energy of the corrections falls to this share at least once in so many cycles.
#[derive(Clone, Copy, Debug)]
pub struct Pace {
    pub share: f64,
    pub cycles: usize,
}

impl Pace {
    /// The default cycles keep this, unless rounding spoils them.
    pub const OF_ROUNDING: Self = Self { share: 0.5, cycles: 5 };
}

/// What accuracy the finest level can reach, and how fast.
#[derive(Clone, Copy, Debug)]
pub struct Attainable {
    pub unknowns: usize,
    pub condition: f64,
    /// The order of the equation.
    pub order: usize,
    /// The error that all rounding together can explain, as a multiple of the rounding of the solution.
    pub roundings: f64,
    /// Whether the solution's format can hold it to discretisation accuracy.
    pub resolves_discretisation: bool,
    /// If the first correction of full multigrid may be more than the difference between two levels, the discretisation
    /// error is taken to be no more than this share of the solution.
    pub least_discretisation: Option<f64>,
    /// The residual that rounding the source can explain, in the caller's units.
    pub source_noise: f64,
    /// The share of an error that a cycle is sure to correct. A weak smoother makes small corrections to large errors.
    pub damping: f64,
    /// With weights that vary, an error may be this many times the correction that follows it.
    pub understatement: f64,
    /// If not, a correction that dwarfs the first has found a mode that the first cycles missed.
    pub may_diverge: bool,
    /// Cycles that fall behind it have stalled. It is `None` if there are no stronger ones to try.
    pub least_pace: Option<Pace>,
    /// A correction with a smaller energy norm ends the solve, as a residual below `atol` does.
    pub enough_energy: f64,
}

/// A correction, and the cycles that made it.
#[derive(Clone, Copy, Default)]
struct Step {
    correction: Correction,
    cycles: usize,
}

pub struct Stopping<'a> {
    pub report: Report,
    pub attainable: Attainable,
    options: &'a Options,
    watcher: &'a mut Watcher<'a>,
    is_cancelled: bool,
    /// The scale of the residuals, the one that the tolerance is relative to, and the least so far.
    scale: f64,
    initial: Option<f64>,
    least: f64,
    least_cycle: usize,
    /// The latest true residual, the cycle that it followed, and the max norm and the rounding of that solution.
    residual: f64,
    residual_cycle: usize,
    solution_max: f64,
    rounding: f64,
    balance: Option<Balance>,
    /// The latest residual or defect, and what the cycle before it did to that.
    latest: f64,
    rate: f64,
    /// The first correction, the one before the last, and the last.
    first: Step,
    previous: Step,
    last: Step,
    /// The largest first correction of any precision.
    opening: f64,
    /// The energy of the last correction that kept the pace, and its cycle.
    milestone: (f64, usize),
    has_stalled: bool,
}

impl<'a> Stopping<'a> {
    pub fn new(options: &'a Options, attainable: Attainable, watcher: &'a mut Watcher<'a>) -> Self {
        Self {
            report: Report::new(),
            attainable,
            options,
            watcher,
            is_cancelled: false,
            scale: 1.0,
            initial: None,
            least: f64::INFINITY,
            least_cycle: 0,
            residual: f64::INFINITY,
            residual_cycle: 0,
            solution_max: 0.0,
            rounding: 0.0,
            balance: None,
            latest: f64::INFINITY,
            rate: USUAL_RATE,
            first: Step::default(),
            previous: Step::default(),
            last: Step::default(),
            opening: 0.0,
            milestone: (f64::INFINITY, 0),
            has_stalled: false,
        }
    }

    /// Sets the residual that the others are compared with. Otherwise it is the first.
    pub fn start_from(&mut self, Residual { norm, scale, .. }: Residual) {
        (self.scale, self.initial) = (scale, Some(norm));
        self.report.initial_residual = norm / scale;
    }

    pub fn count_cycle(&mut self) {
        self.report.cycles += 1;
    }

    /// Records a true residual and judges it. After a `false`, the report has a status, or the cycles have stalled.
    pub fn wants_a_cycle(&mut self, residual: Residual) -> bool {
        if std::mem::take(&mut self.has_stalled) {
            return true;
        }
        if self.initial.is_none_or(|initial| initial == 0.0) {
            self.start_from(residual);
        }
        let before = std::mem::replace(&mut self.residual, residual.norm);
        (self.solution_max, self.rounding) = (residual.solution_max, residual.solution_rounding);
        self.balance = residual.balance;
        residual.correction.into_iter().for_each(|correction| self.record_correction(correction));
        self.show(residual.norm);
        if self.report.cycles > 0 {
            self.report.algebraic_error = Some(self.algebraic_error(before));
        }
        if let Some(status) = self.status(before) {
            self.report.status = status;
            return false;
        }
        self.has_stalled =
            self.attainable.least_pace.is_some_and(|pace| self.report.cycles >= self.milestone.1 + pace.cycles);
        if self.has_stalled {
            self.milestone = (f64::INFINITY, self.report.cycles);
        }
        if residual.norm < self.least {
            (self.least, self.least_cycle) = (residual.norm, self.report.cycles);
        }
        !self.has_stalled
    }

    /// Whether the iteration was left for the sake of a stronger cycle. It can then be resumed.
    pub fn has_stalled(&self) -> bool {
        self.has_stalled
    }

    /// `before` is the true residual before the last correction.
    fn status(&self, before: f64) -> Option<Status> {
        let is_fmg = self.options.method == Method::Fmg;
        let most_cycles = self.options.fmg_cycles.filter(|_| is_fmg).unwrap_or(usize::MAX).min(self.options.max_cycles);
        if !self.residual.is_finite() || !self.last.correction.max_norm.is_finite() {
            Some(Status::Diverged)
        } else if is_fmg && self.is_within_discretisation_error(before) {
            Some(if self.attainable.resolves_discretisation { Status::Converged } else { Status::PrecisionFloor })
        } else if !is_fmg && self.is_within_tolerance() {
            Some(Status::Converged)
        } else if self.is_at_precision_floor(before) && self.has_a_small_error() {
            Some(Status::PrecisionFloor)
        } else if self.is_cancelled {
            Some(Status::Cancelled)
        } else if self.attainable.may_diverge && self.has_blown_up() {
            Some(Status::Diverged)
        } else {
            (self.report.cycles >= most_cycles).then_some(Status::MaxCycles)
        }
    }

    fn tolerance(&self) -> f64 {
        (self.options.atol * self.scale).max(self.options.rtol * self.initial.unwrap_or(0.0))
    }

    fn is_within_tolerance(&self) -> bool {
        let is_vouched_for = self.has_a_small_error() && self.has_balanced_fluxes();
        let has_little_energy = self.report.cycles > 0 && self.last.correction.energy < self.attainable.enough_energy;
        let is_enough = has_little_energy || self.residual <= (self.options.atol * self.scale).max(0.0);
        is_enough || (self.residual <= self.tolerance() && is_vouched_for)
    }

    /// The error that a medium may be left with, as a share of the solution.
    fn most_error(&self) -> f64 {
        (ERROR_PER_RTOL * self.options.rtol).max(LEAST_ERROR)
    }

    /// The same in roundings of a solution in this format, if `rtol` is small.
    pub fn most_roundings(format: Precision) -> f64 {
        (LEAST_ERROR / format.unit_roundoff()).max(ROUNDINGS)
    }

    /// Across a contrast, the residual and the energy can both be tiny while `u` is wrong. What a cycle makes of the
    /// residual is not: in the max norm, it is about the error before the last step.
    fn has_a_small_error(&self) -> bool {
        let most = (self.most_error() * self.solution_max / self.attainable.understatement)
            .max(self.attainable.roundings * self.rounding);
        let is_small = self.report.cycles > 0 && self.last.correction.max_norm <= most;
        self.balance.is_none() || is_small || self.most_error() >= 1.0
    }

    /// The first residual may be mostly the data on a wall that conducts well, and dwarf the flux that gets through.
    fn has_balanced_fluxes(&self) -> bool {
        let is_balanced = |Balance { imbalance, throughput, .. }| imbalance <= self.most_error() * throughput;
        self.balance.is_none_or(is_balanced) || self.residual <= self.residual_floor() || self.most_error() >= 1.0
    }

    /// For fourth order one cycle shows nothing, since the residual falls faster than the error.
    fn is_within_discretisation_error(&self, before: f64) -> bool {
        let order = self.attainable.order;
        let (least_cycles, share) =
            self.attainable.least_discretisation.map_or((order / 2, f64::INFINITY), |share| (2, share));
        let has_had_its_cycles = self.report.cycles >= self.options.cycles_on_each_level(order).max(least_cycles);
        let most = (SHARE_OF_FIRST_CORRECTION * self.first.correction.max_norm).min(share * self.solution_max);
        let is_small = self.remaining_error(before) <= most;
        self.residual == 0.0 || (has_had_its_cycles && is_small)
    }

    /// Rounding explains the residual, and the error too: for fourth order the residual reaches its floor long before
    /// the error does.
    fn is_at_precision_floor(&self, before: f64) -> bool {
        if self.residual <= self.attainable.source_noise * self.scale {
            return true;
        }
        if self.report.cycles == 0 || self.residual > self.residual_floor() {
            return false;
        }
        let [first, previous, last] = [self.first, self.previous, self.last].map(|step| step.correction.max_norm);
        let error = last / self.attainable.damping;
        let is_stuck = last > STAGNANT * previous && error <= self.attainable.roundings * self.rounding;
        let meets_rtol = self.remaining_error(before).max(0.1 * error) <= self.options.rtol * first;
        // A weak smoother needs many cycles to show any progress.
        let has_had_time = self.previous.cycles > 0 && self.report.cycles as f64 * self.attainable.damping >= 1.0;
        let has_stagnated = has_had_time && self.residual > STAGNANT * before;
        error <= ROUNDINGS * self.rounding || (has_stagnated && (is_stuck || meets_rtol))
    }

    fn has_blown_up(&self) -> bool {
        self.last.correction.max_norm > BLOW_UP * self.opening.max(self.attainable.roundings * self.rounding)
    }

    /// The residual that rounding the solution and the source can explain.
    fn residual_floor(&self) -> f64 {
        ROUNDINGS * self.noise() + self.attainable.source_noise * self.scale
    }

    /// The residual that rounding the solution can explain. A row of constant weights adds up to at most 2.
    fn noise(&self) -> f64 {
        self.balance.map_or(2.0 * self.rounding * (self.attainable.unknowns as f64).sqrt(), |balance| balance.noise)
    }

    /// What the last correction left of the error: by the sizes of the last two, or else by the residual.
    fn contraction(&self, before: f64, size: impl Fn(Correction) -> f64) -> f64 {
        let Self { previous, last, .. } = *self;
        match previous.cycles {
            0 => self.residual / before,
            cycles => (size(last.correction) / size(previous.correction)).powf(last.cycles as f64 / cycles as f64),
        }
    }

    /// The max norm of the error, if corrections go on shrinking as they last did.
    fn remaining_error(&self, before: f64) -> f64 {
        let contraction = self.contraction(before, |correction| correction.max_norm);
        if contraction < 1.0 {
            self.last.correction.max_norm * contraction / (1.0 - contraction)
        } else {
            f64::INFINITY
        }
    }

    /// In the energy norm. A contraction that is better than usual comes from removing a few easy modes, as conjugate
    /// gradients do at first. It seldom recurs, so it is averaged with the usual one.
    fn algebraic_error(&self, before: f64) -> f64 {
        let Correction { max_norm, energy } = self.last.correction;
        let contraction = self.contraction(before, |correction| correction.energy);
        let estimate = energy * contraction.max((contraction * USUAL_RATE).sqrt()).min(1.0);
        let smooth_energy = (self.attainable.unknowns as f64 / self.attainable.condition).sqrt();
        let follows_interpolation = self.report.cycles == 1 && self.options.method == Method::Fmg;
        estimate.max(if follows_interpolation { HIDDEN_SHARE * max_norm * smooth_energy } else { 0.0 })
    }

    fn record_correction(&mut self, correction: Correction) {
        let cycles = self.report.cycles - std::mem::replace(&mut self.residual_cycle, self.report.cycles);
        self.previous = std::mem::replace(&mut self.last, Step { correction, cycles });
        if self.previous.cycles == 0 {
            self.first = self.last;
        }
        if self.milestone.0 == f64::INFINITY {
            self.opening = self.opening.max(correction.max_norm);
        }
        if correction.energy <= self.attainable.least_pace.unwrap_or(Pace::OF_ROUNDING).share * self.milestone.0 {
            self.milestone = (correction.energy, self.report.cycles);
        }
    }

    /// Adds a residual or a defect to the history, and shows it to the watcher.
    fn show(&mut self, norm: f64) {
        if self.report.cycles > 0 {
            self.rate = norm / self.latest;
        }
        self.latest = norm;
        self.report.record(self.relative(norm));
        let progress = Progress { cycle: self.report.cycles, relative_residual: self.report.relative_residual };
        self.is_cancelled = self.is_cancelled || (norm.is_finite() && (self.watcher)(&progress).is_break());
    }

    /// What the residual will be after the cycle that was just done, and so many more.
    fn forecast(&self, more: i32) -> f64 {
        self.latest * self.rate.powi(1 + more)
    }

    /// Whether the cycle that was just done is likely to be the last.
    pub fn expects_to_stop(&self) -> bool {
        let cycles = self.report.cycles;
        let is_enough = match self.options.method {
            Method::Fmg => cycles == self.options.cycles_on_each_level(self.attainable.order),
            _ => cycles > 1 && self.forecast(0) <= self.tolerance(),
        };
        is_enough || self.is_cancelled || cycles >= self.options.max_cycles
    }

    /// Whether another cycle is needed, and would lose little to this much rounding in its defect.
    pub fn has_digits_for_another_cycle(&self, rounding: Option<f64>) -> bool {
        let noise = rounding.map_or(f64::INFINITY, |rounding| rounding * self.residual + self.residual_floor());
        let is_needed = !self.expects_to_stop() && self.forecast(0) > self.tolerance();
        // A medium's solve ends on a small correction, so after a large one the last cycle is better kept for that.
        let is_large = self.balance.is_some() && self.relative(self.residual) > self.most_error();
        let is_needed = is_needed && !(is_large && self.forecast(1) <= self.tolerance());
        is_needed && self.rate < STAGNANT && noise <= self.forecast(1).max(0.5 * self.tolerance())
    }

    /// Takes a defect in place of a true residual, unless it might end the solve. Returns whether to go on from it.
    pub fn accepts_defect(&mut self, defect: f64) -> bool {
        if !(self.tolerance().max(self.residual_floor())..STAGNANT * self.latest).contains(&defect) {
            return false;
        }
        self.show(defect);
        !self.is_cancelled
    }

    /// The root mean square of the last residual, over the max norm of the solution.
    pub fn residual_over_solution(&self) -> f64 {
        self.residual / (self.attainable.unknowns as f64).sqrt() / self.solution_max
    }

    /// Whether rounding the solution once more could change its residual.
    pub fn residual_shows_rounding(&self) -> bool {
        0.5 * self.noise() > UNSEEN_ROUNDING * self.residual
    }

    /// Puts in a successful report the residual of a solution that has been changed since it stopped.
    pub fn revise(&self, report: &mut Report, Residual { norm, .. }: Residual) {
        report.record(self.relative(norm));
        if self.options.method != Method::Fmg && norm > self.tolerance() {
            report.status = Status::PrecisionFloor;
        }
    }

    fn relative(&self, norm: f64) -> f64 {
        if norm == 0.0 { 0.0 } else { norm / self.initial.unwrap_or(norm) }
    }

    pub fn has_the_least_residual(&self) -> bool {
        self.residual <= self.least
    }

    pub fn least_residual_cycle(&self) -> usize {
        self.least_cycle
    }

    /// After a failure: the relative residual of an earlier iterate, if that one is better. For fourth order the
    /// residual can rise while the error falls, so shrinking corrections speak for the last.
    pub fn better_iterate(&self) -> Option<f64> {
        let (first, last) = (self.first.correction, self.last.correction);
        let has_shrunk = last.energy < 0.5 * first.energy || last.max_norm < 0.5 * first.max_norm;
        let has_improved = has_shrunk && self.report.status != Status::Diverged;
        let is_astray = !self.report.status.is_success() && !has_improved && !self.has_the_least_residual();
        self.initial.filter(|_| is_astray && self.least.is_finite()).map(|initial| self.least / initial)
    }

    /// The errors of two nested levels are in the ratio 2 : 1, and their difference is orthogonal to the smaller.
    pub fn discretisation_error(&self) -> f64 {
        self.first.correction.energy / 3f64.sqrt()
    }
}
