//! Files, reports and exit statuses.

use std::fs;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::workspace::{Workspace, small};

const UNFINISHED: &str = "source = 'x'\n[solver]\nmax_cycles = 1\nprecision = 'f16'";

#[test]
fn every_format_is_written_in_every_dimension() {
    for cells in ["[5]", "[5, 1]", "[5, 4, 3]"] {
        let workspace = Workspace::new(small("source = 1").replace("[6, 4]", cells));
        let summary = workspace.run(&["-o", "u.npy", "-o", "u.vti", "-o", "<u> & \"v\".PNG"], 0).stdout;
        assert!(String::from_utf8(summary).unwrap().contains("u ranges from"));
        for (name, start) in [("u.npy", &b"\x93NUMPY"[..]), ("u.vti", b"<?xml"), ("<u> & \"v\".PNG", b"\x89PNG")] {
            assert!(fs::read(workspace.path(name)).unwrap().starts_with(start), "{name}");
        }
    }
}

#[test]
fn solid_points_are_out_of_the_range_and_hidden_in_pictures() {
    let text = small("[mask]\nsolid = '(x < 0.2) * (y < 0.3)'").replace("dirichlet = 0", "dirichlet = '300 + x'");
    let workspace = Workspace::new(text);
    let printed = String::from_utf8(workspace.run(&["-o", "u.npy", "-o", "u.vti", "-o", "u.png"], 0).stdout).unwrap();
    let u = workspace.written();
    assert!(u[[0, 0]] == 0.0 && printed.contains("u ranges from 3.00"), "{printed}");

    let flags = [&24u64.to_le_bytes()[..], &[2], &[0; 23]].concat();
    let hidden = format!(r#"Name="vtkGhostType" format="binary">{}<"#, STANDARD.encode(flags));
    assert!(fs::read_to_string(workspace.path("u.vti")).unwrap().contains(&hidden));

    let points = [6u8, 4].map(|count| (0..count).map(|index| (f64::from(index) + 0.5) / f64::from(count)).collect());
    let holed = u.mapv(|u| if u == 0.0 { f64::NAN } else { u });
    assert!(fs::read(workspace.path("u.png")).unwrap() == stencilmg_plot::field("u", &holed, &points).unwrap().png());
}

#[test]
fn the_report_has_every_key() {
    let report = Workspace::new(small("source = 1\n[solver]\nprecision = 'f64'")).report(0);
    assert_eq!(report["status"], "converged");
    assert!(report["cycles"].as_u64().unwrap() > 0 && report["relative_residual"].as_f64().unwrap() <= 1e-10);
    assert_eq!(report.get("removed_mean"), Some(&serde_json::Value::Null));
    assert!(report["setup_seconds"].is_f64() && report["solve_seconds"].is_f64() && report["simd"].is_string());
    assert_eq!(report["levels"][0]["shape"], serde_json::json!([6, 4]));
    assert_eq!(report["levels"][0]["precision"], "f64");
}

#[test]
fn the_report_has_the_history_and_the_error_estimates() {
    let report = Workspace::new(small("source = 1")).report(0);
    let history = report["residual_history"].as_array().unwrap();
    assert_eq!(report["cycles"], history.len() - 1);
    assert_eq!((history[0].as_f64(), history.last()), (Some(1.0), report.get("relative_residual")));
    assert!(report["algebraic_error"].as_f64().unwrap() < 1e-9);
    for key in ["discretisation_error", "raised_precision"] {
        assert_eq!(report.get(key), Some(&serde_json::Value::Null));
    }
    let report = Workspace::new(small("source = 1\n[solver]\nmethod = 'fmg'").replace("[6, 4]", "[64, 64]")).report(0);
    assert!(report["discretisation_error"].as_f64().unwrap() > report["algebraic_error"].as_f64().unwrap());
}

#[test]
fn a_stretched_grid_is_written_as_vtr_and_refused_as_vti() {
    let stretched = |more| Workspace::new(small(more).replace("[boundary]", "y = 'y^2'\n[boundary]"));
    stretched(UNFINISHED).assert_refused(&["-o", "u.vti"], "use .vtr");
    let workspace = stretched("source = 1");
    workspace.run(&["-o", "u.vtr", "-o", "u.png"], 0);
    assert!(fs::read_to_string(workspace.path("u.vtr")).unwrap().contains("<RectilinearGrid"));
}

#[test]
fn tol_ends_a_solve_sooner() {
    let cycles = |solver: &str| {
        let text =
            small(&format!("source = 'x'\n[solver]\nmethod = 'multigrid'\n{solver}")).replace("[6, 4]", "[60, 40]");
        Workspace::new(text).report(0)["cycles"].as_u64().unwrap()
    };
    assert!(cycles("tol = 1e-4") < cycles(""));
}

#[test]
fn an_unfinished_solve_still_reports() {
    assert_eq!(Workspace::new(small(UNFINISHED)).report(1)["status"], "max_cycles");
}

#[test]
fn a_failed_run_leaves_the_old_output_and_no_litter() {
    for (more, second, status) in [(UNFINISHED, "u.png", 1), ("source = 'log(-x)'", "u.png", 2), ("", "no/u.png", 2)] {
        let workspace = Workspace::new(small(more));
        fs::write(workspace.path("u.npy"), "old").unwrap();
        workspace.run(&["-o", "u.npy", "-o", second], status);
        assert_eq!(fs::read(workspace.path("u.npy")).unwrap(), b"old");
        assert_eq!(fs::read_dir(workspace.path("")).unwrap().count(), 2);
    }
}

#[test]
fn outputs_are_checked_before_the_solve() {
    let workspace = Workspace::new(small(UNFINISHED));
    fs::create_dir(workspace.path("folder.npy")).unwrap();
    workspace.assert_refused(&["-o", "u.csv"], ".npy, .vti, .vtr or .png");
    workspace.assert_refused(&["-o", "absent/u.npy"], "cannot write absent/u.npy");
    workspace.assert_refused(&["-o", "folder.npy"], "not a regular file");
}

#[test]
fn a_closed_standard_output_is_no_failure() {
    let workspace = Workspace::new(small("source = 1"));
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert!(workspace.command(&["-o", "u.npy"]).stdout(writer).status().unwrap().success());
    assert!(workspace.path("u.npy").exists());
}

#[cfg(unix)]
#[test]
fn links_and_permissions_survive() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let workspace = Workspace::new(small("source = 1"));
    let target = workspace.path("target.npy");
    fs::write(&target, "old").unwrap();
    fs::set_permissions(&target, fs::Permissions::from_mode(0o640)).unwrap();
    symlink(&target, workspace.path("u.npy")).unwrap();
    assert_eq!(workspace.solution().shape(), [6, 4]);
    assert!(workspace.path("u.npy").is_symlink());
    assert_eq!(fs::metadata(target).unwrap().permissions().mode() & 0o777, 0o640);
}

