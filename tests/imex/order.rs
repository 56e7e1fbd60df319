//! The order of each scheme, on solutions that have no spatial error.

use stencilmg::imex::{Scheme, Stepper, Steps};
use stencilmg::ndarray::azip;
use stencilmg::{Biharmonic, Boundary, Condition, Datum, Face, Grid, Laplacian, Side, Stencil};

use crate::problems::{SCHEMES, distance, field, uniform};

fn radius_squared([x, y, _]: [f64; 3]) -> f64 {
    x * x + y * y
}

/// The error at time 1 in `u = (x² + y²) sin t`, with `A = -beta laplacian` and `N = forcing - u²`.
fn paraboloid_error(scheme: Scheme, grid: &Grid, condition: &Condition, beta: f64, steps: &[f64]) -> f64 {
    let stencil = Laplacian::new(grid, Boundary::all(condition.clone())).unwrap().with_coefficients(0.0, beta).unwrap();
    let (shape, dirichlet) =
        (stencil.domain().sample(radius_squared).unwrap(), matches!(condition, Condition::Dirichlet(_)));
    let field = field(stencil, 1e-10, |_| 0.0).with_boundary(move |t, stencil| {
        stencil.domain().faces().try_for_each(|face| {
            let slope = if face.side == Side::High { 2.0 } else { 0.0 };
            let data = |point| t.sin() * if dirichlet { radius_squared(point) } else { slope };
            stencil.domain_mut().set_boundary_data(face, Datum::Value, data)
        })
    });
    let mut stepper = Stepper::new(scheme, [field]).unwrap();
    for &dt in steps {
        let outcome = stepper.step(dt, |t, [u], [n]| {
            azip!((n in n, u in u, r in &shape) *n = r * t.cos() - 4.0 * beta * t.sin() + (r * t.sin()).powi(2) - u * u);
        });
        outcome.unwrap();
    }
    distance(&stepper.values()[0], &(shape * stepper.time().sin()))
}

fn even(count: usize) -> Vec<f64> {
    vec![1.0 / count as f64; count]
}

/// Checks the order between 40 and 80 steps of each scheme, to within 0.2.
#[track_caller]
fn assert_orders(expected: [f64; 4], error: impl Fn(Scheme, usize) -> f64) {
    let orders = SCHEMES.map(|scheme| (error(scheme, 40) / error(scheme, 80)).log2());
    println!("{orders:.2?}");
    assert!(orders.iter().zip(expected).all(|(order, expected)| (order - expected).abs() < 0.2), "{orders:?}");
}

const CLASSICAL: [f64; 4] = [1.0, 2.0, 2.0, 3.0];

#[test]
fn moving_boundary_data_keep_the_order_while_steps_are_not_stiff() {
    let (dirichlet, neumann) = (Condition::Dirichlet(0.0.into()), Condition::Neumann(0.0.into()));
    let (nodes, cells) = (Grid::nodes([6, 5]), Grid::cells([6, 5]));
    for (grid, condition) in [(&nodes, &dirichlet), (&nodes, &neumann), (&cells, &neumann)] {
        assert_orders(CLASSICAL, |scheme, count| paraboloid_error(scheme, grid, condition, 0.02, &even(count)));
    }
}

#[test]
fn moving_boundary_data_lower_the_order_of_stiff_runge_kutta_steps() {
    let (grid, condition) = (Grid::nodes([32, 32]), Condition::Dirichlet(0.0.into()));
    assert_orders([1.0, 2.0, 2.0, 2.0], |scheme, count| paraboloid_error(scheme, &grid, &condition, 1.0, &even(count)));
}

#[test]
fn uneven_steps_keep_the_order() {
    let uneven =
        |count| even(count).iter().zip([0.4, 1.6, 1.2, 0.8].iter().cycle()).map(|(a, b)| a * b).collect::<Vec<_>>();
    let (grid, condition) = (Grid::nodes([6, 5]), Condition::Dirichlet(0.0.into()));
    assert_orders(CLASSICAL, |scheme, count| paraboloid_error(scheme, &grid, &condition, 0.02, &uneven(count)));
}

