//! The fast kernels against explicit matrices, on every instruction set.

use ndarray::{Array1, ArrayD};
use proptest::prelude::*;
use stencilmg::Centering::{Cell, Node};
use stencilmg::{Choice, InstructionSet, Precision, ResidualPrecision, Smoother};

use crate::support::Wall::*;
use crate::support::naive_cycle::{NaiveCycle, levels};
use crate::support::reference::System;
use crate::support::strategies::{any_case, seeded};
use crate::support::{Case, Faults, noise, options, peak, relative_error};

fn flat(values: &ArrayD<f64>) -> Array1<f64> {
    values.flatten().into_owned()
}

/// Small grids, and grids of several tiles along each axis, with odd and even periods.
fn cases() -> Vec<Case> {
    let cases = [
        Case::poisson(&[37], Node, Dirichlet),
        Case::poisson(&[45], Cell, Periodic),
        Case::poisson(&[8400], Cell, Dirichlet).with_coefficients([50.0, 1.0, 0.0]),
        Case::poisson(&[21, 34], Cell, Neumann),
        Case::poisson(&[6, 128], Cell, Periodic),
        Case::poisson(&[97, 101], Node, Periodic),
        Case::poisson(&[96, 100], Cell, Periodic).with_walls(0, [Dirichlet, Robin(2.0, 0.5)]),
        Case::poisson(&[21, 22, 23], Node, Dirichlet).with_walls(1, [Neumann; 2]),
        Case::poisson(&[25, 17, 20], Cell, Periodic),
        Case::poisson(&[10, 26, 35], Cell, Periodic).with_walls(2, [Neumann, Dirichlet]),
        Case::sheared(&[95, 92], Dirichlet).with_walls(1, [Periodic; 2]),
        Case::plate(&[50], Node, Clamped),
        Case::plate(&[93, 96], Node, Clamped).with_walls(0, [Periodic; 2]),
        Case::plate(&[30, 41], Cell, Periodic).with_walls(0, [Supported, NoFlux]),
        Case::plate(&[9, 10, 17], Node, Supported).with_walls(2, [Periodic; 2]),
    ];
    cases.map(Case::with_square_cells).into()
}

