//! A solver that has been used or changed behaves like a fresh one.

use ndarray::ArrayD;
use stencilmg::Centering::{Cell, Node};
use stencilmg::{Boundary, Choice, Grid, Medium, Method, Options, Precision, Solver};

use crate::support::Wall::*;
use crate::support::reference::System;
use crate::support::{Case, Faults, bits, multigrid, noise, options, relative_error, solve_from_zero};

fn check_after(precisions: &[Choice<Precision>], earlier_source: impl Fn(&ArrayD<f64>) -> ArrayD<f64>) {
    let mut faults = Faults::default();
    for case in [
        Case::poisson(&[70, 45], Cell, Periodic),
        Case::poisson(&[19, 20, 21], Node, Dirichlet),
        Case::plate(&[40, 33], Node, Clamped),
    ] {
        for method in [Method::Ir, Method::Cg, Method::Fmg] {
            for precision in precisions {
                let (f, options) =
                    (noise(&case.shape(), 1), options(|o| (o.method, o.precision) = (method, precision.clone())));
                let (expected, _) = solve_from_zero(&mut case.solver(options.clone()), &f);
                let (mut solver, mut u) = (case.solver(options), &f * 0.0);
                let earlier = earlier_source(&f);
                assert_eq!(solver.solve(&earlier, &mut u.clone()).is_ok(), earlier.sum().is_finite());
                let outcome = solver.solve(&f, &mut u).map(|report| report.status);
                faults.require(outcome.is_ok() && bits(&u) == bits(&expected), || {
                    format!(
                        "{:?}, {method:?}, {precision:?}: {outcome:?}, off by {:.1e}",
                        case.cells,
                        relative_error(&u, &expected)
                    )
                });
            }
        }
    }
}

#[test]
fn a_refused_solve_leaves_no_trace() {
    check_after(&[Choice::Auto, Choice::Uniform(Precision::F16)], |f| {
        f.mapv(|value| if value > 0.9 { f64::NAN } else { value })
    });
}

/// Forced f16 is left out: its scale is guessed from the last residual, and decides what underflows.
#[test]
fn an_earlier_solve_leaves_no_trace() {
    check_after(&[Choice::Auto], |f| f * f * 1e20);
}

#[test]
fn a_shift_gives_the_shifted_equation() {
    for case in [
        Case::poisson(&[40, 33], Node, Neumann),
        Case::poisson(&[40, 33], Cell, Dirichlet),
        Case::plate(&[20, 23], Node, Clamped),
    ] {
        let (mut solver, f) = (case.solver(multigrid()), noise(&case.shape(), 1));
        for (shift, scale) in [(1.0, 1e-9), (0.0, 1.0), (1.0, 0.01), (1e30, 1e28), (0.0, 1e-30)] {
            solver.set_shift(shift, scale).unwrap();
            let shifted =
                case.clone().with_coefficients([shift, scale * case.coefficients[1], scale * case.coefficients[2]]);
            let error = relative_error(&solve_from_zero(&mut solver, &f).0, &System::new(&shifted).solve(&f));
            assert!(error < 1e-7, "{shifted:?}: {error:e}");
        }
    }
}

#[test]
fn a_nearly_singular_shift_works_on_small_grids() {
    for cells in [&[2][..], &[5], &[8], &[2, 2], &[3, 8], &[2, 2, 2], &[40, 33]] {
        for method in [Method::Ir, Method::Cg, Method::Fmg] {
            let mut solver = Case::poisson(cells, Cell, NoFlux).solver(options(|o| o.method = method));
            solver.set_shift(1e-13, 1.0).unwrap();
            let (u, _) = solve_from_zero(&mut solver, &ArrayD::ones(cells));
            let error = relative_error(&u, &ArrayD::from_elem(cells, 1e13));
            assert!(error < 1e-2, "{cells:?}, {method:?}: {error:e}");
        }
    }
}

#[test]
fn an_update_may_replace_the_data_the_walls_or_the_grid() {
    let first = Case::poisson(&[40, 33], Node, Dirichlet);
    let mut solver = first.solver(Options::default());
    for case in [
        first.clone().with_data_scale(0.0),
        first.clone().with_data_scale(5.0),
        first.with_walls(0, [Periodic; 2]),
        Case::poisson(&[1], Node, Dirichlet),
        Case::plate(&[12, 9], Node, Clamped),
    ] {
        solver.update(|stencil| case.stencil().map(|new| *stencil = new)).unwrap();
        let f = noise(&case.shape(), 1);
        assert!(relative_error(&solve_from_zero(&mut solver, &f).0, &System::new(&case).solve(&f)) < 1e-8, "{case:?}");
    }
}

#[test]
fn a_refused_operator_is_an_error_until_it_is_mended() {
    let fresh = || Solver::new(Medium::new(&Grid::cells([20, 20]), Boundary::dirichlet(0.0)).unwrap()).unwrap();
    let (mut solver, f) = (fresh(), noise(&[20, 20], 1));
    assert!(solver.update(|medium| medium.set_beta(0.0)).is_err() && solver.solve(&f, &mut f.clone()).is_err());
    solver.update(|medium| medium.set_beta(1.0)).unwrap();
    assert!(solve_from_zero(&mut solver, &f).0 == solve_from_zero(&mut fresh(), &f).0);
}
