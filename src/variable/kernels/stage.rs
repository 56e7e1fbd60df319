//! The stages that a pass is made of, what they work on, and what they measure.

use crate::comm::Communicator;
use crate::simd::Sum;
use crate::variable::field::Field;

/// The solution and the source are f64. The others have the precision of the cycle.
#[derive(Default)]
pub struct Vectors {
    pub u: Field,
    pub f: Field,
    pub b: Field,
    /// The two that take turns to hold `x`.
    pub x: [Field; 2],
    /// The search direction of conjugate gradients.
    pub p: Field,
}

/// Each `x` says which of the two vectors holds it. A result goes to the other.
#[derive(Clone, Copy)]
pub enum Stage {
    /// `p ← x + beta p`, and `u ← u + step p`.
    Advance {
        x: usize,
        beta: f64,
        step: f64,
    },
    /// `b ← factor (f - A u)`, with the exact weights.
    Residual {
        factor: f64,
    },
    /// `f ← f - A u`.
    Subtract,
    /// A step of Jacobi's iteration from 0, to the first of the two vectors.
    Start {
        omega: f64,
    },
    Relax {
        x: usize,
        omega: f64,
    },
    Defect {
        x: usize,
    },
    /// `x ← x + P x_c`, in place.
    Prolong {
        x: usize,
    },
    Products {
        x: usize,
    },
}

/// What the stages of a pass have measured.
#[derive(Clone, Copy, Default)]
pub struct Measured {
    /// Of a residual: its squares, itself, the magnitudes of what enters from outside, and the squares of `D u`.
    /// Or else the products `x·b`, `p·b`, `x·A x` and `p·A x`.
    pub sums: [Sum; 4],
    pub residual_max: f64,
    pub solution_max: f64,
    /// Of `x`, or of what was added to `u`.
    pub correction_max: f64,
}

impl Measured {
    pub(super) fn merge(&mut self, other: &Self) {
        self.sums.iter_mut().zip(&other.sums).for_each(|(sum, other)| sum.merge(other));
        self.residual_max = self.residual_max.max(other.residual_max);
        self.solution_max = self.solution_max.max(other.solution_max);
        self.correction_max = self.correction_max.max(other.correction_max);
    }

    pub(super) fn over_ranks(mut self, communicator: &mut Communicator) -> Self {
        let [a, b, c, d] = self.sums.map(|sum| sum.value());
        let mut all = [a, b, c, d, self.residual_max, self.solution_max, self.correction_max];
        communicator.reduce(&mut all, |index, own, other| if index < 4 { own + other } else { own.max(other) });
        self.sums = Default::default();
        self.sums.iter_mut().zip(all).for_each(|(sum, value)| sum.add(value));
        [self.residual_max, self.solution_max, self.correction_max] = [all[4], all[5], all[6]];
        self
    }
}

impl Stage {
    /// Whether it runs in f64, with the exact weights.
    pub(super) fn is_exact(&self) -> bool {
        matches!(self, Self::Advance { .. } | Self::Residual { .. } | Self::Subtract)
    }

    /// A bit for each array that it touches.
    pub(super) fn operands(&self) -> u16 {
        let places: &[usize] = match *self {
            Self::Advance { x, .. } => &[X + x, P, U],
            Self::Residual { .. } => &[U, F, B, EXACT_WEIGHTS],
            Self::Subtract => &[U, F, EXACT_WEIGHTS],
            Self::Start { .. } => &[B, X, CYCLE_WEIGHTS],
            Self::Relax { .. } | Self::Defect { .. } => &[B, X, X + 1, CYCLE_WEIGHTS],
            Self::Prolong { x } => &[X + x],
            Self::Products { x } => &[B, X + x, P, CYCLE_WEIGHTS],
        };
        places.iter().fold(0, |bits, place| bits | 1 << place)
    }

    pub(super) fn reads_around(&self) -> bool {
        !matches!(self, Self::Advance { .. } | Self::Start { .. } | Self::Prolong { .. })
    }
}

/// The arrays of a pass: the [`Vectors`] in their order, and then the weights.
pub(super) const U: usize = 0;
pub(super) const F: usize = 1;
pub(super) const B: usize = 2;
pub(super) const X: usize = 3;
pub(super) const P: usize = 5;
pub(super) const EXACT_WEIGHTS: usize = 6;
pub(super) const CYCLE_WEIGHTS: usize = 7;
