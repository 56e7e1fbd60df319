//! Bad media are refused, with the cause.

use ndarray::{Array2, ArrayD};
use stencilmg::{Biharmonic, Boundary, Choice, Grid, Laplacian, Medium, Options, ResidualPrecision, Smoother, Solver};

use crate::support::{assert_says, bits, noise, options, solve_from_zero};

fn medium() -> Medium {
    Medium::new(&Grid::cells([6, 5]), Boundary::dirichlet(0.0)).unwrap()
}

fn spoilt(shape: (usize, usize), value: f64) -> Array2<f64> {
    Array2::from_shape_fn(shape, |at| if at == (4, 2) { value } else { 2.0 })
}

#[test]
fn bad_values_name_their_index_and_change_nothing() {
    let (mut solver, f) = (Solver::new(medium()).unwrap(), noise(&[6, 5], 1));
    let (before, mask) = (solve_from_zero(&mut solver, &f).0, Array2::from_elem((6, 5), true));
    for value in [-1e-300, f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
        assert_says(solver.update(|m| m.set_alpha(&spoilt((6, 5), value))), &["alpha", "[4, 2]"]);
        assert_says(solver.update(|m| m.set_beta(value)), &["beta"]);
        assert_says(solver.update(|m| m.set_beta(spoilt((5, 6), value).t())), &["beta", "[2, 4]"]);
        assert_says(solver.update(|m| m.set_face_beta(1, &spoilt((6, 6), value))), &["beta", "[4, 2]"]);
    }
    assert_says(solver.update(|m| m.set_fixed(&mask, &spoilt((6, 5), f64::NAN))), &["fixed value", "[4, 2]"]);
    assert_eq!(bits(&solve_from_zero(&mut solver, &f).0), bits(&before));
}

#[test]
fn wrong_shapes_and_axes_are_named() {
    assert_says(medium().set_beta(&spoilt((5, 6), 1.0)), &["beta", "[5, 6]", "[6, 5]"]);
    assert_says(medium().set_face_beta(0, &spoilt((6, 5), 1.0)), &["beta", "[7, 5]"]);
    assert_says(medium().set_face_beta(3, 1.0), &["no axis 3"]);
    assert_says(medium().set_solid(&Array2::from_elem((6, 6), true)), &["solid", "[6, 5]"]);
    let u = ArrayD::zeros(vec![6, 5]);
    assert_says(medium().fluxes(&u, 1, &mut u.clone()), &["fluxes", "[6, 6]"]);
    assert_says(medium().fluxes(&u, 2, &mut u.clone()), &["no axis 2"]);
}

#[test]
fn bad_edges_name_their_index() {
    let with = |edges: &[f64]| Medium::new(&Grid::cells([2, 3]).with_edges(1, edges), Boundary::no_flux());
    assert_says(with(&[0.0, 0.5, 0.5, 1.0]), &["y edges", "increase", "index 2"]);
    assert_says(with(&[0.0, f64::NAN, 0.5, 1.0]), &["y edges", "[1]"]);
    assert_says(with(&[0.0, 0.5, 1.0]), &["y edges", "[4]"]);
}

#[test]
fn what_is_not_offered_is_refused_in_so_many_words() {
    let with = |options: Options| Solver::with_options(medium(), options);
    assert_says(with(options(|o| o.smoother = Smoother::GaussSeidel(1.0))), &["Gauss-Seidel", "not offered"]);
    let double = options(|o| o.residual_precision = Choice::Uniform(ResidualPrecision::DoubleDouble));
    assert_says(with(double), &["double-double", "not offered"]);
    assert_says(Medium::new(&Grid::nodes([4, 4]), Boundary::clamped()), &["clamped", "gamma"]);
    let stretched = Grid::nodes([2]).with_edges(0, [0.0, 0.1, 1.0]);
    let plate = Biharmonic::new(&stretched, Boundary::clamped()).map_err(Into::into).and_then(Solver::new);
    assert_says(plate, &["stretched", "not offered"]);
    let laplacian = Laplacian::new(&stretched, Boundary::no_flux()).map_err(Into::into).and_then(Solver::new);
    assert_says(laplacian, &["stretched", "not offered"]);
    let mut solver = Solver::new(medium()).unwrap();
    assert_says(solver.update(|m| m.set_beta(&spoilt((6, 5), 1e-40))), &["contrast", "not offered"]);
    solver.update(|m| m.set_beta(1.0)).unwrap();
    solve_from_zero(&mut solver, &noise(&[6, 5], 1));
}

#[test]
fn the_two_ends_of_a_periodic_axis_are_one_face() {
    let mut ring = Medium::new(&Grid::cells([3, 2]), Boundary::periodic()).unwrap();
    let faces = |last| ndarray::array![[1.0, 2.0], [3.0, 3.0], [3.0, 3.0], [1.0, last]];
    assert_says(ring.set_face_beta(0, &faces(5.0)), &["periodic", "[3, 1]"]);
    assert_says(
        ring.set_face_beta(1, &ndarray::array![[1.0, 2.0, 1.0], [1.0, 2.0, 0.0], [1.0, 2.0, 1.0]]),
        &["periodic", "[1, 2]"],
    );
    ring.set_face_beta(0, &faces(2.0 + 1e-15)).unwrap();
    ring.set_solid(&ndarray::array![[false, true], [false, false], [false, false]]).unwrap();
    ring.set_face_beta(0, &faces(5.0)).unwrap();
}

#[test]
fn a_refused_shift_leaves_the_old_one() {
    let mut solver = Solver::new(medium()).unwrap();
    let f = ndarray::ArrayD::<f64>::ones(stencilmg::Stencil::domain(solver.stencil()).shape());
    let (mut before, mut after) = (0.0 * &f, 0.0 * &f);
    solver.set_shift(2.0, 3.0).unwrap();
    solver.solve(&f, &mut before).unwrap();
    assert!(solver.set_shift(0.0, 0.0).is_err());
    solver.solve(&f, &mut after).unwrap();
    assert_eq!(before, after);
}
