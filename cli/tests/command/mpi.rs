//! The command under `mpirun`, on this machine alone.

use std::fs;
use std::process::{Command, Output};

use base64::Engine;
use npyz::Order::{C, Fortran};
use serde_json::Value;

use crate::workspace::{Workspace, small};

const SETTINGS: [(&str, &str); 7] = [
    ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
    ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
    ("OMPI_MCA_pml", "ob1"),
    ("OMPI_MCA_btl", "self,vader"),
    ("OMPI_MCA_oob_tcp_if_include", "lo"),
    ("OMPI_MCA_mpi_yield_when_idle", "1"),
    ("OMPI_MCA_odls_base_sigkill_timeout", "0"),
];

/// Runs the command on so many ranks, and checks its exit status. The launcher's timeout turns a hang into a failure.
fn run(workspace: &Workspace, ranks: usize, flags: &[&str], status: i32) -> Output {
    let (plain, mut command) = (workspace.command(flags), Command::new("mpirun"));
    command.current_dir(workspace.path("")).envs(SETTINGS);
    command.args(["--oversubscribe", "--timeout", "120", "-np", &ranks.to_string()]);
    let output = command.arg(plain.get_program()).args(plain.get_args()).output().unwrap();
    assert_eq!(output.status.code(), Some(status), "on {ranks}: {}", String::from_utf8_lossy(&output.stderr));
    output
}

fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let bound = tolerance * expected.iter().fold(0.0, |peak, value| value.abs().max(peak));
    assert_eq!(found.len(), expected.len());
    assert_eq!(found.iter().zip(expected).find(|(a, b)| !(0.0..=bound).contains(&(*a - *b).abs())), None);
}

fn assert_ranks_agree(workspace: &Workspace, tolerance: f64) {
    assert_ranks_agree_over(1, workspace, tolerance);
}

/// The report adds up the cycles of so many solves, each of which may differ by one.
fn assert_ranks_agree_over(solves: u64, workspace: &Workspace, tolerance: f64) {
    let flags = ["--json", "-o", "u.npy"];
    let alone: Value = serde_json::from_slice(&workspace.run(&flags, 0).stdout).unwrap();
    let expected = workspace.written();
    assert!(alone["traffic"].is_null());
    for ranks in 1..=4 {
        fs::remove_file(workspace.path("u.npy")).unwrap();
        let report: Value = serde_json::from_slice(&run(workspace, ranks, &flags, 0).stdout).unwrap();
        let ([cycles, usual], found) =
            ([&report, &alone].map(|it| it["cycles"].as_u64().unwrap()), workspace.written());
        let is_comparable = report["method"] == alone["method"] && report["steps"].is_null();
        assert!(cycles.abs_diff(usual) <= solves || !is_comparable, "{cycles} cycles on {ranks}, against {usual}");
        assert_eq!(report["traffic"]["ranks"].as_u64(), (ranks > 1).then_some(ranks as u64));
        assert_eq!((found.shape(), &report["steps"]), (expected.shape(), &alone["steps"]));
        for key in ["boundary_flux", "electrode_flux"].into_iter().filter(|_| tolerance < 1e-6) {
            let figures = |report: &Value| -> Vec<f64> {
                report[key]
                    .as_object()
                    .into_iter()
                    .flat_map(|all| all.values().filter_map(Value::as_f64))
                    .chain([1.0])
                    .collect()
            };
            assert_close(&figures(&report), &figures(&alone), 1e-6);
        }
        assert_close(found.as_slice().unwrap(), expected.as_slice().unwrap(), if ranks == 1 { 0.0 } else { tolerance });
    }
}

fn problem(cells: &str, boundary: &str, more: &str) -> Workspace {
    Workspace::new(format!(
        "grid.cells = {cells}\nboundary = {{ {boundary} }}\nequation.source = '1 + sin(7*x)'\n{more}"
    ))
}

#[test]
fn every_method_solves_the_laplacian() {
    for (method, tolerance) in [("direct", 1e-8), ("ir", 1e-8), ("cg", 1e-8), ("fmg", 1e-4)] {
        let boundary = "all = { dirichlet = 'x*y - z' }, x_high = { neumann = 'y' }";
        assert_ranks_agree(&problem("[41, 36, 38]", boundary, &format!("solver.method = '{method}'")), tolerance);
    }
}

