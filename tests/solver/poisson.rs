//! Second-order problems, against a direct solver and published values.

use std::f64::consts::PI;

use ndarray::ArrayD;
use proptest::prelude::*;
use stencilmg::Centering::{Cell, Node};
use stencilmg::{
    Boundary, Choice, Condition, Data, Face, Grid, Laplacian, Method, Options, Precision, Solver, Status, Stencil,
};

use crate::support::Wall::*;
use crate::support::reference::System;
use crate::support::strategies::{second_order, seeded, user_defined};
use crate::support::{
    Case, Faults, centre, multigrid, noise, options, peak, relative_error, solve_from_zero, solve_function,
};

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn any_grid_and_any_faces(case in second_order()) {
        Faults::default().require_solved(&case, Options::default(), 14);
    }

    #[test]
    fn user_stencils(case in user_defined()) {
        Faults::default().require_solved(&case, Options::default(), 14);
    }
}

#[test]
fn sizes_from_one_up_primes_included() {
    let mut faults = Faults::default();
    for n in [1, 2, 3, 7, 16, 17, 33, 67] {
        for (centering, wall) in [Node, Cell].into_iter().flat_map(|c| [Dirichlet, Neumann, Periodic].map(|w| (c, w))) {
            for method in [Method::Ir, Method::Cg] {
                faults.require_solved(&Case::poisson(&[n, n + 3], centering, wall), options(|o| o.method = method), 10);
            }
        }
    }
}

#[test]
fn flat_cells_and_thin_domains() {
    let mut faults = Faults::default();
    for case in [
        Case::poisson(&[24, 90], Cell, Neumann).with_walls(0, [Periodic; 2]).with_size(&[6.0, 2.0]),
        Case::poisson(&[1024, 8], Cell, Neumann).with_walls(0, [Dirichlet; 2]).with_size(&[128.0, 1.0]),
        Case::poisson(&[33, 40], Node, Dirichlet).with_size(&[1000.0, 1.0]),
        Case::poisson(&[33, 40], Cell, Neumann).with_size(&[1.0, 100.0]),
        Case::poisson(&[1, 200], Node, Dirichlet).with_walls(0, [Neumann, Robin(1e7, 1.0)]),
        Case::poisson(&[40, 1, 30], Cell, Neumann),
        Case::poisson(&[200, 3, 2], Cell, Periodic).with_walls(0, [Dirichlet, Neumann]),
    ] {
        faults.require_solved(&case, Options::default(), 12);
    }
}

#[test]
fn any_cycle_precision_gives_an_f64_answer_in_any_units() {
    let mut faults = Faults::default();
    for precision in [
        Choice::Auto,
        Choice::Uniform(Precision::F16),
        Choice::Uniform(Precision::F32),
        Choice::Uniform(Precision::F64),
    ] {
        for (coefficient, data) in [
            (1.0, 1.0),
            (1e-30, 1e-30),
            (1e30, 1e30),
            (1e30, 1e-30),
            (1.0, 1e-250),
            (1.0, 1e250),
            (1e200, 1.0),
            (1e-200, 1.0),
        ] {
            for method in [Method::Ir, Method::Cg] {
                let case = Case::poisson(&[40, 24], Cell, Dirichlet).with_coefficients([coefficient, coefficient, 0.0]);
                let options = options(|o| (o.precision, o.method) = (precision.clone(), method));
                faults.require_solved(&case.with_data_scale(data), options, 10);
            }
        }
    }
}

#[test]
fn the_report_tells_the_true_residual_and_the_removed_mean() {
    for wall in [Dirichlet, Neumann] {
        let case = Case::poisson(&[130, 127], Node, wall);
        let (system, f) = (System::new(&case), noise(&case.shape(), 1) + 0.25);
        let (u, report) = solve_from_zero(&mut case.solver(multigrid()), &f);
        let [first, last] = [&(&u * 0.0), &u].map(|u| system.residual_norm(&f, u));
        assert!((report.initial_residual / first - 1.0).abs() < 1e-5, "{report:?}");
        assert!((report.relative_residual * first / last - 1.0).abs() < 0.02, "{report:?}");
        assert_eq!((report.status, report.residual_history().len()), (Status::Converged, report.cycles + 1));
        assert!(report.residual_history()[report.cycles - 1] > 1e-10 && report.relative_residual <= 1e-10);
        assert_eq!(report.removed_mean.is_some(), system.singular);
        assert!((report.removed_mean.unwrap_or(0.0) - system.removed_mean(&f).unwrap_or(0.0)).abs() < 1e-12);
    }
}

