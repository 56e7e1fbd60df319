//! Bad input gives a typed error that names the cause.

use ndarray::{Array1, ArrayD, array};
use stencilmg::Centering::{Cell, Node};
use stencilmg::{
    Biharmonic, Boundary, Choice, Condition, Cycle, Domain, Error, Face, Grid, Laplacian, Medium, Method, Options,
    Precision, Smoother, Solver, Stencil, StencilError, Terms, Weights,
};

use crate::support::Wall::*;
use crate::support::{Case, Custom, bits, noise, options};

macro_rules! assert_refused {
    ($outcome:expr, $kind:pat, $words:expr) => {
        match $outcome.map(|_| ()).map_err(Error::from) {
            Err(Error::Input(error @ $kind)) => assert!(error.to_string().contains($words), "{error}"),
            other => panic!("expected {}, not {other:?}", stringify!($kind)),
        }
    };
}

fn solve_custom(boundary: Boundary, method: Method, terms: impl Fn(&Domain) -> Terms) -> Result<(), Error> {
    let domain = Domain::new(&Grid::nodes([32, 30]), boundary)?;
    let (f, mut u, terms) = (noise(domain.shape(), 1), ArrayD::<f64>::zeros(domain.shape()), terms(&domain));
    Solver::with_options(Custom(domain, terms), options(|o| o.method = method))?.solve(&f, &mut u).map(|_| ())
}

fn laplacian(domain: &Domain) -> Terms {
    Terms::new(domain).with(-1.0, [2, 0]).with(-1.0, [0, 2])
}

#[test]
fn asymmetric_stencils() {
    let upwind = array![[0.0, -2.0, 0.0], [-1.0, 5.0, -1.0], [0.0, -1.0, 0.0]];
    let held = || Boundary::dirichlet(0.0);
    assert_refused!(
        solve_custom(held(), Method::Auto, |d| laplacian(d).with(3.0, [1, 0])),
        StencilError::Asymmetric(_),
        "odd"
    );
    assert_refused!(
        solve_custom(held(), Method::Auto, |d| Terms::from_weights(d, &upwind)),
        StencilError::Asymmetric(_),
        "odd"
    );
    let sheared = solve_custom(Boundary::no_flux(), Method::Auto, |d| laplacian(d).with(-0.5, [1, 1]));
    assert_refused!(sheared, StencilError::Asymmetric(_), "faces");
}

#[test]
fn indefinite_stencils() {
    // The least eigenvalue of the Laplacian is 2π², about 19.7.
    for method in [Method::Auto, Method::Ir, Method::Fmg] {
        for (coefficient, orders) in [(-100.0, [0, 0]), (-21.0, [0, 0]), (2.0, [0, 2]), (3.0, [1, 1]), (-1e-3, [4, 0])]
        {
            let outcome = solve_custom(Boundary::dirichlet(0.0), method, |d| laplacian(d).with(coefficient, orders));
            assert_refused!(outcome, StencilError::Indefinite(_), "negative");
        }
    }
    assert_refused!(solve_custom(Boundary::periodic(), Method::Auto, Terms::new), StencilError::Indefinite(_), "0");
    solve_custom(Boundary::dirichlet(0.0), Method::Auto, |d| laplacian(d).with(-15.0, [0, 0])).unwrap();
}

#[test]
fn values_that_are_not_finite_leave_the_solution_unchanged() {
    for (method, wall) in [Method::Ir, Method::Cg, Method::Fmg].into_iter().flat_map(|m| [(m, Dirichlet), (m, Neumann)])
    {
        for bad in [f64::NAN, f64::INFINITY] {
            let mut solver = Case::poisson(&[40, 24], Node, wall).solver(options(|o| o.method = method));
            let (good, mut u) = (noise(&[41, 25], 1), noise(&[41, 25], 2));
            let (mut holed, before) = (good.clone(), bits(&u));
            holed[[3, 5]] = bad;
            assert_refused!(
                solver.solve(&holed, &mut u),
                StencilError::NotFinite { .. },
                &format!("source is {bad} at index [3, 5]")
            );
            assert!(bits(&u) == before, "{method:?}");
            if method != Method::Fmg {
                assert_refused!(solver.solve(&good, &mut holed), StencilError::NotFinite { .. }, "guess");
            }
        }
    }
    assert_refused!(
        Laplacian::new(&Grid::nodes([8]), Boundary::dirichlet(f64::NAN)),
        StencilError::NotFinite { .. },
        "x_low"
    );
}

#[test]
fn wrong_shapes() {
    let mut solver = Case::poisson(&[40, 24], Cell, Dirichlet).solver(Options::default());
    let (mut right, mut transposed) = (noise(&[40, 24], 1), noise(&[24, 40], 1));
    assert_refused!(solver.solve(&transposed, &mut right), StencilError::Shape { .. }, "source");
    assert_refused!(solver.solve(&right, &mut transposed), StencilError::Shape { .. }, "solution");
    assert_refused!(solver.apply(&right.flatten(), &mut transposed), StencilError::Shape { .. }, "input");
    assert_refused!(solver.cycle(&right, &mut transposed), StencilError::Shape { .. }, "output");
    let short = Boundary::dirichlet(Array1::<f64>::zeros(8));
    assert_refused!(Laplacian::new(&Grid::nodes([8, 8]), short), StencilError::Shape { .. }, "x_low");
}