#[test]
fn a_plate() {
    assert_ranks_agree(&problem("[150, 131]", "all = 'clamped'", "equation.gamma = 1"), 1e-8);
}

#[test]
fn a_stretched_medium_with_masks() {
    let more = "grid.x = 'x + x^2'\nequation.beta = 'exp(2*x*y)'\n\
                mask = { solid = 'abs(y - 0.4) < 0.04', fixed = 'hypot(x - 1, y - 0.8) < 0.1', value = 'x' }";
    assert_ranks_agree(&problem("[140, 150]", "all = 'no_flux'", more), 1e-8);
}

#[test]
fn a_periodic_x_axis() {
    assert_ranks_agree(&problem("[150, 131]", "all = 'no_flux', x = 'periodic'", "solver.method = 'multigrid'"), 1e-8);
    assert_ranks_agree(&problem("[40, 31]", "all = { dirichlet = 'cos(2*pi*x)' }, x = 'periodic'", ""), 1e-8);
}

#[test]
fn open_faces_electrodes_and_fourth_order() {
    let electrodes =
        "mask = { fixed = '(hypot(x - 0.3, y - 0.5) < 0.1) + 2*(hypot(x - 0.7, y - 0.5) < 0.1)', value = 'x' }";
    assert_ranks_agree_over(3, &problem("[30, 27]", "all = 'open'", electrodes), 1e-7);
    assert_ranks_agree(&problem("[5, 3]", "all = 'dirichlet', x = 'open'", "grid.order = 4"), 1e-7);
    assert_ranks_agree(&problem("[30, 27]", "all = { neumann = 'x*y' }, x_low = 'dirichlet'", "grid.order = 4"), 1e-8);
}

#[test]
fn time_steps_and_their_snapshots() {
    let more = "equation.potential = '0.01*u^2'\nmask.solid = 'hypot(x - 0.5, y - 0.5) < 0.2'\n\
                time = { until = 0.02, tolerance = 1e-4, initial = 'x*y', snapshots = 2 }";
    let workspace = problem("[20, 17]", "all = 'no_flux', y_low = { dirichlet = 't*x' }", more);
    assert_ranks_agree(&workspace, 1e-5);
    run(&workspace, 3, &["-o", "u.npy", "-o", "u{}.npy", "-o", "u.apng"], 0);
    let last = (0..3).rev().find_map(|number| fs::read(workspace.path(&format!("u000{number}.npy"))).ok());
    assert_eq!(last, fs::read(workspace.path("u.npy")).ok());
    assert!(fs::read(workspace.path("u.apng")).unwrap().starts_with(b"\x89PNG"));
}

#[test]
fn more_ranks_than_rows() {
    assert_ranks_agree(&problem("[2, 50]", "all = 'neumann'", "equation.alpha = '1 + x'"), 1e-8);
    assert_ranks_agree(&problem("[1]", "all = { dirichlet = 'x' }", ""), 1e-8);
}

#[test]
fn each_rank_finds_its_part_of_an_array() {
    let values: Vec<i16> = (1..=24).collect();
    for order in [C, Fortran] {
        let workspace = Workspace::new(small("source = 'a.npy'\nbeta = 'a.npy'"));
        assert_ranks_agree(&workspace.with_array(">i2", order, &[6, 4], &values), 1e-8);
    }
}

#[test]
fn outputs_of_several_blocks_and_the_summary_are_whole() {
    let workspace = problem("[140, 48, 44]", "all = { dirichlet = 'x - y*z' }", "solver.method = 'multigrid'");
    let flags = ["-o", "u.npy", "-o", "u.vti", "-o", "u.vtr", "-o", "u.png", "--threads", "2"];
    let observe = |output: Output| {
        let summary = String::from_utf8(output.stdout).unwrap();
        let ranges: Vec<_> = summary.lines().filter(|line| line.starts_with("u ranges")).map(String::from).collect();
        let markup = ["u.vti", "u.vtr"].map(|name| {
            let text = fs::read_to_string(workspace.path(name)).unwrap();
            let (head, rest) = text.split_once(r#"format="binary">"#).unwrap();
            let (data, tail) = rest.split_once('<').unwrap();
            let bytes = base64::engine::general_purpose::STANDARD.decode(data).unwrap();
            let values = bytes[8..].as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes));
            assert!(values.eq(workspace.written().t().iter().copied()), "{name}");
            (head.to_owned(), bytes[..8].to_vec(), tail.to_owned())
        });
        assert!(fs::read(workspace.path("u.png")).unwrap().starts_with(b"\x89PNG"));
        fs::remove_file(workspace.path("u.png")).unwrap();
        ((ranges, markup), workspace.written())
    };
    let (alone, split) = (observe(workspace.run(&flags, 0)), observe(run(&workspace, 3, &flags, 0)));
    assert_eq!(alone.0, split.0);
    assert_close(split.1.as_slice().unwrap(), alone.1.as_slice().unwrap(), 1e-8);
}

