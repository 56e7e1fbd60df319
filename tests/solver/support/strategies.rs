//! Random problems for property tests.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::{RngSeed, TestRunner};
use stencilmg::Centering;

use super::{Case, Wall};

/// The same cases on every run.
pub fn seeded(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(1);
    ProptestConfig { cases, rng_seed, failure_persistence: None, max_shrink_iters: 100, ..Default::default() }
}

/// The same values on every run. Unlike a property test, a loop over them shows every failure.
pub fn draw<S: Strategy>(strategy: S, count: usize) -> Vec<S::Value> {
    let mut runner = TestRunner::new(seeded(1));
    (0..count).map(|_| strategy.new_tree(&mut runner).unwrap().current()).collect()
}

fn cells() -> impl Strategy<Value = Vec<usize>> {
    prop_oneof![vec(1..300usize, 1), vec(1..40usize, 2), vec(1..10usize, 3), vec(1..5usize, 1..=3)]
}

fn with_walls(cases: impl Strategy<Value = Case>, kinds: &'static [Wall]) -> impl Strategy<Value = Case> {
    let axis = (select(kinds), select(kinds), select(&[1.0, 1.0, 0.3, 2.5][..]));
    (cases, vec(axis, 3)).prop_map(|(mut case, axes)| {
        for (axis, (low, high, size)) in axes.into_iter().enumerate().take(case.cells.len()) {
            case.walls[axis] = if low == Wall::Periodic { [low; 2] } else { [low, high] };
            case.walls[axis][1] = if high == Wall::Periodic { low } else { case.walls[axis][1] };
            case.size[axis] = size;
        }
        case
    })
}

pub fn second_order() -> impl Strategy<Value = Case> {
    use Wall::*;
    let cases = (cells(), select(&[Centering::Node, Centering::Cell][..]), select(&[0.0, 0.0, 3.0, 1e4][..]));
    let cases = cases.prop_map(|(cells, centering, alpha)| {
        Case::poisson(&cells, centering, Dirichlet).with_coefficients([alpha, 0.7, 0.0])
    });
    with_walls(cases, &[Dirichlet, Neumann, NoFlux, Periodic, Robin(2.0, 0.5), Robin(-3.0, 0.0), Robin(-300.0, -1.0)])
}

pub fn fourth_order() -> impl Strategy<Value = Case> {
    use Wall::*;
    let cases = |centering| {
        let coefficients = select(&[[0.0, 0.0, 1.0], [0.0, 0.0, 1.0], [30.0, 4.0, 0.7], [0.0, 1.0, 1e-3]][..]);
        (cells(), coefficients).prop_map(move |(cells, coefficients)| {
            Case::plate(&cells, centering, Supported).with_coefficients(coefficients)
        })
    };
    prop_oneof![
        with_walls(cases(Centering::Node), &[Clamped, Supported, NoFlux, Periodic]),
        with_walls(cases(Centering::Cell), &[Supported, NoFlux, Periodic]),
    ]
}

pub fn user_defined() -> impl Strategy<Value = Case> {
    let cases = prop_oneof![vec(1..40usize, 2), vec(1..10usize, 3)];
    with_walls(cases.prop_map(|cells| Case::sheared(&cells, Wall::Dirichlet)), &[Wall::Dirichlet, Wall::Periodic])
}

pub fn any_case() -> impl Strategy<Value = Case> {
    prop_oneof![2 => second_order(), 2 => fourth_order(), 1 => user_defined()]
}

/// The same kinds of problem on up to 100,000 square cells, in boxes of any proportions.
pub fn large_case() -> impl Strategy<Value = Case> {
    (any_case(), vec(0.0..1.0f64, 3)).prop_map(|(case, shares)| {
        let shares = &shares[..case.cells.len()];
        // A longer beam needs f64 on every level, and is slow.
        let most: f64 = if case.coefficients[2] != 0.0 && shares.len() == 1 { 2e4 } else { 1e5 };
        let cells = shares.iter().map(|share| most.powf(share / shares.iter().sum::<f64>()) as usize + 1).collect();
        Case { cells, ..case }.with_square_cells()
    })
}
