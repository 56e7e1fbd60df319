//! The operator, the right-hand side and the solution are those of the discrete equations.

use ndarray::{Array1, ArrayD, Dimension, indices};
use stencilmg::Centering::{Cell, Node};
use stencilmg::{Choice, InstructionSet, Options, Precision};

use super::{draw, require_solved, source};
use crate::support::Wall::*;
use crate::support::{Case, Faults, Network, Sample, any_sample, noise, options, relative_error, solve_from_zero};

#[test]
fn random_media_match_the_reference_on_every_instruction_set() {
    let mut faults = Faults::default();
    for sample in draw(any_sample(), 400) {
        let (network, f) = (Network::new(&sample), source(&sample));
        let gather = |values: Array1<f64>| Array1::from_iter(network.unknowns.iter().map(|&i| values[i]));
        for set in InstructionSet::available() {
            let name = format!("{sample:?}, {set:?}");
            let mut solver = sample.solver(options(|o| o.instruction_set = Some(set)));
            let (x, mut y) = (noise(&solver.unknowns_shape(), 2), ArrayD::<f64>::zeros(solver.unknowns_shape()));
            let mut spread = Array1::zeros(f.len());
            network.unknowns.iter().zip(&x).for_each(|(&i, &x)| spread[i] = x);
            solver.apply(&x, &mut y).unwrap();
            let error = relative_error(&y.flatten(), &gather(network.matrix.times(&spread)));
            faults.require(error < 1e-12, || format!("{name}: the operator is off by {error:.1e}"));
            solver.right_hand_side(&f, &mut y).unwrap();
            let error = relative_error(&y.flatten(), &gather(network.right_hand_side(&f)));
            faults.require(error < 1e-12, || format!("{name}: the right-hand side is off by {error:.1e}"));
            require_solved(&mut faults, &name, &mut solver, &network, &f);
        }
    }
}

/// With one `beta` and square cells the residual reads the couplings in f16, and must still be that of the exact ones.
#[test]
fn a_mask_in_a_uniform_medium_leaves_the_true_residual() {
    let mut faults = Faults::default();
    // The last lies so near a tie between two numbers of f16 that rounding through f32 takes the other.
    for beta in [1.0, 0.7, 3e-9, 1.0 + 0.5f64.powi(11) + 0.5f64.powi(30)] {
        for (cells, wall) in [(&[32, 32][..], Dirichlet), (&[16; 3], Periodic), (&[16; 3], Robin(2.0, 0.5))] {
            let mut sample = Sample::new(&format!("beta {beta}"), Case::poisson(cells, Cell, wall));
            sample.solid = Some(noise(sample.shape(), 4).mapv(|draw| draw > 0.7));
            sample.beta.fill(beta);
            let (f, expected) = (source(&sample), Network::new(&sample).solve(&source(&sample)));
            for set in InstructionSet::available() {
                let half = Choice::Uniform(Precision::F16);
                let mut solver =
                    sample.solver(options(|o| (o.instruction_set, o.precision, o.rtol) = (Some(set), half, 1e-14)));
                let error = relative_error(&solve_from_zero(&mut solver, &f).0, &expected);
                faults.require(error < 1e-11, || format!("{sample:?}, {set:?}: error {error:.1e}"));
            }
        }
    }
}

#[test]
fn one_fixed_point_anchors_a_closed_box_wherever_it_lies() {
    let mut faults = Faults::default();
    for (cells, centering) in [(&[7][..], Node), (&[6, 5], Cell), (&[4, 5], Node), (&[3, 2, 3], Node)] {
        for wall in [Neumann, Periodic, Dirichlet] {
            let mut sample = Sample::new("one point", Case::poisson(cells, centering, wall));
            for point in indices(sample.case.shape()) {
                let mask = ArrayD::from_shape_fn(sample.shape(), |at| at == point);
                sample.fixed = Some((mask, sample.paint(|_| 3.0)));
                let (name, mut solver) =
                    (format!("{sample:?} at {:?}", point.slice()), sample.solver(Options::default()));
                require_solved(&mut faults, &name, &mut solver, &Network::new(&sample), &source(&sample));
            }
        }
    }
}

