//! Problems with a `time` table, and their snapshots.

use std::f64::consts::PI;
use std::fs;

use serde_json::Value;

use crate::workspace::Workspace;

/// A sealed 8 x 6 box. The text ends inside its `time` table.
fn timed(equation: &str, time: &str) -> Workspace {
    Workspace::new(format!(
        "grid = {{ cells = [8, 6], centering = 'cell' }}\nboundary.all = 'no_flux'\n[equation]\n{equation}\n[time]\n{time}\n"
    ))
}

fn names(workspace: &Workspace) -> Vec<String> {
    let entries =
        fs::read_dir(workspace.path("")).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut names: Vec<_> = entries.filter(|name| name != "in").collect();
    names.sort();
    names
}

fn mean_of(workspace: &Workspace, name: &str) -> f64 {
    fs::copy(workspace.path(name), workspace.path("u.npy")).unwrap();
    let mean = workspace.written().mean().unwrap();
    fs::remove_file(workspace.path("u.npy")).unwrap();
    mean
}

#[test]
fn each_scheme_has_its_order_under_the_default_tolerances() {
    let rate = 0.5 * (32.0 * (PI / 32.0).sin()).powi(2) - 1.0;
    for (scheme, order) in [("euler", 1.0), ("sbdf2", 2.0), ("ark2", 2.0), ("ark3", 3.0)] {
        for method in ["direct", "multigrid"] {
            let [coarse, fine] = [0.01, 0.005].map(|step| {
                let text = format!(
                    "grid.cells = [16, 4]\nboundary = {{ x = 'dirichlet', y = 'periodic' }}\nsolver.method = '{method}'\n\
                     equation = {{ capacity = 2, source = '2*u' }}\n\
                     time = {{ initial = 'sin(pi*x)', until = 0.2, step = {step}, scheme = '{scheme}' }}"
                );
                (Workspace::new(text).solution()[[8, 1]] - (-0.2 * rate).exp()).abs()
            });
            assert!(((coarse / fine).log2() - order).abs() < 0.15, "{scheme} by {method}: {coarse:e}, {fine:e}");
        }
    }
}

#[test]
fn boundary_data_and_held_values_move_and_the_fluxes_follow() {
    let workspace = Workspace::new(
        "grid.cells = [20, 10]\nequation = { capacity = '1 + y', source = '(1 + y) * x^2 * cos(t) - 2 * sin(t)' }\n\
         boundary = { x = { dirichlet = 'x^2 * sin(t)' }, y = 'no_flux' }\n\
         mask = { fixed = 'hypot(x - 0.5, y - 0.5) < 0.15', value = 'x^2 * sin(t)' }\ntime = { start = 1, until = 2, initial = 'x^2 * sin(1)' }",
    );
    let error = |((i, _), u): ((usize, usize), &f64)| (u - (i as f64 / 20.0).powi(2) * 2f64.sin()).abs();
    let u = workspace.solution().into_dimensionality::<ndarray::Ix2>().unwrap();
    assert!(u.indexed_iter().map(error).fold(0.0, f64::max) < 1e-4);
    let report = workspace.report(0);
    assert!((report["boundary_flux"]["x_high"].as_f64().unwrap() + 2.0 * 2f64.sin()).abs() < 2e-3, "{report}");
    assert!(report["time"] == 2.0 && report["steps"].as_u64() >= Some(100) && report["rejected_steps"].is_u64());
}

#[test]
fn a_source_that_is_switched_on_wakes_a_field_of_zeros() {
    let u = timed("source = 't > 0.337'", "until = 1").solution();
    assert!((u[[3, 3]] - 0.663).abs() < 1e-4, "{u}");
}

