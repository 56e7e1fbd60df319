//! The measurements of the `paper` example, on smaller grids.

use stencilmg::theory::{self, Discretisation};
use stencilmg::{Method, Precision};

use crate::assert_within_factor;
use crate::dense::{self, Hierarchy};
use crate::measure::{self, slope};
use crate::model::{Equation, Model};

/// The equation, the dimension, and the powers of two of the coarsest and finest grids.
const FAMILIES: [(Equation, usize, [u32; 2]); 4] = [
    (Equation::Poisson, 1, [6, 14]),
    (Equation::Poisson, 2, [4, 8]),
    (Equation::Biharmonic, 1, [5, 10]),
    (Equation::Biharmonic, 2, [4, 7]),
];

fn models((equation, dimensions, [coarsest, finest]): (Equation, usize, [u32; 2])) -> impl Iterator<Item = Model> {
    (coarsest..=finest).map(move |power| Model::new(equation, dimensions, 1 << power).unwrap())
}

#[test]
fn rounding_the_solution_costs_root_kappa_epsilon() {
    for family in FAMILIES {
        let measure = |mut model: Model| (model.root_condition(), measure::rounding_error(&mut model).unwrap());
        let points: Vec<_> = models(family).map(measure).collect();
        assert_within_factor(slope(&points), 1.0, 1.15, &format!("the slope of {family:?}"));
        for (root, error) in points {
            let share = error / (root * Precision::F32.unit_roundoff());
            assert!((0.05..1.0).contains(&share), "{family:?}: {share}");
        }
    }
}

#[test]
fn refinement_stalls_at_that_level_and_under_its_bound() {
    for family in FAMILIES {
        let mut points = Vec::new();
        for mut model in models(family) {
            let (stall, case) = (measure::stall(&mut model).unwrap(), format!("{family:?} on {}", model.cells));
            assert_within_factor(stall.error, measure::rounding_error(&mut model).unwrap(), 2.0, &case);
            assert!(stall.error <= stall.bound.expect(&case), "{case}");
            points.push((model.root_condition(), stall.error));
        }
        assert_within_factor(slope(&points), 1.0, 1.15, &format!("the slope of {family:?}"));
    }
}

#[test]
fn rounding_moves_a_cycle_by_root_kappa_epsilon_and_under_its_bound() {
    for family in FAMILIES {
        let rows: Vec<_> =
            models(family).map(|mut model| measure::degradation(&mut model, Precision::F32).unwrap()).collect();
        let points: Vec<_> = rows.iter().map(|row| (row.scale, row.perturbation)).collect();
        assert_within_factor(slope(&points), 1.0, 1.3, &format!("the slope of {family:?}"));
        assert!(rows[0].bound.is_some() || family.0 == Equation::Biharmonic, "{family:?} has no bound");
        for (row, bound) in rows.iter().filter_map(|row| Some((row, row.bound?))) {
            assert!(row.perturbation <= bound && row.rate <= row.exact_rate + bound, "{family:?} at {}", row.scale);
        }
    }
}

#[test]
fn the_rate_holds_until_root_kappa_epsilon_nears_one() {
    for family in [(Equation::Poisson, 1, [4, 16]), (Equation::Biharmonic, 1, [3, 10])] {
        let rows: Vec<_> =
            models(family).map(|mut model| measure::degradation(&mut model, Precision::F16).unwrap()).collect();
        for row in rows.iter().filter(|row| row.scale < 0.1) {
            assert!(row.rate < row.exact_rate + 0.02, "{family:?} at {}: {}", row.scale, row.rate);
        }
        let finest = rows.last().unwrap();
        assert!(finest.scale > 10.0 && finest.rate > 1.0 && finest.exact_rate < 1.0, "{family:?}: {}", finest.rate);
    }
}

#[test]
fn only_progressive_fmg_keeps_discretisation_accuracy() {
    for family in [(Equation::Poisson, 1, [6, 17]), (Equation::Biharmonic, 1, [5, 13])] {
        let rows: Vec<_> =
            models(family).map(|mut model| (model.cells as f64, measure::fmg_errors(&mut model).unwrap())).collect();
        for (cells, errors) in &rows {
            assert!(errors.progressive <= errors.discretisation, "{family:?} on {cells}: {}", errors.progressive);
        }
        let ((_, coarsest), (_, finest)) = (&rows[0], &rows[rows.len() - 1]);
        assert!(coarsest.fixed <= coarsest.discretisation && finest.fixed > 30.0 * finest.discretisation);
        let progressive: Vec<_> = rows.iter().map(|(cells, errors)| (*cells, errors.progressive)).collect();
        assert!(slope(&progressive) < -1.0, "{family:?}");
        // Once lost, accuracy falls at least like hᵐ, until none is left.
        let lost = rows.iter().filter(|(_, errors)| (errors.discretisation..0.5).contains(&errors.fixed));
        let growth = slope(&lost.map(|(cells, errors)| (*cells, errors.fixed)).collect::<Vec<_>>());
        assert!(growth > if family.0 == Equation::Poisson { 0.9 } else { 1.8 }, "{family:?}: {growth}");
    }
}

#[test]
fn the_least_n_reaches_discretisation_accuracy() {
    let (mut model, dense) = (Model::new(Equation::Poisson, 1, 128).unwrap(), Hierarchy::poisson(1, 128));
    let rates = (0..dense.a.len()).map(|j| dense.rate(j, &dense.v_cycle(j, &|a| dense::richardson(a, 4.0 / 3.0))));
    let exact_rate = rates.fold(0.0, f64::max);
    let mut options = measure::covered_cycle(Equation::Poisson, Precision::F32);
    options.method = Method::Fmg;
    let levels = theory::levels_of(&model.solver(options.clone()).unwrap());
    let target = model.discretisation_error().unwrap();
    let discretisation = Discretisation::new(target * levels[0].condition.sqrt(), 1.0, 2);
    let least = theory::least_fmg_cycles(&levels, exact_rate, discretisation).unwrap();
    assert!((2..=4).contains(&least), "{least} cycles at a rate of {exact_rate}");
    options.fmg_cycles = Some(least);
    assert!(model.error_of_solve(options).unwrap() <= target);
}
