//! What a source has too much of, in a region that nothing can leave.

/// What is left of a value within this share of itself, once the excess is taken off, is rounding.
pub const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// A source is made in a few steps, which can leave so many roundings in each value.
const STEPS: f64 = 64.0;

/// The share of each point: so much for its volume, and so much of its magnitude.
#[derive(Clone, Copy)]
pub struct Excess {
    mean: f64,
    share: f64,
}

impl Excess {
    /// From the sum of a source and that of its magnitudes, in a format of this unit roundoff. A sum that is only rounding is
    /// taken off where it arose. Spread evenly, it would swamp the cells that conduct least.
    pub fn new([sum, size]: [f64; 2], volume: f64, roundoff: f64) -> Self {
        match sum.abs() < (STEPS * f64::EPSILON).max(roundoff) * size {
            true => Self { mean: 0.0, share: sum / size },
            false => Self { mean: sum / volume, share: 0.0 },
        }
    }

    #[inline(always)]
    pub fn taken_off(self, f: f64, volume: f64) -> f64 {
        let rest = f - (volume * self.mean + f.abs() * self.share);
        if rest.abs() > ROUNDING * f.abs() { rest } else { 0.0 }
    }
}
