//! Solves that are watched, cancelled, or do not converge.

use std::ops::ControlFlow;

use ndarray::ArrayD;
use stencilmg::Centering::{Cell, Node};
use stencilmg::{Choice, Error, Method, Options, Precision, Report, Smoother, Status};

use crate::support::Wall::*;
use crate::support::reference::System;
use crate::support::{Case, noise, options, relative_error, solve_from_zero};

#[track_caller]
fn failure(outcome: Result<Report, Error>) -> (Report, Option<Precision>) {
    match outcome {
        Err(Error::NotConverged { report, needs, .. }) => (*report, needs),
        other => panic!("expected a failure to converge, not {other:?}"),
    }
}

#[test]
fn a_callback_sees_the_whole_history() {
    for method in [Method::Ir, Method::Cg, Method::Fmg] {
        let case = Case::poisson(&[50, 40], Cell, Dirichlet);
        let (f, mut u, mut seen) = (noise(&case.shape(), 1), ArrayD::<f64>::zeros(case.shape()), Vec::new());
        let report = case.solver(options(|o| o.method = method)).solve_watched(&f, &mut u, |progress| {
            seen.push((progress.cycle, progress.relative_residual));
            ControlFlow::Continue(())
        });
        assert_eq!(seen, report.unwrap().residual_history().iter().copied().enumerate().collect::<Vec<_>>());
    }
}

#[test]
fn cancelling_and_running_out_of_cycles_leave_the_iterate_that_the_report_describes() {
    for (method, cycles) in [Method::Ir, Method::Cg].into_iter().flat_map(|method| [(method, 0), (method, 2)]) {
        let case = Case::poisson(&[50, 40], Cell, Dirichlet);
        let (system, f) = (System::new(&case), noise(&case.shape(), 1));
        for (max_cycles, last, status) in [(100, cycles, Status::Cancelled), (cycles, 100, Status::MaxCycles)] {
            let (mut solver, mut u) =
                (case.solver(options(|o| (o.method, o.max_cycles) = (method, max_cycles))), &f * 0.0);
            let stop = |cycle| if cycle == last { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
            let (report, needs) = failure(solver.solve_watched(&f, &mut u, |progress| stop(progress.cycle)));
            assert_eq!((report.status, report.cycles, needs), (status, cycles, None));
            assert!(
                (system.residual_norm(&f, &u) / (report.initial_residual * report.relative_residual) - 1.0).abs()
                    < 1e-4
            );
        }
    }
}

#[test]
fn a_precision_that_cannot_work_names_one_that_does_and_leaves_the_best_iterate() {
    let case = Case::plate(&[3000], Node, Clamped).with_data_scale(0.0);
    for method in [Method::Ir, Method::Cg] {
        let solver =
            |precision| case.solver(options(|o| (o.precision, o.method) = (Choice::Uniform(precision), method)));
        let (f, mut u) = (ArrayD::ones(case.shape()), ArrayD::<f64>::zeros(case.shape()));
        let outcome = solver(Precision::F16).solve(&f, &mut u);
        assert!(outcome.as_ref().is_err_and(|error| error.to_string().contains("would work")), "{outcome:?}");
        let (exact, _) = solve_from_zero(&mut solver(failure(outcome).1.unwrap()), &f);
        assert!(relative_error(&u, &exact) <= 1.0, "{method:?} left something worse than the guess");
    }
}

/// The residual of a plate rises while its error falls, so the least residual does not mark the best iterate.
#[test]
fn running_out_of_cycles_on_a_plate_keeps_the_progress() {
    let case = Case::plate(&[256, 256], Node, Clamped).with_data_scale(0.0);
    let f = ArrayD::ones(case.shape());
    let (exact, _) = solve_from_zero(&mut case.solver(Options::default()), &f);
    for precision in [Choice::Auto, Choice::Uniform(Precision::F16)] {
        let mut u = &f * 0.0;
        let options = options(|o| (o.method, o.max_cycles, o.precision) = (Method::Ir, 2, precision.clone()));
        failure(case.solver(options).solve(&f, &mut u));
        let error = relative_error(&u, &exact);
        assert!(error < 0.2, "{precision:?}: error {error:e}");
    }
}

/// The residual of this guess is at its floor, and the corrections are below the rounding of `u`, but the error is not.
#[test]
fn a_weak_smoother_does_not_end_at_the_precision_floor() {
    let case = Case::plate(&[400], Node, Clamped).with_data_scale(0.0);
    let f = ArrayD::ones(case.shape());
    let (exact, _) = solve_from_zero(&mut case.solver(Options::default()), &f);
    for smoother in [Smoother::Jacobi(1e-10), Smoother::GaussSeidel(1e-10), Smoother::Richardson(1e-10)] {
        let mut solver = case.solver(options(|o| (o.method, o.smoother) = (Method::Ir, smoother)));
        let (report, _) = failure(solver.solve(&f, &mut (&exact * (1.0 + 1e-7))));
        assert_eq!(report.status, Status::MaxCycles, "{smoother:?}");
    }
}
