//! Flux and transfer conditions, and the net fluxes through the boundary.

use std::f64::consts::PI;

use ndarray::{ArrayD, Axis};
use stencilmg::Centering::{Cell, Node};
use stencilmg::{
    Biharmonic, Boundary, Condition, Coordinates, Data, Datum, Face, Grid, Laplacian, Medium, Method, Options, Solver,
    Stencil,
};

use super::{draw, source};
use crate::support::{
    Faults, any_sample, assert_says, assert_second_order, options, peak, relative_error, solve_from_zero,
    solve_function,
};

/// The integral of `f - alpha u` over the points that no mask has, and that of its magnitude.
fn net_source(medium: &Medium, density: &ArrayD<f64>) -> [f64; 2] {
    let domain = medium.domain();
    let points = stencilmg_stencils::points_of(domain.axes().each_ref().map(|axis| 0..axis.count()));
    let bare = points.zip(density).filter(|(point, _)| medium.masked_value(*point).is_none());
    let terms = bare.map(|(point, density)| density * domain.volume(point) * domain.cell_volume());
    terms.fold([0.0; 2], |[sum, size], term| [sum + term, size + term.abs()])
}

#[test]
fn the_fluxes_balance_the_source_in_any_medium() {
    let mut faults = Faults::default();
    for mut sample in draw(any_sample(), 300) {
        sample.alpha += 0.5;
        let (mut solver, f) = (sample.solver(options(|o| o.rtol = 1e-13)), source(&sample));
        let (u, _) = solve_from_zero(&mut solver, &f);
        let (flux, [net, size]) =
            (solver.boundary_flux(&f, &u).unwrap(), net_source(solver.stencil(), &(&f - &sample.alpha * &u)));
        let size = size + net_source(solver.stencil(), &f)[1] + flux.faces().map(|(_, flux)| flux.abs()).sum::<f64>();
        faults.require((flux.total() - net).abs() <= 1e-7 * size, || format!("{sample:?}: {flux} against {net:e}"));
    }
}

#[test]
fn each_face_has_its_flux_to_second_order() {
    let exact = |[x, y, _]: [f64; 3]| (x + 2.0 * y).exp();
    let [along_x, along_y] = [1f64.exp_m1(), 2f64.exp_m1() / 2.0];
    let wanted = [along_y, -1f64.exp() * along_y, 2.0 * along_x, -2.0 * 2f64.exp() * along_x].map(|flux| 3.0 * flux);
    let entering = Condition::Flux(Data::function(move |at| 6.0 * exact(at)));
    for (centering, top) in [Node, Cell].into_iter().flat_map(|c| [None, Some(entering.clone())].map(|top| (c, top))) {
        let errors = [80, 160, 320].map(|cells| {
            let boundary = top
                .iter()
                .fold(Boundary::dirichlet(Data::function(exact)), |all, top| all.with(Face::Y_HIGH, top.clone()));
            let stencil = Laplacian::new(&Grid::new([cells, cells + 4], centering), boundary).unwrap();
            let mut solver = Solver::new(stencil.with_coefficients(2.0, 3.0).unwrap()).unwrap();
            let f = solver.stencil().domain().sample(|at| -13.0 * exact(at)).unwrap();
            let (u, _) = solve_from_zero(&mut solver, &f);
            let found = solver.boundary_flux(&f, &u).unwrap();
            found.faces().zip(wanted).map(|((_, found), wanted)| (found - wanted).abs()).fold(0.0, f64::max)
        });
        // Between cell centres and a Dirichlet wall, each corner adds a logarithm.
        let errors = if centering == Cell {
            [0, 1, 2].map(|level| errors[level] / (80.0 * 2f64.powi(level as i32)).ln())
        } else {
            errors
        };
        assert_second_order((centering, top), &errors);
    }
}

#[test]
fn a_periodic_face_carries_what_crosses_it() {
    let mut solver = Solver::new(Laplacian::new(&Grid::cells([200, 3]), Boundary::periodic()).unwrap()).unwrap();
    let f = solver.stencil().domain().sample(|[x, ..]| 2.0 * PI * (2.0 * PI * x).sin()).unwrap();
    let (u, _) = solve_from_zero(&mut solver, &f);
    let flux = solver.boundary_flux(&f, &u).unwrap();
    assert!((flux.through(Face::X_LOW) - 1.0).abs() < 1e-4 && flux.total().abs() < 1e-12, "{flux}");
}

#[test]
fn a_revolution_has_its_whole_flux() {
    for (coordinates, volume) in [(Coordinates::Cylindrical, 3.0 * PI), (Coordinates::Spherical, 28.0 * PI / 3.0)] {
        for centering in [Node, Cell] {
            let grid = Grid::new([17], centering).with_origin([1.0]).with_coordinates(coordinates);
            let boundary = Boundary::dirichlet(0.0).with(Face::X_LOW, Condition::NoFlux);
            let mut solver = Solver::new(Medium::new(&grid, boundary).unwrap()).unwrap();
            let f = solver.stencil().domain().sample(|_| 1.0).unwrap();
            let (u, _) = solve_from_zero(&mut solver, &f);
            assert!((solver.boundary_flux(&f, &u).unwrap().through(Face::X_HIGH) / volume - 1.0).abs() < 1e-8);
        }
    }
}

