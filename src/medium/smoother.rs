//! The steps of a level's smoother. Each is one of Jacobi's, by points or by lines, with a weight of its own.

use std::f64::consts::PI;
use std::ops::Range;

use crate::options::{Method, Options, Smoother};

/// No eigenvalue of `D⁻¹A` is above this.
const TOP: f64 = 2.0;

/// Among grids, Chebyshev is measured to do best if the low end of its interval lies in this range.
const BOTTOM: Range<f64> = 0.18..0.35;

/// Fewer steps do too little on a wider interval.
const LEAST_FOR_WIDE: usize = 4;

#[derive(Clone, Copy, Default)]
pub struct Relaxation {
    smoother: Smoother,
    /// Before and after the coarse correction.
    sweeps: [usize; 2],
    /// Chebyshev damps the eigenvalues from this one up. The coarse levels see those below it.
    bottom: f64,
    pub by_lines: bool,
}

impl Relaxation {
    pub const ABOVE_GRAPHS: Self = Self { smoother: Smoother::Chebyshev, sweeps: [3, 3], bottom: 0.2, by_lines: false };

    /// What the options ask for, or else what is measured to give the shortest solve. A step `is_cheap` on a
    /// stencil of up to 9 points. Cells that are far from square take one more.
    pub fn among_grids(options: &Options, is_cheap: bool, by_lines: bool, least_rough: f64) -> Self {
        let (smoother, sweeps) = match options.smoother {
            Smoother::Auto if options.method == Method::Fmg => (Smoother::Chebyshev, [2, 2]),
            Smoother::Auto => {
                (Smoother::Chebyshev, [0, if is_cheap { 6 } else { 4 } + usize::from(least_rough < BOTTOM.start)])
            }
            Smoother::Chebyshev => (Smoother::Chebyshev, [2, 2]),
            chosen => (chosen, [1, 1]),
        };
        let sweeps = options.sweeps.unwrap_or(sweeps);
        let least = if sweeps[0].max(sweeps[1]) < LEAST_FOR_WIDE { BOTTOM.end } else { BOTTOM.start };
        Self { smoother, sweeps, bottom: least_rough.clamp(least, BOTTOM.end), by_lines }
    }

    /// The steps before and after the coarse correction. A symmetric cycle shares the sweeps out evenly.
    pub fn steps(&self, is_symmetric: bool) -> [usize; 2] {
        let [before, after] = self.sweeps;
        let sweeps = if is_symmetric { [(before + after).div_ceil(2); 2] } else { self.sweeps };
        sweeps.map(|sweeps| if let Smoother::DoubleSweep(..) = self.smoother { 2 * sweeps } else { sweeps })
    }

    /// The weight of one of so many steps.
    pub fn omega(&self, step: usize, steps: usize) -> f64 {
        match self.smoother {
            Smoother::Jacobi(weight) => weight / TOP,
            Smoother::DoubleSweep(first, second) => [first, second][step % 2] / TOP,
            _ => {
                // The roots come from alternate ends, so that no partial product grows.
                let root = if step.is_multiple_of(2) { step / 2 } else { steps - 1 - step / 2 };
                2.0 / (TOP + self.bottom + (TOP - self.bottom) * (PI * (root as f64 + 0.5) / steps as f64).cos())
            }
        }
    }

    /// The share of a mode that the steps of a cycle leave, if it has this eigenvalue.
    pub fn leaves(&self, eigenvalue: f64) -> f64 {
        let of =
            |steps: usize| (0..steps).map(|step| (1.0 - self.omega(step, steps) * eigenvalue).abs()).product::<f64>();
        self.steps(false).map(of).iter().product()
    }
}
