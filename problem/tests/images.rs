//! TIFF files, as other programs write them. `images/make.py` says what they hold.

use std::fs;
use std::path::{Path, PathBuf};

use ndarray::{Array, ArrayD, Axis};
use stencilmg_problem::{Problem, read_planes};

fn image(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/images").join(name)
}

#[test]
fn every_kind_of_stack_gives_its_stored_values() {
    let values = Array::from_shape_fn((2, 5, 11), |(i, j, k)| (7 * (55 * i + 11 * j + k) % 120) as f64).into_dyn();
    let names = fs::read_dir(image("")).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let names: Vec<_> = names.filter(|name| name.ends_with(".tif") && !name.starts_with("refused")).collect();
    assert_eq!(names.len(), 21);
    for (name, planes) in names.iter().flat_map(|name| [0..2, 1..2, 1..1].map(|planes| (name, planes))) {
        let wanted = values.slice_axis(Axis(0), planes.clone().into());
        let wanted = wanted.mapv(|value| if name.starts_with("bits") { f64::from(value % 3.0 == 0.0) } else { value });
        assert_eq!(read_planes(&image(name), |_| Ok(planes)).unwrap(), wanted, "{name}");
    }
}

fn whole(path: &Path) -> ArrayD<f64> {
    read_planes(path, |shape| Ok(0..shape[0])).unwrap()
}

#[test]
fn what_a_page_leaves_out_is_zero_or_no_data() {
    let page = |name: &str| whole(&image(name)).mapv(|value| (!value.is_nan()).then_some(value));
    for (name, hole) in [("pages/sparse.tif", Some(0.0)), ("pages/sparse-no-data.tif", None)] {
        assert_eq!(
            page(name),
            Array::from_shape_fn((20, 20), |(i, j)| if i < 16 && j >= 16 { hole } else { Some(3.0) }).into_dyn()
        );
    }
    assert_eq!(page("pages/no-data.tif").as_slice().unwrap(), [Some(1.0), None, Some(1.0), None]);
}

#[test]
fn tiles_in_lzw_may_overhang() {
    let waves = Array::from_shape_fn((171, 157), |(i, j)| ((i * i + 3 * j * j + i * j) / 400 % 2) as f64).into_dyn();
    assert_eq!(whole(&image("pages/overhang.tif")), waves);
    let rows = read_planes(&image("pages/overhang.tif"), |_| Ok(30..70)).unwrap();
    assert_eq!(rows, waves.slice_axis(Axis(0), (30..70).into()));
}

#[test]
fn a_folder_is_a_stack_in_natural_order() {
    let parent = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let folder = parent.join("scan");
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir(&folder).unwrap();
    assert!(refusal(&folder).contains("no slices"));
    let add = |from: &str, name: &str| fs::copy(image(from), folder.join(name)).unwrap();
    for (from, name) in
        [("pages/0.tif", "s9.tif"), ("pages/1.tif", "S10.TIFF"), ("make.py", "log.txt"), ("make.py", "._s9.tif")]
    {
        add(from, name);
    }
    let stack = whole(&image("u8-plain.tif"));
    assert_eq!(whole(&folder), stack);
    assert_eq!(read_planes(&folder, |_| Ok(1..2)).unwrap(), stack.slice_axis(Axis(0), (1..2).into()));
    for keys in ["equation.source = 'scan/'", "arrays.a = 'scan'\nequation.source = 'a'"] {
        let problem = Problem::from_toml(&format!("boundary.all = 'periodic'\n{keys}"), parent).unwrap();
        assert_eq!(problem.discretize().unwrap().source, stack);
    }
    for (from, name, words) in [
        ("pages/0.tif", "preview.tif", "not of one series"),
        ("pages/0.tif", "s09.tif", "the same number"),
        ("pages/sparse.tif", "s11.tif", "s11.tif: its shape is [20, 20]"),
        ("u8-plain.tif", "s1.tif", "one page"),
    ] {
        add(from, name);
        assert!(refusal(&folder).contains(words), "{}", refusal(&folder));
        fs::remove_file(folder.join(name)).unwrap();
    }
}

fn refusal(path: &Path) -> String {
    read_planes(path, |shape| Ok(0..shape[0])).unwrap_err().to_string()
}

#[test]
fn what_is_no_grey_stack_is_named() {
    for (name, words) in [
        ("refused-colour.tif", "3 channels"),
        ("refused-hyperstack.tif", "hyperstack"),
        ("make.py", ".tif"),
        ("refused-imagej-channels.tif", "2 channels"),
        ("refused-ome-channels.tif", "2 channels"),
        ("refused-channels.tif", "2 channels"),
    ] {
        assert!(refusal(&image(name)).contains(words), "{}", refusal(&image(name)));
    }
}

/// One directory for a page of 8 bits, and no data.
fn empty_page(side: u32) -> Vec<u8> {
    let entries = [(256u16, side), (257, side), (258, 8), (262, 1), (273, 8), (279, 1)];
    let entry = |(tag, value): (u16, u32)| [&tag.to_le_bytes()[..], &[4, 0, 1, 0, 0, 0], &value.to_le_bytes()].concat();
    [b"II*\0\x08\0\0\0\x06\0".to_vec(), entries.map(entry).concat(), vec![0; 4]].concat()
}

#[test]
fn the_only_strip_of_a_page_needs_no_size() {
    let (path, mut file) = (Path::new(env!("CARGO_TARGET_TMPDIR")).join("no-size.tif"), empty_page(2));
    let size = file.len() - 8;
    file[size] = 0;
    fs::write(&path, &file).unwrap();
    assert!(whole(&path).into_iter().eq(file[8..12].iter().copied().map(f64::from)));
}

#[test]
fn an_image_that_cannot_fit_is_refused_before_it_is_decoded() {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("no-data.TIFF");
    for (side, words) in [(100, "cut short"), (4_000_000, "memory"), (u32::MAX, "memory")] {
        fs::write(&path, empty_page(side)).unwrap();
        assert!(refusal(&path).contains(words), "{}", refusal(&path));
    }
}
