//! The one judge of success. Its rules are the methods that [`Stopping::status`] calls, in that order.
//!
//! Only a true residual can meet a tolerance, and none proves anything by itself: it sees only the largest rows, and no mode
//! that has little energy. So the corrections must vouch for the error too. Between two true residuals, cycles may go on
//! from the defect `b - A x` for as long as its precision has digits for them.

use std::ops::ControlFlow;

use super::corrections::{Corrections, STAGNANT, USUAL_RATE};
use super::{Attainable, Balance, Correction, Goal, Pace, Residual};
use crate::report::{Progress, Report, Status};

pub type Watcher<'a> = dyn FnMut(&Progress) -> ControlFlow<()> + Send + 'a;

/// A residual or a correction within this many roundings of the solution cannot be told from them.
const ROUNDINGS: f64 = 4.0;

/// Rounding adds to a norm in quadrature, so this share of it leaves four digits.
pub const UNSEEN_ROUNDING: f64 = 0.005;

/// A correction this many times the first means divergence. A cycle that converges never comes near it.
const BLOW_UP: f64 = 1e3;

/// A guess is stale if its residual is more than the right-hand side times this, to the order of the equation.
const STALE: f64 = 30.0;

/// A guess is also stale if balancing leaves less than this share of it. What is left may then be only its rounding.
const CANCELLED: f64 = 1e-8;

/// The first correction of full multigrid is the difference between two levels, or about three discretisation errors.
/// An error below this share of it is then below one.
const SHARE_OF_FIRST_CORRECTION: f64 = 0.2;

/// Where the first correction is the share `s` of a wave, the compact scheme errs by about this times `s` of what second order does.
const COMPACT_SHARE: f64 = 0.02;

/// One cycle on an interpolant leaves a smooth error that no residual shows. It is measured to be this share of the
/// correction.
const HIDDEN_SHARE: f64 = 0.002;

/// Why an iteration was left before it had a status.
#[derive(Clone, Copy, PartialEq)]
pub enum Pause {
    /// Zero is a far better guess.
    StaleGuess,
    /// The cycles have fallen behind their pace.
    Stalled,
    /// The solution was changed after it had stopped, and no longer meets the goal.
    Unsettled,
}

pub struct Stopping<'a> {
    pub report: Report,
    pub attainable: Attainable,
    goal: Goal,
    watcher: &'a mut Watcher<'a>,
    is_cancelled: bool,
    pause: Option<Pause>,
    /// The norms of the first residual, and of the right-hand side if there is a guess.
    first: Option<f64>,
    source: Option<f64>,
    /// The latest true residual, and the norm of the one before.
    residual: Residual,
    before: f64,
    /// The least true residual so far, and its cycle.
    least: (f64, usize),
    /// The latest residual or defect, and what the cycle before it did to that.
    latest: f64,
    rate: f64,
    corrections: Corrections,
}

impl<'a> Stopping<'a> {
    pub fn new(goal: Goal, attainable: Attainable, watcher: &'a mut Watcher<'a>) -> Self {
        Self {
            report: Report::new(),
            attainable,
            goal,
            watcher,
            is_cancelled: false,
            pause: None,
            first: None,
            source: None,
            residual: Residual { norm: f64::INFINITY, ..Residual::default() },
            before: f64::INFINITY,
            least: (f64::INFINITY, 0),
            latest: f64::INFINITY,
            rate: USUAL_RATE,
            corrections: Corrections::after(0),
        }
    }

    /// The judge of the same solve, once its guess has been dropped. The report stays relative to that guess.
    pub fn restarted(self, attainable: Attainable) -> Self {
        let corrections = Corrections::after(self.report.cycles);
        Self { report: self.report, corrections, ..Self::new(self.goal, attainable, self.watcher) }
    }

    /// Sets the residual that the others are compared with. Otherwise it is the first.
    pub fn start_from(&mut self, Residual { norm, source, scale, .. }: Residual) {
        (self.first, self.source) = (Some(norm), source);
        if self.report.initial_residual == 0.0 {
            self.report.initial_residual = norm / scale;
        }
    }

    pub fn count_cycle(&mut self) {
        self.report.cycles += 1;
    }