#[test]
fn bad_coefficients() {
    for bad in [-1.0, f64::NAN, f64::INFINITY] {
        for (index, name) in ["alpha", "beta", "gamma"].into_iter().enumerate() {
            let mut case = Case::plate(&[8, 8], Node, Clamped);
            case.coefficients[index] = bad;
            assert_refused!(case.stencil(), StencilError::Coefficient { .. }, name);
        }
        let case = Case::poisson(&[8, 8], Node, Dirichlet);
        assert_refused!(case.solver(Options::default()).set_shift(bad, 1.0), StencilError::Coefficient { .. }, "shift");
        assert_refused!(case.with_coefficients([0.0, bad, 0.0]).stencil(), StencilError::Coefficient { .. }, "beta");
    }
}

#[test]
fn bad_grids_and_faces() {
    let poisson = |grid: Grid| Laplacian::new(&grid, Boundary::dirichlet(0.0));
    assert_refused!(poisson(Grid::nodes([0, 8])), StencilError::Grid(_), "cells");
    assert_refused!(poisson(Grid::nodes([2; 4])), StencilError::Grid(_), "cells");
    assert_refused!(poisson(Grid::nodes([8]).with_size([-1.0])), StencilError::Grid(_), "size");
    assert_refused!(poisson(Grid::nodes([usize::MAX; 3])), StencilError::TooLarge { .. }, "too large");
    assert_refused!(stencilmg::zeros(&[usize::MAX, 2]), StencilError::OutOfMemory { .. }, "memory");
    #[cfg(target_os = "linux")]
    assert_refused!(poisson(Grid::cells([10_000; 3])), StencilError::OutOfMemory { .. }, "memory");

    let grid = Grid::nodes([8, 8]);
    let half_set = Boundary::unset().with_axis(0, Condition::NoFlux);
    assert_refused!(Laplacian::new(&grid, half_set), StencilError::Boundary { .. }, "y_low");
    let one_periodic = Boundary::no_flux().with(Face::X_LOW, Condition::Periodic);
    assert_refused!(Laplacian::new(&grid, one_periodic), StencilError::Boundary { .. }, "periodic");
    assert_refused!(Laplacian::new(&grid, Boundary::clamped()), StencilError::Boundary { .. }, "gamma");
    assert_refused!(Biharmonic::new(&grid, Boundary::dirichlet(0.0)), StencilError::Boundary { .. }, "clamped");
    assert_refused!(Case::poisson(&[8], Node, Robin(1.0, -1.0)).stencil(), StencilError::Boundary { .. }, "robin");
}

#[test]
fn bad_options() {
    for (expected, options) in [
        ("rtol", options(|o| o.rtol = f64::NAN)),
        ("atol", options(|o| o.atol = -1.0)),
        ("smoother", options(|o| o.smoother = Smoother::Jacobi(2.0))),
        ("sweeps", options(|o| o.sweeps = Some([0, 0]))),
        ("sweeps", options(|o| o.sweeps = Some([usize::MAX; 2]))),
        ("fmg_cycles", options(|o| o.fmg_cycles = Some(0))),
        ("cycle", options(|o| o.cycle = Cycle::InexactTwoGrid(0))),
        ("precision", options(|o| o.precision = Choice::PerLevel(Vec::new()))),
        ("solution_precision", options(|o| o.solution_precision = Choice::Uniform(Precision::F16))),
    ] {
        let error = Solver::with_options(Case::poisson(&[8], Node, Dirichlet).stencil().unwrap(), options).err();
        assert!(matches!(error, Some(Error::Option { name, .. }) if name == expected), "{expected}: {error:?}");
    }
}

#[test]
fn weights_that_belong_to_another_domain() {
    struct Borrowed(Domain, Medium);

    impl Stencil for Borrowed {
        fn domain(&self) -> &Domain {
            &self.0
        }

        fn weights(&self) -> Weights<'_> {
            Weights::Varying(&self.1)
        }
    }

    let domain = |grid: &Grid, value: f64| Domain::new(grid, Boundary::dirichlet(value)).unwrap();
    let (square, wider, cube) = (Grid::nodes([8, 8]), Grid::nodes([8, 9]), Grid::nodes([8; 3]));
    let stretched = Grid::nodes([8, 8]).with_edges(0, (0..=8).map(|i| f64::from(i * i) / 64.0).collect::<Vec<_>>());
    for (own, other, words) in [
        (&square, &wider, "spacing"),
        (&square, &cube, "axes"),
        (&cube, &square, "axes"),
        (&stretched, &square, "stretched"),
    ] {
        assert_refused!(
            Solver::new(Custom(domain(own, 0.0), laplacian(&domain(other, 0.0)))),
            StencilError::Grid(_),
            words
        );
    }
    let medium = || Medium::new(&square, Boundary::dirichlet(0.0)).unwrap();
    assert_refused!(Solver::new(Borrowed(domain(&wider, 0.0), medium())), StencilError::Grid(_), "another grid");
    assert_refused!(Solver::new(Borrowed(domain(&square, 1.0), medium())), StencilError::Grid(_), "boundary data");
    assert!(Solver::new(Borrowed(domain(&square, 0.0), medium())).is_ok());

    let mut solver = Solver::new(Custom(domain(&square, 0.0), laplacian(&domain(&square, 0.0)))).unwrap();
    assert_refused!(
        solver.update(|stencil| Ok(std::mem::replace(&mut stencil.0, domain(&wider, 0.0)))),
        StencilError::Grid(_),
        "spacing"
    );
}
