//! The bounds against the paper's formulas, worked unscaled in 50 digits with `‖A‖ = 7`.

use stencilmg::theory::{self, Discretisation, Level, Smoothing, Unmet};
use stencilmg::{Boundary, Choice, Grid, Laplacian, Options, Precision, Smoother, Solver};

use crate::{assert_within_factor, options};

/// Levels with κ of 10000, 2500 and 625.
fn levels() -> [Level; 3] {
    [1e4, 2500.0, 625.0].map(|condition| {
        let mut level = Level::new(condition, 9);
        (level.absolute_norm, level.transfer_points, level.transfer_condition) = (1.25, 9, 4.0);
        (level.cycle_roundoff, level.solution_roundoff, level.residual_roundoff) = (1e-7, 1e-6, 1e-12);
        level.smoothing = Some(Smoothing::richardson(1.5));
        level
    })
}

/// Those levels, with the finest changed.
fn changed(change: impl FnOnce(&mut Level)) -> [Level; 3] {
    let mut levels = levels();
    change(&mut levels[0]);
    levels
}

#[track_caller]
fn assert_worked(value: f64, worked: f64) {
    assert_within_factor(value, worked, 1.0 + 1e-12, "the formula");
}

#[test]
fn refinement() {
    let [level, ..] = changed(|level| (level.solution_roundoff, level.residual_roundoff) = (1e-4, 1e-7));
    let (bound, delta, chi) = (theory::refinement(&level, 0.3).unwrap(), 0.032_708_741_799_651, 0.026_648_135_739_045);
    assert_worked(bound.perturbation, delta);
    assert_worked(bound.limiting_accuracy, chi);
    assert_worked(bound.error_after(2, 5.0), 5.0 * (0.3 + delta) * (0.3 + delta) + chi / (0.7 - delta));
}

#[test]
fn cycles_with_a_lower_precision_below() {
    let mut levels = levels();
    levels[1].cycle_roundoff = 1.5e-7;
    assert_worked(theory::two_grid(&levels, 0.5).unwrap().perturbation, 0.054_411_909_116_055);
    assert_worked(theory::v_cycle(&levels, 0.5).unwrap().rate, 0.717_647_834_471_424);
}

#[test]
fn smoothers() {
    let [level, ..] = changed(|level| level.cycle_roundoff = 1e-3);
    let double = Smoothing::double_sweep(Smoothing::richardson(0.5), Smoothing::jacobi(0.75, 2.0), &level).unwrap();
    assert_worked(double.norm, 2.75);
    assert_worked(double.rounding, 18.797_945_826_627_14);
    let chebyshev = Smoothing::chebyshev(0.25, &level).unwrap();
    assert_worked(chebyshev.norm, 160.0 / 41.0);
    assert_worked(chebyshev.rounding, 46.445_690_433_412_91);
}

#[test]
fn the_cycles_of_full_multigrid() {
    for (rate, constant, least) in [(0.1, 1.0, 1), (0.5, 1.0, 3), (0.8, 1.0, 9), (0.8, 0.3, 12)] {
        let discretisation = Discretisation::new(constant, 1.0, 2);
        assert_eq!(theory::least_fmg_cycles(&levels(), rate, discretisation), Ok(least));
        assert_eq!(theory::fmg_condition(&levels(), rate, discretisation, least), Ok(true));
        assert_eq!(theory::fmg_condition(&levels(), rate, discretisation, least - 1), Ok(false));
    }
}

#[test]
fn a_failed_proviso_is_named() {
    assert_eq!(theory::refinement(&changed(|level| level.solution_roundoff = 0.02)[0], 0.1), Err(Unmet::Precision));
    assert_eq!(theory::v_cycle(&changed(|level| level.cycle_roundoff = 0.2), 0.1), Err(Unmet::Precision));
    assert_eq!(theory::v_cycle(&changed(|level| level.cycle_roundoff = 1e-8), 0.1), Err(Unmet::Coarsening));
    assert_eq!(theory::two_grid(&changed(|level| level.smoothing = None), 0.1), Err(Unmet::Smoother));
    assert!(matches!(theory::two_grid(&levels(), 0.99), Err(Unmet::Rate(rate)) if rate > 1.0));
    assert_eq!(theory::least_fmg_cycles(&levels(), 0.5, Discretisation::new(0.01, 1.0, 2)), Err(Unmet::Accuracy(0)));
}

#[test]
fn meaningless_inputs_are_refused() {
    for bad in [f64::NAN, f64::INFINITY, -1.0] {
        assert_eq!(theory::refinement(&Level::new(bad, 5), 0.1), Err(Unmet::Input("condition")));
        assert_eq!(theory::v_cycle(&levels(), bad), Err(Unmet::Input("the rate")));
        let weighted = changed(|level| level.smoothing = Some(Smoothing::richardson(bad)));
        assert_eq!(theory::two_grid(&weighted, 0.1), Err(Unmet::Input("smoothing")));
        assert!(Smoothing::chebyshev(bad, &levels()[0]).is_err());
        assert!(theory::least_fmg_cycles(&levels(), 0.1, Discretisation::new(bad, 1.0, 2)).is_err());
    }
    assert!(theory::least_fmg_cycles(&levels(), 0.1, Discretisation::new(1.0, 1.0, 0)).is_err());
    assert!(theory::v_cycle(&[], 0.1).is_err() && theory::two_grid(&levels()[..1], 0.1).is_err());
    assert_eq!(theory::refinement(&Level::new(1.0, usize::MAX), 0.1), Err(Unmet::Precision));
}

#[test]
fn the_levels_of_a_solver() {
    let survey = |options: Options| {
        let poisson = Laplacian::new(&Grid::nodes([32, 32]), Boundary::dirichlet(0.0)).unwrap();
        theory::levels_of(&Solver::with_options(poisson, options).unwrap())
    };
    let smoothed = |smoother, sweeps| survey(options(|o| (o.smoother, o.sweeps) = (smoother, Some(sweeps))))[0];
    let [fine, coarse, ..] =
        survey(options(|o| o.precision = Choice::PerLevel(vec![Precision::F32, Precision::F16])))[..]
    else {
        panic!("too few levels")
    };
    assert_eq!([fine.cycle_roundoff, coarse.cycle_roundoff], [0.5f64.powi(24), 0.5f64.powi(11)]);
    assert_eq!((fine.stencil_points, coarse.stencil_points, fine.transfer_points), (5, 9, 9));

    let (single, double) = (smoothed(Smoother::Jacobi(0.8), [1, 0]), smoothed(Smoother::DoubleSweep(0.8, 1.2), [1, 0]));
    let [first, second] = [0.8, 1.2].map(|weight| Smoothing::jacobi(weight, 1.0));
    assert_eq!(single.smoothing, Some(first));
    assert_eq!(double.smoothing, Some(Smoothing::double_sweep(first, second, &double).unwrap()));
    assert_eq!(smoothed(Smoother::Jacobi(0.8), [1, 1]).smoothing, None);
    assert_eq!(smoothed(Smoother::GaussSeidel(1.0), [1, 0]).smoothing, None);
}