    /// Records a true residual and judges it. After a `false`, the report has a status, or there is a pause.
    pub fn wants_a_cycle(&mut self, residual: Residual) -> bool {
        if self.pause.take().is_some() {
            return true;
        }
        if self.first.is_none_or(|first| first == 0.0) {
            self.start_from(residual);
        }
        self.before = std::mem::replace(&mut self.residual, residual).norm;
        if self.has_a_stale_guess() {
            self.pause = Some(Pause::StaleGuess);
            return false;
        }
        let pace = self.attainable.least_pace;
        if let Some(correction) = residual.correction {
            let ratio = residual.norm / self.before;
            self.corrections.push(correction, ratio, self.report.cycles, pace.unwrap_or(Pace::OF_ROUNDING));
        }
        self.show(residual.norm);
        if let Some(status) = self.status() {
            self.report.status = status;
            return false;
        }
        if residual.norm < self.least.0 {
            self.least = (residual.norm, self.report.cycles);
        }
        if pace.is_some_and(|pace| self.corrections.have_fallen_behind(pace)) && !self.is_right_but_for_rounding() {
            self.corrections.start_afresh();
            self.pause = Some(Pause::Stalled);
        }
        self.pause.is_none()
    }

    /// An iteration that has one can be resumed.
    pub fn pause(&self) -> Option<Pause> {
        self.pause
    }

    /// Takes the residual of a solution that has been changed since it stopped, and judges a success again.
    pub fn revise(&mut self, residual: Residual) {
        let has_cancelled = self.source.is_some() && residual.solution_max < CANCELLED * self.residual.solution_max;
        self.residual = residual;
        self.latest = residual.norm;
        self.report.record(self.relative(residual.norm));
        if !residual.norm.is_finite() {
            self.report.status = Status::Diverged;
        } else if !self.report.status.is_success() || self.goal.full_multigrid.is_some() {
        } else if has_cancelled {
            self.pause = Some(Pause::StaleGuess);
        } else if self.is_within_tolerance() {
            self.report.status = Status::Converged;
        } else if self.is_right_but_for_rounding() {
            self.report.status = Status::PrecisionFloor;
        } else if self.report.cycles >= self.goal.max_cycles {
            self.report.status = Status::MaxCycles;
        } else {
            self.corrections.start_afresh();
            self.pause = Some(if self.dwarfs_the_source() { Pause::StaleGuess } else { Pause::Unsettled });
        }
    }

    fn status(&self) -> Option<Status> {
        let is_full = self.goal.full_multigrid.is_some();
        if !self.residual.norm.is_finite() || !self.corrections.last().max_norm.is_finite() {
            Some(Status::Diverged)
        } else if is_full && self.is_within_discretisation_error() {
            Some(if self.attainable.resolves_discretisation { Status::Converged } else { Status::PrecisionFloor })
        } else if !is_full && self.is_within_tolerance() {
            Some(Status::Converged)
        } else if self.is_right_but_for_rounding() && self.has_settled() {
            Some(Status::PrecisionFloor)
        } else if self.is_cancelled {
            Some(Status::Cancelled)
        } else if self.attainable.may_diverge && self.has_blown_up() {
            Some(Status::Diverged)
        } else {
            (self.report.cycles >= self.goal.max_cycles).then_some(Status::MaxCycles)
        }
    }

    /// With an `rtol` of 0 the caller wants cycles from that very guess. If the answer is 0, they end in the guess's rounding.
    fn has_a_stale_guess(&self) -> bool {
        let has_vanished = self.source == Some(0.0) && self.residual.norm <= f64::EPSILON * self.first();
        self.dwarfs_the_source() && (has_vanished || (self.goal.rtol > 0.0 && self.report.cycles == 0))
    }

    fn dwarfs_the_source(&self) -> bool {
        let most = |source: f64| STALE.powi(self.attainable.order as i32) * source;
        self.report.initial_residual.is_finite() && self.source.is_some_and(|source| self.residual.norm > most(source))
    }

    fn first(&self) -> f64 {
        self.first.unwrap_or(0.0)
    }

    /// The norm of the right-hand side.
    fn source(&self) -> f64 {
        self.source.unwrap_or(self.first())
    }

    /// The residuals that `tol`, `rtol` and `atol` allow.
    fn tolerances(&self) -> [f64; 3] {
        let Goal { tol, rtol, atol, .. } = self.goal;
        [tol * self.source(), rtol * self.first().min(self.source()), (atol * self.residual.scale).max(0.0)]
    }

    fn tolerance(&self) -> f64 {
        self.tolerances().into_iter().fold(0.0, f64::max)
    }

    /// What a cycle may leave of the latest residual, and be the last.
    pub fn wanted_share(&self) -> f64 {
        self.tolerance() / self.residual.norm
    }

    /// A guess gets a cycle unless rounding explains its residual, so that a slow drift never freezes.
    fn is_within_tolerance(&self) -> bool {
        let ([of_source, of_first, absolute], norm) = (self.tolerances(), self.residual.norm);
        let has_moved = self.corrections.has_one() || norm <= self.residual_floor();
        let Correction { max_norm, energy } = self.error();
        norm <= absolute
            || (norm <= of_first && self.is_vouched_for(self.goal.rtol))
            || (norm <= of_source && has_moved && self.is_vouched_for(self.goal.tol))
            || max_norm < self.goal.enough_error
            || self.in_callers_units(energy) < self.goal.enough_energy
    }

