//! Fourth-order problems, against a direct solver, exact solutions and published values.

use proptest::prelude::*;
use stencilmg::Centering::{Cell, Node};
use stencilmg::{Biharmonic, Boundary, Condition, Data, Grid, Method, Options, Stencil};

use crate::support::Wall::*;
use crate::support::reference::System;
use crate::support::strategies::{fourth_order, seeded};
use crate::support::{Case, Faults, centre, noise, options, relative_error, solve_from_zero, solve_function};

proptest! {
    #![proptest_config(seeded(300))]

    /// The direct solver's own rounding, κ ε, sets the tolerance.
    #[test]
    fn any_grid_and_any_faces(case in fourth_order()) {
        let f = noise(&case.shape(), 1);
        let (u, report) = solve_from_zero(&mut case.solver(Options::default()), &f);
        let error = relative_error(&u, &System::new(&case).solve(&f));
        prop_assert!(error < 1e-5 && report.cycles <= 28, "error {error:e}, {report}");
    }
}

#[test]
fn plates_of_every_kind() {
    let mut faults = Faults::default();
    for n in [2, 5, 16, 33, 61] {
        let case = Case::plate(&[n, n + 5], Node, Clamped).with_data_scale(0.0);
        faults.require_solved(&case, Options::default(), 18);
        faults.require_solved(&case, options(|o| o.method = Method::Ir), 30);
    }
    for case in [
        Case::plate(&[45, 31], Node, Clamped)
            .with_walls(1, [Supported, NoFlux])
            .with_size(&[1.5, 1.0])
            .with_coefficients([30.0, 4.0, 0.7]),
        Case::plate(&[50, 50], Cell, NoFlux).with_size(&[50.0, 50.0]).with_coefficients([1.0, 2.0, 10.0]),
        Case::plate(&[35, 24], Cell, Periodic),
        Case::plate(&[12, 13, 11], Node, Clamped).with_data_scale(0.0),
        Case::plate(&[20, 21], Node, Supported).with_data_scale(1e30).with_coefficients([0.0, 0.0, 1e30]),
        Case::plate(&[20, 21], Node, Supported).with_data_scale(1e-30).with_coefficients([0.0, 0.0, 1e-30]),
    ] {
        faults.require_solved(&case, Options::default(), 22);
    }
}

/// Clamped: Taylor and Govindjee, Commun. Numer. Meth. Engng 20 (2004). Simply supported: Navier's series.
#[test]
fn central_deflections_extrapolate_to_the_published_ones() {
    for (boundary, published) in
        [(Boundary::clamped(), 1.265319087e-3), (Boundary::simply_supported(), 4.06235266067505e-3)]
    {
        let [coarse, fine] = [128, 256].map(|n| {
            let stencil = Biharmonic::new(&Grid::nodes([n, n]), boundary.clone()).unwrap();
            let (u, report) = solve_function(stencil, Options::default(), |_| 1.0);
            assert!(report.cycles <= 20, "{report}");
            centre(&u) / published - 1.0
        });
        assert!(fine.abs() < 1.5e-4 && (4.0 * fine - coarse).abs() < 3e-7, "{coarse:e} {fine:e}");
    }
}

#[test]
fn a_beam_with_condition_number_near_1e17() {
    let stencil = Biharmonic::new(&Grid::nodes([50_000]), Boundary::clamped()).unwrap();
    let exact = stencil.domain().sample(|[x, ..]| (x * (1.0 - x)).powi(2) + 2.0 * x * (1.0 - x) / 25e8).unwrap();
    let (u, report) = solve_function(stencil, Options::default(), |_| 24.0);
    assert!(relative_error(&u, &exact) < 1e-9 && report.cycles <= 30, "{:e} {report}", relative_error(&u, &exact));
}

#[test]
fn edge_moments_reproduce_a_cubic() {
    let cubic = |[x, y, _]: [f64; 3]| x * x * y + y * y;
    let laplacian = Data::function(|[_, y, _]| 2.0 * y + 2.0);
    let boundary = Boundary::all(Condition::SimplySupported { value: Data::function(cubic), laplacian });
    let stencil = Biharmonic::new(&Grid::nodes([40, 56]), boundary).unwrap();
    let exact = stencil.domain().sample(cubic).unwrap();
    assert!(relative_error(&solve_function(stencil, Options::default(), |_| 0.0).0, &exact) < 1e-8);
}

#[test]
fn a_tighter_tolerance_takes_the_residuals_that_it_needs() {
    let beam =
        || stencilmg::Biharmonic::new(&stencilmg::Grid::nodes([20_000]), stencilmg::Boundary::clamped()).unwrap();
    let residual = |solver: &stencilmg::Solver<_>| solver.levels().next().unwrap().residual_precision;
    let mut loose = stencilmg::Solver::with_options(beam(), crate::support::options(|o| o.rtol = 1e-2)).unwrap();
    let tight = stencilmg::Solver::new(beam()).unwrap();
    assert_ne!(residual(&loose), residual(&tight));
    loose.set_tolerances(1e-10, 0.0, 100).unwrap();
    assert_eq!(residual(&loose), residual(&tight));
}
