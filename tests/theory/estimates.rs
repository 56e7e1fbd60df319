//! The solver's estimates of κ and of the errors are near the truth.

use stencilmg::ndarray::ArrayD;
use stencilmg::{Method, Smoother};

use crate::dense::{self, Hierarchy, Matrix};
use crate::model::{Equation, Model};
use crate::{assert_within_factor, options};

#[test]
fn the_condition_of_each_poisson_level() {
    for (dimensions, cells) in [(1, 128), (2, 16)] {
        let model = Model::new(Equation::Poisson, dimensions, cells).unwrap();
        let solver = model.solver(options(|o| o.smoother = Smoother::Jacobi(1.0))).unwrap();
        let (levels, dense): (Vec<_>, _) = (solver.levels().collect(), Hierarchy::poisson(dimensions, cells));
        assert_eq!(levels.len(), dense.a.len());
        for (level, a) in levels.iter().zip(&dense.a) {
            assert_within_factor(level.condition, dense::condition(a), 2.0, &format!("{:?}", level.shape));
        }
    }
}

#[test]
fn the_condition_of_the_biharmonic() {
    for (dimensions, cells) in [(1, 37), (1, 128), (2, 11), (2, 16), (3, 7)] {
        let mut model = Model::new(Equation::Biharmonic, dimensions, cells).unwrap();
        let mut a = Matrix::eye(model.exact.len());
        for mut row in a.rows_mut() {
            let unit = ArrayD::from_shape_vec(model.exact.shape(), row.to_vec()).unwrap();
            row.assign(&model.apply(&unit).unwrap().flatten());
        }
        let finest = model.solver(options(|_| ())).unwrap().levels().next().unwrap();
        assert_within_factor(finest.condition, dense::condition(&a), 2.0, &format!("{cells} cells in {dimensions}D"));
    }
}

fn models() -> impl Iterator<Item = (Model, String)> {
    let cases = Equation::BOTH
        .into_iter()
        .flat_map(|equation| [(1, 200), (2, 64), (2, 150), (3, 24)].map(|grid| (equation, grid)));
    cases.map(|(equation, (dimensions, cells))| {
        (Model::new(equation, dimensions, cells).unwrap(), format!("{equation:?} on {cells} cells in {dimensions}D"))
    })
}

#[track_caller]
fn assert_algebraic_error(method: Method) {
    for (mut model, case) in models() {
        let (outcome, x) = model.solve(options(|o| (o.method, o.rtol) = (method, 1e-5))).unwrap();
        let truth = model.energy(&(x - &model.exact)).unwrap();
        assert_within_factor(outcome.unwrap().algebraic_error.unwrap(), truth, 4.0, &case);
    }
}

#[test]
fn the_algebraic_error_of_an_iteration() {
    assert_algebraic_error(Method::Ir);
    assert_algebraic_error(Method::Cg);
}

#[test]
fn the_algebraic_error_of_full_multigrid() {
    assert_algebraic_error(Method::Fmg);
}

#[test]
fn the_discretisation_error() {
    for (mut model, case) in models() {
        let report = model.solve(options(|o| o.method = Method::Fmg)).unwrap().0.unwrap();
        let truth = model.discretisation_error().unwrap() * model.solution_energy().unwrap();
        assert_within_factor(report.discretisation_error.unwrap(), truth, 1.2, &case);
    }
}
