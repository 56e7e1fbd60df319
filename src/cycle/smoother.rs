//! Turns a choice of smoother into the steps that the sweeps take.

use std::f64::consts::PI;

use stencilmg_stencils::galerkin::Molecule;
use stencilmg_stencils::points_of;

use crate::Smoother;
use crate::simd::kernel::{Colour, RowBounds};
use crate::sweep::{MOST_STEPS, Step, knob};

/// The steps before and after the coarse correction.
pub struct Schedule {
    pub before: Vec<Step>,
    pub after: Vec<Step>,
}

/// What a smoother needs to know of the eigenvalues of `D⁻¹A`.
#[derive(Clone, Copy, Debug)]
pub struct Spectrum {
    pub bounds: RowBounds,
    /// The range of the modes that the next level cannot see.
    rough: [f64; 2],
    /// That of the constant mode, away from the walls.
    smoothest: f64,
}

impl Spectrum {
    /// From the Fourier symbol of a central row, at the frequencies 0, π/2 and π of each axis.
    pub fn new(bounds: RowBounds, row: &Molecule, taps: &[[isize; 3]], coarsened: [bool; 3]) -> Self {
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
        Self { bounds, rough, smoothest: row.sum / diagonal }
    }

    /// The interval for Chebyshev. Its polynomials are below 1 up to the sum of the ends, which covers every mode.
    fn interval(&self) -> [f64; 2] {
        let top = (self.rough[1] * knob("TOP", 1.0)).min(self.bounds.scaled);
        let bottom = (self.rough[0] * knob("BOT", 1.0)).clamp(top / 64.0, top);
        [bottom, top.max(1.01 * self.bounds.scaled - bottom)]
    }
}

impl Schedule {
    pub fn new() -> Self {
        Self { before: Vec::with_capacity(MOST_STEPS / 2), after: Vec::with_capacity(MOST_STEPS / 2) }
    }

    pub fn counts(&self) -> [usize; 2] {
        [self.before.len(), self.after.len()]
    }

    /// If `symmetric`, the way up mirrors the way down, and the sweeps are shared out evenly.
    pub fn set(&mut self, smoother: Smoother, [before, after]: [usize; 2], spectrum: &Spectrum, symmetric: bool) {
        let [before, after] = if symmetric { [(before + after).div_ceil(2); 2] } else { [before, after] };
        fill(&mut self.before, smoother, before, spectrum);
        fill(&mut self.after, smoother, after, spectrum);
        if symmetric {
            self.after.reverse();
        }
    }

    /// Whether relaxation alone does a cycle's work, even on the smoothest mode.
    pub fn suffices(&self, spectrum: &Spectrum) -> bool {
        let left = |step: &Step| (1.0 - step.weight * spectrum.smoothest).abs();
        self.before.iter().chain(&self.after).map(left).product::<f64>() < knob("SUFF", 0.01)
    }
}

fn fill(steps: &mut Vec<Step>, smoother: Smoother, sweeps: usize, spectrum: &Spectrum) {
    let (bounds, everywhere) = (spectrum.bounds, |weight| Step { weight, colour: Colour::All });
    steps.clear();
    for sweep in 0..sweeps {
        match smoother {
            Smoother::GaussSeidel(weight) => {
                let weight = if bounds.one_colour > 1.01 { weight.min(1.8 / bounds.one_colour) } else { weight };
                steps.extend([Colour::Even, Colour::Odd].map(|colour| Step { weight, colour }));
            }
            Smoother::Richardson(weight) => steps.push(everywhere(weight / bounds.norm)),
            Smoother::Jacobi(weight) => steps.push(everywhere(weight / bounds.scaled)),
            Smoother::DoubleSweep(first, second) => {
                steps.extend([first, second].map(|weight| everywhere(weight / bounds.scaled)))
            }
            Smoother::Chebyshev | Smoother::Auto => {
                // Roots from alternate ends, so that no partial product grows large.
                let root = if sweep % 2 == 0 { sweep / 2 } else { sweeps - 1 - sweep / 2 };
                let ([bottom, top], angle) = (spectrum.interval(), PI * (root as f64 + 0.5) / sweeps as f64);
                steps.push(everywhere(2.0 / (top + bottom + (top - bottom) * angle.cos())));
            }
        }
    }
}
