//! What the corrections so far say about the error.

use super::{Correction, Pace, Trust};

/// A measure that keeps more than this share of itself in a step has stopped falling.
pub const STAGNANT: f64 = 0.7;

/// What a good cycle leaves of the residual: the forecast until one has been seen.
pub const USUAL_RATE: f64 = 0.01;

/// Corrections that do not shrink at all are taken to leave this share of the error.
const SLOWEST: f64 = 0.999;

/// A correction, and the cycles that made it.
#[derive(Clone, Copy, Default)]
struct Step {
    correction: Correction,
    cycles: usize,
}

#[derive(Clone, Copy)]
pub struct Corrections {
    first: Step,
    previous: Step,
    last: Step,
    /// What the last did to the residual.
    residual_ratio: f64,
    /// The cycle that the last one followed.
    cycle: usize,
    /// The max norm of the largest that a cycle has opened with, at any strength.
    opening: f64,
    /// The least max norm that was progress, and the corrections since then.
    record: f64,
    idle: usize,
    /// The least max norm so far, and the most that a later one was of that.
    least: f64,
    rebound: f64,
    /// The energy of the last that kept the pace, and its cycle.
    milestone: (f64, usize),
}

impl Corrections {
    /// Those that follow a cycle.
    pub fn after(cycle: usize) -> Self {
        Self {
            first: Step::default(),
            previous: Step::default(),
            last: Step::default(),
            residual_ratio: 1.0,
            cycle,
            opening: 0.0,
            record: f64::INFINITY,
            idle: 0,
            least: f64::INFINITY,
            rebound: 0.0,
            milestone: (f64::INFINITY, cycle),
        }
    }

    pub fn push(&mut self, correction: Correction, residual_ratio: f64, cycle: usize, pace: Pace) {
        self.previous = self.last;
        self.last = Step { correction, cycles: cycle - self.cycle };
        self.residual_ratio = residual_ratio;
        self.cycle = cycle;
        if !self.has_two() {
            self.first = self.last;
        }
        if self.milestone.0 == f64::INFINITY {
            self.opening = self.opening.max(correction.max_norm);
        }
        if correction.energy < pace.share * self.milestone.0 {
            self.milestone = (correction.energy, cycle);
        }
        self.rebound = self.rebound.max(correction.max_norm / self.least);
        self.least = self.least.min(correction.max_norm);
        self.idle += 1;
        if correction.max_norm <= STAGNANT * self.record {
            (self.record, self.idle) = (correction.max_norm, 0);
        }
    }

    /// Lets a stronger cycle set its own pace.
    pub fn start_afresh(&mut self) {
        self.milestone = (f64::INFINITY, self.cycle);
        self.record = f64::INFINITY;
    }

    pub fn has_one(&self) -> bool {
        self.last.cycles > 0
    }

    pub fn has_two(&self) -> bool {
        self.previous.cycles > 0
    }

    pub fn first(&self) -> Correction {
        self.first.correction
    }

    pub fn last(&self) -> Correction {
        self.last.correction
    }

    pub fn opening(&self) -> f64 {
        self.opening
    }

    /// How many have not shrunk since the last that did.
    pub fn idle(&self) -> usize {
        self.idle
    }

    /// It is above 1 if a cycle has found an error that an earlier one had missed.
    pub fn rebound(&self) -> f64 {
        self.rebound
    }

    pub fn have_fallen_behind(&self, pace: Pace) -> bool {
        self.cycle >= self.milestone.1 + pace.cycles
    }

    /// What the last correction left of the error: by the sizes of the last two, or else by the residual.
    fn contraction(&self, size: impl Fn(Correction) -> f64) -> f64 {
        let Self { previous, last, .. } = *self;
        match previous.cycles {
            0 => self.residual_ratio,
            cycles => (size(last.correction) / size(previous.correction)).powf(last.cycles as f64 / cycles as f64),
        }
    }

    /// The max norm of the error, if corrections go on shrinking as they last did.
    pub fn extrapolated_error(&self) -> f64 {
        self.last().max_norm * rest_of_series(self.contraction(|correction| correction.max_norm))
    }

    /// The error in the max norm and in the energy norm, as far as the cycle can be trusted. Corrections that are only
    /// `noise` have no rate.
    pub fn most_error(&self, Trust { best_rate, damping, understatement }: Trust, noise: f64) -> Correction {
        let Correction { max_norm, energy } = self.last();
        let factor = |size: fn(Correction) -> f64| {
            let rate = if max_norm <= damping * noise { 0.5 } else { self.contraction(size) };
            let rest = rest_of_series(rate.max(best_rate.powi(self.last.cycles as i32)));
            rest.max(understatement).max(damping.recip() - 1.0)
        };
        // The square of `energy` is the error times its correction, so it understates only by the root.
        Correction {
            max_norm: max_norm * factor(|correction| correction.max_norm),
            energy: energy * factor(|correction| correction.energy).sqrt(),
        }
    }

    /// The likely error in the energy norm. A contraction that is better than usual comes from removing a few easy modes,
    /// as conjugate gradients do at first. It seldom recurs, so it is averaged with the usual one.
    pub fn likely_energy(&self) -> f64 {
        let contraction = self.contraction(|correction| correction.energy);
        self.last().energy * contraction.max((contraction * USUAL_RATE).sqrt()).min(1.0)
    }
}

/// `rate + rate² + …`
fn rest_of_series(rate: f64) -> f64 {
    let rate = rate.min(SLOWEST);
    rate / (1.0 - rate)
}
