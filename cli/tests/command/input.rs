//! Odd input gives the usual answer, and bad input a message.

use npyz::Order::{C, Fortran};

use crate::workspace::{Workspace, small};

fn reading_array() -> Workspace {
    Workspace::new(small("source = 'a.npy'"))
}

#[test]
fn the_way_a_file_is_saved_does_not_matter() {
    let text = small("source = \"sin(pi*x) + y\"");
    let expected = Workspace::new(&text).solution();
    for bytes in [
        format!("\u{FEFF}{text}").into_bytes(),
        format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.replace('\n', "\r\n").into_bytes(),
        text.to_uppercase().into_bytes(),
        [b"# temp\xE9rature\n", text.as_bytes()].concat(),
        format!("version = 1\n{text}").into_bytes(),
    ] {
        assert_eq!(Workspace::new(bytes).solution(), expected);
    }
}

#[test]
fn a_byte_that_is_not_utf_8_is_refused_outside_a_comment() {
    let text = small("source = '1 ~ x'");
    let dashed: Vec<u8> = text.bytes().map(|byte| if byte == b'~' { 0x96 } else { byte }).collect();
    for bytes in [dashed, text.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        Workspace::new(bytes).assert_refused(&[], "save the file as UTF-8");
    }
}

#[test]
fn the_way_an_array_is_saved_does_not_matter() {
    let expected = Workspace::new(small("source = '4*floor(6*x) + floor(4*y)'")).solution();
    let rows: Vec<u8> = (0..24).collect();
    let columns: Vec<f32> = (0..24u8).map(|index| f32::from(index % 6 * 4 + index / 6)).collect();
    assert_eq!(reading_array().with_array("|u1", C, &[6, 4], &rows).solution(), expected);
    assert_eq!(reading_array().with_array(">f4", Fortran, &[6, 4], &columns).solution(), expected);
}

#[test]
fn bad_arrays_are_refused() {
    let mut values = [0.0; 24];
    reading_array().assert_refused(&[], "a.npy");
    reading_array().with_array("<f8", C, &[4, 6], &values).assert_refused(&[], "shape [4, 6]");
    values[13] = f64::NAN;
    reading_array().with_array("<f8", C, &[6, 4], &values).assert_refused(&[], "index [3, 1]");
}

#[test]
fn bad_problems_are_refused() {
    for (text, words) in [
        (small("sorce = 1"), "problem.toml: line 7: equation: unknown key `sorce`"),
        (small("source = 'sin(qq)'"), "`qq`"),
        (small(&format!("source = '{}'", "(".repeat(5000))), "nested"),
        (small("beta = -1"), "beta"),
        (small("alpha = -100"), "alpha"),
        (small("gamma = 1"), "clamped"),
        (small("").replace("all", "x"), "y_low"),
        (small("").replace("all", "x_low = 'periodic'\nall"), "periodic"),
        (small("").replace("[6, 4]", "[0, 4]"), "cells"),
        (small("").replace("[6, 4]", "[1000000, 1000000, 1000000]"), "large"),
        (small("").replace("[6, 4]", "[1e300]"), "large"),
        (String::new(), "`cells` is missing"),
    ] {
        Workspace::new(text).assert_refused(&["--json"], words);
    }
}

#[test]
fn bad_arguments_are_refused() {
    let workspace = Workspace::new(small(""));
    workspace.assert_refused(&["--threads", "0"], "--threads");
    std::fs::remove_file(workspace.path("in/problem.toml")).unwrap();
    workspace.assert_refused(&[], "problem.toml: cannot read");
}

#[test]
fn a_table_gives_what_an_array_does_wherever_it_was_saved() {
    let expected = Workspace::new(small("source = '4*floor(6*x) + floor(4*y) + 0.5'")).solution();
    let row = |row: usize| (0..4).map(|column| format!("{},5", 4 * row + column)).collect::<Vec<_>>().join(";");
    let rows: String = (0..6).map(|index| row(index) + "\r\n").collect();
    let workspace = Workspace::new(small(r"source = 'data\f.CSV'").replace("cells = [6, 4]", ""));
    std::fs::create_dir(workspace.path("in/data")).unwrap();
    std::fs::write(workspace.path("in/data/f.CSV"), [b"Temp\xE9rature \x96 1\r\n", rows.as_bytes()].concat()).unwrap();
    assert_eq!(workspace.solution(), expected);
}

#[test]
fn messages_name_the_real_cause() {
    let nested = format!("a = {}1{}", format!("{{{}a=", "a.".repeat(70)).repeat(70), "}".repeat(70));
    for (line, words) in [
        (r#"source = "data\beta.npy""#, r"data\u{8}eta.npy: there is no such file; a backslash in double quotes"),
        (r#"source = "C:\Users\k.npy""#, "single quotes"),
        ("source = 'k.mat'", "not in a format that is read; save the array as .npy"),
        ("source = 'data/2024.h5'", "not in a format"),
        ("source = '2 * k.npy'", "name it under [arrays]"),
        ("source = 'exp(k.npy)'", "name it under [arrays]"),
        ("source = 'x-f.npy'", "name it under [arrays]"),
        ("source = '2/f.npy'", "name it under [arrays]"),
        ("source = 'np.pi'", "leave out `np.`"),
        ("source = 'x.y'", "found `.`"),
        (r"source = '\sin(x)'", "expected a number, a name or `(`"),
        ("source = 'data/f'", "the name of a file must end in .npy"),
        ("source = 'sin(2x)'", "a product needs its `*`"),
        ("poisson_ratio = '0.1pi'", "a product needs its `*`"),
        (&nested, "line 7: invalid TOML: keys, tables and lists are nested more than 32 deep"),
    ] {
        Workspace::new(small(line)).assert_refused(&[], words);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_grid_past_a_limit_on_memory_is_refused_with_its_figures() {
    for (limit, cells, more) in [("-v", "[300000000]", ""), ("-d", "[6000, 6000]", "[mask]\nsolid = 'x < 0.1'")] {
        let workspace = Workspace::new(small(more).replace("[6, 4]", cells));
        let output = workspace.run_after(&format!("ulimit {limit} 600000"), &["--threads", "2"]);
        let said = String::from_utf8(output.stderr).unwrap();
        assert!(
            output.status.code() == Some(2) && said.contains("memory") && said.contains(" MB are available"),
            "{said}"
        );
    }
}
