//! Problem files of each release, which every later one must still solve.

use std::f64::consts::FRAC_PI_2;
use std::path::Path;

use ndarray::Dimension;

use crate::workspace::Workspace;

/// A file, the shape of its solution, the error allowed, and the exact solution at an index.
type Case = (&'static str, &'static [usize], f64, fn(&[usize]) -> f64);

const VERSION_1: [Case; 7] = [
    ("faces.toml", &[4, 3, 2], 1e-8, |at| (at[0] + 2 * at[1] + 3 * at[2]) as f64),
    ("plate.toml", &[9, 7], 1e-8, |at| (at[0] * at[1] + at[1] * at[1]) as f64),
    ("beam.toml", &[5], 1e-8, |at| [0.0, 1.0, 3.0, 2.0, 0.0][at[0]]),
    ("waves.toml", &[4, 3, 3], 1e-8, |at| (FRAC_PI_2 * at[0] as f64).cos()),
    ("stretched.toml", &[4, 4, 3], 1e-8, |at| {
        [0.0, 1.0, 3.0, 7.0][at[0]] + 2.0 * [0.0, 1.0, 4.0, 9.0][at[1]] + 3.0 * [-1.0, 0.0, 2.0][at[2]]
    }),
    ("layers.toml", &[6, 3], 1e-7, |at| if at[1] == 2 { 0.0 } else { [4.0, 10.0, 14.0, 16.0, 18.0, 20.0][at[0]] }),
    // Full multigrid promises an error of the order of h² only.
    ("parabola.toml", &[17], 1e-3, |at| (at[0] * (16 - at[0])) as f64 / 256.0),
];

#[test]
fn files_of_version_1_give_their_exact_solutions() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/v1");
    for (name, shape, tolerance, exact) in VERSION_1 {
        let solution = Workspace::copy_of(&folder.join(name)).solution();
        assert_eq!(solution.shape(), shape, "{name}");
        for (index, u) in solution.indexed_iter() {
            assert!((u - exact(index.slice())).abs() < tolerance, "{name}: {u} at {index:?}");
        }
    }
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    assert_eq!(paths.filter(|path| path.extension().is_some_and(|end| end == "toml")).count(), VERSION_1.len());
}
