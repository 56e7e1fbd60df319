//! The `conductivity` subcommand.

use npyz::Order::C;
use serde_json::{Value, json};

use crate::workspace::Workspace;

/// Three layers along y, of the labels 7, 255 and 0.
pub fn layers() -> Workspace {
    let labels: Vec<u8> = (0..120).map(|index| [7, 255, 0][index / 8 % 3]).collect();
    Workspace::new("").with_array("|u1", C, &[5, 6, 4], &labels)
}

pub const FLAGS: [&str; 6] = ["conductivity", "in/a.npy", "--phase", "7=1", "--phase=255=5", "--json"];

#[test]
fn every_axis_is_measured_and_a_blocked_one_says_so() {
    let workspace = layers();
    let report: Value =
        serde_json::from_slice(&workspace.run(&[&FLAGS[..], &["-o", "u.npy", "-o", "u.png"]].concat(), 0).stdout)
            .unwrap();
    for (axis, key, wanted) in [("x", "conductivity", 2.0), ("z", "conductivity", 2.0), ("z", "tortuosity", 1.0)] {
        assert!((report[axis][key].as_f64().unwrap() - wanted).abs() < 1e-9, "{report}");
    }
    assert_eq!(report["y"], json!({ "conductivity": 0.0, "tortuosity": null, "percolates": false, "cycles": 0 }));
    assert_eq!(report["volume_fraction"], json!(2.0 / 3.0));
    assert!(workspace.written().indexed_iter().all(|(at, flux)| (flux - [1.0, 5.0, 0.0][at[1] / 2]).abs() < 1e-9));
    assert!(workspace.path("u.png").exists());
    let summary = String::from_utf8(workspace.run(&[&FLAGS[..5], &["--axis", "Y"]].concat(), 0).stdout).unwrap();
    assert!(summary.contains("y: blocked") && !summary.contains("x:"), "{summary}");
}

#[test]
fn the_sides_of_a_voxel_come_from_the_flag_or_the_file() {
    let images = concat!(env!("CARGO_MANIFEST_DIR"), "/../problem/tests/images/voxels");
    let run = |name: &str, more: &[&str], status| {
        let flags = ["conductivity", &format!("{images}/{name}.tif"), "--phase=0=1", "--phase=1=9", "--json"];
        Workspace::new("").run(&[&flags, more].concat(), status)
    };
    let report = |name, more| serde_json::from_slice::<Value>(&run(name, more, 0).stdout).unwrap();
    let (given, cubes) = (report("no-depth", &["--spacing", "6,2,1"]), report("imagej", &["--spacing", "1"]));
    assert_ne!(given["x"], cubes["x"]);
    for name in ["imagej", "ome"] {
        let stated = report(name, &[]);
        assert!(
            (stated["x"]["conductivity"].as_f64().unwrap() - given["x"]["conductivity"].as_f64().unwrap()).abs() < 1e-9
        );
    }
    let doubtful = report("square-pixels", &[]);
    assert!(doubtful["x"] == cubes["x"] && doubtful["warnings"][0].as_str().unwrap().contains("cube"));
    for more in [&[][..], &["--spacing", "1,2"], &["--spacing", "1,0,2"]] {
        assert!(String::from_utf8(run("no-depth", more, 2).stderr).unwrap().contains("--spacing"));
    }
}

#[test]
fn a_label_that_no_voxel_has_is_pointed_out() {
    let warning = String::from_utf8(layers().run(&["conductivity", "in/a.npy", "--phase", "1=1"], 0).stderr).unwrap();
    assert!(warning.contains("label 1") && warning.contains("0, 7, 255"), "{warning}");
}

#[test]
fn bad_arguments_and_images_are_refused() {
    let refused =
        |workspace: Workspace, more: &[&str], words| workspace.assert_refused(&[&FLAGS[..2], more].concat(), words);
    refused(layers(), &[], "--phase");
    refused(layers(), &["--phase", "7"], "255=1");
    refused(layers(), &["--phase", "7=-1"], "negative");
    refused(layers(), &["--phase", "7=1", "--phase", "7.0=2"], "twice");
    refused(layers(), &["--phase", "7=1", "--accuracy", "2"], "between 0 and 1");
    refused(layers(), &["--phase", "7=1", "-o", "flux.txt"], "flux.txt");
    refused(layers().with_array("|u1", C, &[2, 2], &[7u8; 4]), &["--phase", "7=1", "--axis", "z"], "2 axes");
    refused(layers().with_array("|u1", C, &[4], &[7u8; 4]), &["--phase", "7=1"], "2 or 3 axes");
    refused(Workspace::new(""), &["--phase", "7=1"], "a.npy");
}