#[test]
fn sealed_regions_each_lose_their_own_mean() {
    let mut faults = Faults::default();
    for cells in [&[41][..], &[23, 18], &[11, 6, 7]] {
        for (centering, wall) in [(Cell, Neumann), (Node, Neumann), (Cell, Periodic), (Node, Periodic)] {
            for (dividers, by_mask) in [(&[][..], true), (&[0.3], true), (&[0.3, 0.7], true), (&[0.3, 0.7], false)] {
                let mut sample = Sample::busy(Case::poisson(cells, centering, wall));
                let divider = sample.paint(|[x, ..]| dividers.iter().any(|at| (x - at).abs() < 0.05));
                sample.beta *= &divider.mapv(|divides| f64::from(by_mask || !divides));
                (sample.solid, sample.fixed) = (by_mask.then_some(divider), None);
                let (network, f, name) =
                    (Network::new(&sample), source(&sample) + 2.0, format!("{sample:?}, {dividers:?}"));
                let report = require_solved(&mut faults, &name, &mut sample.solver(Options::default()), &network, &f);
                let found = report.and_then(|report| report.removed_mean);
                let holds = match &network.regions[..] {
                    [(points, _)] => {
                        let expected = network.density(&network.right_hand_side(&f), points);
                        found.is_some_and(|found| (found - expected).abs() < 1e-12)
                    }
                    _ => found.is_none(),
                };
                faults.require(holds, || format!("{name}: the removed mean is {found:?}"));
            }
        }
    }
}

#[test]
fn updates_and_shifts_give_the_answer_of_a_fresh_solver() {
    let mut faults = Faults::default();
    for first in draw(any_sample(), 60) {
        let (mut solver, f) = (first.solver(Options::default()), source(&first));
        for (seed, shares) in [(5, [0.0, 0.3, 0.02]), (8, [0.2, 0.02, 1e-9]), (21, [0.0, 1e-9, 1e-9])] {
            let sample = first.clone().randomised(seed, shares);
            solver.update(|medium| sample.fill(medium)).unwrap();
            for (shift, scale) in [(1.0, 1e-7), (2.0, 0.0), (1.0, 0.3), (0.0, 1.0)] {
                solver.set_shift(shift, scale).unwrap();
                let name = format!("{sample:?} after {}, shifted by {shift} and {scale}", first.name);
                require_solved(&mut faults, &name, &mut solver, &Network::shifted(&sample, shift, scale), &f);
            }
        }
    }
}

#[test]
fn the_preconditioner_is_symmetric_and_positive() {
    let mut faults = Faults::default();
    for sample in draw(any_sample(), 200) {
        let mut solver = sample.solver(options(|o| o.precision = Choice::Uniform(Precision::F64)));
        // Vectors in the range of the operator, as a Krylov solver has them.
        let [(x, mx), (y, my)] = [2, 3].map(|seed| {
            let [mut r, mut z] = [(); 2].map(|()| ArrayD::<f64>::zeros(solver.unknowns_shape()));
            solver.apply(&noise(&solver.unknowns_shape(), seed), &mut r).unwrap();
            solver.precondition(&r, &mut z).unwrap();
            (r, z)
        });
        let (xx, yy, skew) = ((&x * &mx).sum(), (&y * &my).sum(), (&x * &my).sum() - (&y * &mx).sum());
        let holds = xx >= 0.0 && yy >= 0.0 && skew.abs() <= 1e-9 * (xx * yy).sqrt();
        faults.require(holds, || format!("{sample:?}: a skew of {skew:.1e} against {xx:.1e} and {yy:.1e}"));
    }
}

#[test]
fn new_fixed_values_keep_the_levels_and_give_the_new_answer() {
    let mut faults = Faults::default();
    for contrast in [1.0, 1e12] {
        let mut sample = Sample::busy(Case::poisson(&[30, 26], Cell, Dirichlet));
        sample.beta[[3, 3]] /= contrast;
        let (mut solver, (mask, values)) = (sample.solver(Options::default()), sample.fixed.clone().unwrap());
        let (revision, values) = (solver.stencil().revision(), 5.0 - values);
        solver.update(|medium| medium.set_fixed(&mask, &values)).unwrap();
        assert_eq!(solver.stencil().revision(), revision);
        sample.fixed = Some((mask, values));
        require_solved(&mut faults, &format!("{contrast:e}"), &mut solver, &Network::new(&sample), &source(&sample));
    }
}
