//! How a solve on a rough medium ends.

use ndarray::{Array2, ArrayD, Axis};
use stencilmg::Centering::Cell;
use stencilmg::{Boundary, Condition, Data, Error, Grid, Medium, Options, Solver, Status};

use super::source;
use crate::support::Wall::*;
use crate::support::{Case, Network, Sample, bits, in_pool, options, peak, relative_error, rough, solve_from_zero};

/// Air and water, churned up.
fn tank(case: Case) -> Sample {
    let mut sample = Sample::new("tank", case);
    sample.beta = rough(sample.shape(), 3, 7).mapv(|value| if value > 0.0 { 1e-4 } else { 1.0 });
    sample
}

fn closed_tank() -> Sample {
    tank(Case::poisson(&[64, 60], Cell, NoFlux))
}

#[test]
fn layers_in_series_have_their_potential_and_their_flux_at_any_contrast() {
    let cells = 64;
    for contrast in [1e7, 1e8, 1e12, 1e14, 1e20f64] {
        let beta = |i: usize| if i / 16 % 2 == 1 { contrast.recip() } else { 1.0 };
        let drop = Condition::Dirichlet(Data::function(|[x, ..]| 1.0 - x));
        let mut medium = Medium::new(&Grid::cells([cells; 2]), Boundary::no_flux().with_axis(0, drop)).unwrap();
        medium.set_beta(&Array2::from_shape_fn([cells; 2], |(i, _)| beta(i))).unwrap();
        let mut solver = Solver::new(medium).unwrap();
        let (u, _) = solve_from_zero(&mut solver, &ArrayD::zeros(vec![cells; 2]));

        let resistance = |end: usize| (0..end).map(|i| beta(i).recip()).sum::<f64>();
        let exact =
            ArrayD::from_shape_fn(u.shape(), |at| 1.0 - (resistance(at[0]) + 0.5 / beta(at[0])) / resistance(cells));
        assert!(relative_error(&u, &exact) < 1e-7, "{contrast:e}: {:e}", relative_error(&u, &exact));

        // In a conductor, the flux is a difference of two values of `u` that may agree in all their digits.
        let (mut fluxes, flux) = (Array2::zeros((cells + 1, cells)), cells as f64 / resistance(cells));
        solver.stencil().fluxes(&u, 0, &mut fluxes).unwrap();
        for (face, found) in fluxes.mean_axis(Axis(1)).unwrap().into_iter().enumerate() {
            let rounding = 8.0 * f64::EPSILON * cells as f64 * beta(face.min(cells - 1));
            assert!((found - flux).abs() < 1e-6 * flux + rounding, "{contrast:e}, face {face}: {found:e} for {flux:e}");
        }
    }
}

#[test]
fn a_loose_tolerance_stays_cheap_and_atol_ends_a_solve() {
    let (sample, f) = (closed_tank(), source(&closed_tank()));
    let solve = |options: Options| solve_from_zero(&mut sample.solver(options), &f).1;
    let full = solve(Options::default());
    let first_below = |bound: f64| full.residual_history().iter().position(|&residual| residual <= bound).unwrap();
    assert_eq!(solve(options(|o| o.rtol = 1e-3)).cycles, first_below(1e-3));
    assert_eq!(solve(options(|o| o.atol = 1e-5 * full.initial_residual)).cycles, first_below(1e-5));
    assert!(solve(options(|o| o.rtol = 1e-6)).cycles <= first_below(1e-6) + 2);
}

#[test]
fn a_tolerance_below_rounding_ends_at_the_floor() {
    for sample in [closed_tank(), tank(Case::poisson(&[64, 60], Cell, Dirichlet))] {
        let f = source(&sample);
        let (u, report) = solve_from_zero(&mut sample.solver(options(|o| o.rtol = 0.0)), &f);
        let error = relative_error(&u, &Network::new(&sample).solve(&f));
        assert!(
            report.status == Status::PrecisionFloor && report.cycles <= 50 && error < 1e-11,
            "{error:e}, {report:?}"
        );
    }
}

#[test]
fn the_report_is_true_of_an_answer_in_f32() {
    let (sample, f) = (closed_tank(), source(&closed_tank()));
    let (network, mut u) = (Network::new(&sample), ArrayD::<f32>::zeros(f.shape()));
    let report = sample.solver(Options::default()).solve(&f, &mut u).unwrap();
    let u = u.mapv(f64::from);
    assert!(report.status == Status::PrecisionFloor && relative_error(&u, &network.solve(&f)) < 1e-6, "{report:?}");
    assert!((residual(&network, &f, &u) / report.relative_residual - 1.0).abs() < 1e-6, "{report:?}");
}

