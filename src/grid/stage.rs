//! The stages that a pass is made of, and what they work on.

use super::vectors::Slot;
use super::vectors::Slot::{B, F, P, U};

/// `S` stands for the steps of an operator's own smoother and transfers.
#[derive(Clone, Copy)]
pub enum Stage<S> {
    Pointwise(Pointwise),
    /// `b ← factor (f - A u)`, with the exact weights. It sums the squares of that, and those of `factor D u`. With fluxes, it
    /// also sums itself, and the magnitudes of what enters from outside.
    Residual {
        factor: f64,
    },
    /// `f ← f - A u`.
    Subtract,
    /// It sums `x·b`, `p·b`, `x·A x` and `p·A x`.
    Products {
        x: Slot,
    },
    /// The other vector takes `b - A x`.
    Defect {
        x: Slot,
    },
    Own(S),
}

/// The stages that need no weights.
#[derive(Clone, Copy)]
pub enum Pointwise {
    /// `p ← x + beta p`, and `u ← u + step p`.
    Advance {
        x: Slot,
        beta: f64,
        step: f64,
    },
    /// `u ← u + step x`.
    Correct {
        x: Slot,
        step: f64,
    },
    /// The residual, if `u` is known to be 0.
    Source {
        factor: f64,
    },
    Clear {
        x: Slot,
    },
    /// Adds the other vector to `x`.
    Add {
        x: Slot,
    },
}

impl<S> From<Pointwise> for Stage<S> {
    fn from(stage: Pointwise) -> Self {
        Self::Pointwise(stage)
    }
}

impl<S> Stage<S> {
    pub fn footprint(self, of_own: impl FnOnce(S) -> Footprint) -> Footprint {
        let writing = Footprint::writing;
        match self {
            Self::Pointwise(Pointwise::Advance { x, .. }) => writing(&[P, U]).reading(&[x]).measuring(),
            Self::Pointwise(Pointwise::Correct { x, .. }) => writing(&[U]).reading(&[x]),
            Self::Pointwise(Pointwise::Source { .. }) => writing(&[B]).reading(&[F]).measuring(),
            Self::Pointwise(Pointwise::Clear { x }) => writing(&[x]),
            Self::Pointwise(Pointwise::Add { x }) => writing(&[x]).reading(&[x.other()]),
            Self::Residual { .. } => writing(&[B]).reading(&[F]).around(U).measuring(),
            Self::Subtract => writing(&[F]).around(U),
            Self::Products { x } => writing(&[]).reading(&[B]).around(x).around(P).measuring(),
            Self::Defect { x } => Footprint::of_relaxation(x),
            Self::Own(step) => of_own(step),
        }
    }
}

/// The vectors that a stage touches, as a bit for each. A pass is scheduled by it, and lets the stage touch no others.
#[derive(Clone, Copy, Default)]
pub struct Footprint {
    /// In the line that it visits: all that it uses, and those that it writes.
    pub uses: u8,
    pub writes: u8,
    /// Those that it reads in other planes, and in other rows.
    pub reaches: [u8; 2],
    /// Those of the next level that it reads in other ranks' planes.
    pub coarse_ghosts: u8,
    /// Whether it needs all the rows of a plane at once, and no other columns than its own.
    pub takes_planes: bool,
    pub measures: bool,
}

impl Footprint {
    pub fn writing(slots: &[Slot]) -> Self {
        let reading = Self::default().reading(slots);
        Self { writes: reading.uses, ..reading }
    }

    /// It applies the stencil to `x`, and writes the other vector.
    pub fn of_relaxation(x: Slot) -> Self {
        Self::writing(&[x.other()]).reading(&[B]).around(x)
    }

    pub fn reading(self, slots: &[Slot]) -> Self {
        Self { uses: slots.iter().fold(self.uses, |bits, slot| bits | slot.bit()), ..self }
    }

    pub fn across(mut self, axis: usize, slot: Slot) -> Self {
        self.reaches[axis] |= slot.bit();
        self.reading(&[slot])
    }

    pub fn around(self, slot: Slot) -> Self {
        self.across(0, slot).across(1, slot)
    }

    fn measuring(self) -> Self {
        Self { measures: true, ..self }
    }
}
