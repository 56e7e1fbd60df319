//! Any grid in any units is solved, and no option or magnitude causes a panic or a success with a wrong answer.

use ndarray::ArrayD;
use proptest::collection::vec;
use proptest::option::of;
use proptest::prelude::*;
use proptest::sample::select;
use stencilmg::{
    Choice, Cycle, Error, InstructionSet, Method, Options, Precision, Report, ResidualPrecision, Smoother, Solver,
    Status,
};

use crate::support::reference::System;
use crate::support::strategies::{any_case, draw, large_case, seeded};
use crate::support::{Case, Faults, bits, full_multigrid_allowance, in_pool, noise, options, peak, relative_error};

fn choice<T: Clone + std::fmt::Debug + 'static>(values: &'static [T]) -> impl Strategy<Value = Choice<T>> {
    prop_oneof![
        Just(Choice::Auto),
        select(values).prop_map(Choice::Uniform),
        vec(select(values), 1..4).prop_map(Choice::PerLevel)
    ]
}

pub fn any_options() -> impl Strategy<Value = Options> {
    use Smoother::*;
    let iteration = (
        select(&[Method::Auto, Method::Multigrid, Method::Ir, Method::Cg, Method::Fmg][..]),
        select(
            &[Cycle::V, Cycle::V, Cycle::V, Cycle::V, Cycle::V, Cycle::V, Cycle::TwoGrid, Cycle::InexactTwoGrid(2)][..],
        ),
        select(
            &[
                Auto,
                Auto,
                GaussSeidel(1.0),
                GaussSeidel(1.9),
                Richardson(1.0),
                Jacobi(1.9),
                DoubleSweep(1.0, 1.7),
                Chebyshev,
            ][..],
        ),
        of(select(&[[1, 0], [0, 1], [2, 3], [8, 8]][..])),
        of(1..3usize),
        select(InstructionSet::available().map(Some).collect::<Vec<_>>()),
    );
    let precisions = (
        choice(&[Precision::F16, Precision::F32, Precision::F64]),
        choice(&[Precision::F32, Precision::F64]),
        choice(&[ResidualPrecision::F32, ResidualPrecision::F64, ResidualPrecision::DoubleDouble]),
    );
    (iteration, precisions).prop_map(|(iteration, precisions)| {
        options(|o| {
            (o.method, o.cycle, o.smoother, o.sweeps, o.fmg_cycles, o.instruction_set) = iteration;
            (o.precision, o.solution_precision, o.residual_precision) = precisions;
            o.max_cycles = if o.cycle == Cycle::TwoGrid { 1 } else { 16 };
        })
    })
}

pub fn magnitude() -> impl Strategy<Value = f64> {
    prop_oneof![4 => Just(1.0), 4 => select(&[0.0, 5e-324, 1e-300, 1e-150, 1e-40, 1e-8, 1e8, 1e40, 1e150, 1e300, f64::MAX][..])]
}

/// Options that leave the precisions to the planner, and allow cycles enough for the weakest smoother.
fn sound_options() -> impl Strategy<Value = Options> {
    any_options().prop_map(|any| {
        options(|o| {
            (o.smoother, o.instruction_set, o.max_cycles) = (any.smoother, any.instruction_set, 2000);
            o.method =
                if any.smoother == Smoother::Auto && any.method != Method::Fmg { any.method } else { Method::Cg };
        })
    })
}

/// Uses every entry point, and returns the outcome of the solve and what it left in `u`.
fn exercise(case: &Case, options: Options, f: &ArrayD<f64>) -> (Result<Report, Error>, ArrayD<f64>) {
    let mut u = ArrayD::<f64>::zeros(f.shape());
    let mut solver =
        match case.stencil().map_err(Error::from).and_then(|stencil| Solver::with_options(stencil, options)) {
            Ok(solver) => solver,
            Err(error) => return (Err(error), u),
        };
    let outcome = solver.solve(f, &mut u);
    let (x, mut y) = (noise(&solver.unknowns_shape(), 2), ArrayD::<f32>::zeros(solver.unknowns_shape()));
    let _ = (solver.apply(&x, &mut y), solver.precondition(&x, &mut y), solver.to_string());
    let _ = [1e3, 1e-14].map(|shift| solver.set_shift(shift, 1.0).and_then(|()| solver.solve(f, &mut u.clone())));
    (outcome, u)
}

/// Requires success, and the reference's own residual at the tolerance or at what rounding `u` leaves.
fn require_success(
    system: &System,
    f: &ArrayD<f64>,
    outcome: Result<Report, Error>,
    u: &ArrayD<f64>,
) -> Result<(), TestCaseError> {
    prop_assert!(outcome.is_ok(), "{outcome:?}");
    let [first, last] = [&(u * 0.0), u].map(|u| system.residual_norm(f, u));
    let rounding =
        f64::EPSILON * (peak(&system.matrix.absolute_row_sums()) * peak(u) + peak(f)) * (u.len() as f64).sqrt();
    prop_assert!(last <= 1.01e-10 * first + 4.0 * rounding, "{last:e} of {first:e} is left: {outcome:?}");
    Ok(())
}

