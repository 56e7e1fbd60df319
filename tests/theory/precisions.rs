//! The three precisions: setting them, planning them, and what happens when they are too low.

use stencilmg::{Choice, Error, LevelInfo, Method, Options, Precision, ResidualPrecision, Smoother, Status};

use crate::model::{Equation, Model};
use crate::{measure, options};

fn beam(cells: usize) -> Model {
    Model::new(Equation::Biharmonic, 1, cells).unwrap()
}

fn levels(model: &Model, options: Options) -> Vec<LevelInfo> {
    model.solver(options).unwrap().levels().collect()
}

/// Full multigrid with one cycle a level, all in f64 but for one change.
fn fmg(change: impl FnOnce(&mut Options)) -> Options {
    options(|o| {
        (o.method, o.fmg_cycles) = (Method::Fmg, Some(1));
        (o.precision, o.solution_precision) = (Choice::Uniform(Precision::F64), Choice::Uniform(Precision::F64));
        o.residual_precision = Choice::Uniform(ResidualPrecision::F64);
        change(o);
    })
}

/// `low` on one level, and `high` on all the others.
fn only_on<T: Copy>(level: usize, low: T, high: T) -> Choice<T> {
    Choice::PerLevel((0..level + 2).map(|index| if index == level { low } else { high }).collect())
}

/// Lowering a precision on any one level must move the result, in its own way, by far more than f64's rounding can.
#[track_caller]
fn assert_acts_by_level(lowered: impl Fn(&mut Options, usize)) {
    let mut model = beam(1000);
    let mut results = vec![model.solve(fmg(|_| ())).unwrap().1];
    let noise = model.root_condition() * f64::EPSILON * model.solution_energy().unwrap();
    for level in 0..3 {
        let (_, x) = model.solve(fmg(|o| lowered(o, level))).unwrap();
        for other in &results {
            let distance = model.energy(&(&x - other)).unwrap();
            assert!(distance > 100.0 * noise, "level {level}: {distance:.1e} against {noise:.1e}");
        }
        results.push(x);
    }
}

#[test]
fn the_cycle_precision_acts_on_its_own_level() {
    assert_acts_by_level(|o, level| o.precision = only_on(level, Precision::F16, Precision::F64));
}

#[test]
fn the_solution_precision_acts_on_its_own_level() {
    assert_acts_by_level(|o, level| o.solution_precision = only_on(level, Precision::F32, Precision::F64));
}

#[test]
fn the_residual_precision_acts_on_its_own_level() {
    assert_acts_by_level(|o, level| {
        o.residual_precision = only_on(level, ResidualPrecision::F32, ResidualPrecision::F64)
    });
}

#[test]
fn a_double_double_residual_lowers_the_floor() {
    let mut model = beam(20_000);
    let [double, pairs] = [ResidualPrecision::F64, ResidualPrecision::DoubleDouble].map(|precision| {
        model.error_of_solve(options(|o| (o.rtol, o.residual_precision) = (0.0, Choice::Uniform(precision)))).unwrap()
    });
    assert!(double > 10.0 * pairs, "{double:.1e} and {pairs:.1e}");
}

#[test]
fn the_levels_show_what_was_set() {
    use Precision::{F16, F32, F64};
    let residuals = [ResidualPrecision::DoubleDouble, ResidualPrecision::F64, ResidualPrecision::F32];
    let chosen = fmg(|o| {
        o.precision = Choice::PerLevel(vec![F64, F32, F16]);
        o.solution_precision = Choice::PerLevel(vec![F64, F64, F32]);
        o.residual_precision = Choice::PerLevel(residuals.to_vec());
    });
    for (index, level) in levels(&beam(100), chosen).iter().enumerate() {
        let entry = index.min(2);
        assert_eq!(level.precision, [F64, F32, F16][entry]);
        assert_eq!(level.solution_precision, Some([F64, F64, F32][entry]));
        assert_eq!(level.residual_precision, Some(residuals[entry]));
    }
}

#[test]
fn each_planned_precision_rises_with_the_level() {
    let planned = levels(&beam(50_000), options(|o| o.method = Method::Fmg));
    let three = |level: &LevelInfo| (level.precision, level.solution_precision, level.residual_precision);
    for (fine, coarse) in planned.iter().map(three).zip(planned[1..].iter().map(three)) {
        assert!(fine.0 >= coarse.0 && fine.1 >= coarse.1 && fine.2 >= coarse.2, "{fine:?} over {coarse:?}");
    }
    assert_eq!(three(&planned[0]), (Precision::F64, Some(Precision::F64), Some(ResidualPrecision::DoubleDouble)));
    assert_eq!(three(planned.last().unwrap()), (Precision::F16, Some(Precision::F32), Some(ResidualPrecision::F32)));
}

/// The precision that a failed solve names.
#[track_caller]
fn named_precision(model: &Model, options: Options) -> Precision {
    match &model.solve(options).unwrap().0 {
        Err(error @ Error::NotConverged { needs: Some(needs), .. }) => {
            assert!(error.to_string().contains(&format!("{needs} would work")), "{error}");
            *needs
        }
        outcome => panic!("no precision is named: {outcome:?}"),
    }
}

#[test]
fn too_low_a_cycle_precision_names_one_that_works() {
    let forced = |precision| options(|o| o.precision = Choice::Uniform(precision));
    for (cells, expected) in [(3000, Precision::F32), (20_000, Precision::F64)] {
        let model = beam(cells);
        assert_eq!(named_precision(&model, forced(Precision::F16)), expected);
        model.solve(forced(expected)).unwrap().0.unwrap();
    }
}

#[test]
fn too_low_a_residual_precision_names_one_that_works() {
    let forced = |precision| options(|o| o.residual_precision = Choice::Uniform(precision));
    let model = beam(3000);
    assert_eq!(named_precision(&model, forced(ResidualPrecision::F32)), Precision::F64);
    model.solve(forced(ResidualPrecision::F64)).unwrap().0.unwrap();
}

#[test]
fn too_low_a_coarse_residual_precision_is_no_success() {
    let residuals = Choice::PerLevel(vec![ResidualPrecision::F64, ResidualPrecision::F32]);
    let forced = options(|o| (o.method, o.fmg_cycles, o.residual_precision) = (Method::Fmg, Some(3), residuals));
    assert_eq!(named_precision(&beam(20_000), forced), Precision::F64);
}

#[test]
fn a_weak_smoother_is_not_taken_for_a_lack_of_precision() {
    let mut weak = measure::covered_cycle(Equation::Biharmonic, Precision::F32);
    (weak.smoother, weak.max_cycles) = (Smoother::Richardson(0.05), 40);
    for precision in [Choice::Auto, weak.precision.clone()] {
        weak.precision = precision;
        let Err(Error::NotConverged { report, needs, .. }) = beam(500).solve(weak.clone()).unwrap().0 else {
            panic!("the smoother is too strong")
        };
        assert_eq!((report.status, report.raised_precision, needs), (Status::MaxCycles, None, None));
    }
}

#[test]
fn a_healthy_cycle_is_not_raised() {
    for (dimensions, cells) in [(1, 500), (2, 200)] {
        let model = Model::new(Equation::Biharmonic, dimensions, cells).unwrap();
        for method in [Method::Ir, Method::Cg, Method::Fmg] {
            let report = model.solve(options(|o| o.method = method)).unwrap().0.unwrap();
            assert_eq!(report.raised_precision, None, "{method:?} in {dimensions}D");
        }
    }
}
