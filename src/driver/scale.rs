//! The powers of two that keep a problem within the range of every format. Scaling by them rounds nothing.
//!
//! The finest level solves `(A / norm) (σ u) = σ f / norm`, and its cycles see each residual over a *unit* of its own.

use std::ops::Range;

use crate::precision::power_of_two;

/// The bound on σ, on `σ / norm` and on their inverses.
const MOST: f64 = 1.0 / f64::MIN_POSITIVE;

/// A first residual of this size leaves room for all that follows: squares, and a fall to the rounding of `u`.
pub const MODERATE: Range<f64> = 1e-100..1e100;

/// A copy of a source is also read in f32.
const MODERATE_COPY: Range<f64> = 1e-15..1e15;

/// The max norms of `u` and `f` on all ranks, and the power of two that `A` is divided by.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub solution: f64,
    pub source: f64,
    pub norm: f64,
}

#[derive(Clone, Copy)]
pub struct Scale {
    /// σ, and `σ / norm`.
    pub solution: f64,
    pub source: f64,
}

impl Sizes {
    pub fn are_finite(self) -> bool {
        self.solution.is_finite() && self.source.is_finite()
    }

    /// The scale at which the larger of `u` and `f / norm` is about 1.
    pub fn unit_scale(self) -> Scale {
        let Self { solution, source, norm } = self;
        let for_solution = if solution > 0.0 { power_of_two(solution).recip() } else { f64::INFINITY };
        let for_source = if source > 0.0 { norm / power_of_two(source) } else { f64::INFINITY };
        let wanted = if solution == 0.0 && source == 0.0 { 1.0 } else { for_solution.min(for_source) };
        let solution = power_of_two(wanted.min(MOST * norm).max(norm / MOST));
        Scale { solution, source: solution / norm }
    }

    /// The same, unless a copy of the source can be left as it is, which saves a pass.
    pub fn scale_of_copy(self) -> Scale {
        Some(self.unit_scale())
            .filter(|scale| !MODERATE_COPY.contains(&scale.source))
            .unwrap_or(Scale { solution: self.norm, source: 1.0 })
    }
}

/// A residual has to be scaled before its size is known. So its pass runs on a guess at the unit, which it may change, and
/// returns the max norm that it has stored. Unless that is `good`, it runs once more. Returns the last unit and result.
pub fn with_good_unit<T>(mut unit: f64, good: Range<f64>, mut pass: impl FnMut(&mut f64) -> (f64, T)) -> (f64, T) {
    let (stored, mut result) = pass(&mut unit);
    if !good.contains(&stored) && (stored * unit).is_normal() {
        unit = power_of_two(stored * unit);
        result = pass(&mut unit).1;
    }
    (unit, result)
}