#[test]
fn snapshots_are_numbered_listed_and_animated() {
    let workspace = timed("source = 1", "initial = 'x'\nuntil = 3\nstep = 0.4\nsnapshots = 3");
    workspace.run(&["-o", "u-{}.npy", "-o", "a&b.pvd", "-o", "u.apng", "-o", "last.npy"], 0);
    let numbered =
        |pattern: &str| (0..4).map(|index| pattern.replace("{}", &format!("000{index}"))).collect::<Vec<_>>();
    let others = ["a&b.pvd", "last.npy"].map(String::from).into();
    assert_eq!(
        names(&workspace),
        [numbered("a&b-{}.vti"), others, numbered("u-{}.npy"), vec!["u.apng".into()]].concat()
    );
    for (name, mean) in [("u-0000.npy", 0.5), ("u-0002.npy", 2.5), ("last.npy", 3.5)] {
        assert!((mean_of(&workspace, name) - mean).abs() < 1e-13, "{name}");
    }
    let list = fs::read_to_string(workspace.path("a&b.pvd")).unwrap();
    assert!(
        list.contains(r#"<DataSet timestep="2.0" file="a&amp;b-0002.vti"/>"#) && list.ends_with("</VTKFile>\n"),
        "{list}"
    );
    let animation = fs::read(workspace.path("u.apng")).unwrap();
    assert!(animation.windows(8).any(|chunk| chunk == b"acTL\0\0\0\x04"));
}

#[test]
fn a_failed_run_keeps_its_snapshots_and_another_goes_on_from_one() {
    let (workspace, outputs) = (
        timed("source = 'u^2'", "initial = 1\nuntil = 2\nsnapshots = [0.5, 0.75, 1.5]"),
        ["-o", "u-{}.npy", "-o", "u.pvd"],
    );
    let output = workspace.run(&[&outputs[..], &["-o", "last.npy", "--json"]].concat(), 1);
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(report["status"] == "diverged" && (report["time"].as_f64().unwrap() - 1.0).abs() < 1e-3, "{report}");
    assert!(String::from_utf8_lossy(&output.stderr).contains(&format!("t = {}", report["time"])));
    assert_eq!(names(&workspace), ["u-0000.npy", "u-0000.vti", "u-0001.npy", "u-0001.vti", "u.pvd"]);

    let text = fs::read_to_string(workspace.path("in/problem.toml")).unwrap();
    let text = text.split("initial").next().unwrap().to_owned()
        + "initial = '../u-0001.npy'\nstart = 0.75\nuntil = 0.9\nsnapshots = 1";
    fs::write(workspace.path("in/problem.toml"), text).unwrap();
    workspace.run(&outputs, 0);
    for (index, expected) in [2.0, 4.0, 10.0].into_iter().enumerate() {
        assert!((mean_of(&workspace, &format!("u-000{index}.npy")) / expected - 1.0).abs() < 1e-3, "{index}");
    }
    assert_eq!(fs::read_to_string(workspace.path("u.pvd")).unwrap().matches("<DataSet").count(), 3);
}

#[test]
fn a_fixed_step_that_overflows_names_the_time_and_the_key() {
    let output = timed("source = 'u^2'", "initial = 1\nuntil = 9\nstep = 0.1").run(&[], 1);
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(message.contains("the step from t = ") && message.contains("equation.source"), "{message}");
}

#[test]
fn bad_input_names_its_key() {
    for (equation, time, words) in [
        ("", "step = 1", "time: `until` is missing"),
        ("", "start = 2\nuntil = 1", "time.until"),
        ("", "until = 1\nstep = 0", "time.step: expected a positive"),
        ("", "until = 1\nstep = 1e-30", "time.step"),
        ("", "until = 1\nstep = 0.1\ntolerance = 1e-3", "time.tolerance"),
        ("", "until = 1\nscheme = 'euler'", "time.scheme"),
        ("", "until = 1\nsnapshots = [0.5, 2]", "time.snapshots: 2 lies outside"),
        ("", "until = 1\nsnapshots = [0.5, 0.2]", "time.snapshots"),
        ("", "until = 1\nsnapshots = 0.5", "time.snapshots"),
        ("", "until = 1\ninitial = 'x + t'", "`t` has no meaning"),
        ("", "until = 1\ninitial = 'log(x - 0.5)'", "time.initial"),
        ("", "until = 1\n[solver]\nguess = 1", "solver.guess"),
        ("beta = '1 + u'", "until = 1", "`u` has no meaning"),
        ("capacity = 0", "until = 1", "equation.capacity"),
        ("capacity = 'x - 0.5'", "until = 1", "equation.capacity"),
        ("potential = 'log(u)'", "until = 1", "equation.potential: at t = 0"),
    ] {
        timed(equation, time).assert_refused(&[], words);
    }
    timed("", "until = 1").assert_refused(&["-o", "missing/u-{}.npy"], "cannot write");
    for (more, flags, words) in [
        ("capacity = 2", &[][..], "equation.capacity"),
        ("potential = 'x'", &[], "equation.potential"),
        ("source = 't'", &[], "equation.source"),
        ("", &["-o", "u.pvd"], "`time`"),
    ] {
        Workspace::new(crate::workspace::small(more)).assert_refused(flags, words);
    }
}
