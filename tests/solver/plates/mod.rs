//! Plates with free edges, masks, or coefficients that vary.

mod classical;
pub mod reference;
mod refusals;
mod solves;

use ndarray::ArrayD;
use stencilmg::{Boundary, Condition, Face, Grid, Plate, Stencil};

fn clamped() -> Condition {
    Condition::Clamped { value: 0.0.into(), slope: 0.0.into() }
}

fn supported() -> Condition {
    Condition::SimplySupported { value: 0.0.into(), laplacian: 0.0.into() }
}

fn cantilever() -> Boundary {
    Boundary::free().with(Face::X_LOW, clamped())
}

/// A unit square, or a beam, of steel's Poisson ratio.
fn steel(cells: &[usize], boundary: Boundary) -> Plate {
    let mut plate = Plate::new(&Grid::nodes(cells), boundary).unwrap();
    plate.set_poisson_ratio(0.3).unwrap();
    plate
}

fn field(plate: &Plate, function: impl Fn(f64, f64) -> f64) -> ArrayD<f64> {
    plate.domain().sample(|[x, y, _]| function(x, y)).unwrap()
}

fn mask(plate: &Plate, test: impl Fn(f64, f64) -> bool) -> ArrayD<bool> {
    field(plate, |x, y| f64::from(test(x, y))).mapv(|value| value > 0.0)
}
