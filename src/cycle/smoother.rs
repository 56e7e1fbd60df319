//! Turns a choice of smoother into the steps that the sweeps take.

use std::f64::consts::PI;

use stencilmg_stencils::galerkin::Molecule;
use stencilmg_stencils::points_of;

use crate::simd::kernel::{RowBounds, Step};
use crate::sweep::Mesh;
use crate::theory::plan::Facts;
use crate::{Method, Options, Point, Smoother};

/// A level's smoother, and its sweeps before and after the coarse correction.
#[derive(Clone, Copy)]
pub struct Relaxation {
    smoother: Smoother,
    sweeps: [usize; 2],
}

impl Relaxation {
    /// What the options ask for, or else what is measured to give the shortest solve.
    pub fn choose(options: &Options, facts: &Facts, shape: Point, periodic: [bool; 3]) -> Self {
        let solid = shape[0] > 1 && shape[1] > 1;
        // Each colour widens the halo, which a short periodic axis cannot afford in 3D.
        let wraps = solid && (0..2).any(|axis| periodic[axis] && (shape[axis] < 64 || shape[axis] % 2 == 1));
        // Relaxation turns the rough error of an interpolant into a smooth one, so the coarse correction must follow it.
        let finest = if options.method == Method::Fmg { [2, 1] } else { [0, 3] };
        let (smoother, sweeps) = match (facts.order, facts.index) {
            (2, _) if facts.points == 1 => (Smoother::GaussSeidel(1.0), [0, 1]),
            (2, 0) => (Smoother::GaussSeidel(if solid { 1.11 } else { 1.08 }), finest),
            (2, _) if wraps => (Smoother::Chebyshev, [3, 4]),
            (2, 1) if solid => (Smoother::GaussSeidel(1.13), [1, 1]),
            (2, _) => (Smoother::GaussSeidel(1.08), [1, 2]),
            (_, 0) => (Smoother::Chebyshev, [0, 6]),
            (_, 1) => (Smoother::Chebyshev, [0, 5]),
            _ => (Smoother::Chebyshev, [3, 3]),
        };
        if facts.is_solved_exactly(options) {
            return Self { smoother, sweeps };
        }
        let (smoother, sweeps) = match options.smoother {
            Smoother::Auto => (smoother, sweeps),
            Smoother::Chebyshev => (Smoother::Chebyshev, [3, 3]),
            chosen => (chosen, [1, 1]),
        };
        Self { smoother, sweeps: options.sweeps.unwrap_or(sweeps) }
    }

    /// The same for weights that vary. Their passes wait for memory, so further sweeps cost little.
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
    pub bounds: RowBounds,
    /// The range of the modes that the next level cannot see.
    rough: [f64; 2],
    /// That of the constant mode, in the row that damps it least.
    smoothest: f64,
}

impl Spectrum {
    /// From the Fourier symbol of a central row, at the frequencies 0, π/2 and π of each axis.
    pub fn of_row(bounds: RowBounds, row: &Molecule, taps: &[[isize; 3]], coarsened: [bool; 3]) -> Self {
        let (diagonal, mut rough) = (row.at([0; 3]), [f64::INFINITY, 0.0f64]);
        for quarters in points_of([0, 1, 2].map(|axis| 0..if taps.iter().any(|tap| tap[axis] != 0) { 3 } else { 1 })) {
            let cosine = |tap: &[isize; 3]| {
                [1.0, 0.0, -1.0, 0.0][((0..3).map(|a| tap[a] * quarters[a] as isize).sum::<isize>() & 3) as usize]
            };
            let symbol = taps.iter().map(|tap| row.at(*tap) * cosine(tap)).sum::<f64>() / diagonal;
            rough[1] = rough[1].max(symbol);
            if (0..3).any(|axis| coarsened[axis] && quarters[axis] > 0) || coarsened == [false; 3] {
                rough[0] = rough[0].min(symbol);
            }
        }
        Self { bounds, rough, smoothest: 1.0 - bounds.retained }
    }

    /// For weights that vary. Their diagonal is damped so that 2 is a bound; the low end is measured to be best.
    pub fn of_links(inverse: f64, smoothest: f64) -> Self {
        let bounds = RowBounds { norm: f64::NAN, scaled: 2.0, inverse, retained: 1.0 - smoothest };
        Self { bounds, rough: [0.35, 2.0], smoothest: if smoothest < 0.5 { 0.0 } else { 0.625 } }
    }

    /// A root of the Chebyshev polynomial of a degree. They come from alternate ends, so that no partial product grows.
    fn root(&self, index: usize, degree: usize) -> f64 {
        let (root, [bottom, top]) =
            (if index.is_multiple_of(2) { index / 2 } else { degree - 1 - index / 2 }, self.interval());
        0.5 * (top + bottom + (top - bottom) * (PI * (root as f64 + 0.5) / degree as f64).cos())
    }

    /// The interval for Chebyshev. Its polynomials are below 1 up to the sum of the ends, which covers every mode.
    fn interval(&self) -> [f64; 2] {
        let top = self.rough[1].min(self.bounds.scaled);
        let bottom = self.rough[0].max(top / 64.0).min(top);
        [bottom, top.max(1.01 * self.bounds.scaled - bottom)]
    }
}

impl Schedule {
    /// If `symmetric`, the way up mirrors the way down, and the sweeps are shared out evenly. Only the first call
    /// allocates.
    pub fn set(
        &mut self,
        Relaxation { smoother, sweeps: [before, after] }: Relaxation,
        colours: usize,
        spectrum: &Spectrum,
        symmetric: bool,
    ) {
        let [before, after] = if symmetric { [(before + after).div_ceil(2); 2] } else { [before, after] };
        for (steps, sweeps, mirrored) in [(&mut self.before, before, false), (&mut self.after, after, symmetric)] {
            steps.clear();
            for sweep in 0..sweeps {
                let jacobi = |weight: f64| Step::Jacobi { weight: weight / spectrum.bounds.scaled };
                match smoother {
                    Smoother::GaussSeidel(weight) => {
                        steps.extend((0..colours).map(|colour| Step::Rows { weight, colour, odd_first: mirrored }))
                    }
                    Smoother::Richardson(weight) => steps.push(Step::Jacobi { weight: weight / spectrum.bounds.norm }),
                    Smoother::Jacobi(weight) => steps.push(jacobi(weight)),
                    Smoother::DoubleSweep(first, second) => steps.extend([first, second].map(jacobi)),
                    Smoother::Chebyshev | Smoother::Auto => {
                        steps.push(Step::Jacobi { weight: spectrum.root(sweep, sweeps).recip() })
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