fn names_in(workspace: &Workspace, folder: &str) -> Vec<String> {
    let entries = fs::read_dir(workspace.path(folder)).unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn an_input_that_an_output_replaces_is_kept_and_a_loop_keeps_the_first() {
    for key in ["source = 'a.npy'", "beta = { x = 'a.npy', y = 1 }", "source = 'k'\n[arrays]\nk = './a.npy'"] {
        let workspace = Workspace::new(small(key)).with_array("<f4", npyz::Order::C, &[6, 4], &[1.0f32; 24]);
        let read = |name: &str| fs::read(workspace.path("in").join(name)).unwrap();
        let first = read("a.npy");
        for _ in 0..if key.starts_with("source") { 4 } else { 1 } {
            let last = read("a.npy");
            let said = workspace.run(&["-o", "in/a.npy", "-o", "in/../in/a.npy"], 0).stderr;
            assert!(String::from_utf8(said).unwrap().contains("in/a.npy.bak"));
            assert!(read("a.npy.bak") == last && read("a.npy") != last);
        }
        if key.starts_with("source") {
            assert_eq!(read("a.npy.bak.1"), first);
            assert_eq!(names_in(&workspace, "in"), ["a.npy", "a.npy.bak", "a.npy.bak.1", "problem.toml"]);
        }
    }
}

#[test]
fn an_image_and_a_guess_are_kept_unless_that_is_a_solution() {
    let workspace = Workspace::new(small("source = 1\n[solver]\nguess = 'a.npy'"));
    let workspace = workspace.with_array("<f8", npyz::Order::C, &[6, 4], &[1.0; 24]);
    workspace.run(&["conductivity", "in/a.npy", "--phase", "1=1", "-o", "in/a.npy"], 0);
    fs::remove_file(workspace.path("in/a.npy.bak")).unwrap();
    assert!(workspace.run(&["-o", "in/a.npy"], 0).stderr.is_empty());
    assert_eq!(names_in(&workspace, "in"), ["a.npy", "problem.toml"]);

    let workspace = workspace.with_array("<f4", npyz::Order::C, &[6, 4], &[1.0f32; 24]);
    let guess = fs::read(workspace.path("in/a.npy")).unwrap();
    for warns in [true, false] {
        assert_eq!(workspace.run(&["-o", "in/a.npy"], 0).stderr.is_empty(), !warns);
        assert_eq!(fs::read(workspace.path("in/a.npy.bak")).unwrap(), guess);
    }
}

#[cfg(unix)]
#[test]
fn outputs_that_would_lose_something_are_refused_before_the_solve() {
    let workspace = Workspace::new(small("source = 1"));
    std::os::unix::fs::symlink("u.npy", workspace.path("link.png")).unwrap();
    workspace.assert_refused(&["-o", "./u.npy", "-o", "link.png"], "the same file as another output");

    let long = format!("{}.npy", "a".repeat(250));
    let workspace = Workspace::new(small(&format!("source = '{long}'")));
    let workspace = workspace.with_array("<f4", npyz::Order::C, &[6, 4], &[1.0f32; 24]);
    fs::rename(workspace.path("in/a.npy"), workspace.path("in").join(&long)).unwrap();
    workspace.assert_refused(&["-o", &format!("in/{long}")], "too long to keep it");
}

#[cfg(unix)]
#[test]
fn a_link_to_no_file_is_written_through_and_a_hard_link_is_replaced() {
    let workspace = Workspace::new(small("source = 1"));
    std::os::unix::fs::symlink("in/target.npy", workspace.path("u.npy")).unwrap();
    workspace.solution();
    assert!(workspace.path("u.npy").is_symlink() && workspace.path("in/target.npy").is_file());

    fs::write(workspace.path("one.npy"), "old").unwrap();
    fs::hard_link(workspace.path("one.npy"), workspace.path("other.npy")).unwrap();
    workspace.run(&["-o", "one.npy"], 0);
    assert_eq!(fs::read(workspace.path("one.npy")).unwrap(), fs::read(workspace.path("u.npy")).unwrap());
    assert_eq!(fs::read(workspace.path("other.npy")).unwrap(), b"old");

    std::os::unix::fs::symlink("loop.npy", workspace.path("loop.npy")).unwrap();
    workspace.assert_refused(&["-o", "loop.npy"], "loop");
}

/// The limit on the size of files kills it in the middle of its output.
#[cfg(target_os = "linux")]
#[test]
fn a_run_that_is_killed_while_it_writes_leaves_nothing() {
    let workspace = Workspace::new(small("source = 1").replace("[6, 4]", "[100, 100]"));
    let output = workspace.run_after("ulimit -c 0; ulimit -f 20", &["-o", "u.npy"]);
    assert_eq!(std::os::unix::process::ExitStatusExt::signal(&output.status), Some(25));
    assert_eq!(names_in(&workspace, ""), ["in"]);
}

#[test]
fn copies_that_a_launcher_started_apart_are_warned_of() {
    let workspace = Workspace::new(small(""));
    let output = workspace.command(&[]).env("OMPI_COMM_WORLD_SIZE", "4").output().unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success() && said.contains("4 processes") && said.contains("MPI"), "{said}");
}
