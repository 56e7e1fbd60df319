//! The mean of a field that nothing leaves.

use stencilmg::imex::Stepper;
use stencilmg::ndarray::{ArrayViewD, Dimension};
use stencilmg::{Biharmonic, Boundary, Condition, Domain, Face, Grid, Laplacian, Stencil};

use crate::problems::{SCHEMES, bumps, field};

fn mean(domain: &Domain, u: &ArrayViewD<f64>) -> f64 {
    let volume = |index: &[usize]| domain.volume([0, 1, 2].map(|axis| index.get(axis).copied().unwrap_or(0)));
    let pairs = u.indexed_iter().map(|(index, u)| (volume(index.slice()), u));
    let (total, volume) = pairs.fold((0.0, 0.0), |sums, (volume, u)| (sums.0 + volume * u, sums.1 + volume));
    total / volume
}

/// Checks that the mean grows at `rate`, under solves that stop after about one cycle.
#[track_caller]
fn assert_mean_grows(stencil: impl Stencil + Clone, dt: f64, rate: f64) {
    for scheme in SCHEMES {
        let mut stepper = Stepper::new(scheme, [field(stencil.clone(), 0.3, bumps)]).unwrap();
        let start = mean(stencil.domain(), &stepper.values()[0]);
        (0..30).for_each(|step| stepper.step(dt * f64::from(1 + step % 2), |_, _, _| ()).unwrap());
        let drift = mean(stencil.domain(), &stepper.values()[0]) - start - rate * stepper.time();
        assert!(drift.abs() < 1e-13, "{scheme:?} drifts by {drift:e} on {:?}", stencil.domain().shape());
    }
}

#[test]
fn closed_boxes_keep_their_mean_under_loose_solves() {
    for grid in [Grid::cells([33, 20]), Grid::nodes([24, 17]), Grid::nodes([50]), Grid::cells([7, 8, 9])] {
        for boundary in [Boundary::no_flux(), Boundary::periodic()] {
            assert_mean_grows(Laplacian::new(&grid, boundary.clone()).unwrap(), 1e-2, 0.0);
            assert_mean_grows(Biharmonic::new(&grid, boundary).unwrap(), 1e-5, 0.0);
        }
    }
}

#[test]
fn the_mean_gains_just_what_flows_in() {
    for grid in [Grid::cells([20, 12]), Grid::nodes([20, 12])] {
        let boundary = Boundary::no_flux().with(Face::Y_LOW, Condition::Neumann(0.7.into()));
        assert_mean_grows(Laplacian::new(&grid, boundary).unwrap(), 1e-2, 0.7);
    }
}
