//! The stages that a pass is made of, and what they work on.

use super::vectors::{B, F, P, U, X, other};
use crate::plate::smoother::Step;

/// The fields that are numbers name vectors. A result goes to the one that is not `x`.
#[derive(Clone, Copy)]
pub enum Stage {
    /// `p ← x + beta p`, and `u ← u + step p`.
    Advance {
        x: usize,
        beta: f64,
        step: f64,
    },
    /// `b ← factor (f - A u)`, with the exact weights. It sums the squares of that, and those of `D u`.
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
