//! Effective conductivities, against closed forms and a solve to rounding.

use std::ops::ControlFlow;

use ndarray::{Array2, Array3, ArrayD};
use stencilmg::{Boundary, Condition, Face, Grid, Medium, Side, Solver, Specimen, effective_conductivity};

use crate::support::{Faults, assert_says, noise, options, relative_error, rough, solve_from_zero};

#[test]
fn layers_have_their_harmonic_and_arithmetic_means() {
    for contrast in [3.0, 1e6, 1e14] {
        let k = Array3::from_shape_fn((20, 24, 9), |(_, j, _)| if j % 8 < 2 { 1e-3 } else { 1e-3 * contrast });
        let [along, across] = [0, 1].map(|axis| effective_conductivity(&k, axis).unwrap());
        let [mean, harmonic] = [k.mean().unwrap(), k.recip().mean().unwrap().recip()];
        assert!(
            (along.conductivity / mean - 1.0).abs() < 1e-5 && (along.tortuosity.unwrap() - 1.0).abs() < 1e-5,
            "{along:?}"
        );
        assert!((across.conductivity / harmonic - 1.0).abs() < 1e-5, "{across:?} against {harmonic}");
    }
}

#[test]
fn a_winding_channel_has_its_length_and_its_flux() {
    // Down the first column, along the middle row, and down the last: 9 + 6 voxels. The others are a dead end and an island.
    let is_path = |(i, j): (usize, usize)| (j == 0 && i <= 4) || i == 4 || (j == 6 && i >= 4);
    let k = Array2::from_shape_fn((9, 7), |at| 2.0 * f64::from(is_path(at) || at == (0, 3) || at == (7, 2)));
    let mut flux = Array2::from_elem((9, 7), f64::NAN);
    let result =
        Specimen::new(&k).unwrap().conductivity_watched(0, Some(&mut flux), |_| ControlFlow::Continue(())).unwrap();
    assert!((result.conductivity / (2.0 / 15.0 * 9.0 / 7.0) - 1.0).abs() < 1e-5, "{result:?}");
    assert_eq!(result.volume_fraction, 17.0 / 63.0);
    let turns = |at| if at == (4, 0) || at == (4, 6) { 0.5f64.sqrt() } else { f64::from(is_path(at)) };
    assert!(relative_error(&flux, &Array2::from_shape_fn((9, 7), |at| turns(at) * 2.0 * 9.0 / 15.0)) < 1e-2, "{flux}");
}

#[test]
fn a_blocked_image_conducts_nothing() {
    let diagonal = Array2::from_shape_fn((12, 12), |(i, j)| f64::from(i == j));
    for k in [diagonal, Array2::zeros((3, 4))] {
        let result = effective_conductivity(&k, 1).unwrap();
        assert_eq!((result.conductivity, result.tortuosity, result.percolates), (0.0, None, false));
    }
}

/// The flux through the outlet, where `u` is small and keeps its digits.
fn by_solving(k: &ArrayD<f64>, axis: usize) -> f64 {
    let [inlet, outlet] = Side::BOTH.map(|side| Face { axis, side });
    let boundary = Boundary::no_flux()
        .with(inlet, Condition::Dirichlet(1.0.into()))
        .with(outlet, Condition::Dirichlet(0.0.into()));
    let mut medium = Medium::new(&Grid::cells(k.shape()).with_spacing([1.0]), boundary).unwrap();
    medium.set_beta(k).unwrap();
    let (mut solver, f) = (Solver::with_options(medium, options(|o| o.rtol = 1e-14)).unwrap(), k * 0.0);
    let (u, _) = solve_from_zero(&mut solver, &f);
    solver.boundary_flux(&f, &u).unwrap().through(outlet) * k.shape()[axis].pow(2) as f64 / k.len() as f64
}

#[test]
fn random_images_are_within_the_accuracy_that_is_asked_for() {
    let mut faults = Faults::default();
    for (seed, shape) in [&[150, 110][..], &[26, 31, 22], &[400, 7], &[64, 64]].into_iter().enumerate() {
        let (blobs, specks) = (rough(shape, 6, seed as u64), noise(shape, seed as u64));
        let images = [
            blobs.mapv(|blob| f64::from(blob > -0.3)),
            blobs.mapv(|blob| if blob > 0.8 { 1e6 } else { 1.0 }),
            blobs.mapv(|blob| (2.0 * blob).exp()),
            specks.mapv(|speck| f64::from(speck > -0.35)),
            specks.mapv(|speck| 1e4f64.powf(speck)),
            specks.mapv(|speck| if speck > 0.995 { 1e7 } else { 1.0 }),
        ];
        for (kind, k) in images.iter().enumerate() {
            let axis = (seed + kind) % shape.len();
            let wanted = by_solving(k, axis);
            for accuracy in [1e-2, 1e-5] {
                let found = Specimen::new(k).unwrap().with_accuracy(accuracy).conductivity(axis).unwrap();
                let is_right = (found.conductivity - wanted).abs() <= accuracy * wanted + 1e-12 && found.cycles <= 25;
                faults
                    .require(is_right, || format!("{shape:?}, kind {kind}, to {accuracy}: {found:?} against {wanted}"));
            }
        }
    }
}

#[test]
fn bad_images_are_named() {
    let k = Array2::from_shape_fn((4, 5), |at| if at == (2, 3) { -1.0 } else { 1.0 });
    assert_says(effective_conductivity(&k, 0), &["conductivity", "[2, 3]"]);
    assert_says(effective_conductivity(&k.abs(), 2), &["no axis 2"]);
    assert_says(effective_conductivity(&Array2::zeros((0, 5)), 0), &["no voxel"]);
    assert_says(effective_conductivity(&ArrayD::ones(vec![2; 4]), 0), &["1 to 3 axes"]);
    assert_says(Specimen::new(&k.abs()).unwrap().with_accuracy(0.0).conductivity(0), &["accuracy"]);
}
