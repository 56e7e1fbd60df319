//! Problems from keywords, and updates of their solvers.

use ndarray::{ArrayD, array};
use stencilmg_problem::{Entry, Model, Problem, Value};

fn text(key: &str, text: &str) -> Entry<'static> {
    Entry::new(key, Value::Text(text.into()))
}

fn table(key: &str, entry: Entry<'static>) -> Entry<'static> {
    Entry::new(key, Value::Table(vec![entry]))
}

fn model(shape: &[usize], condition: &str, mut keywords: Vec<Entry<'static>>) -> Model {
    keywords.push(table("boundary", text("all", condition)));
    Problem::from_keywords(shape, keywords, ".").unwrap().model().unwrap()
}

fn assert_solves_to(model: &mut Model, source: &str, exact: &str) {
    let [source, exact] = [source, exact].map(|field| model.sample("field", Value::Text(field.into())).unwrap());
    let mut u = ArrayD::<f64>::zeros(source.shape());
    model.solver.solve(&source, &mut u).unwrap();
    assert!((&u - exact).iter().all(|error| error.abs() < 1e-8), "{u}");
}

#[test]
fn the_cells_follow_from_the_shape() {
    assert_eq!(model(&[3], "dirichlet", vec![]).points, [[0.0, 0.5, 1.0]]);
    assert_eq!(model(&[2], "periodic", vec![]).points, [[0.0, 0.5]]);
    assert_eq!(model(&[2], "dirichlet", vec![text("centering", "cell")]).points, [[0.25, 0.75]]);
}

#[test]
fn an_update_keeps_what_it_does_not_name() {
    let mut model = model(&[9], "dirichlet", vec![text("beta", "2")]);
    model.update(vec![table("boundary", table("x_high", text("dirichlet", "1")))]).unwrap();
    assert_solves_to(&mut model, "4", "x * (2 - x)");
    model.update(vec![text("alpha", "x")]).unwrap();
    assert_solves_to(&mut model, "4 + x^2 * (2 - x)", "x * (2 - x)");
}

#[test]
fn a_refused_update_changes_nothing() {
    let mut model = model(&[9], "dirichlet", vec![text("alpha", "0 * x")]);
    for fault in [text("beta", "-x"), text("gamma", "1"), text("value", "1"), table("boundary", text("x", "neumann"))] {
        assert!(model.update(vec![text("alpha", "5"), fault]).is_err());
        assert_solves_to(&mut model, "2", "x * (1 - x)");
    }
}

#[test]
fn fluxes_lie_on_the_faces() {
    let model = model(&[2], "periodic", vec![text("beta", "3")]);
    let fluxes = model.fluxes(&array![0.0, 1.0].into_dyn(), 0).unwrap();
    assert_eq!(fluxes, array![6.0, -6.0, 6.0].into_dyn());
}