#[test]
fn stiff_steps_keep_the_order_under_steady_boundary_data() {
    // u = 1 + sin(πx) sin t, where sin(πx) is an eigenvector.
    let (pi, cells) = (std::f64::consts::PI, 64.0);
    let eigenvalue = (2.0 * cells * (0.5 * pi / cells).sin()).powi(2);
    assert_orders(CLASSICAL, |scheme, count| {
        let stencil = Laplacian::new(&Grid::nodes([cells as usize]), Boundary::dirichlet(1.0)).unwrap();
        let mode = stencil.domain().sample(|[x, ..]| (pi * x).sin()).unwrap();
        let mut stepper = Stepper::new(scheme, [field(stencil, 1e-10, |_| 1.0)]).unwrap();
        let steps = Steps::fixed(0.5 / count as f64);
        stepper.advance_to(1.0, steps, |t, _, [mut n]| n.scaled_add(t.cos() + eigenvalue * t.sin(), &mode)).unwrap();
        distance(&stepper.values()[0], &(1.0 + mode * 1f64.sin()))
    });
}

#[test]
fn coupled_fields_each_have_their_own_operator_and_grid() {
    // u' = -u + (u - v) and v' = -2v + (2v + u), so that u = cos t and v = sin t.
    assert_orders(CLASSICAL, |scheme, count| {
        let first = Laplacian::new(&Grid::cells([5, 3]), Boundary::periodic()).unwrap().with_coefficients(1.0, 1.0);
        let second = Biharmonic::new(&Grid::nodes([6]), Boundary::no_flux()).unwrap().with_coefficients(2.0, 0.0, 1e-3);
        let [first, second]: [Box<dyn Stencil>; 2] = [Box::new(first.unwrap()), Box::new(second.unwrap())];
        let mut stepper = Stepper::new(scheme, [field(first, 1e-10, |_| 1.0), field(second, 1e-10, |_| 0.0)]).unwrap();
        let outcome = stepper.advance_to(1.0, Steps::fixed(1.0 / count as f64), |_, [u, v], [mut n_u, mut n_v]| {
            n_u.assign(&(&u - v.mean().unwrap()));
            n_v.assign(&(2.0 * &v + u.mean().unwrap()));
        });
        outcome.unwrap();
        let [u, v] = stepper.values();
        (u[[0, 0]] - 1f64.cos()).hypot(v[[0]] - 1f64.sin())
    });
}

#[test]
fn sbdf2_starts_afresh_from_values_that_were_changed() {
    let mut stepper = uniform(Scheme::Sbdf2, 1.0);
    stepper.advance_to(1.0, Steps::fixed(0.25), |_, _, [mut n]| n.fill(3.0)).unwrap();
    stepper.values_mut()[0].fill(5.0);
    stepper.step(0.25, |_, _, _| ()).unwrap();
    assert!((stepper.values()[0][[0]] - 5.0 / 1.25).abs() < 1e-9);
}

#[test]
fn held_nodes_take_the_data_of_the_new_time_whatever_n_is_there() {
    for scheme in SCHEMES {
        let field = field(Laplacian::new(&Grid::nodes([8]), Boundary::dirichlet(0.0)).unwrap(), 1e-10, |_| 0.0)
            .with_boundary(|t, stencil| stencil.domain_mut().set_boundary_data(Face::X_LOW, Datum::Value, |_| t));
        let mut stepper = Stepper::new(scheme, [field]).unwrap();
        stepper.set_time(-2.0).unwrap();
        stepper.advance_to(-1.3, Steps::fixed(0.1), |_, _, [mut n]| n[[0]] = f64::NAN).unwrap();
        assert_eq!((stepper.time(), stepper.work().steps, stepper.values()[0][[0]]), (-1.3, 7, -1.3));
    }
}
