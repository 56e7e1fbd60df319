//! Every success is right, and every well-posed problem succeeds: drawn problems against a direct solve in double-double.
//!
//! `TRUTH_CASES=12000 cargo test --release --test solver truth::drawn -- --nocapture` draws more, and prints the counts.
//! `TRUTH_FIRST` names the first case.

mod cases;
mod dice;
mod diffusion;
mod plates;

use std::collections::BTreeMap;

use ndarray::ArrayD;
use rayon::prelude::*;
use stencilmg::{Error, Method, Solver, Status, Stencil, Weights};

use self::dice::Dice;
use crate::support::{Faults, full_multigrid_allowance, noise, options, peak, rough};

/// A problem, and what the direct solve makes of it.
struct Drawn {
    stencil: Box<dyn Stencil>,
    f: ArrayD<f64>,
    expected: ArrayD<f64>,
    /// How far rounding the source could move that.
    sensitivity: f64,
    /// 1 within its small feature.
    feature: ArrayD<f64>,
}

#[derive(Clone, Copy, Debug)]
enum Guess {
    Cold,
    Exact,
    /// The answer, with an error of this relative size and of some shape.
    Near(f64),
    Stale(f64),
}

struct Outcome {
    kind: &'static str,
    cycles: usize,
    /// Over the largest `u`, unless it is full multigrid or rounding the source explains it.
    error: f64,
    fault: Option<String>,
}

fn guess(dice: &mut Dice, Drawn { expected, feature, .. }: &Drawn) -> ArrayD<f64> {
    use Guess::*;
    let kind =
        dice.pick("guess", &[Cold, Cold, Cold, Exact, Near(1e-2), Near(1e-5), Near(1e-9), Stale(1e4), Stale(1e25)]);
    let departure = match dice.pick("off by", &["noise", "waves", "a constant", "the feature"]) {
        "noise" => noise(expected.shape(), dice.seed()),
        "waves" => rough(expected.shape(), 20, dice.seed()).mapv(|value| if value.is_finite() { value } else { 1.0 }),
        "a constant" => ArrayD::ones(expected.shape()),
        _ => feature.clone(),
    };
    match kind {
        Cold => expected * 0.0,
        Exact => expected.clone(),
        Near(size) | Stale(size) => expected + departure * (size * peak(expected)),
    }
}

type Kind = fn(&mut Dice, bool) -> Option<Drawn>;

fn try_case(case: u64, kinds: &[Kind], methods: &[Method]) -> Outcome {
    let dice = &mut Dice::new(case);
    // The direct solve of a large grid takes seconds.
    let is_large = case % 100 >= 97;
    // A problem that is refused by a stated limit is drawn again, and so is one that the direct solve lacks the digits for.
    let mut draws = std::iter::repeat_with(|| {
        dice.log = format!("case {case}:");
        kinds[case as usize % kinds.len()](dice, is_large)
    });
    let drawn = draws.find_map(|drawn| drawn).unwrap();
    let method = dice.pick("by", methods);
    let (mut u, Drawn { stencil, f, expected, sensitivity, .. }) = (guess(dice, &drawn), drawn);
    let kind = match stencil.weights() {
        Weights::Constant(_) => "constant",
        Weights::Varying(_) => "media",
        _ => "plates",
    };
    let outcome =
        Solver::with_options(stencil, options(|o| o.method = method)).and_then(|mut solver| solver.solve(&f, &mut u));
    let (error, size) = (peak(&(&u - &expected)), peak(&expected).max(f64::MIN_POSITIVE));
    let report = match outcome {
        Ok(report) => report,
        Err(error) => {
            let cycles = if let Error::NotConverged { report, .. } = &error { report.cycles } else { 0 };
            return Outcome { kind, cycles, error: 0.0, fault: Some(format!("{} fails: {error}", dice.log)) };
        }
    };
    let explained = 8.0 * sensitivity;
    let allowed = if method == Method::Fmg { full_multigrid_allowance(&expected, kind == "constant") } else { 0.0 };
    let is_right = error <= (1e-6 * size).max(allowed) + explained && report.status != Status::Diverged;
    let fault = (!is_right).then(|| format!("{} is WRONG by {:.1e}: {report}", dice.log, error / size));
    let is_plain = method != Method::Fmg && explained < 1e-8 * size;
    Outcome { kind, cycles: report.cycles, error: if is_plain { error / size } else { 0.0 }, fault }
}

const KINDS: [Kind; 3] = [diffusion::constant, diffusion::medium, plates::plate];
const METHODS: [Method; 6] = [Method::Auto, Method::Multigrid, Method::Multigrid, Method::Ir, Method::Cg, Method::Fmg];

#[test]
fn drawn_problems_succeed_and_are_right() {
    try_cases(&KINDS, &METHODS);
}

/// In this line with a pocket, rounding cancels the step of conjugate gradients.
#[test]
fn a_correction_of_no_energy_is_no_progress() {
    assert_eq!(try_case(4870, &KINDS, &METHODS).fault, None);
}

#[test]
fn drawn_separable_problems_succeed_and_are_right() {
    try_cases(&[diffusion::separable, diffusion::constant], &[Method::Auto]);
}

#[test]
fn drawn_smooth_media_succeed_and_are_right() {
    try_cases(&[diffusion::smooth], &METHODS);
}

fn try_cases(drawn: &[Kind], methods: &[Method]) {
    let number = |name: &str, default: u64| std::env::var(name).map_or(default, |number| number.parse().unwrap());
    let (first, count) = (number("TRUTH_FIRST", 0), number("TRUTH_CASES", 190));
    let (mut faults, mut kinds) = (Faults::default(), BTreeMap::<_, Vec<_>>::new());
    for outcome in (first..first + count).into_par_iter().map(|case| try_case(case, drawn, methods)).collect::<Vec<_>>()
    {
        faults.require(outcome.fault.is_none(), || outcome.fault.clone().unwrap());
        kinds.entry(outcome.kind).or_default().push(outcome);
    }
    for (kind, outcomes) in &mut kinds {
        outcomes.sort_by_key(|outcome| outcome.cycles);
        let right = outcomes.iter().filter(|outcome| outcome.fault.is_none()).count();
        let [median, most] = [outcomes.len() / 2, outcomes.len() - 1].map(|place| outcomes[place].cycles);
        let worst = peak(outcomes.iter().map(|outcome| &outcome.error));
        println!(
            "{kind}: {right} of {}, in a median of {median} cycles and at most {most}; largest error {worst:.1e}",
            outcomes.len()
        );
    }
}
