//! Radii and level sets, against closed forms.

use std::f64::consts::PI;

use ndarray::{ArrayD, Dimension};
use stencilmg::Centering::{Cell, Node};
use stencilmg::Coordinates::{Cylindrical, Spherical};
use stencilmg::{Boundary, Condition, Data, Face, Grid, Laplacian, Medium, Method, Options, Solver, Stencil};

use crate::support::{assert_says, assert_second_order, options, peak, solve_from_zero, solve_function, tanh_edges};

type Function = fn([f64; 3]) -> f64;

fn error_of(medium: Medium, f: impl Fn([f64; 3]) -> f64, exact: impl Fn([f64; 3]) -> f64) -> f64 {
    let exact = medium.domain().sample(exact).unwrap();
    let (u, report) = solve_function(medium, Options::default(), f);
    assert!(report.cycles <= 12, "{report}");
    peak(&(u - exact))
}

#[test]
fn radii_are_of_second_order_down_to_the_axis() {
    let exact: Function = |[r, z, _]| (2.0 * r).cos() * (1.0 + z).sin();
    for (coordinates, power, axes) in [(Cylindrical, 1.0, 1), (Spherical, 2.0, 1), (Cylindrical, 1.0, 2)] {
        // With beta = 1 + r².
        let f = move |at @ [r, z, _]: [f64; 3]| {
            let over_r = if r == 0.0 { 4.0 } else { 2.0 * (2.0 * r).sin() / r } * (1.0 + z).sin();
            (1.0 + r * r) * ((3.0 + axes as f64) * exact(at) + power * over_r) + 2.0 * r * r * over_r
        };
        for (centering, inner, stretch) in [(Node, 0.0, 0.0), (Cell, 0.0, 0.0), (Node, 0.0, 1.5), (Cell, 0.4, 1.5)] {
            let errors = [40, 80, 160].map(|cells| {
                let mut grid = Grid::new(vec![cells; axes], centering).with_coordinates(coordinates);
                if stretch > 0.0 {
                    let edges = tanh_edges(cells, stretch);
                    grid = grid.with_edges(0, edges.iter().map(|edge| inner + (edge - edges[0])).collect::<Vec<_>>());
                }
                let mut medium = Medium::new(&grid, Boundary::dirichlet(Data::function(exact))).unwrap();
                medium.set_beta(&medium.domain().sample(|[r, ..]| 1.0 + r * r).unwrap()).unwrap();
                error_of(medium, f, exact)
            });
            assert_second_order((coordinates, axes, centering, inner, stretch), &errors);
            assert!(errors[2] < 1e-4, "{errors:?}");
        }
    }
}

#[test]
fn every_method_solves_a_uniform_cylinder() {
    let exact: Function = |[r, z, _]| (1.0 - r * r) * (PI * z).sin();
    for method in [Method::Auto, Method::Multigrid, Method::Ir, Method::Cg, Method::Fmg] {
        let medium =
            Medium::new(&Grid::cells([200, 150]).with_coordinates(Cylindrical), Boundary::dirichlet(0.0)).unwrap();
        let wanted = medium.domain().sample(exact).unwrap();
        let f = |at: [f64; 3]| 4.0 * (PI * at[1]).sin() + PI * PI * exact(at);
        let (u, report) = solve_function(medium, options(|o| o.method = method), f);
        assert!(peak(&(u - wanted)) < 4e-5 && report.cycles <= 10, "{method:?}: {report}");
    }
}

#[test]
fn a_closed_sphere_weighs_its_mean_by_volume() {
    let medium = Medium::new(&Grid::cells([500]).with_coordinates(Spherical), Boundary::no_flux()).unwrap();
    let (_, report) = solve_function(medium, Options::default(), |[r, ..]| r);
    assert!((report.removed_mean.unwrap() - 0.75).abs() < 1e-5, "{report}");
}

#[test]
fn what_a_radius_cannot_be_is_named() {
    let cylinder = |cells: &[usize]| Grid::nodes(cells).with_coordinates(Cylindrical);
    let zero = || Boundary::dirichlet(0.0);
    assert_says(Medium::new(&cylinder(&[4, 4, 4]), zero()), &["cylindrical", "1 or 2 axes"]);
    assert_says(Medium::new(&Grid::nodes([4, 4]).with_coordinates(Spherical), zero()), &["spherical", "1 axis"]);
    assert_says(Medium::new(&cylinder(&[4]).with_origin([-1.0]), zero()), &["radius", "-1"]);
    assert_says(Medium::new(&cylinder(&[4]), Boundary::periodic()), &["radius", "periodic"]);
    let on_the_axis = zero().with(Face::X_LOW, Condition::Dirichlet(1.0.into()));
    assert_says(Medium::new(&Grid::cells([4]).with_coordinates(Cylindrical), on_the_axis), &["x_low", "radius 0"]);
    let outer_only = Boundary::unset().with(Face::X_HIGH, Condition::NoFlux);
    assert_says(Medium::new(&cylinder(&[4]).with_origin([1.0]), outer_only), &["x_low", "no condition"]);
    assert_says(Laplacian::new(&cylinder(&[4]), zero()), &["radius", "Medium"]);
}

fn distance([x, y, z]: [f64; 3], axes: usize) -> f64 {
    (x - 0.47).hypot(y - 0.52).hypot(if axes == 3 { z - 0.5 } else { 0.0 })
}

/// Harmonic outside the ball, and not constant on it.
fn dipole(at: [f64; 3], axes: usize) -> f64 {
    at[1] + 0.05 * (at[0] - 0.47) / distance(at, axes).powi(axes as i32)
}