#[test]
fn a_shift_counts_as_a_reaction() {
    let stencil = Laplacian::new(&Grid::nodes([12, 9]), Boundary::dirichlet(1.0)).unwrap();
    let [mut shifted, mut plain] =
        [stencil.clone(), stencil.with_coefficients(2.5, 1.0).unwrap()].map(|s| Solver::new(s).unwrap());
    shifted.set_shift(5.0, 2.0).unwrap();
    let f = ArrayD::from_elem(vec![13, 10], 4.0);
    let (u, _) = solve_from_zero(&mut plain, &f);
    let totals =
        [shifted.boundary_flux(&(&f * 2.0), &u), plain.boundary_flux(&f, &u)].map(|flux| flux.unwrap().total());
    assert!((totals[0] / totals[1] - 1.0).abs() < 1e-12, "{totals:?}");
}

#[test]
fn a_flux_is_a_slope_times_beta_for_every_method() {
    let data = |[x, y, z]: [f64; 3]| 1.0 + x * y - z;
    for (centering, method) in [(Node, Method::Ir), (Cell, Method::Cg), (Node, Method::Fmg), (Cell, Method::Auto)] {
        let (grid, options) = (Grid::new([21, 16, 19], centering), options(|o| o.method = method));
        let with = |condition| Boundary::all(condition).with(Face::Y_LOW, Condition::Dirichlet(2.0.into()));
        let [flux, slope] =
            [Condition::Flux(Data::function(data)), Condition::Neumann(Data::function(move |at| data(at) / 4.0))]
                .map(with);
        let mut medium = Medium::new(&grid, flux.clone()).unwrap();
        medium.set_beta(4.0).unwrap();
        let [u, wanted] = [flux, slope].map(|boundary| {
            let stencil = Laplacian::new(&grid, boundary).unwrap().with_coefficients(0.0, 4.0).unwrap();
            solve_function(stencil, options.clone(), |_| 1.0).0
        });
        assert!(relative_error(&u, &wanted) < 1e-12, "{centering:?}, {method:?}");
        let in_medium = solve_function(medium, options, |_| 1.0).0;
        assert!(relative_error(&in_medium, &wanted) < if method == Method::Fmg { 1e-3 } else { 1e-8 });
    }
}

fn cooled(centering: stencilmg::Centering, coefficient: Data) -> Medium {
    let cooling = Condition::Transfer { coefficient, ambient: 20.0.into() };
    let boundary = Boundary::no_flux().with(Face::X_LOW, Condition::Flux(6.0.into())).with(Face::X_HIGH, cooling);
    let mut medium = Medium::new(&Grid::new([140, 130], centering), boundary).unwrap();
    // Rows that do not touch, each of its own material.
    medium.set_axis_beta(0, &medium.domain().sample(|[_, y, _]| 1.0 + 9.0 * y).unwrap()).unwrap();
    medium.set_axis_beta(1, 0.0).unwrap();
    medium
}

#[test]
fn each_material_on_a_face_is_heated_and_cooled_by_its_own_law() {
    for centering in [Node, Cell] {
        let medium = cooled(centering, Data::function(|[_, y, _]| 2.0 + y));
        let exact =
            medium.domain().sample(|[x, y, _]| 20.0 + 6.0 / (2.0 + y) + 6.0 * (1.0 - x) / (1.0 + 9.0 * y)).unwrap();
        assert!(relative_error(&solve_function(medium, Options::default(), |_| 0.0).0, &exact) < 1e-7, "{centering:?}");
    }
}

#[test]
fn a_new_transfer_coefficient_refits_the_levels() {
    let boundary =
        Boundary::no_flux().with(Face::Y_HIGH, Condition::Transfer { coefficient: 0.0.into(), ambient: 1.0.into() });
    let (mut solver, f) =
        (Solver::new(Medium::new(&Grid::cells([70, 64]), boundary).unwrap()).unwrap(), ArrayD::ones(vec![70, 64]));
    assert_eq!(
        solve_from_zero(&mut solver, &f).1.removed_mean.map(f64::round),
        Some(1.0),
        "with no transfer it floats"
    );
    let laws: [fn([f64; 3]) -> f64; 3] = [|_| 2.0, |[x, ..]| 1e3 * f64::from(x > 0.5), |_| 1e-3];
    for law in laws {
        solver.update(|medium| medium.domain_mut().set_boundary_data(Face::Y_HIGH, Datum::Coefficient, law)).unwrap();
        let ((u, report), fresh) =
            (solve_from_zero(&mut solver, &f), solve_function(solver.stencil().clone(), Options::default(), |_| 1.0).0);
        assert!(relative_error(&u, &fresh) < 1e-7 && report.cycles <= 12, "{report}");
        assert!((solver.boundary_flux(&f, &u).unwrap().through(Face::Y_HIGH) - 1.0).abs() < 1e-6);
        assert!(peak(u.index_axis(Axis(1), 63)) > 1.0);
    }
}

#[test]
fn what_has_no_flux_or_transfer_is_named() {
    let transfer = |h: f64| Boundary::all(Condition::Transfer { coefficient: h.into(), ambient: 0.0.into() });
    let grid = Grid::nodes([6, 5]);
    assert_says(Medium::new(&grid, transfer(-1.0)), &["transfer coefficient", "-1"]);
    assert_says(Laplacian::new(&grid, transfer(1.0)), &["transfer", "Medium"]);
    assert_says(Biharmonic::new(&grid, Boundary::all(Condition::Flux(1.0.into()))), &["fourth-order"]);
    let (mut plate, u) =
        (Solver::new(Biharmonic::new(&grid, Boundary::clamped()).unwrap()).unwrap(), ArrayD::<f64>::zeros(vec![7, 6]));
    assert_says(plate.boundary_flux(&u, &u), &["flux", "not offered"]);
    assert_says(plate.boundary_flux(&u, &u.t()), &["solution", "[7, 6]"]);
}
