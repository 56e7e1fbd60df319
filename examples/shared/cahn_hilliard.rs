//! PFHub benchmark 1b: `c_t = M laplacian(f'(c) - κ laplacian(c))` in a no-flux box of unit cells.

use stencilmg::imex::{Field, Scheme, Stepper, Steps};
use stencilmg::ndarray::{Array2, ArrayRef2, Axis, Ix2, Slice, azip};
use stencilmg::{Biharmonic, Boundary, Error, Grid, Options, Solver};

const MOBILITY: f64 = 5.0;
const KAPPA: f64 = 2.0;
/// This much of `f''` is taken implicitly, and taken off the explicit part, which lets steps grow long.
const STABILISER: f64 = 1.2;

fn bulk_energy(c: f64) -> f64 {
    5.0 * ((c - 0.3) * (0.7 - c)).powi(2)
}

fn bulk_potential(c: f64) -> f64 {
    10.0 * (c - 0.3) * (0.7 - c) * (1.0 - 2.0 * c)
}

fn initial(x: f64, y: f64) -> f64 {
    let ripples = (0.105 * x).cos() * (0.11 * y).cos()
        + ((0.13 * x).cos() * (0.087 * y).cos()).powi(2)
        + (0.025 * x - 0.15 * y).cos() * (0.07 * x - 0.02 * y).cos();
    0.5 + 0.01 * ripples
}

/// The cells below and above the inner faces of an axis.
fn sides() -> [Slice; 2] {
    [Slice::from(..-1), Slice::from(1..)]
}

pub struct Mixture {
    pub stepper: Stepper<Biharmonic, Ix2>,
    potential: Array2<f64>,
}

impl Mixture {
    pub fn new(cells: usize) -> Result<Self, Error> {
        let grid = Grid::cells([cells; 2]).with_size([cells as f64; 2]);
        let stencil = Biharmonic::new(&grid, Boundary::no_flux())?;
        let stencil = stencil.with_coefficients(0.0, MOBILITY * STABILISER, MOBILITY * KAPPA)?;
        let mut options = Options::default();
        options.rtol = 1e-2;
        let c = Array2::from_shape_fn([cells; 2], |(i, j)| initial(i as f64 + 0.5, j as f64 + 0.5));
        let field = Field::new(Solver::with_options(stencil, options)?, &c)?;
        Ok(Self { stepper: Stepper::new(Scheme::Sbdf2, [field])?, potential: c })
    }

    pub fn advance_to(&mut self, time: f64) -> Result<(), Error> {
        let (potential, [below, above]) = (&mut self.potential, sides());
        // The phases separate quickly, and then coarsen ever more slowly.
        let steps = Steps::fixed((0.02 + 0.002 * self.stepper.time()).min(1.0));
        self.stepper.advance_to(time, steps, |_, [c], [mut n]| {
            azip!((mu in &mut *potential, &c in c) *mu = MOBILITY * (bulk_potential(c) - STABILISER * c));
            // The Laplacian as fluxes through inner faces, so that it sums to 0.
            for axis in [Axis(0), Axis(1)] {
                let (low, high) = (potential.slice_axis(axis, below), potential.slice_axis(axis, above));
                azip!((n in n.slice_axis_mut(axis, below), low in low, high in high) *n += high - low);
                azip!((n in n.slice_axis_mut(axis, above), low in low, high in high) *n -= high - low);
            }
        })
    }
}

pub fn free_energy(c: &ArrayRef2<f64>) -> f64 {
    let squared_slopes = |axis| {
        let [low, high] = sides().map(|side| c.slice_axis(Axis(axis), side));
        (&high - &low).pow2().sum()
    };
    c.mapv(bulk_energy).sum() + 0.5 * KAPPA * (squared_slopes(0) + squared_slopes(1))
}