    /// Whether the error goes with a tolerance, and so does the flux that is lost. The right-hand side may be mostly the data
    /// on a wall that conducts well, and dwarf the flux that gets through.
    fn is_vouched_for(&self, tolerance: f64) -> bool {
        let share = self.goal.most_error(tolerance);
        let is_balanced = |Balance { imbalance, throughput }| imbalance <= share * throughput;
        let has_balanced_fluxes =
            self.residual.balance.is_none_or(is_balanced) || self.residual.norm <= self.residual_floor();
        share >= 1.0 || (self.has_an_error_within(share) && has_balanced_fluxes)
    }

    fn has_an_error_within(&self, share: f64) -> bool {
        let Residual { solution_max, solution_rounding, .. } = self.residual;
        self.error().max_norm <= (share * solution_max).max(ROUNDINGS * solution_rounding).max(self.correction_noise())
    }

    /// What a cycle makes of a residual is the error itself, however the rows are scaled. Before the first there is only the
    /// residual.
    pub fn error(&self) -> Correction {
        if self.corrections.has_one() {
            let error = self.corrections.most_error(self.attainable.trust, self.correction_noise());
            return Correction { max_norm: error.max_norm.max(self.residual.doubt), ..error };
        }
        Correction { max_norm: self.residual.norm * self.attainable.compliance, energy: f64::INFINITY }
    }

    /// For fourth order one cycle shows nothing, since the residual falls faster than the error.
    fn is_within_discretisation_error(&self) -> bool {
        let Attainable { order, least_discretisation, trust, .. } = self.attainable;
        let (least_cycles, share) = least_discretisation.map_or((order / 2, f64::INFINITY), |share| (2, share));
        let has_had_its_cycles = self.report.cycles >= self.goal.full_multigrid.unwrap_or(0).max(least_cycles);
        let most = SHARE_OF_FIRST_CORRECTION * self.share_of_second_order() * self.corrections.first().max_norm;
        let unseen = trust.understatement.max(trust.damping.recip() - 1.0) * self.corrections.last().max_norm;
        let error = self.corrections.extrapolated_error().max(unseen);
        self.residual.norm == 0.0 || (has_had_its_cycles && error <= most.min(share * self.residual.solution_max))
    }

    /// The discretisation error over that of a second-order scheme.
    fn share_of_second_order(&self) -> f64 {
        let share = self.corrections.first().max_norm / self.residual.solution_max;
        if self.goal.is_compact { (COMPACT_SHARE * share).min(1.0) } else { 1.0 }
    }

    /// Rounding explains the residual, and the error is as small as promised, or else rounding the source explains it.
    fn is_right_but_for_rounding(&self) -> bool {
        let Attainable { sensitivity, explained_error, .. } = self.attainable;
        let is_explained = self.corrections.last().max_norm <= explained_error.max(sensitivity * self.source());
        let is_right =
            self.has_an_error_within(self.goal.most_error(self.goal.rtol.max(self.goal.tol))) || is_explained;
        self.has_no_source() || (self.corrections.has_one() && self.residual.norm <= self.residual_floor() && is_right)
    }

    /// Whether the residual is only the rounding of a mean that was taken off.
    fn has_no_source(&self) -> bool {
        self.residual.norm <= self.attainable.source_noise * self.residual.scale
    }

    /// Whether more cycles would be of no use. For fourth order the residual reaches its floor long before the error does, so
    /// there the tolerances apply to the error.
    fn has_settled(&self) -> bool {
        let (Residual { solution_max, solution_rounding, .. }, damping) =
            (self.residual, self.attainable.trust.damping);
        let last = self.corrections.last().max_norm / damping;
        let is_stuck = self.corrections.idle() > usize::from(last > self.correction_noise());
        let most =
            (self.goal.rtol * self.corrections.first().max_norm.min(solution_max)).max(self.goal.tol * solution_max);
        let is_accurate = self.corrections.extrapolated_error().max(0.1 * last).min(last) <= most;
        // A weak smoother needs many cycles to show any progress.
        let has_stagnated = self.report.cycles as f64 * damping >= 1.0 && self.residual.norm > STAGNANT * self.before;
        self.has_no_source() || last <= ROUNDINGS * solution_rounding || (has_stagnated && (is_stuck || is_accurate))
    }

    fn has_blown_up(&self) -> bool {
        self.corrections.last().max_norm > BLOW_UP * self.corrections.opening().max(self.correction_noise())
    }

