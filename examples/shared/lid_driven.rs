//! Flow in a unit square whose lid slides at speed 1, by vorticity and stream function on nodes:
//!
//! `ω_t = ν laplacian(ω) - ψ_y ω_x + ψ_x ω_y`, with `-laplacian(ψ) = ω`, and `ψ = 0` on the walls.

use stencilmg::imex::{Field, Scheme, Stepper, Steps};
use stencilmg::ndarray::{Array2, ArrayView2, ArrayViewMut2, Ix2, azip, s};
use stencilmg::{Boundary, Error, Grid, Laplacian, Options, Solver};

/// The flow is steady once no value of ψ changes by more than this share of the largest, in one unit of time.
const STEADY: f64 = 2e-5;
const LONGEST_RUN: usize = 2000;

pub struct Cavity {
    pub stepper: Stepper<Laplacian, Ix2>,
    pub flow: Flow,
}

/// What the explicit part needs.
pub struct Flow {
    pub poisson: Solver<Laplacian>,
    pub psi: Array2<f64>,
    /// The vorticity with its values on the walls, which the stepper's field leaves at 0.
    omega: Array2<f64>,
    viscosity: f64,
    h: f64,
}

impl Cavity {
    pub fn new(reynolds: f64, cells: usize) -> Result<Self, Error> {
        let (viscosity, h, rest) = (1.0 / reynolds, 1.0 / cells as f64, Array2::zeros([cells + 1; 2]));
        // Loose solves do not move the steady state, since each starts from the last and reduces what is left.
        let mut options = Options::default();
        options.rtol = 0.1;
        let laplacian = Laplacian::new(&Grid::nodes([cells; 2]), Boundary::dirichlet(0.0))?;
        let viscous = Solver::with_options(laplacian.clone().with_coefficients(0.0, viscosity)?, options.clone())?;
        let stepper = Stepper::new(Scheme::Sbdf2, [Field::new(viscous, &rest)?])?;
        let poisson = Solver::with_options(laplacian, options)?;
        Ok(Self { stepper, flow: Flow { poisson, psi: rest.clone(), omega: rest, viscosity, h } })
    }

    /// Steps until the flow is steady, or for a long time, and says which. `watch` is told each whole time's change.
    pub fn settle(&mut self, mut watch: impl FnMut(&Self, f64)) -> Result<bool, Error> {
        let Flow { h, viscosity, .. } = self.flow;
        // Extrapolated advection grows by the fourth power of the Courant number a step, which viscosity must damp.
        let courant = (4.0 * viscosity / h).cbrt().min(1.0);
        // The vorticity of the walls is explicit too.
        let steps = Steps::fixed((courant * h).min(0.5 * h * h / viscosity));
        for time in 1..=LONGEST_RUN {
            let before = self.flow.psi.clone();
            self.stepper.advance_to(time as f64, steps, |_, [omega], [n]| self.flow.explicit_part(omega, n))?;
            let change = (&self.flow.psi - before).abs().fold(0.0, |a, &b| b.max(a)) / self.psi_min().abs();
            watch(self, change);
            if change < STEADY {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The strength of the main vortex.
    pub fn psi_min(&self) -> f64 {
        self.flow.psi.fold(0.0, |least, &psi| psi.min(least))
    }
}

impl Flow {
    /// Advection, and the vorticity that diffuses in from the walls.
    #[expect(clippy::reversed_empty_ranges, reason = "ndarray counts negative indices from the end")]
    fn explicit_part(&mut self, inner: ArrayView2<f64>, mut n: ArrayViewMut2<f64>) -> Result<(), Error> {
        self.poisson.solve(&inner, &mut self.psi)?;
        let Self { psi, omega, viscosity, h, .. } = self;
        let per_area = h.powi(-2);
        omega.assign(&inner);
        // Thom's formula makes the fluid stick to a wall.
        let walls = [
            (s![0, ..], s![1, ..], 0.0),
            (s![-1, ..], s![-2, ..], 0.0),
            (s![.., 0], s![.., 1], 0.0),
            (s![.., -1], s![.., -2], 1.0),
        ];
        for (wall, beside, speed) in walls {
            azip!((omega in omega.slice_mut(wall), n in n.slice_mut(beside), psi in psi.slice(beside)) {
                *omega = -2.0 * (psi + speed * *h) * per_area;
                *n += *viscosity * *omega * per_area;
            });
        }
        let (along_x, along_y) = ([s![..-2, 1..-1], s![2.., 1..-1]], [s![1..-1, ..-2], s![1..-1, 2..]]);
        for (psi_pair, omega_pair, sign) in [(along_x, along_y, 1.0), (along_y, along_x, -1.0)] {
            let ([p0, p1], [w0, w1]) = (psi_pair.map(|side| psi.slice(side)), omega_pair.map(|side| omega.slice(side)));
            azip!((n in n.slice_mut(s![1..-1, 1..-1]), p0 in p0, p1 in p1, w0 in w0, w1 in w1) {
                *n += sign * 0.25 * per_area * (p1 - p0) * (w1 - w0);
            });
        }
        Ok(())
    }
}
