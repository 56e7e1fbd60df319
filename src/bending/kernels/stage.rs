//! The stages that a pass is made of, what they work on, and what they measure.

use super::vectors::{B, F, P, U, X, other};
use crate::bending::smoother::Step;
use crate::comm::Communicator;

/// The fields that are numbers name vectors. A result goes to the one that is not `x`.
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
    Products {
        x: usize,
    },
    /// The first step of relaxation from 0, to the first of the two vectors.
    Start {
        omega: f64,
    },
    /// Unless it `follows_start`, the other vector holds the iterate before `x`.
    Relax {
        x: usize,
        step: Step,
        follows_start: bool,
    },
    Defect {
        x: usize,
    },
    /// `b_c ← Pᵀ from`.
    Restrict {
        from: usize,
    },
    /// `to ← P x_c`, or that is added to it.
    Prolong {
        from: usize,
        to: usize,
        adds: bool,
    },
}

/// What the stages of a pass have measured.
#[derive(Clone, Copy, Default)]
pub struct Measured {
    /// Of a residual: its squares, and those of `D u`. Or else the products `x·b`, `p·b`, `x·A x` and `p·A x`.
    pub sums: [f64; 4],
    pub residual_max: f64,
    pub solution_max: f64,
    /// Of `x`, or of what was added to `u`.
    pub correction_max: f64,
}

impl Measured {
    pub(super) fn merge(&mut self, other: &Self) {
        self.sums.iter_mut().zip(other.sums).for_each(|(sum, other)| *sum += other);
        self.residual_max = self.residual_max.max(other.residual_max);
        self.solution_max = self.solution_max.max(other.solution_max);
        self.correction_max = self.correction_max.max(other.correction_max);
    }

    pub(super) fn over_ranks(self, communicator: &mut Communicator) -> Self {
        let mut total = Self::default();
        let own = [self.sums, [self.residual_max, self.solution_max, self.correction_max, 0.0]];
        for &[sums, [residual_max, solution_max, correction_max, _]] in communicator.gather(&[own]) {
            total.merge(&Self { sums, residual_max, solution_max, correction_max });
        }
        total
    }
}

impl Stage {
    /// Whether it runs in f64, with the exact weights.
    pub(super) fn is_exact(&self) -> bool {
        matches!(self, Self::Advance { .. } | Self::Residual { .. } | Self::Subtract)
    }

    pub(super) fn measures(&self) -> bool {
        matches!(self, Self::Advance { .. } | Self::Residual { .. } | Self::Products { .. })
    }

    /// The vectors that it writes, and those that it reads in other rows, as a bit for each.
    pub(super) fn footprint(&self) -> [u8; 2] {
        let (writes, reaches): (&[usize], &[usize]) = match *self {
            Self::Advance { .. } => (&[P, U], &[]),
            Self::Residual { .. } => (&[B], &[U]),
            Self::Subtract => (&[F], &[U]),
            Self::Products { x } => (&[], &[x, P]),
            Self::Start { .. } => (&[X], &[]),
            Self::Relax { x, .. } | Self::Defect { x } => (&[other(x)], &[x]),
            Self::Restrict { from } => (&[], &[from]),
            Self::Prolong { to, .. } => (&[to], &[]),
        };
        [writes, reaches].map(|vectors| vectors.iter().fold(0, |bits, vector| bits | 1 << vector))
    }
}