    /// The residual that rounding the solution and the source can explain.
    fn residual_floor(&self) -> f64 {
        ROUNDINGS * self.residual.noise + self.attainable.source_noise * self.residual.scale
    }

    /// The same for a correction.
    fn correction_noise(&self) -> f64 {
        self.attainable.roundings * self.residual.solution_rounding
    }

    /// Adds a residual or a defect to the history, and shows it to the watcher.
    fn show(&mut self, norm: f64) {
        if self.latest.is_finite() {
            self.rate = norm / self.latest;
        }
        self.latest = norm;
        self.report.record(self.relative(norm));
        let Report { cycles: cycle, relative_residual, initial_residual, .. } = self.report;
        let progress = Progress { cycle, relative_residual, initial_residual };
        self.is_cancelled = self.is_cancelled || (norm.is_finite() && (self.watcher)(&progress).is_break());
    }

    fn in_callers_units(&self, energy: f64) -> f64 {
        energy / self.residual.scale * self.attainable.energy_unit
    }

    /// A norm over that of the first residual, even if its guess was dropped.
    pub fn relative(&self, norm: f64) -> f64 {
        let of_first = self.first() / self.residual.scale / self.report.initial_residual;
        if norm == 0.0 { 0.0 } else { of_first.min(1.0) * (norm / self.first()) }
    }

    /// What the residual will be after the cycle that was just done, and so many more.
    fn forecast(&self, more: i32) -> f64 {
        self.latest * self.rate.powi(1 + more)
    }

    /// Whether the cycle that was just done is likely to be the last.
    pub fn expects_to_stop(&self) -> bool {
        let cycles = self.report.cycles;
        let is_enough = match self.goal.full_multigrid {
            Some(on_each_level) => cycles == on_each_level,
            None => cycles > usize::from(self.source.is_none()) && self.forecast(0) <= self.tolerance(),
        };
        (is_enough && self.pause.is_none()) || self.is_cancelled || cycles >= self.goal.max_cycles
    }

    /// Whether another cycle is needed, and would lose little to this much rounding in its defect.
    pub fn has_digits_for_another_cycle(&self, rounding: Option<f64>) -> bool {
        let noise = rounding.map_or(f64::INFINITY, |rounding| rounding * self.residual.norm + self.residual_floor());
        let is_needed = !self.expects_to_stop() && self.forecast(0) > self.tolerance();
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

    /// Whether a change of so much in the residual could show in its norm, or rounding the solution once more.
    pub fn residual_shows(&self, change: f64) -> bool {
        change.max(0.5 * self.residual.noise) > UNSEEN_ROUNDING * self.residual.norm
    }

    pub fn rebound(&self) -> f64 {
        self.corrections.rebound()
    }

    pub fn has_the_least_residual(&self) -> bool {
        self.residual.norm <= self.least.0
    }

    /// After a failure: the cycle and the relative residual of an earlier iterate, if that one is better. The residual can rise
    /// while the error falls, so shrinking corrections speak for the last. So does an `rtol` of 0, if there is only one.
    pub fn better_iterate(&self) -> Option<(usize, f64)> {
        let (first, last) = (self.corrections.first(), self.corrections.last());
        let has_shrunk = last.energy < 0.5 * first.energy || last.max_norm < 0.5 * first.max_norm;
        let is_first_step = self.goal.rtol == 0.0 && !self.corrections.has_two();
        let has_improved = (has_shrunk || is_first_step) && self.report.status != Status::Diverged;
        let is_astray = !self.report.status.is_success() && !has_improved && !self.has_the_least_residual();
        (is_astray && self.least.0.is_finite()).then(|| (self.least.1, self.relative(self.least.0)))
    }

    /// The report, with its estimates of the error in the caller's units. Those of two nested levels are in the ratio 2 : 1,
    /// and their difference is orthogonal to the smaller.
    pub fn finish(self, has_coarse_grid: bool) -> Report {
        let Attainable { unknowns, condition, .. } = self.attainable;
        let mut report = self.report.clone();
        if self.corrections.has_one() {
            let is_full = self.goal.full_multigrid.is_some();
            let smooth_energy = self.corrections.last().max_norm * (unknowns as f64 / condition).sqrt();
            let hidden = if is_full && report.cycles == 1 { HIDDEN_SHARE * smooth_energy } else { 0.0 };
            report.algebraic_error = Some(self.in_callers_units(self.corrections.likely_energy().max(hidden)));
            report.most_energy = self.in_callers_units(self.error().energy);
            report.discretisation_error = (is_full && has_coarse_grid).then(|| {
                self.share_of_second_order() * self.in_callers_units(self.corrections.first().energy) / 3f64.sqrt()
            });
        }
        report
    }
}