/// The limits are the sums of Saint-Venant's sine series.
#[test]
fn torsion_of_a_square_and_a_cube() {
    for (cells, limit, tolerance) in [(&[256; 2][..], 0.0736713532815, 1.3e-5), (&[48; 3], 0.0562128298294, 8e-4)] {
        let stencil = Laplacian::new(&Grid::nodes(cells), Boundary::dirichlet(0.0)).unwrap();
        let (u, report) = solve_function(stencil, Options::default(), |_| 1.0);
        assert!((centre(&u) / limit - 1.0).abs() < tolerance && report.cycles <= 10, "{} {report}", centre(&u));
    }
}

#[test]
fn neumann_data_follow_the_outward_normal() {
    let boundary = Boundary::dirichlet(1.0).with(Face::X_LOW, Condition::Neumann((-1.0).into()));
    let stencil = Laplacian::new(&Grid::cells([64]), boundary).unwrap();
    let exact = stencil.domain().sample(|[x, ..]| x).unwrap();
    assert!(relative_error(&solve_function(stencil, Options::default(), |_| 0.0).0, &exact) < 1e-8);
}

#[test]
fn zero_data_give_zero_from_any_guess() {
    let mut solver = Case::poisson(&[64, 64], Cell, Dirichlet).with_data_scale(0.0).solver(Options::default());
    let f = ArrayD::zeros(&[64, 64][..]);
    let (mut u, report) = solve_from_zero(&mut solver, &f);
    assert_eq!((peak(&u), report.cycles, report.status), (0.0, 0, Status::Converged));
    u.fill(1.0);
    let report = solver.solve(&f, &mut u).unwrap();
    assert!(report.cycles <= 10 && peak(&u) < 1e-8, "{:e} {report}", peak(&u));
}

#[test]
fn a_right_guess_ends_at_once_even_if_the_boundary_dwarfs_the_source() {
    let plane = |[x, y, _]: [f64; 3]| 1e5 * (0.1 * x + y);
    let stencil = Laplacian::new(&Grid::nodes([60, 64]), Boundary::dirichlet(Data::function(plane))).unwrap();
    let (exact, f) = (stencil.domain().sample(plane).unwrap(), stencil.domain().sample(|_| 1e-20).unwrap());
    let (mut solver, mut u) = (Solver::new(stencil).unwrap(), exact.clone());
    assert!(solver.solve(&f, &mut u).unwrap().cycles <= 3);
    assert!(relative_error(&u, &exact) < 1e-14);
    assert!(relative_error(&solve_from_zero(&mut solver, &f).0, &exact) < 1e-9);
}

#[test]
fn a_tiny_step_from_a_warm_start_still_moves() {
    let case = Case::poisson(&[64, 64], Cell, NoFlux).with_coefficients([1.0, 1e-7, 0.0]);
    let mut solver = case.solver(options(|o| o.rtol = 1e-6));
    let f = solver.stencil().domain().sample(|[x, ..]| 300.0 + (PI * x).cos()).unwrap();
    let mut u = f.clone();
    assert!(solver.solve(&f, &mut u).unwrap().cycles <= 3);
    assert!(relative_error(&u, &System::new(&case).solve(&f)) < 1e-13);
}

#[test]
fn a_tolerance_below_rounding_ends_at_the_floor() {
    for (method, wall) in [Method::Ir, Method::Cg].into_iter().flat_map(|m| [(m, Dirichlet), (m, Neumann)]) {
        let case = Case::poisson(&[64, 61], Node, wall);
        let f = noise(&case.shape(), 1);
        let (u, report) = solve_from_zero(&mut case.solver(options(|o| (o.rtol, o.method) = (1e-18, method))), &f);
        assert!(report.status == Status::PrecisionFloor && report.cycles <= 16, "{report:?}");
        assert!(relative_error(&u, &System::new(&case).solve(&f)) < 1e-11);
    }
}

#[test]
fn an_absolute_tolerance_stops_at_the_first_residual_below_it() {
    let case = Case::poisson(&[40, 40], Cell, Dirichlet);
    let (_, report) = solve_from_zero(&mut case.solver(options(|o| o.atol = 1e-2)), &noise(&case.shape(), 1));
    let [before, last] = [1, 0].map(|back| report.residual_history()[report.cycles - back] * report.initial_residual);
    assert!(last <= 1e-2 && before > 1e-2, "{report:?}");
}
