//! The keys for anisotropy, radii, cooling, curved electrodes and images, and what the report says of them.

use std::f64::consts::PI;
use std::path::Path;

use npyz::Order::C;

use crate::workspace::{Workspace, small};

const DROP: &str = "boundary = { all = 'no_flux', x_low = { dirichlet = 1 }, x_high = { dirichlet = 0 } }";

fn flux(workspace: &Workspace, key: &str) -> f64 {
    workspace.report(0)["boundary_flux"][key].as_f64().unwrap()
}

fn example(name: &str) -> Workspace {
    Workspace::copy_of(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples/problems").join(name))
}

#[test]
fn the_well_has_the_drawdown_of_de_glee() {
    let (well, leakage_length) = (example("well.toml"), (500.0f64 * 200.0).sqrt());
    let drawdown = 1000.0 / (2.0 * PI * 500.0) * ((2.0 * leakage_length / 0.1).ln() - 0.577_215_665);
    assert!((well.solution()[[0, 0]] / drawdown + 1.0).abs() < 3e-3);
    assert!((flux(&well, "x_low") - 1000.0).abs() < 1e-9 && (flux(&well, "y_high") + 1000.0).abs() < 1e-4);
}

#[test]
fn the_coaxial_line_has_its_capacitance() {
    let capacitance = 2.0 * PI / (0.539_352_601_f64 / 0.15).ln();
    assert!((flux(&example("coaxial-line.toml"), "fixed") / capacitance + 1.0).abs() < 1e-4);
}

#[test]
fn an_array_settles_the_cells_and_may_have_no_data() {
    let raster = [2.0, -9999.0, f64::NAN, 2.0, 2.0, -9999.0, 2.0, f64::NAN, 2.0];
    let rest = "mask.solid = 'where(isnan(K), 1, k < 0)'\nequation = { beta = 'k', source = '0 * k' }";
    let text = format!("grid = {{ spacing = [10, 5], centering = 'cell' }}\narrays.K = 'a.npy'\n{DROP}\n{rest}");
    let workspace = Workspace::new(text).with_array("<f8", C, &[3, 3], &raster);
    assert!((flux(&workspace, "x_high") - 2.0 * 5.0 / 30.0).abs() < 1e-8);
    let on_nodes =
        Workspace::new(format!("equation.source = 'a.npy'\n{DROP}")).with_array("|u1", C, &[5, 2], &[0u8; 10]);
    assert_eq!(on_nodes.solution().shape(), [5, 2]);
}

#[test]
fn beta_may_be_on_faces_or_one_value_a_layer() {
    let grid = "grid = { cells = [3, 2], centering = 'cell', spacing = 1 }";
    let with = |beta: &str| Workspace::new(format!("{grid}\n{DROP}\narrays.k = 'a.npy'\nequation.beta = {beta}"));
    let faces = with("{ x = '2 * k', y = 7 }").with_array("<f8", C, &[4, 1], &[1.0, 2.0, 4.0, 1.0]);
    assert!((flux(&faces, "x_high") - 4.0 / 1.75).abs() < 1e-8);
    let layers = with("{ x = 'a.npy', y = 7 }").with_array("<f8", C, &[1, 2], &[1.0, 5.0]);
    assert!((flux(&layers, "x_high") - 2.0).abs() < 1e-8);
}

#[test]
fn a_face_reads_the_layer_of_an_array_next_to_it() {
    let cooling = "y_high = { transfer = { coefficient = 1e12, ambient = 'phase' } }";
    let text = format!("grid.centering = 'cell'\narrays.phase = 'a.npy'\nboundary = {{ all = 'no_flux', {cooling} }}");
    let u = Workspace::new(text).with_array("|u1", C, &[2, 3], &[0u8, 1, 5, 2, 3, 5]).solution();
    assert!(u.iter().all(|u| (u - 5.0).abs() < 1e-7), "{u}");
}

#[test]
fn warnings_are_in_the_report_and_on_standard_error() {
    for (more, word) in
        [("[mask]\nfixed = 'x > 2'", "fixed"), ("beta = 'x > 0.2'", "beta"), ("[solver]\nrtol = 1e6", "rtol")]
    {
        let output = Workspace::new(small(more)).run(&["--json"], 0);
        let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        let warning = report["warnings"][0].as_str().unwrap();
        assert!(warning.contains(word) && String::from_utf8_lossy(&output.stderr).contains(warning), "{report}");
    }
    let no_masks = Workspace::new(small("[mask]\nfixed = false\nsolid = false\nlevel_set = false"));
    assert_eq!(no_masks.report(0)["warnings"], serde_json::json!([]));
}

#[test]
fn electrodes_in_free_space_report_their_fluxes() {
    let text = "grid = { cells = [300], size = [3], coordinates = 'spherical' }\nboundary.all = 'open'\n\
                mask = { fixed = '(x < 1.001) + 5 * (abs(x - 2) < 0.001)', value = 'x < 1.5' }";
    let report = Workspace::new(text).report(0);
    for (label, sign) in [("1", -1.0), ("5", 1.0)] {
        assert!(
            (report["electrode_flux"][label].as_f64().unwrap() - sign * 8.0 * std::f64::consts::PI).abs() < 1e-3,
            "{report}"
        );
    }
}

#[test]
fn mistakes_name_their_key() {
    let with_grid = |key: &str, more: &str| small(more).replace("centering", &format!("{key}\ncentering"));
    for (text, words) in [
        (small("beta = { x = 1 }"), "`y` is missing"),
        (small("beta = { x = 1, y = 1, z = 1 }"), "no z axis"),
        (small("beta = { x = 1, y = 'x - 0.5' }"), "equation.beta.y: beta is -"),
        (small("[arrays]\nexp = 'a.npy'"), "arrays.exp"),
        (small("[arrays]\nk = 3"), "arrays.k: expected an array"),
        (small("source = 'kk'\n[arrays]\nk = 'a.npy'"), "`kk`"),
        (small("[mask]\nlevel_set = 'log(x - 0.5)'"), "mask.level_set: the value at index [0, 0]"),
        (small("[mask]\nlevel_set = 'x - 0.5'\nvalue = 'sqrt(x - 0.2)'"), "mask.value: the value at index [0, 0]"),
        (with_grid("size = [1, 1]\nspacing = 1", ""), "not both"),
        (with_grid("spacing = 0", ""), "grid.spacing"),
        (with_grid("coordinates = 'spherical'", ""), "grid.coordinates"),
        (with_grid("coordinates = 'cylindrical'", "").replace("all =", "x_low = 'dirichlet'\nall ="), "radius 0"),
        (small("").replace("dirichlet = 0", "transfer = { ambient = 1 }"), "`coefficient` is needed"),
        (small("").replace("dirichlet = 0", "transfer = { coefficient = -1 }"), "transfer.coefficient"),
    ] {
        Workspace::new(text).assert_refused(&[], words);
    }
}
