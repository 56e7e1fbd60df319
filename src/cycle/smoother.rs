//! Turns a choice of smoother into the steps that the sweeps take.

use std::f64::consts::PI;

use crate::simd::kernel::Step;
use crate::sweep::{COLOURS, Mesh};
use crate::{Method, Options, Smoother};

/// A level's smoother, and its sweeps before and after the coarse correction.
#[derive(Clone, Copy)]
pub struct Relaxation {
    smoother: Smoother,
    sweeps: [usize; 2],
}

impl Relaxation {
    /// What the options ask for, or else what is measured to give the shortest solve.
    /// The passes wait for memory, so further sweeps cost little.
    pub fn for_links(options: &Options, index: usize, mesh: &Mesh) -> Self {
        let Mesh { shape, periodic, reach, .. } = mesh;
        let is_flat = reach[0] + reach[1] == 1 && reach[2] == 1;
        let alternates = (0..3).all(|axis| reach[axis] == 0 || !periodic[axis] || shape[axis] % 2 == 0);
        let (smoother, sweeps) = match options.smoother {
            Smoother::Auto if options.method == Method::Fmg => (Smoother::Chebyshev, [2, 2]),
            Smoother::Auto if index == 0 && is_flat && alternates => (Smoother::GaussSeidel(1.0), [0, 3]),
            Smoother::Auto => (Smoother::Chebyshev, [0, if index == 0 || is_flat { 6 } else { 4 }]),
            Smoother::Chebyshev => (Smoother::Chebyshev, [2, 2]),
            chosen => (chosen, [1, 1]),
        };
        Self { smoother, sweeps: options.sweeps.unwrap_or(sweeps) }
    }

    /// The most steps in one pass over links.
    pub fn most_steps(&self) -> usize {
        self.most_sweeps()
            * if matches!(self.smoother, Smoother::DoubleSweep(..) | Smoother::GaussSeidel(_)) { 2 } else { 1 }
    }

    pub fn is_in_place(&self) -> bool {
        matches!(self.smoother, Smoother::GaussSeidel(_))
    }

    /// The most in one pass, the symmetric form included.
    pub fn most_sweeps(&self) -> usize {
        (self.sweeps[0] + self.sweeps[1]).next_multiple_of(2)
    }
}

/// The steps before and after the coarse correction.
#[derive(Default)]
pub struct Schedule {
    pub before: Vec<Step>,
    pub after: Vec<Step>,
}

/// What a smoother needs to know of the eigenvalues of `D⁻¹A`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Spectrum {
    /// A bound on `‖D⁻¹‖`.
    pub inverse: f64,
    /// That of the constant mode, in the row that damps it least.
    smoothest: f64,
}

impl Spectrum {
    /// The diagonal is damped so that this bounds them.
    const TOP: f64 = 2.0;

    /// The interval for Chebyshev, whose low end is measured to be best.
    const ROUGH: [f64; 2] = [0.35, Self::TOP];

    pub fn of_links(inverse: f64, smoothest: f64) -> Self {
        Self { inverse, smoothest: if smoothest < 0.5 { 0.0 } else { 0.625 } }
    }

    /// A root of the Chebyshev polynomial of a degree. They come from alternate ends, so that no partial product grows.
    fn root(index: usize, degree: usize) -> f64 {
        let (root, [bottom, top]) =
            (if index.is_multiple_of(2) { index / 2 } else { degree - 1 - index / 2 }, Self::ROUGH);
        0.5 * (top + bottom + (top - bottom) * (PI * (root as f64 + 0.5) / degree as f64).cos())
    }
}

impl Schedule {
    /// If `symmetric`, the way up mirrors the way down, and the sweeps are shared out evenly. Only the first call
    /// allocates.
    pub fn set(&mut self, Relaxation { smoother, sweeps: [before, after] }: Relaxation, symmetric: bool) {
        let [before, after] = if symmetric { [(before + after).div_ceil(2); 2] } else { [before, after] };
        for (steps, sweeps, mirrored) in [(&mut self.before, before, false), (&mut self.after, after, symmetric)] {
            steps.clear();
            for sweep in 0..sweeps {
                let jacobi = |weight: f64| Step::Jacobi { weight: weight / Spectrum::TOP };
                match smoother {
                    Smoother::GaussSeidel(weight) => {
                        steps.extend((0..COLOURS).map(|colour| Step::Rows { weight, colour, odd_first: mirrored }))
                    }
                    Smoother::Jacobi(weight) | Smoother::Richardson(weight) => steps.push(jacobi(weight)),
                    Smoother::DoubleSweep(first, second) => steps.extend([first, second].map(jacobi)),
                    Smoother::Chebyshev | Smoother::Auto => {
                        steps.push(Step::Jacobi { weight: Spectrum::root(sweep, sweeps).recip() })
                    }
                }
            }
            if mirrored {
                steps.reverse();
            }
        }
    }

    /// Whether relaxation alone does a cycle's work, even on the smoothest mode.
    pub fn suffices(&self, spectrum: &Spectrum) -> bool {
        let left = |step: &Step| match *step {
            Step::Jacobi { weight } => (1.0 - weight * spectrum.smoothest).abs(),
            // By Young's theory a sweep does what two steps of Jacobi do, but no better than its over-relaxation.
            Step::Rows { weight, colour: 0, .. } => (1.0 - spectrum.smoothest).powi(2).max(weight - 1.0),
            Step::Rows { .. } => 1.0,
        };
        self.before.iter().chain(&self.after).map(left).product::<f64>() < 0.01
    }
}
