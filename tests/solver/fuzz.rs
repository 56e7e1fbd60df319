//! No grid, option or magnitude causes a panic, or a success with a wrong answer.

use ndarray::ArrayD;
use proptest::collection::vec;
use proptest::option::of;
use proptest::prelude::*;
use proptest::sample::select;
use stencilmg::{Choice, Cycle, InstructionSet, Method, Options, Precision, ResidualPrecision, Smoother, Solver};

use crate::support::reference::System;
use crate::support::strategies::{any_case, seeded};
use crate::support::{Case, noise, options, peak, relative_error};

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
        select(&[Method::Auto, Method::Ir, Method::Cg, Method::Fmg][..]),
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

/// Uses every entry point, and returns the solution if the solve succeeds.
fn exercise(case: &Case, options: Options, f: &ArrayD<f64>) -> Option<ArrayD<f64>> {
    let mut solver = Solver::with_options(case.stencil().ok()?, options).ok()?;
    let mut u = ArrayD::<f64>::zeros(f.shape());
    let outcome = solver.solve(f, &mut u);
    let (x, mut y) = (noise(&solver.unknowns_shape(), 2), ArrayD::<f32>::zeros(solver.unknowns_shape()));
    let _ = (solver.apply(&x, &mut y), solver.precondition(&x, &mut y), solver.to_string());
    let _ = [1e3, 1e-14].map(|shift| solver.set_shift(shift, 1.0).and_then(|()| solver.solve(f, &mut u.clone())));
    outcome.ok().map(|_| u)
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn any_options_fail_or_give_the_answer(case in any_case(), options in any_options()) {
        let (f, aims_at_rtol) = (noise(&case.shape(), 1), options.method != Method::Fmg);
        if let Some(u) = exercise(&case, options, &f) {
            let error = relative_error(&u, &System::new(&case).solve(&f));
            prop_assert!(if aims_at_rtol { error < 1e-3 } else { error.is_finite() }, "error {error:e}");
        }
    }

    #[test]
    fn any_magnitudes_fail_or_give_finite_values(mut case in any_case(), options in any_options(), factors in vec(magnitude(), 8)) {
        let scaled = case.size.iter_mut().chain(&mut case.coefficients).chain([&mut case.data_scale]);
        scaled.zip(&factors).for_each(|(value, factor)| *value *= factor);
        if let Some(u) = exercise(&case, options, &(noise(&case.shape(), 1) * factors[7])) {
            prop_assert!(peak(&u).is_finite());
        }
    }
}