fn check_operator(case: &Case) {
    let (system, f) = (System::new(case), noise(&case.shape(), 2));
    let precisions =
        [(ResidualPrecision::F32, 1e-6), (ResidualPrecision::F64, 1e-14), (ResidualPrecision::DoubleDouble, 1e-14)];
    for set in InstructionSet::available() {
        for (precision, tolerance) in precisions {
            let mut solver = case.solver(options(|o| {
                (o.instruction_set, o.residual_precision) = (Some(set), Choice::Uniform(precision))
            }));
            let (x, mut y) = (noise(&solver.unknowns_shape(), 1), ArrayD::from_elem(solver.unknowns_shape(), f64::NAN));
            solver.apply(&x, &mut y).unwrap();
            let error = peak(&(flat(&y) - system.matrix.times(&flat(&x))));
            let size = peak(&system.matrix.absolute_row_sums()).max(1.0);
            assert!(error <= tolerance * size, "{case:?}, {set}, {precision}: off by {:e}", error / size);

            solver.right_hand_side(&f, &mut y).unwrap();
            let error = relative_error(&flat(&y), &system.right_hand_side(&f));
            assert!(error < 1e-11, "{case:?}, {set}: the right-hand side is off by {error:e}");
        }
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn operator_and_right_hand_side_match_the_matrix(case in any_case()) {
        check_operator(&case);
    }
}

#[test]
fn operator_matches_the_matrix_across_tiles() {
    cases().iter().for_each(check_operator);
}

#[test]
fn double_double_residuals_are_rounded_only_once() {
    // With unit cells the weights are whole numbers, so whole-number arithmetic gives the exact answer.
    let case = Case::plate(&[40, 45], Node, Periodic).with_size(&[40.0, 45.0]);
    let x = noise(&case.shape(), 1).mapv(|value| (value * 2f64.powi(53)).round())
        * noise(&case.shape(), 2).mapv(|e| (8.0 * e.abs()).floor().exp2());
    let (matrix, values) = (System::new(&case).matrix, flat(&x));
    let exact = matrix
        .rows
        .iter()
        .map(|row| row.iter().map(|&(j, a)| a.round() as i128 * values[j] as i128).sum::<i128>() as f64);
    let exact = Array1::from_iter(exact);
    for set in InstructionSet::available() {
        let precision = Choice::Uniform(ResidualPrecision::DoubleDouble);
        let mut y = x.clone();
        case.solver(options(|o| (o.instruction_set, o.residual_precision) = (Some(set), precision)))
            .apply(&x, &mut y)
            .unwrap();
        assert_eq!(flat(&y), exact, "{set}");
    }
}

#[test]
fn cycles_match_the_naive_cycle() {
    let smoothers = [
        (Smoother::Richardson(1.2), [1, 0]),
        (Smoother::Jacobi(1.3), [2, 1]),
        (Smoother::DoubleSweep(1.0, 1.7), [0, 2]),
        (Smoother::GaussSeidel(1.0), [1, 1]),
        (Smoother::GaussSeidel(1.1), [2, 3]),
    ];
    let mut faults = Faults::default();
    for case in &cases() {
        let (_, levels) = levels(case);
        let (singular, fourth_order) = (System::new(case).singular, case.coefficients[2] != 0.0);
        let mut r = noise(&levels[0].tensor.shape()[..case.cells.len()], 3);
        r -= r.mean().unwrap();
        for (smoother, sweeps) in smoothers {
            if fourth_order && matches!(smoother, Smoother::GaussSeidel(_)) {
                continue;
            }
            let used = &levels[..levels.len() - usize::from(singular)];
            let expected = NaiveCycle { case, smoother, sweeps }.run(used, &flat(&r));
            for (precision, tolerance) in [(Precision::F64, 1e-9), (Precision::F32, 1e-4), (Precision::F16, 2e-2)] {
                for set in InstructionSet::available() {
                    let mut y = ArrayD::from_elem(r.shape(), f64::NAN);
                    let mut solver = case.solver(options(|o| {
                        (o.instruction_set, o.precision) = (Some(set), Choice::Uniform(precision));
                        (o.smoother, o.sweeps) = (smoother, Some(sweeps));
                    }));
                    solver.cycle(&r, &mut y).unwrap();
                    let error = relative_error(&flat(&y), &expected);
                    faults.require(error < tolerance, || {
                        format!("{case:?}, {smoother:?}, {precision}, {set}: {error:.1e}")
                    });
                }
            }
        }
    }
}

#[test]
fn preconditioner_is_symmetric_positive_and_the_same_on_every_instruction_set() {
    let mut faults = Faults::default();
    for case in &cases() {
        for smoother in
            [Smoother::Auto, Smoother::GaussSeidel(1.2), Smoother::Chebyshev, Smoother::DoubleSweep(1.0, 1.7)]
        {
            let mut first = None;
            for set in InstructionSet::available() {
                let mut solver = case.solver(options(|o| {
                    (o.instruction_set, o.precision, o.smoother) =
                        (Some(set), Choice::Uniform(Precision::F64), smoother);
                }));
                let [[a, ma], [b, mb]] = [1, 2].map(|seed| {
                    let (r, mut y) = (noise(&solver.unknowns_shape(), seed), ArrayD::zeros(solver.unknowns_shape()));
                    solver.precondition(&r, &mut y).unwrap();
                    [flat(&r), flat(&y)]
                });
                let asymmetry = (a.dot(&mb) - b.dot(&ma)).abs() / (a.dot(&ma) * b.dot(&mb)).sqrt();
                let difference = relative_error(&ma, first.get_or_insert_with(|| ma.clone()));
                faults.require(a.dot(&ma) > 0.0 && asymmetry < 1e-10 && difference < 1e-10, || {
                    format!("{case:?}, {smoother:?}, {set}: asymmetry {asymmetry:.1e}, difference {difference:.1e}")
                });
            }
        }
    }
}
