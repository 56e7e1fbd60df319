//! The stages that a pass is made of, and what they work on.

use crate::medium::vectors::{B, F, P, U, X, other};

/// More than any pass has.
pub const MOST_STAGES: usize = 80;

/// The fields that are numbers name [`vectors`](crate::medium::vectors). A result goes to the one that is not `x`.
#[derive(Clone, Copy)]
pub enum Stage {
    /// `p ← x + beta p`, and `u ← u + step p`.
    Advance {
        x: usize,
        beta: f64,
        step: f64,
    },
    /// `u ← u + step x`.
    Correct {
        x: usize,
        step: f64,
    },
    /// `b ← factor (f - A u)`, with the exact weights. It sums the squares of that, itself, the magnitudes of what enters
    /// from outside, and the squares of `D u`.
    Residual {
        factor: f64,
    },
    /// The same if `u` is known to be 0.
    Source {
        factor: f64,
    },
    /// `f ← f - A u`.
    Subtract,
    Products {
        x: usize,
    },
    /// Sets the first of the two vectors to 0.
    Clear,
    /// A step of Jacobi's iteration from 0, to that vector. Only the 3-, 5- and 7-point stencils have it.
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
    /// Turns the defect of `x` into `x + ω T⁻¹ defect`.
    Lines {
        x: usize,
        omega: f64,
    },
    /// The first factor of `Pᵀ`, which writes the kept planes. It may work in place.
    RestrictPlanes {
        from: usize,
        to: usize,
    },
    /// The other two, to the `b` of the coarse grid.
    RestrictRows {
        from: usize,
    },
    /// The first factor of `P`, from the `x` of the coarse grid to the kept rows of the kept planes.
    ProlongColumns {
        from: usize,
        to: usize,
    },
    /// One of the other two, which fills in the dropped rows or planes.
    Prolong {
        axis: usize,
        vector: usize,
    },
    /// Adds the other vector to `x`.
    Add {
        x: usize,
    },
    /// Adds to `x` the correction of each point's aggregate.
    AddAggregates {
        x: usize,
    },
}

/// The vectors that a stage touches, as a bit for each.
#[derive(Clone, Copy)]
pub(super) struct Footprint {
    pub reads: u8,
    pub writes: u8,
    /// Those that it reads in the next plane, and in the next row.
    pub reaches: [u8; 2],
}

impl Stage {
    /// Whether it runs in f64, with the exact weights.
    pub(super) fn is_exact(&self) -> bool {
        matches!(self, Self::Residual { .. } | Self::Subtract) || self.is_pointwise()
    }

    /// Whether it runs in f64, and reads no weights.
    pub(super) fn is_pointwise(&self) -> bool {
        matches!(self, Self::Advance { .. } | Self::Correct { .. } | Self::Source { .. })
    }

    /// Whether it only moves values between vectors, with no use for the operator.
    pub(super) fn is_transfer(&self) -> bool {
        use Stage::*;
        let restricts = matches!(self, RestrictPlanes { .. } | RestrictRows { .. });
        restricts || matches!(self, Clear | ProlongColumns { .. } | Prolong { .. } | Add { .. } | AddAggregates { .. })
    }

    pub(super) fn measures(&self) -> bool {
        matches!(self, Self::Advance { .. } | Self::Residual { .. } | Self::Source { .. } | Self::Products { .. })
    }

    pub(super) fn footprint(&self) -> Footprint {
        let bits = |vectors: &[usize]| vectors.iter().fold(0, |bits, vector| bits | 1 << vector);
        let of = |reads: &[usize], writes: &[usize], reaches: [&[usize]; 2]| Footprint {
            reads: bits(reads) | bits(reaches[0]) | bits(reaches[1]),
            writes: bits(writes),
            reaches: reaches.map(bits),
        };
        let nothing = [&[][..]; 2];
        match *self {
            Self::Advance { x, .. } => of(&[x, P, U], &[P, U], nothing),
            Self::Correct { x, .. } => of(&[x, U], &[U], nothing),
            Self::Residual { .. } => of(&[F], &[B], [&[U]; 2]),
            Self::Source { .. } => of(&[F], &[B], nothing),
            Self::Subtract => of(&[F], &[F], [&[U]; 2]),
            Self::Products { x } => of(&[B], &[], [&[x, P]; 2]),
            Self::Clear => of(&[], &[X], nothing),
            Self::Start { .. } => of(&[B], &[X], nothing),
            Self::Relax { x, .. } | Self::Defect { x } => of(&[B], &[other(x)], [&[x]; 2]),
            Self::Lines { x, .. } => of(&[x], &[other(x)], nothing),
            Self::RestrictPlanes { from, to } => of(&[], &[to], [&[from], &[]]),
            Self::RestrictRows { from } => of(&[], &[], [&[], &[from]]),
            Self::ProlongColumns { to, .. } => of(&[], &[to], nothing),
            Self::Prolong { axis: 0, vector } => of(&[], &[vector], [&[vector], &[]]),
            Self::Prolong { vector, .. } => of(&[], &[vector], [&[], &[vector]]),
            Self::Add { x } => of(&[other(x)], &[x], nothing),
            Self::AddAggregates { x } => of(&[x], &[x], nothing),
        }
    }
}
