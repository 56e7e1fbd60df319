//! Small versions of the examples. That of `heat` is in `by_hand`.

#[path = "../../examples/shared/cahn_hilliard.rs"]
mod cahn_hilliard;
#[path = "../../examples/shared/lid_driven.rs"]
mod lid_driven;

use cahn_hilliard::{Mixture, free_energy};

#[test]
fn spinodal_decomposition_has_the_published_early_energies() {
    let mut mixture = Mixture::new(200).unwrap();
    for (time, published) in [(1.0, 318.841), (5.0, 317.023), (10.0, 304.078)] {
        mixture.advance_to(time).unwrap();
        let energy = free_energy(&mixture.stepper.values()[0]);
        assert!((energy / published - 1.0).abs() < 0.005, "{energy} at {time}");
    }
}

#[test]
fn spinodal_decomposition_loses_energy_and_keeps_its_mean() {
    let mut mixture = Mixture::new(40).unwrap();
    let states = (0..=60).map(|output| {
        mixture.advance_to(10.0 * f64::from(output)).unwrap();
        let [c] = mixture.stepper.values();
        (free_energy(&c), c.mean().unwrap())
    });
    let (energies, means): (Vec<_>, Vec<_>) = states.unzip();
    assert!(energies.is_sorted_by(|a, b| a > b) && energies[60] < 0.5 * energies[0], "{energies:?}");
    assert!(means.iter().all(|mean| (mean - means[0]).abs() < 1e-13));
}

#[test]
fn the_cavity_tends_to_the_published_vortex() {
    let [coarse, fine] = [64, 96].map(|cells| {
        let mut cavity = lid_driven::Cavity::new(1000.0, cells).unwrap();
        assert!(cavity.settle(|_, _| ()).unwrap());
        cavity.psi_min()
    });
    // Richardson's extrapolation for second order.
    let limit = fine + (fine - coarse) / (1.5 * 1.5 - 1.0);
    assert!((limit / -0.1189366 - 1.0).abs() < 0.01, "{coarse} and {fine} tend to {limit}");
}
