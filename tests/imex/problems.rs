//! What the tests share.

use stencilmg::imex::{Field, Scheme, Stepper};
use stencilmg::ndarray::{ArrayD, ArrayRef, Dimension, IxDyn};
use stencilmg::{Boundary, Grid, Laplacian, Options, Solver, Stencil};

pub const SCHEMES: [Scheme; 4] = [Scheme::Euler, Scheme::Sbdf2, Scheme::Ark2, Scheme::Ark3];

pub fn solver<S: Stencil>(stencil: S, rtol: f64) -> Solver<S> {
    let mut options = Options::default();
    options.rtol = rtol;
    Solver::with_options(stencil, options).unwrap()
}

pub fn field<S: Stencil>(stencil: S, rtol: f64, initial: impl Fn([f64; 3]) -> f64) -> Field<S, IxDyn> {
    let initial = stencil.domain().sample(initial).unwrap();
    Field::new(solver(stencil, rtol), &initial).unwrap()
}

/// A no-flux box in which `u` stays uniform, and so solves `u' = -alpha u + N` from 1.
pub fn uniform(scheme: Scheme, alpha: f64) -> Stepper<Laplacian, IxDyn> {
    let stencil = Laplacian::new(&Grid::cells([4]), Boundary::no_flux()).unwrap();
    Stepper::new(scheme, [field(stencil.with_coefficients(alpha, 1.0).unwrap(), 1e-10, |_| 1.0)]).unwrap()
}

/// A rough function of position.
pub fn bumps([x, y, z]: [f64; 3]) -> f64 {
    1.0 + (37.0 * x * x + 23.0 * y + 11.0 * z * x).sin()
}

/// The largest difference, or NaN if there is one.
pub fn distance<D: Dimension>(a: &ArrayRef<f64, D>, b: &ArrayD<f64>) -> f64 {
    assert_eq!(a.shape(), b.shape());
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).max_by(f64::total_cmp).unwrap()
}
