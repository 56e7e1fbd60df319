//! Methods, precisions, scales, layouts and threads.

use ndarray::{Array2, ArrayD, Ix2, ShapeBuilder, s};
use stencilmg::Centering::{Cell, Node};
use stencilmg::{Choice, Error, Method, Options, Precision, Solver, Status, StencilError};

use super::{draw, require_solved, source};
use crate::fuzz::{any_options, magnitude};
use crate::support::Wall::*;
use crate::support::{
    Case, Faults, Network, Sample, any_sample, bits, full_multigrid_allowance, in_pool, noise, options, peak,
    relative_error, solve_from_zero,
};

#[test]
fn every_method_and_precision_solves_at_every_scale() {
    let mut faults = Faults::default();
    let precisions = [Precision::F16, Precision::F32, Precision::F64].map(Choice::Uniform);
    for case in [Case::poisson(&[31, 22], Cell, Neumann), Case::poisson(&[9, 8, 7], Node, Robin(2.0, 0.5))] {
        for (data, beta) in [(1.0, 1.0), (1e-30, 1.0), (1e30, 1.0), (1.0, 1e-30), (1e-30, 1e30)] {
            let mut sample = Sample::busy(case.clone().with_data_scale(data));
            sample.beta *= beta;
            let network = Network::new(&sample);
            for precision in precisions.iter().chain([&Choice::Auto]) {
                for method in [Method::Ir, Method::Cg] {
                    let mut solver = sample.solver(options(|o| (o.method, o.precision) = (method, precision.clone())));
                    let name = format!("{sample:?}, {method:?}, {precision:?}, data {data:e}, beta {beta:e}");
                    require_solved(&mut faults, &name, &mut solver, &network, &source(&sample));
                }
            }
        }
    }
}

#[test]
fn layouts_change_nothing_and_f32_arrays_reach_their_floor() {
    let sample = Sample::busy(Case::poisson(&[37, 26], Cell, Dirichlet));
    let (f, mut medium) = (source(&sample), sample.medium().unwrap());
    let expected = Network::new(&sample).solve(&f);
    let (mut beta, mut solid) = (Array2::zeros((37, 52).f()), Array2::default((37, 26).f()));
    beta.slice_mut(s![..;-1, ..;2]).assign(&sample.beta);
    solid.assign(sample.solid.as_ref().unwrap());
    medium.set_beta(beta.slice(s![..;-1, ..;2])).unwrap();
    medium.set_solid(&solid).unwrap();
    let mut solver = Solver::new(medium).unwrap();

    let mut wide = Array2::<f64>::zeros((74, 26).f());
    solver.solve(&f, &mut wide.slice_mut(s![..;2, ..;-1])).unwrap();
    assert!(relative_error(&wide.slice(s![..;2, ..;-1]).into_dyn(), &expected) < 1e-8);
    assert_eq!(peak(wide.slice(s![1..;2, ..])), 0.0);
    let mut narrow = Array2::<f32>::zeros((37, 26).f());
    solver.solve(&f.mapv(|value| value as f32).into_dimensionality::<Ix2>().unwrap(), &mut narrow).unwrap();
    assert!(relative_error(&narrow.mapv(f64::from).into_dyn(), &expected) < 1e-5);
}

#[test]
fn any_thread_count_gives_the_same_bits() {
    for case in [Case::poisson(&[301, 230], Cell, Periodic), Case::poisson(&[70, 31, 37], Node, Neumann)] {
        for method in [Method::Cg, Method::Fmg] {
            let mut sample = Sample::busy(case.clone());
            sample.fixed.take_if(|_| method == Method::Cg);
            let solve = || {
                let mut solver = sample.solver(options(|o| (o.method, o.rtol) = (method, 1e-4)));
                bits(&solve_from_zero(&mut solver, &source(&sample)).0)
            };
            let alone = in_pool(1, solve);
            assert!([2, 5].into_iter().all(|threads| in_pool(threads, solve) == alone), "{sample:?}, {method:?}");
        }
    }
}

/// Uses every entry point, and returns the solution if the solve succeeds.
fn exercise(sample: &Sample, options: Options, f: &ArrayD<f64>) -> Result<ArrayD<f64>, Error> {
    let mut solver = Solver::with_options(sample.medium()?, options)?;
    let mut u = ArrayD::<f64>::zeros(f.shape());
    let outcome = solver.solve(f, &mut u);
    let (x, mut y) = (noise(&solver.unknowns_shape(), 2), ArrayD::<f32>::zeros(solver.unknowns_shape()));
    let _ = (solver.apply(&x, &mut y), solver.precondition(&x, &mut y), solver.to_string());
    let _ = solver.stencil().fluxes(&u, 0, &mut ArrayD::zeros(sample.face_shape(0)));
    let _ = [1e3, 1e-14].map(|shift| solver.set_shift(shift, 1.0).and_then(|()| solver.solve(f, &mut u.clone())));
    outcome.map(|_| u)
}

/// A solve may fail only for an option that media lack, or for its few cycles.
#[test]
fn any_options_fail_or_give_the_answer() {
    let (mut faults, mut successes) = (Faults::default(), 0);
    for (sample, options) in draw((any_sample(), any_options()), 400) {
        let f = source(&sample);
        let Ok(outcome) = std::panic::catch_unwind(|| exercise(&sample, options.clone(), &f)) else {
            faults.require(false, || format!("{sample:?}, {options:?}: a panic"));
            continue;
        };
        let fault = match outcome {
            Ok(u) => {
                successes += 1;
                let expected = Network::new(&sample).solve(&f);
                let of_method =
                    if options.method == Method::Fmg { full_multigrid_allowance(&expected, false) } else { 0.0 };
                let error = peak(&(&u - &expected));
                (error.is_nan() || error > of_method + 1e-6 * peak(&expected)).then(|| format!("error {error:.1e}"))
            }
            Err(Error::Input(StencilError::NotOffered(what))) if what.contains("varying coefficients") => None,
            Err(Error::NotConverged { report, .. }) if report.status == Status::MaxCycles => None,
            Err(error) => Some(error.to_string()),
        };
        faults.require(fault.is_none(), || format!("{sample:?}, {options:?}: {fault:?}"));
    }
    assert!(successes >= 100, "only {successes} succeed");
}

#[test]
fn any_magnitudes_fail_or_give_finite_values() {
    let (mut faults, mut successes) = (Faults::default(), 0);
    for (mut sample, options, factors) in draw((any_sample(), any_options(), [(); 5].map(|()| magnitude())), 400) {
        sample.alpha *= factors[0];
        sample.beta *= factors[1];
        sample.case.size[0] *= factors[2];
        sample.case.data_scale *= factors[3];
        let outcome = std::panic::catch_unwind(|| exercise(&sample, options.clone(), &(source(&sample) * factors[4])));
        successes += usize::from(matches!(outcome, Ok(Ok(_))));
        let holds = outcome.is_ok_and(|u| u.ok().is_none_or(|u| peak(&u).is_finite()));
        faults.require(holds, || format!("{sample:?}, {options:?}, {factors:?}"));
    }
    assert!(successes >= 60, "only {successes} succeed");
}
