//! TIFF files, as other programs write them. `images/make.py` says what they hold.

use std::fs;
use std::path::{Path, PathBuf};

use ndarray::{Array, Axis};
use stencilmg_problem::read_planes;

fn image(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/images").join(name)
}

#[test]
fn every_kind_of_stack_gives_its_stored_values() {
    let values = Array::from_shape_fn((2, 5, 11), |(i, j, k)| (7 * (55 * i + 11 * j + k) % 120) as f64).into_dyn();
    let names = fs::read_dir(image("")).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let names: Vec<_> = names.filter(|name| name.ends_with(".tif") && !name.starts_with("refused")).collect();
    assert_eq!(names.len(), 12);
    for (name, planes) in names.iter().flat_map(|name| [0..2, 1..2, 1..1].map(|planes| (name, planes))) {
        let wanted = values.slice_axis(Axis(0), planes.clone().into());
        let wanted = wanted.mapv(|value| if name.starts_with("bits") { f64::from(value % 3.0 == 0.0) } else { value });
        assert_eq!(read_planes(&image(name), |_| Ok(planes)).unwrap(), wanted, "{name}");
    }
}

fn refusal(path: &Path) -> String {
    read_planes(path, |shape| Ok(0..shape[0])).unwrap_err().to_string()
}

#[test]
fn what_is_no_grey_stack_is_named() {
    for (name, words) in
        [("refused-colour.tif", "3 channels"), ("refused-hyperstack.tif", "hyperstack"), ("make.py", ".tif")]
    {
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
fn an_image_that_cannot_fit_is_refused_before_it_is_decoded() {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("no-data.TIFF");
    for (side, words) in [(100, "cut short"), (4_000_000, "memory"), (u32::MAX, "memory")] {
        fs::write(&path, empty_page(side)).unwrap();
        assert!(refusal(&path).contains(words), "{}", refusal(&path));
    }
}
