//! Descriptions built in memory and from text, and the messages that bad ones get.

use std::ops::ControlFlow;

use ndarray::{Array2, array};
use stencilmg_problem::{Entry, Error, Problem, Value};

fn table<'a>(key: &str, entries: impl IntoIterator<Item = (&'static str, Value<'a>)>) -> Entry<'a> {
    Entry::new(key, Value::Table(entries.into_iter().map(|(key, value)| Entry::new(key, value)).collect()))
}

fn with_source(source: Value) -> Problem {
    let cells = Value::List(vec![Value::Number(3.0), Value::Number(2.0)]);
    let entries = vec![
        table("grid", [("cells", cells), ("centering", Value::Text("cell".into()))]),
        table("equation", [("source", source)]),
        table("boundary", [("all", Value::Text("dirichlet".into()))]),
    ];
    Problem::from_entries(entries, ".").unwrap()
}

fn refusal(text: &str) -> Error {
    Problem::from_toml(text, ".").and_then(|problem| problem.discretize()).err().expect(text)
}

#[test]
fn a_source_in_memory_is_borrowed_in_any_layout() {
    let rows = array![[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]];
    let columns = array![[1.0, 3.0, 5.0], [2.0, 4.0, 6.0]];
    let [first, second] = [rows.view(), columns.t()].map(|source| {
        let mut system = with_source(Value::Array(source.into_dyn())).discretize().unwrap();
        assert_eq!(system.source.as_ptr(), source.as_ptr());
        system.solve(|_| ControlFlow::Continue(())).unwrap();
        system.solution
    });
    assert!(first.iter().all(|&u| u > 0.0));
    assert_eq!(first, second);
}

#[test]
fn a_value_that_is_not_finite_is_found() {
    let mut source = Array2::zeros((3, 2));
    source[[1, 1]] = f64::NAN;
    let error = with_source(Value::Array(source.view().into_dyn())).discretize().err().unwrap();
    assert_eq!(
        error.to_string(),
        "equation.source: the value at index [1, 1] (x = 0.5, y = 0.75) is NaN; it must be finite"
    );
}

#[test]
fn expressions_are_sampled_in_c_order_across_blocks() {
    for cells in [[2, 3, 2500], [3, 2500, 1]] {
        let text = format!(
            "grid = {{ cells = {cells:?}, size = {cells:?}, origin = [-0.5, -0.5, -0.5], centering = 'cell' }}
             equation.source = '1e8*x + 1e4*y + z'
             boundary.all = 'dirichlet'"
        );
        let system = Problem::from_toml(&text, ".").unwrap().discretize().unwrap();
        for (at, value) in system.source.indexed_iter() {
            assert!((value - (100_000_000 * at[0] + 10_000 * at[1] + at[2]) as f64).abs() < 1e-3, "{at:?}");
        }
    }
}

#[test]
fn faults_point_at_their_key_and_line() {
    for (line, message) in [
        ("equation.sorce = 1", "equation: unknown key `sorce`; did you mean `source`?"),
        ("solver.method = 'fgm'", "solver.method: unknown keyword `fgm`; did you mean `fmg`?"),
        ("solver.rtol = nan", "solver.rtol: expected a finite number"),
        ("solver.max_cycles = 2.5", "solver.max_cycles: expected a whole number"),
        ("solver.guess = 'log(x)'", "solver.guess: the value at index [0, 0] (x = 0.0, y = 0.0) is -inf"),
        ("equation.source = '1/0'", "equation.source: expected a finite number"),
        ("equation.source = true", "equation.source: expected a number, an expression"),
        ("equation.beta = -1", "equation.beta: "),
        ("Grid.size = [1, 1]", "grid: the key is given twice"),
        ("grid.size = [1]", "grid.size: expected one number for each axis"),
        ("grid.size = [1, 0]", "grid.size: expected a positive length"),
        ("boundary.z = 'periodic'", "boundary.z: the grid has no z axis"),
        ("boundary.x = 0", "boundary.x: expected exactly one condition"),
        ("boundary.x = { dirichlet = 0, neumann = 0 }", "boundary.x: expected exactly one condition"),
        ("boundary.x = { periodic = false }", "boundary.x.periodic: this condition takes no data"),
        ("boundary.x = { robin = { a = 1 } }", "boundary.x.robin: `a` and `b` are needed"),
        (
            "boundary.x = { neumann = '1/(1-x)' }",
            "boundary.x.neumann: the value at index [0] (x = 1.0, y = 0.0) is inf",
        ),
        ("boundary.x = 'clamped'", "boundary.x: "),
        ("mask.value = 1", "mask.value: `fixed` must say where"),
        ("equation.beta = 'x - 0.3'", "equation.beta: beta is -0.3 at index [0, 0]"),
        ("equation.alpha = '0.5 - y'", "equation.alpha: alpha is -0.25 at index [0, 3]"),
        ("mask.solid = 'absent.npy'", "mask.solid: "),
        ("mask = { fixed = 1, value = '1/x' }", "mask.value: the value at index [0, 0]"),
        ("grid.y = [0, 1, 3, 2, 4]", "grid.y: bad grid: the array of y edges must increase, but has 2 at index 3"),
        ("grid.y = [0, 1]", "grid.y: the array has shape [2], but the grid needs [5]"),
        ("grid.y = [0, 1, true, 3, 4]", "grid.y: expected a finite number"),
        ("grid.y = 2", "grid.y: expected the cell edges"),
        ("grid.y = 'x + y'", "grid.y: expected the cell edges: a list, an .npy file, or an expression in y alone"),
        ("grid.z = 'x'", "grid.z: the grid has no z axis"),
        ("grid.size = [1, 1]\ngrid.y = '2*y'", "grid.size: the entry for y is 1, but its edges run from 0 to 2"),
        ("grid.origin = [0, 0]\ngrid.x = 'x + 1'", "grid.origin: the entry for x is 0, but its edges run from 1 to 2"),
        ("version = 2\nnovelty = 1", "version: format version 2 needs a newer stencilmg"),
        ("equation.source = “x”", "invalid TOML in `equation.source = “x”`"),
    ] {
        let error = refusal(&format!("grid.cells = [4, 4]\nboundary.all = 'dirichlet'\n{line}")).to_string();
        assert!(error.starts_with(&format!("line 3: {message}")), "{error}");
    }
}

#[test]
fn what_no_stencil_offers_is_refused_by_name() {
    for (line, key) in [
        ("grid.x = 'x^2'", "grid.x"),
        ("mask.level_set = 'x - 0.5'", "mask.level_set"),
        ("boundary.x_high = 'free'", "boundary.x_high"),
        ("mask.solid = 'x < 0.5'", "mask.solid"),
        ("mask = { fixed = 'x < 0.5', value = 1 }", "mask.fixed"),
        ("equation.alpha = 'x'", "equation.alpha"),
        ("equation.beta = 'beta.npy'", "equation.beta"),
    ] {
        let error = refusal(&format!("grid.cells = [4, 4, 4]\nboundary.all = 'clamped'\nequation.gamma = 1\n{line}"));
        assert!(matches!(&error, Error::NotOffered { place, .. } if place.key == key), "{error}");
    }
}

#[test]
fn deep_toml_is_refused() {
    for text in [format!("a = {}", "[".repeat(100_000)), format!("{}a = 1", "a.".repeat(100_000))] {
        assert!(refusal(&text).to_string().contains("invalid TOML"));
    }
}
