//! What a solve that succeeds still has to say.

use ndarray::Array2;
use stencilmg::{Boundary, Grid, Mask, Medium, Options, Solver, Warning};

use crate::support::{assert_says, options, solve_from_zero};

fn closed(change: impl FnOnce(&mut Medium)) -> Medium {
    let mut medium = Medium::new(&Grid::cells([20, 12]), Boundary::no_flux()).unwrap();
    change(&mut medium);
    medium
}

fn mask(test: impl Fn(usize, usize) -> bool) -> Array2<bool> {
    Array2::from_shape_fn((20, 12), |(i, j)| test(i, j))
}

fn warnings(medium: &Medium, options: Options, wells: &[([usize; 2], f64)]) -> Vec<Warning> {
    let mut f = Array2::zeros((20, 12));
    wells.iter().for_each(|&(at, rate)| f[at] = rate);
    solve_from_zero(&mut Solver::with_options(medium.clone(), options).unwrap(), &f.into_dyn()).1.warnings().collect()
}

#[test]
fn each_region_that_had_to_be_balanced_is_counted() {
    // Two chambers, and a pore of one point in the wall between them.
    let chambers = closed(|medium| medium.set_solid(&mask(|i, j| (9..12).contains(&i) && (i, j) != (10, 5))).unwrap());
    let regions = |wells: &[_]| match warnings(&chambers, Options::default(), wells)[..] {
        [] => 0,
        [Warning::BalancedSource { regions, .. }] => regions,
        ref others => panic!("{others:?}"),
    };
    assert_eq!(regions(&[([1, 1], 0.3), ([2, 2], -0.1), ([3, 3], -0.2), ([9, 0], 7.0)]), 0);
    assert_eq!(regions(&[([1, 1], 1.0), ([15, 2], -1.0)]), 2);
    assert_eq!(regions(&[([1, 1], 1e9), ([2, 2], -1e9), ([15, 2], 1.0)]), 1);
    assert_eq!(regions(&[([10, 5], 1.0)]), 1);
    assert_eq!(warnings(&closed(|_| ()), Options::default(), &[([1, 1], 1.0)]), [], "one region has its removed mean");
}

#[test]
fn a_mask_that_holds_nothing_is_named_until_it_is_removed() {
    let mut medium = closed(|medium| {
        medium.set_fixed(&mask(|_, _| false), 1.0).unwrap();
        medium.set_level_set(&Array2::ones((20, 12)), 1.0).unwrap();
        medium.set_solid(&mask(|i, j| i + j == 0)).unwrap();
    });
    assert_eq!(warnings(&medium, Options::default(), &[]), [Mask::LevelSet, Mask::Fixed].map(Warning::EmptyMask));
    [Mask::LevelSet, Mask::Fixed].into_iter().for_each(|mask| medium.remove_mask(mask));
    assert_eq!(warnings(&medium, Options::default(), &[]), []);
}

#[test]
fn points_that_beta_cuts_off_are_counted_unless_alpha_holds_them() {
    let mut medium = closed(|medium| medium.set_beta(&mask(|i, _| i > 1).mapv(f64::from)).unwrap());
    let found = warnings(&medium, Options::default(), &[]);
    assert!(
        matches!(found[..], [Warning::CutOff { points: 24, .. }]) && found[0].to_string().contains("beta"),
        "{found:?}"
    );
    medium.set_alpha(1.0).unwrap();
    assert_eq!(warnings(&medium, Options::default(), &[]), []);
}

#[test]
fn tolerances_can_change_between_solves() {
    let mut solver =
        Solver::with_options(closed(|medium| medium.set_alpha(1.0).unwrap()), options(|o| o.rtol = 1e6)).unwrap();
    let f = mask(|i, _| i < 3).mapv(f64::from).into_dyn();
    let report = solve_from_zero(&mut solver, &f).1;
    assert!(report.cycles == 0 && report.to_string().contains("warning: An rtol of 1e6"), "{report}");
    solver.set_tolerances(1e-9, 0.0, 50).unwrap();
    assert_says(solver.set_tolerances(f64::NAN, 0.0, 1), &["rtol"]);
    let report = solve_from_zero(&mut solver, &f).1;
    assert!(report.relative_residual < 1e-9 && report.warnings().count() == 0, "{report}");
}
