//! The solver and the `theory` module against the paper.

mod algorithms;
mod claims;
mod dense;
mod estimates;
mod formulas;
#[path = "../../examples/paper/measure.rs"]
mod measure;
#[path = "../../examples/paper/model.rs"]
mod model;
mod precisions;

/// The default options, changed.
fn options(change: impl FnOnce(&mut stencilmg::Options)) -> stencilmg::Options {
    let mut options = stencilmg::Options::default();
    change(&mut options);
    options
}

#[track_caller]
fn assert_within_factor(value: f64, truth: f64, factor: f64, case: &str) {
    assert!((truth / factor..=truth * factor).contains(&value), "{case}: {value:.3e} against {truth:.3e}");
}