/// The held values are smooth, and agree with the solution only on the surface.
fn around_a_ball(grid: &Grid, axes: usize) -> (Medium, ArrayD<f64>) {
    let mut medium = Medium::new(grid, Boundary::dirichlet(Data::function(move |at| dipole(at, axes)))).unwrap();
    let domain = medium.domain().clone();
    let level_set = domain.sample(|at| distance(at, axes).powi(2) - 0.09).unwrap();
    let inside =
        |at: [f64; 3]| at[1] + 0.05 * (at[0] - 0.47) / 0.3f64.powi(axes as i32) + distance(at, axes).powi(2) - 0.09;
    let values = domain.sample(|at| if distance(at, axes).powi(2) <= 0.09 { inside(at) } else { -9999.0 }).unwrap();
    medium.set_level_set(&level_set, &values).unwrap();
    (
        medium,
        domain.sample(|at| if distance(at, axes).powi(2) <= 0.09 { inside(at) } else { dipole(at, axes) }).unwrap(),
    )
}

#[test]
fn a_level_set_is_of_second_order_with_values_that_vary() {
    for (axes, centering, stretch) in [(2, Node, 1e-3), (2, Cell, 1.0), (3, Cell, 1e-3)] {
        let errors = (if axes == 2 { [48, 96, 192] } else { [24, 48, 96] }).map(|cells| {
            let grid = Grid::new(vec![cells; axes], centering).with_edges(1, tanh_edges(cells, stretch));
            let (medium, exact) = around_a_ball(&grid, axes);
            let (u, report) = solve_function(medium, Options::default(), |_| 0.0);
            assert!(report.cycles <= 12, "{report}");
            peak(&(u - exact))
        });
        assert_second_order((axes, centering), &errors);
    }
}

fn wire(cells: usize) -> Solver<Medium> {
    let potential: Function = |at| (distance(at, 2) / 0.2).ln();
    let mut medium = Medium::new(&Grid::nodes([cells; 2]), Boundary::dirichlet(Data::function(potential))).unwrap();
    medium.set_level_set(&medium.domain().sample(|at| distance(at, 2) - 0.2).unwrap(), 0.0).unwrap();
    Solver::new(medium).unwrap()
}

#[test]
fn a_round_wire_has_its_charge_and_its_peak_field() {
    let errors = [50, 100, 200].map(|cells| {
        let (mut solver, f) = (wire(cells), ArrayD::zeros(vec![cells + 1; 2]));
        let (u, mut fluxes) = (solve_from_zero(&mut solver, &f).0, ArrayD::zeros(vec![cells + 2, cells + 1]));
        solver.stencil().fluxes(&u, 0, &mut fluxes).unwrap();
        assert!((0.2 * peak(&fluxes) - 1.0).abs() < 3.0 / cells as f64, "a peak field of {}", peak(&fluxes));
        (solver.boundary_flux(&f, &u).unwrap().fixed() - 2.0 * PI).abs()
    });
    assert_second_order("the charge", &errors);
}

#[test]
fn a_flat_surface_is_exact_however_near_a_point_it_lies() {
    for wall in [0.3, 0.3 - 1e-17, 0.3 - 1e-15, 0.3 - 1e-9, 0.3 + 1e-9, 0.333] {
        let boundary = Boundary::no_flux().with(Face::X_HIGH, Condition::Dirichlet(2.0.into()));
        let mut medium = Medium::new(&Grid::nodes([40, 9]), boundary).unwrap();
        medium.set_level_set(&medium.domain().sample(|[x, ..]| x - wall).unwrap(), 1.0).unwrap();
        assert!(error_of(medium, |_| 0.0, |[x, ..]| 1.0 + (x - wall).max(0.0) / (1.0 - wall)) < 1e-7, "{wall}");
    }
}

#[test]
fn electrodes_that_touch_keep_the_maximum_principle() {
    let mut medium = Medium::new(&Grid::cells([90, 90]), Boundary::no_flux()).unwrap();
    let domain = medium.domain().clone();
    let values = domain.sample(|[x, y, _]| f64::from((7.0 * x + 3.0 * y).sin() > 0.0)).unwrap();
    medium.set_level_set(&domain.sample(|at| distance(at, 2) - 0.3).unwrap(), &values).unwrap();
    let (u, _) = solve_function(medium, Options::default(), |_| 0.0);
    assert!(u.iter().all(|u| (-1e-9..1.0 + 1e-9).contains(u)));
}

#[test]
fn an_update_moves_a_surface_within_its_cells() {
    let (mut solver, f) = (wire(40), ArrayD::zeros(vec![41; 2]));
    let (level_set, revision) =
        (solver.stencil().domain().sample(|at| distance(at, 2) - 0.2).unwrap(), solver.stencil().revision());
    solver.update(|medium| medium.set_level_set(&level_set, 3.0)).unwrap();
    assert_eq!(solver.stencil().revision(), revision, "new values refit the levels");
    let moved = ArrayD::from_shape_fn(level_set.shape(), |at| {
        level_set[at.slice()] * if level_set[at.slice()] > 0.0 { 4.0 } else { 1.0 }
    });
    let before = solve_from_zero(&mut solver, &f).0;
    solver.update(|medium| medium.set_level_set(&moved, 3.0)).unwrap();
    let (after, fresh) =
        (solve_from_zero(&mut solver, &f).0, solve_function(solver.stencil().clone(), Options::default(), |_| 0.0).0);
    assert!(peak(&(&after - fresh)) < 1e-8 && peak(&(after - before)) > 1e-2);
}
