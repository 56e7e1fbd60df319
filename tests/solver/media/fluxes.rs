//! Face fluxes agree with the operator.

use ndarray::{ArrayD, Axis, Dimension, Slice};
use stencilmg::Centering::Cell;
use stencilmg::{Laplacian, Options};

use super::{draw, source};
use crate::support::Wall::*;
use crate::support::{Case, Faults, Network, Sample, any_sample, noise, peak, relative_error, solve_from_zero};
use crate::support::{strategies, tanh_edges};

fn fluxes(sample: &Sample, u: &ArrayD<f64>) -> Vec<ArrayD<f64>> {
    let mut all: Vec<_> = (0..u.ndim()).map(|axis| ArrayD::from_elem(sample.face_shape(axis), f64::NAN)).collect();
    all.iter_mut().enumerate().for_each(|(axis, out)| sample.medium().unwrap().fluxes(u, axis, out).unwrap());
    all
}

fn divergence(network: &Network, fluxes: &[ArrayD<f64>]) -> ArrayD<f64> {
    let along = |(axis, flux): (usize, &ArrayD<f64>)| {
        let mut change =
            &flux.slice_axis(Axis(axis), Slice::from(1..)) - &flux.slice_axis(Axis(axis), Slice::from(..-1));
        change.indexed_iter_mut().for_each(|(at, change)| *change /= network.widths[axis][at.slice()[axis]]);
        change
    };
    fluxes.iter().enumerate().map(along).reduce(|a, b| a + b).unwrap()
}

#[test]
fn threads_and_the_order_of_the_arrays_change_no_flux() {
    for cells in [&[300, 290][..], &[45, 41, 44]] {
        let mut sample = Sample::new("", Case::poisson(cells, Cell, NoFlux));
        sample.beta = noise(sample.shape(), 2).exp();
        let u = noise(sample.shape(), 1);
        let (shared, mut applied) = (fluxes(&sample, &u), &u * 0.0);
        assert_eq!(shared, fluxes(&sample, &u.t().as_standard_layout().into_owned().reversed_axes()));
        sample.solver(Options::default()).apply(&u, &mut applied).unwrap();
        assert!(relative_error(&divergence(&Network::new(&sample), &shared), &applied) < 1e-13, "{cells:?}");
    }
}

#[test]
fn the_divergence_of_the_fluxes_is_the_operator() {
    let mut faults = Faults::default();
    for sample in draw(any_sample(), 300) {
        let (network, mut u) = (Network::new(&sample), noise(sample.shape(), 2));
        u.iter_mut().zip(&network.held).for_each(|(u, held)| *u = held.unwrap_or(*u));
        let f = divergence(&network, &fluxes(&sample, &u)) + &sample.alpha * &u;
        let (product, b) = (network.matrix.times(&u.flatten().to_owned()), network.right_hand_side(&f));
        let error = peak(&(&product - &b));
        faults.require(error <= 1e-11 * peak(&product).max(1.0), || format!("{sample:?}: off by {error:.1e}"));
    }
}

#[test]
fn a_laplacian_has_the_fluxes_of_a_uniform_medium() {
    for case in draw(strategies::second_order(), 100) {
        let (mut sample, u) = (Sample::new("uniform", case.clone()), noise(&case.shape(), 2));
        sample.beta.fill(0.7);
        let laplacian = Laplacian::new(&sample.grid(), case.boundary()).unwrap().with_coefficients(1.0, 0.7).unwrap();
        for (axis, expected) in fluxes(&sample, &u).iter().enumerate() {
            let mut found = ArrayD::zeros(expected.shape());
            laplacian.fluxes(&u, axis, &mut found).unwrap();
            assert!(relative_error(&found, expected) < 1e-13, "{sample:?}, axis {axis}");
        }
    }
}

#[test]
fn a_projection_is_free_of_divergence() {
    for cells in [&[60, 47][..], &[14, 15, 16]] {
        let sample =
            Sample { fixed: None, ..Sample::busy(Case::poisson(cells, Cell, NoFlux).with_walls(1, [Periodic; 2])) };
        // The fluxes of another medium pass through no wall or solid, and are no gradient in this one.
        let other = Sample { beta: sample.paint(|[_, y, _]| y), ..sample.clone() };
        let (network, velocity) = (Network::new(&sample), fluxes(&other, &source(&sample)));
        let before = divergence(&network, &velocity);
        let (pressure, _) = solve_from_zero(&mut sample.solver(Options::default()), &-&before);
        let projected: Vec<_> = fluxes(&sample, &pressure).into_iter().zip(&velocity).map(|(a, b)| a + b).collect();
        assert!(peak(&divergence(&network, &projected)) < 1e-9 * peak(&before), "{sample:?}");
    }
}

#[test]
fn a_layered_capacitor_has_its_exact_capacitance() {
    let mut sample = Sample::new("capacitor", Case::poisson(&[40, 9], Cell, NoFlux));
    let edges = tanh_edges(40, 2.0);
    sample.edges[0] = Some(edges.clone());
    sample.beta = sample.paint(|[x, ..]| if x < 0.5 { 80.0 } else { 2.0 });
    sample.fixed = Some((sample.paint(|[x, ..]| (x - 0.5).abs() > 0.48), sample.paint(|[x, ..]| f64::from(x < 0.5))));
    let (u, _) = solve_from_zero(&mut sample.solver(Options::default()), &sample.paint(|_| 0.0));
    let exact = 1.0 / ((0.5 - 0.5 * edges[1]) * (1.0 / 80.0 + 1.0 / 2.0));
    let charge = fluxes(&sample, &u)[0].index_axis(Axis(0), 30).mean().unwrap();
    assert!((charge / exact - 1.0).abs() < 1e-6, "{charge} against {exact}");
}
