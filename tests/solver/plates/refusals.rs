//! Plates that nothing holds, and other bad input.

use ndarray::s;
use stencilmg::{
    Biharmonic, Boundary, Error, Face, Grid, Laplacian, Medium, Options, Plate, Solver, StencilError, Warning,
};

use super::{cantilever, field, mask, steel, supported};
use crate::support::{assert_says, solve_function};

#[test]
fn a_plate_that_can_move_is_refused_with_what_would_hold_it() {
    let free = steel(&[20, 20], Boundary::free());
    assert!(matches!(Solver::new(free.clone()), Err(Error::Input(StencilError::Unsupported(_)))));
    assert_says(Solver::new(free.clone()), &["move as a rigid body", "clamped", "three fixed points", "alpha"]);
    assert_says(
        Solver::new(steel(&[20], Boundary::free().with(Face::X_LOW, supported()))),
        &["tilt", "two fixed points"],
    );

    let mut in_a_line = free.clone();
    in_a_line.set_fixed(&mask(&free, |x, y| x == y), 0.0).unwrap();
    assert_says(Solver::new(in_a_line.clone()), &["tilt"]);
    in_a_line.set_beta(1.0).unwrap();
    assert!(Solver::new(in_a_line).is_ok());

    let mut cut = steel(&[20, 20], cantilever());
    cut.set_solid(&mask(&cut, |x, _| x == 0.5)).unwrap();
    assert_says(Solver::new(cut), &["the piece of the plate at index [11, 0]"]);
}

#[test]
fn pieces_hold_each_other_only_if_their_cells_share_a_corner() {
    // Two quadrants, of which the first is clamped. The second starts so many points past its corner.
    let with = |[i, j]: [usize; 2]| {
        let mut plate = steel(&[20, 20], cantilever());
        let mut solid = mask(&plate, |_, _| true);
        solid.slice_mut(s![..=10, ..=10]).fill(false);
        solid.slice_mut(s![10 + i.., 10 + j..]).fill(false);
        plate.set_solid(&solid).unwrap();
        Solver::new(plate)
    };
    assert!(with([0, 0]).is_ok());
    [[1, 0], [0, 1], [1, 1]].into_iter().for_each(|gap| assert_says(with(gap), &["the piece", "rigid body"]));
}

#[test]
fn a_period_holds_a_slope_only_if_no_cut_breaks_it() {
    let with = |solid: fn(f64, f64) -> bool, legs: &[[usize; 2]]| {
        let mut plate = steel(&[20, 20], Boundary::periodic());
        let mut fixed = mask(&plate, |_, _| false);
        legs.iter().for_each(|&leg| fixed[leg] = true);
        plate.set_solid(&mask(&plate, solid)).and(plate.set_fixed(&fixed, 0.0)).unwrap();
        Solver::new(plate)
    };
    assert!(with(|x, y| x == 0.5 && y < 0.7, &[]).is_ok());
    assert_says(with(|x, _| x == 0.5, &[]), &["rigid body"]);
    assert_says(with(|x, _| x == 0.5, &[[3, 1], [3, 15]]), &["tilt"]);
    assert!(with(|x, _| x == 0.5, &[[3, 1], [15, 1]]).is_ok());
    // Across the seams these lie in a line, and those do not.
    assert_says(with(|x, y| x == 0.5 || y == 0.5, &[[18, 19], [0, 0], [2, 1]]), &["tilt"]);
    assert!(with(|x, y| x == 0.5 || y == 0.5, &[[0, 0], [2, 1], [14, 7]]).is_ok());
}

#[test]
fn bad_values_are_refused_unless_a_solid_hides_them() {
    let mut plate = steel(&[20, 20], cantilever());
    [1.0, -1.0, f64::NAN].into_iter().for_each(|ratio| assert_says(plate.set_poisson_ratio(ratio), &["poisson_ratio"]));
    let gamma = field(&plate, |x, _| if x > 0.81 { f64::NAN } else { 1.0 });
    assert_says(plate.set_gamma(&gamma), &["gamma", "NaN"]);
    plate.set_solid(&gamma.mapv(f64::is_nan)).and(plate.set_gamma(&gamma)).unwrap();
    assert!(solve_function(plate, Options::default(), |_| 1.0).0.iter().all(|u| u.is_finite()));

    let mut limp = steel(&[20, 20], Boundary::clamped());
    limp.set_gamma(&field(&limp, |x, _| f64::from(x < 0.5))).unwrap();
    assert_says(Solver::new(limp), &["gamma", "solid"]);
}

#[test]
fn only_a_plate_of_one_or_two_axes_has_free_edges() {
    let grid = Grid::nodes([8, 8]);
    assert_says(Laplacian::new(&grid, cantilever()), &["free"]);
    assert_says(Medium::new(&grid, Boundary::free()), &["free"]);
    assert_says(Biharmonic::new(&grid, cantilever()), &["free", "Plate"]);
    assert_says(Plate::new(&Grid::nodes([8, 8, 8]), cantilever()), &["3 axes"]);
}

#[test]
fn a_strip_one_point_wide_gets_a_warning() {
    let mut plate = steel(&[20, 20], cantilever());
    plate.set_solid(&mask(&plate, |x, y| x > 0.81 && y != 0.5)).unwrap();
    let (_, report) = solve_function(plate, Options::default(), |_| 1.0);
    assert!(matches!(report.warnings().collect::<Vec<_>>()[..], [Warning::TooThin { points: 4, .. }]), "{report}");
}
