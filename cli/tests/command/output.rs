//! Files, reports and exit statuses.

use std::fs;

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