fn residual(network: &Network, f: &ArrayD<f64>, u: &ArrayD<f64>) -> f64 {
    let b = network.balanced(f);
    ((&b - network.matrix.times(&u.flatten().to_owned())).pow2().sum() / b.pow2().sum()).sqrt()
}

#[test]
fn a_failed_solve_leaves_the_iterate_that_it_reports() {
    let sample = tank(Case::poisson(&[64, 60], Cell, Dirichlet).with_data_scale(0.0));
    let f = ArrayD::ones(sample.shape());
    let (network, mut went_back) = (Network::new(&sample), false);
    for max_cycles in 1..8 {
        let mut u = ArrayD::<f64>::zeros(f.shape());
        let outcome = sample.solver(options(|o| o.max_cycles = max_cycles)).solve(&f, &mut u);
        let Err(Error::NotConverged { report, .. }) = outcome else { panic!("{outcome:?}") };
        let least = report.residual_history().iter().copied().fold(f64::INFINITY, f64::min);
        assert!((residual(&network, &f, &u) / report.relative_residual - 1.0).abs() < 1e-6, "{report:?}");
        assert!(report.relative_residual == least || max_cycles > 1, "{report:?}");
        went_back |= report.relative_residual < report.residual_history()[max_cycles];
    }
    assert!(went_back, "the residual never rose");
}

#[test]
fn a_solve_that_fails_just_after_its_move_to_graphs_leaves_its_best_iterate() {
    let (mut sample, mut went_back) =
        (Sample::new("grains", Case::poisson(&[40, 36], Cell, Dirichlet).with_data_scale(0.0)), false);
    // The greater contrast fails its trial, and so moves before its first cycle.
    let media = [1e6, 2e4].into_iter().flat_map(|contrast| (0..6).map(move |seed| (contrast, seed)));
    for ((contrast, seed), max_cycles) in media.flat_map(|medium| (3..9).map(move |max_cycles| (medium, max_cycles))) {
        sample.beta = rough(sample.shape(), 1, seed).mapv(|value| if value > 0.3 { contrast } else { 1.0 });
        let (network, f) = (Network::new(&sample), ArrayD::ones(sample.shape()));
        let (mut u, sweeps) = (ArrayD::<f64>::zeros(f.shape()), Some([0, 1]));
        let outcome = sample.solver(options(|o| (o.max_cycles, o.sweeps) = (max_cycles, sweeps))).solve(&f, &mut u);
        let Err(Error::NotConverged { report, .. }) = outcome else { panic!("{outcome:?}") };
        let history = report.residual_history();
        assert!((residual(&network, &f, &u) / report.relative_residual - 1.0).abs() < 1e-6, "{report:?}");
        assert!(history.contains(&report.relative_residual), "{report:?}");
        went_back |= max_cycles > 4 && report.relative_residual < history[max_cycles];
    }
    assert!(went_back, "the residual never rose");
}

#[test]
fn any_guess_and_any_units_give_the_answer() {
    let sample = tank(Case::poisson(&[64, 60], Cell, Dirichlet).with_data_scale(0.0));
    let (f, mut solver) = (rough(sample.shape(), 0, 1), sample.solver(Options::default()));
    let expected = Network::new(&sample).solve(&f);
    for (units, guess) in [(1.0, 1e12), (1e-290, 0.0), (1e290, 1.0), (0.0, 1.0)] {
        let mut u = rough(f.shape(), 0, 2) * guess;
        solver.solve(&(&f * units), &mut u).unwrap();
        assert!(
            relative_error(&u, &(&expected * units)) < 1e-6 && (units > 0.0 || peak(&u) == 0.0),
            "{units:e}, {guess:e}"
        );
    }
}

#[test]
fn any_thread_count_gives_the_same_bits() {
    for case in [Case::poisson(&[401, 330], Cell, Periodic), Case::poisson(&[70, 41, 67], Cell, Periodic)] {
        let mut sample = tank(case);
        sample.solid = Some(rough(sample.shape(), 1, 3).mapv(|value| value > 0.5));
        let solve = || bits(&solve_from_zero(&mut sample.solver(options(|o| o.rtol = 1e-3)), &source(&sample)).0);
        let alone = in_pool(1, solve);
        assert!([2, 7].into_iter().all(|threads| in_pool(threads, solve) == alone), "{sample:?}");
    }
}