/// With few cycles or forced precisions a solve may fail, but only for those reasons.
#[test]
fn any_options_give_the_answer_or_the_reason() {
    let (mut faults, mut successes) = (Faults::default(), 0);
    for (case, options) in draw((any_case(), any_options()), 200) {
        let (f, method) = (noise(&case.shape(), 1), options.method);
        let is_single = (options.solution_precision != Choice::Auto) || (options.residual_precision != Choice::Auto);
        let fault = match exercise(&case, options.clone(), &f) {
            (Ok(_), u) => {
                successes += 1;
                let expected = System::new(&case).solve(&f);
                let of_method = if method == Method::Fmg { full_multigrid_allowance(&expected, true) } else { 0.0 };
                let (error, most) = (peak(&(&u - &expected)), if is_single { 1e-3 } else { 1e-6 } * peak(&expected));
                (error.is_nan() || error > most + of_method)
                    .then(|| format!("error {error:.1e} of {:.1e}", peak(&expected)))
            }
            (Err(Error::NotConverged { report, needs, .. }), _)
                if report.status == Status::MaxCycles || needs.is_some() =>
            {
                None
            }
            (Err(error), _) => Some(error.to_string()),
        };
        faults.require(fault.is_none(), || format!("{case:?}, {options:?}: {fault:?}"));
    }
    assert!(successes >= 100, "only {successes} succeed");
}

#[test]
fn absurd_magnitudes_fail_or_give_finite_values() {
    let mut successes = 0;
    for (mut case, options, factors) in draw((any_case(), any_options(), vec(magnitude(), 8)), 200) {
        let scaled = case.size.iter_mut().chain(&mut case.coefficients).chain([&mut case.data_scale]);
        scaled.zip(&factors).for_each(|(value, factor)| *value *= factor);
        if let (Ok(_), u) = exercise(&case, options.clone(), &(noise(&case.shape(), 1) * factors[7])) {
            assert!(peak(&u).is_finite(), "{case:?}, {options:?}");
            successes += 1;
        }
    }
    assert!(successes >= 40, "only {successes} succeed");
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn any_smoother_succeeds(case in any_case(), options in sound_options()) {
        let (f, mut u) = (noise(&case.shape(), 1), ArrayD::zeros(case.shape()));
        let outcome = case.solver(options).solve(&f, &mut u);
        require_success(&System::new(&case), &f, outcome, &u)?;
    }

    /// A power of two changes no digit, so the answer in other units is known.
    #[test]
    fn any_units_give_the_same_answer(
        case in any_case(),
        method in select(&[Method::Auto, Method::Multigrid, Method::Ir, Method::Cg, Method::Fmg][..]),
        [operator, solution] in select(&[[0, -1000], [0, 950], [0, -140], [0, 140], [-900, 900], [900, -900], [-500, -450], [400, 500]][..]),
    ) {
        let (f, options) = (noise(&case.shape(), 1), options(|o| (o.method, o.max_cycles) = (method, 300)));
        let (outcome, expected) = exercise(&case, options.clone(), &f);
        prop_assert!(outcome.is_ok(), "{outcome:?}");
        let scaled = case.clone().with_data_scale(case.data_scale * 2f64.powi(solution));
        let (mut solver, mut u) = (scaled.solver(options), ArrayD::<f64>::zeros(f.shape()));
        solver.set_shift(0.0, 2f64.powi(operator)).unwrap();
        let outcome = solver.solve(&(f * 2f64.powi(operator + solution)), &mut u);
        prop_assert!(outcome.is_ok(), "{outcome:?}");
        let error = relative_error(&(u * 2f64.powi(-solution)), &expected);
        // Full multigrid leaves the rounding of its coarse levels in the answer.
        prop_assert!(error < if method == Method::Fmg { 1e-6 } else { 1e-8 }, "error {error:e}");
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    /// These are cut into bands, wedges and tiles along every axis.
    #[test]
    fn large_grids_succeed_with_the_same_bits_on_any_threads(
        case in large_case(),
        threads in 2..9usize,
        method in select(&[Method::Auto, Method::Multigrid, Method::Multigrid][..]),
    ) {
        let f = noise(&case.shape(), 1);
        let [(outcome, u), (_, shared)] = [1, threads].map(|threads| {
            let mut u = &f * f64::NAN;
            (in_pool(threads, || case.solver(options(|o| o.method = method)).solve_from_zero(&f, &mut u)), u)
        });
        require_success(&System::new(&case), &f, outcome, &u)?;
        prop_assert!(bits(&u) == bits(&shared));
    }
}
