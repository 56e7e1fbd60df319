//! Full multigrid reaches discretisation accuracy in a number of cycles that does not grow with the grid.

use stencilmg::Centering::{Cell, Node};
use stencilmg::{InstructionSet, Method};

use crate::support::Wall::*;
use crate::support::reference::System;
use crate::support::smooth::{error_of_wave, fourth_order, second_order};
use crate::support::{Case, Faults, bits, noise, options, solve_from_zero};

const GRIDS: [&[usize]; 12] = [
    &[7],
    &[100],
    &[2049],
    &[4, 5],
    &[16, 16],
    &[33, 31],
    &[97, 130],
    &[256, 256],
    &[20, 200],
    &[383, 385],
    &[9, 8, 7],
    &[32, 30, 37],
];

fn check(cases: fn(&[usize]) -> Vec<Case>, most_cycles: usize) {
    let mut faults = Faults::default();
    for case in GRIDS.into_iter().flat_map(cases) {
        let (discretisation, _) = error_of_wave(&case, options(|o| o.rtol = 1e-15));
        let (error, report) = error_of_wave(&case, options(|o| o.method = Method::Fmg));
        faults.require(error <= 2.0 * discretisation && report.cycles <= most_cycles, || {
            let Case { cells, centering, walls, .. } = &case;
            format!(
                "{cells:?} {centering:?} {walls:?}: {:.2} times after {} cycles",
                error / discretisation,
                report.cycles
            )
        });
    }
}

#[test]
fn second_order_is_within_twice_the_discretisation_error() {
    check(second_order, 2);
}

#[test]
fn fourth_order_is_within_twice_the_discretisation_error() {
    check(fourth_order, 5);
}

#[test]
fn the_guess_is_ignored() {
    for case in [
        Case::poisson(&[40, 33], Cell, Neumann),
        Case::plate(&[40, 33], Node, Clamped),
        Case::poisson(&[2], Node, Dirichlet),
    ] {
        let (f, fmg) = (noise(&case.shape(), 1), options(|o| o.method = Method::Fmg));
        let mut u = &f * f64::NAN;
        case.solver(fmg.clone()).solve(&f, &mut u).unwrap();
        assert!(bits(&u) == bits(&solve_from_zero(&mut case.solver(fmg), &f).0), "{case:?}");
    }
}

/// The last residual may be a defect in f32, of the red points alone. It must not hide the rounding of `u`, nor that of
/// taking the mean off a singular solution.
#[test]
fn the_reported_residual_is_that_of_the_result() {
    for cells in [&[3000][..], &[97, 130], &[32, 30, 37], &[12, 16, 66]] {
        for (centering, wall) in [(Node, Dirichlet), (Cell, Periodic)] {
            let case = Case::poisson(cells, centering, wall).with_square_cells();
            let system = System::new(&case);
            for set in InstructionSet::available() {
                let mut solver = case.solver(options(|o| (o.method, o.instruction_set) = (Method::Fmg, Some(set))));
                let f = solver.stencil().domain().sample(|[x, y, z]| (0.1 * x + y).sin() + z).unwrap();
                let mut single = f.mapv(|_| 0.0f32);
                let report = solver.solve(&f, &mut single).unwrap();
                for (u, report) in [(single.mapv(f64::from), report), solve_from_zero(&mut solver, &f)] {
                    let ratio = report.relative_residual * report.initial_residual / system.residual_norm(&f, &u);
                    assert!((ratio - 1.0).abs() < 1e-3, "{case:?}, {set}: {ratio}");
                }
            }
        }
    }
}
