//! Problems whose discrete solutions are known exactly.

use crate::workspace::{Workspace, small};

fn assert_solves_to(workspace: &Workspace, shape: [usize; 2], exact: impl Fn(f64, f64) -> f64) {
    let solution = workspace.solution();
    assert_eq!(solution.shape(), shape);
    for (index, u) in solution.indexed_iter() {
        assert!((u - exact(index[0] as f64, index[1] as f64)).abs() < 1e-7, "{u} at {index:?}");
    }
}

#[test]
fn each_face_takes_its_own_data_on_its_wall() {
    let problem = "
        grid = { cells = [4, 3], size = [4, 3], origin = [-0.5, -0.5], centering = 'cell' }
        equation = { alpha = 3, beta = '1/2', source = '3*(x + 2*y)' }
        [boundary]
        all = { dirichlet = 'x + 2*y' }
        x = { neumann = -1 }
        x_high = { robin = { a = 2, b = 3, value = '2*(x + 2*y) + 3' } }
        y_low = { dirichlet = 'a.npy' }";
    let workspace = Workspace::new(problem).with_array("<i4", npyz::Order::C, &[4], &[-1, 0, 1, 2]);
    assert_solves_to(&workspace, [4, 3], |x, y| x + 2.0 * y);
}

#[test]
fn a_plate_takes_values_slopes_and_moments() {
    let problem = "
        grid = { cells = [8, 6], size = [8, 6] }
        equation.gamma = 1
        [boundary]
        x_low = { clamped = { value = 'y^2', slope = '-y' } }
        x_high = { clamped = { value = 'x*y + y^2', slope = 'y' } }
        y = { simply_supported = { value = 'x*y + y^2', laplacian = 2 } }
        [solver]
        rtol = 1e-13";
    assert_solves_to(&Workspace::new(problem), [9, 7], |x, y| x * y + y * y);
}

#[test]
fn a_singular_problem_reports_the_mean_it_removed() {
    let workspace =
        Workspace::new("grid.cells = [8, 6]\nequation.source = '3 + sin(2*pi*x)'\nboundary.all = 'periodic'");
    assert!((workspace.report(0)["removed_mean"].as_f64().unwrap() - 3.0).abs() < 1e-12);
    let angle = std::f64::consts::TAU / 8.0;
    assert_solves_to(&workspace, [8, 6], |i, _| (angle * i).sin() / (128.0 * (1.0 - angle.cos())));
}

#[test]
fn no_source_and_no_data_give_zero() {
    assert_solves_to(&Workspace::new(small("")), [6, 4], |_, _| 0.0);
}

#[test]
fn the_sample_problems_are_valid() {
    let samples = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/problems")).unwrap();
    let built = samples.map(|sample| match stencilmg_problem::Problem::read(sample.unwrap().path()).unwrap() {
        problem if problem.time().is_some() => drop(problem.evolution().unwrap()),
        problem => drop(problem.discretize().unwrap()),
    });
    assert!(built.count() >= 4);
}

#[test]
fn repeated_solves_start_from_the_same_guess() {
    for solver in ["", "[solver]\nguess = 'x*y'"] {
        let workspace = Workspace::new(small(solver));
        let [once, thrice] = ["1", "3"].map(|solves| {
            let output = workspace.run(&["--json", "--repeat", solves, "-o", "u.npy"], 0);
            let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
            (report["residual_history"].clone(), workspace.written())
        });
        assert_eq!(once, thrice);
        workspace.assert_refused(&["--repeat", "0"], "--repeat");
    }
}
