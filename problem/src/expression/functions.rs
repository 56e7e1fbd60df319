//! What the names and operators in an expression mean. All but the two tests for it pass NaN on, so that it gets
//! reported.

use std::f64::consts::{E, PI};

use super::Step::{self, Binary, Coordinate, Number, Ternary, Unary};

/// A function of numbers, as a loop over a row that the compiler can put in lanes.
macro_rules! unary {
    ($function:expr) => {
        Unary(|a, to| map(a, to, $function))
    };
}

macro_rules! binary {
    ($function:expr) => {
        Binary(|a, b, to| zip(a, b, to, $function))
    };
}

pub(super) const NAMES: &[(&str, Step)] = &[
    ("x", Coordinate(0)),
    ("y", Coordinate(1)),
    ("z", Coordinate(2)),
    ("pi", Number(PI)),
    ("e", Number(E)),
    ("sin", unary!(f64::sin)),
    ("cos", unary!(f64::cos)),
    ("tan", unary!(f64::tan)),
    ("asin", unary!(f64::asin)),
    ("acos", unary!(f64::acos)),
    ("atan", unary!(f64::atan)),
    ("sinh", unary!(f64::sinh)),
    ("cosh", unary!(f64::cosh)),
    ("tanh", unary!(f64::tanh)),
    ("asinh", unary!(f64::asinh)),
    ("acosh", unary!(f64::acosh)),
    ("atanh", unary!(f64::atanh)),
    ("exp", unary!(f64::exp)),
    ("log", unary!(f64::ln)),
    ("ln", unary!(f64::ln)),
    ("log2", unary!(f64::log2)),
    ("log10", unary!(f64::log10)),
    ("sqrt", unary!(f64::sqrt)),
    ("cbrt", unary!(f64::cbrt)),
    ("abs", unary!(f64::abs)),
    ("floor", unary!(f64::floor)),
    ("ceil", unary!(f64::ceil)),
    ("round", unary!(f64::round_ties_even)),
    ("sign", unary!(|a| if a == 0.0 { 0.0 } else { a.signum() })),
    ("isnan", unary!(|a| a.is_nan().into())),
    ("isfinite", unary!(|a| a.is_finite().into())),
    ("atan2", binary!(f64::atan2)),
    ("hypot", binary!(f64::hypot)),
    ("pow", POWER),
    ("mod", binary!(modulo)),
    ("min", binary!(|a, b| unless_nan(a, b, a.min(b)))),
    ("max", binary!(|a, b| unless_nan(a, b, a.max(b)))),
    ("where", Ternary(choose)),
];

/// Longer symbols come before those that they start with.
pub(super) const COMPARISONS: &[(&str, Step)] = &[
    ("<=", binary!(|a, b| unless_nan(a, b, a <= b))),
    (">=", binary!(|a, b| unless_nan(a, b, a >= b))),
    ("==", binary!(|a, b| unless_nan(a, b, a == b))),
    ("!=", binary!(|a, b| unless_nan(a, b, a != b))),
    ("<", binary!(|a, b| unless_nan(a, b, a < b))),
    (">", binary!(|a, b| unless_nan(a, b, a > b))),
];
pub(super) const SUMS: &[(&str, Step)] = &[("+", binary!(|a, b| a + b)), ("-", binary!(|a, b| a - b))];
pub(super) const PRODUCTS: &[(&str, Step)] = &[("*", binary!(|a, b| a * b)), ("/", binary!(|a, b| a / b))];
pub(super) const SIGNS: &[(&str, Step)] = &[("+", unary!(|a| a)), ("-", unary!(|a| -a))];
pub(super) const POWERS: &[(&str, Step)] = &[("^", POWER), ("**", POWER)];

const POWER: Step = Binary(|a, b, to| match b {
    [2.0] => map(a, to, |a| a * a),
    [3.0] => map(a, to, |a| a * a * a),
    [4.0] => map(a, to, |a| (a * a) * (a * a)),
    _ => zip(a, b, to, |a, b| if b == 2.0 { a * a } else { unless_nan(a, b, a.powf(b)) }),
});

#[inline(always)]
fn map(a: &[f64], to: &mut [f64], function: impl Fn(f64) -> f64) {
    to.iter_mut().zip(a).for_each(|(to, &a)| *to = function(a));
}

#[inline(always)]
fn zip(a: &[f64], b: &[f64], to: &mut [f64], function: impl Fn(f64, f64) -> f64) {
    match (a, b) {
        (_, &[b]) => map(a, to, |a| function(a, b)),
        (&[a], _) => map(b, to, |b| function(a, b)),
        _ => to.iter_mut().zip(a.iter().zip(b)).for_each(|(to, (&a, &b))| *to = function(a, b)),
    }
}

fn choose(operands: [&[f64]; 3], to: &mut [f64]) {
    for (index, to) in to.iter_mut().enumerate() {
        let [test, a, b] = operands.map(|row| row[index.min(row.len() - 1)]);
        *to = unless_nan(test, test, if test != 0.0 { a } else { b });
    }
}

/// From 0 up to `b`. If `a / b` rounds to a whole number, it is 0.
fn modulo(a: f64, b: f64) -> f64 {
    // A large quotient has too few digits left for its fraction, but the remainder is exact.
    let a = if (a / b).abs() < 1e6 { a } else { a % b };
    let rest = a - b * (a / b).floor();
    if rest * b.signum() <= 0.0 || rest.abs() >= b.abs() { 0.0 } else { rest }
}

fn unless_nan(a: f64, b: f64, result: impl Into<f64>) -> f64 {
    if a.is_nan() || b.is_nan() { f64::NAN } else { result.into() }
}
