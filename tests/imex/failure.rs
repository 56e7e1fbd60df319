//! Bad input, and steps that fail.

use stencilmg::imex::{Field, Scheme, Stepper, Steps};
use stencilmg::ndarray::{Array2, ArrayViewD, ArrayViewMutD, s};
use stencilmg::{Boundary, Datum, Error, Face, Grid, Laplacian, Options, Solver, Stencil, StencilError};

use crate::problems::{SCHEMES, bumps, field, solver, uniform};

fn plate() -> Laplacian {
    Laplacian::new(&Grid::nodes([12, 9]), Boundary::dirichlet(0.0)).unwrap()
}

fn exchange(_: f64, [u, v]: [ArrayViewD<f64>; 2], [mut n_u, mut n_v]: [ArrayViewMutD<f64>; 2]) {
    n_u.assign(&v);
    n_v.assign(&-u.pow2());
}

#[test]
fn a_nan_at_any_stage_leaves_no_trace() {
    for (scheme, evaluations) in SCHEMES.into_iter().zip([1, 1, 2, 4]) {
        for bad_call in 1..=evaluations {
            let [mut troubled, mut plain] =
                [(); 2].map(|()| Stepper::new(scheme, [(); 2].map(|()| field(plate(), 1e-10, bumps))).unwrap());
            for stepper in [&mut troubled, &mut plain] {
                stepper.advance_to(0.02, Steps::fixed(0.01), exchange).unwrap();
            }
            let mut calls = 0;
            let outcome = troubled.step(0.03, |_, _, [_, mut n_v]| {
                calls += 1;
                n_v[[3, 4]] = if calls == bad_call { f64::NAN } else { 7.0 };
            });
            let message = outcome.unwrap_err().to_string();
            assert!(message.contains("N of field 1") && message.contains("NaN at index [3, 4]"), "{message}");
            assert_eq!((troubled.time(), troubled.values()), (plain.time(), plain.values()));
            for stepper in [&mut troubled, &mut plain] {
                stepper.step(0.01, exchange).unwrap();
            }
            assert!((&troubled.values()[1] - &plain.values()[1]).abs().sum() < 1e-10);
        }
    }
}

#[test]
fn a_solve_that_does_not_converge_leaves_every_field() {
    let mut options = Options::default();
    (options.method, options.max_cycles) = (stencilmg::Method::Multigrid, 1);
    let initial = plate().domain().sample(bumps).unwrap();
    for scheme in SCHEMES {
        let starved = Field::new(Solver::with_options(plate(), options.clone()).unwrap(), &initial).unwrap();
        let mut stepper = Stepper::new(scheme, [field(plate(), 1e-10, bumps), starved]).unwrap();
        assert!(matches!(stepper.step(0.1, exchange), Err(Error::NotConverged { .. })));
        assert_eq!((stepper.time(), stepper.values()), (0.0, [initial.view(), initial.view()]));
    }
}

#[test]
fn errors_of_n_and_of_boundary_data_come_back() {
    let field = field(plate(), 1e-10, bumps).with_boundary(|t, stencil| {
        stencil.domain_mut().set_boundary_data(Face::X_LOW, Datum::Value, |_| (0.25 - t).sqrt())
    });
    let mut stepper = Stepper::new(Scheme::Ark2, [field]).unwrap();
    let outcome = stepper.advance_to(1.0, Steps::fixed(0.1), |_, _, _| ());
    assert!(outcome.unwrap_err().to_string().contains("x_low"));
    let mut inner = solver(plate(), 1e-10);
    let outcome = stepper.step(0.01, |_, _, [mut n]| inner.solve(&Array2::<f64>::zeros((2, 2)), &mut n).map(drop));
    assert!(matches!(outcome, Err(Error::Input(StencilError::Shape { .. }))));
    assert_eq!(stepper.work().steps, 2);
}

#[test]
fn bad_times_and_tolerances_are_refused() {
    let blames = |outcome, expected| matches!(outcome, Err(Error::Time { name, .. }) if name == expected);
    let mut stepper = uniform(Scheme::Ark3, 1.0);
    stepper.set_time(1.0).unwrap();
    for dt in [0.0, -1.0, f64::NAN, f64::INFINITY, 1e-20, 5e-324] {
        assert!(blames(stepper.step(dt, |_, _, _| ()), "dt"), "{dt}");
        assert!(blames(stepper.advance_to(2.0, Steps::fixed(dt), |_, _, _| ()), "dt"), "{dt}");
    }
    for until in [0.5, f64::NAN, f64::INFINITY] {
        assert!(blames(stepper.advance_to(until, Steps::fixed(0.1), |_, _, _| ()), "until"));
    }
    assert!(blames(stepper.advance_to(2.0, Steps::adaptive(-1.0, 1.0), |_, _, _| ()), "rtol"));
    assert!(blames(stepper.advance_to(2.0, Steps::adaptive(1e-3, 0.0), |_, _, _| ()), "atol"));
    assert!(blames(stepper.set_time(f64::NAN), "time"));
    assert_eq!((stepper.time(), stepper.work().steps), (1.0, 0));

    let outcome = uniform(Scheme::Sbdf2, 1.0).advance_to(1.0, Steps::adaptive(1e-3, 1e-3), |_, _, _| ());
    assert!(matches!(outcome, Err(Error::Input(StencilError::NotOffered(_)))));
}

#[test]
fn initial_values_may_have_any_layout_but_must_fit_and_be_finite() {
    let mut values = Array2::from_shape_fn((10, 13), |(i, j)| (i + 100 * j) as f64);
    let refusal = |values: &Array2<f64>| Field::new(solver(plate(), 1e-10), values).err().unwrap();
    assert!(matches!(refusal(&values), Error::Input(StencilError::Shape { .. })));
    let turned = values.slice(s![..;-1, ..]).reversed_axes();
    let stepper = Stepper::new(Scheme::Euler, [Field::new(solver(plate(), 1e-10), &turned).unwrap()]).unwrap();
    assert_eq!(stepper.values()[0], turned);
    values[[2, 3]] = f64::INFINITY;
    assert!(matches!(refusal(&values.reversed_axes()), Error::Input(StencilError::NotFinite { .. })));
}

#[test]
fn a_solver_swapped_for_one_of_another_grid_is_refused() {
    for scheme in SCHEMES {
        let mut stepper = uniform(scheme, 1.0);
        *stepper.solvers_mut()[0] = solver(plate(), 1e-10);
        assert!(matches!(stepper.step(0.1, |_, _, _| ()), Err(Error::Input(StencilError::Shape { .. }))));
    }
}

#[test]
fn a_grid_without_unknowns_just_follows_its_boundary() {
    for scheme in SCHEMES {
        let stencil = Laplacian::new(&Grid::nodes([1, 3]), Boundary::dirichlet(2.0)).unwrap();
        let mut stepper = Stepper::new(scheme, [field(stencil, 1e-10, |_| 0.0)]).unwrap();
        stepper.step(0.1, |_, _, [mut n]| n.fill(1.0)).unwrap();
        assert!(stepper.values()[0].iter().all(|&u| u == 2.0));
    }
}