/// The run fails with one message, and leaves the old output and no other file.
fn assert_fails(workspace: &Workspace, flags: &[&str], status: i32, words: &str) -> Output {
    fs::write(workspace.path("u.npy"), "old").unwrap();
    let output = run(workspace, 3, &[&["-o", "u.npy"], flags].concat(), status);
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(message.matches("error: ").count() == 1 && message.contains(words), "no one `{words}` in: {message}");
    assert_eq!(fs::read(workspace.path("u.npy")).unwrap(), b"old");
    assert_eq!(fs::read_dir(workspace.path("")).unwrap().count(), 2);
    output
}

#[test]
fn bad_input_on_one_rank_ends_all() {
    let with_value = |key: &str, bad: f64| {
        let values: Vec<f64> = (0..24).map(|at| if at == 21 { bad } else { 1.0 }).collect();
        Workspace::new(small(&format!("{key} = 'a.npy'"))).with_array("<f8", C, &[6, 4], &values)
    };
    assert_fails(&with_value("source", f64::NAN), &[], 2, "index [5, 1] (x = 0.91");
    assert_fails(&with_value("beta", -1.0), &[], 2, "beta is -1 at index [5, 1]");

    let short = with_value("source", 1.0);
    let bytes = fs::read(short.path("in/a.npy")).unwrap();
    fs::write(short.path("in/a.npy"), &bytes[..bytes.len() - 1]).unwrap();
    assert_fails(&short, &[], 2, "cut short");
    assert_fails(&Workspace::new(small("source = 1")), &["-o", "absent/u.vti"], 2, "cannot write");
}

#[test]
fn bad_input_on_every_rank_is_reported_once() {
    assert_fails(&Workspace::new(small("source = 'absent.npy'")), &[], 2, "absent.npy");
    assert_fails(&Workspace::new(small("sorce = 1")), &[], 2, "sorce");
    assert_fails(&Workspace::new(small("")), &["--jsn"], 2, "--jsn");
}

#[test]
fn running_out_of_cycles_gives_one_report() {
    let workspace = problem("[150, 131]", "all = 'dirichlet'", "solver = { method = 'multigrid', max_cycles = 1 }");
    let report: Value =
        serde_json::from_slice(&assert_fails(&workspace, &["--json"], 1, "not converged").stdout).unwrap();
    assert_eq!(report["status"], "max_cycles");
    assert!(report["traffic"]["bytes"].as_u64().unwrap() > 0);
}

#[test]
fn faces_of_a_periodic_axis_and_a_level_set() {
    let more =
        "equation.beta = { x = 'a.npy', y = 2 }\nmask = { level_set = 'hypot(x - 0.1, y - 0.5) - 0.3', value = 'x' }";
    let with_last_face = |last: f64| {
        let faces: Vec<f64> = (0..20).map(|face| 1.0 + f64::from(face % 3)).chain([last]).collect();
        problem("[20, 17]", "all = 'periodic'", more).with_array("<f8", C, &[21, 1], &faces)
    };
    assert_ranks_agree(&with_last_face(1.0), 1e-8);
    assert_fails(&with_last_face(50.0), &[], 2, "periodic");
}

#[test]
fn a_conductivity() {
    let (workspace, flags) =
        (crate::conductivity::layers(), [&crate::conductivity::FLAGS[..], &["-o", "u.npy"]].concat());
    let alone: Value = serde_json::from_slice(&workspace.run(&flags, 0).stdout).unwrap();
    let expected = workspace.written();
    let report: Value = serde_json::from_slice(&run(&workspace, 3, &flags, 0).stdout).unwrap();
    let figures = |report: &Value| ["x", "y", "z"].map(|axis| report[axis]["conductivity"].as_f64().unwrap());
    assert_close(&figures(&report), &figures(&alone), 1e-9);
    assert_close(workspace.written().as_slice().unwrap(), expected.as_slice().unwrap(), 1e-9);
}
