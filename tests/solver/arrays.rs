//! Arrays of any layout, and of either precision.

use ndarray::{ArrayD, Axis, IxDyn, ShapeBuilder, Slice};
use stencilmg::Centering::{Cell, Node};
use stencilmg::{Method, Options, Status};

use crate::support::Wall::*;
use crate::support::reference::System;
use crate::support::{Case, Faults, noise, options, relative_error, solve_from_zero};

fn cases() -> [Case; 5] {
    [
        Case::poisson(&[70], Node, Dirichlet),
        Case::poisson(&[37, 50], Cell, Periodic),
        Case::poisson(&[60, 3], Node, Neumann),
        Case::poisson(&[9, 12, 21], Node, Dirichlet).with_walls(1, [Robin(1.0, 2.0), Neumann]),
        Case::plate(&[30, 35], Node, Clamped),
    ]
}

#[test]
fn any_layout_gives_the_same_answer_and_leaves_the_gaps_alone() {
    for (case, method) in cases().iter().flat_map(|case| [Method::Ir, Method::Cg, Method::Fmg].map(|m| (case, m))) {
        let (f, options) = (noise(&case.shape(), 1), options(|o| o.method = method));
        let (expected, _) = solve_from_zero(&mut case.solver(options.clone()), &f);
        for (fortran, step) in [(true, 1), (false, -1), (false, 2), (true, -3isize)] {
            let shape: Vec<_> = f.shape().iter().map(|len| len * step.unsigned_abs()).collect();
            let [mut source, mut u] = [(); 2].map(|()| ArrayD::from_elem(IxDyn(&shape).set_f(fortran), f64::NAN));
            let [mut source_view, mut view] =
                [&mut source, &mut u].map(|a| a.slice_each_axis_mut(|_| Slice::new(0, None, step)));
            source_view.assign(&f);
            view.fill(0.0);
            case.solver(options.clone()).solve(&source_view, &mut view).unwrap();
            assert!(view == expected, "{case:?}, {method:?}, step {step}: {:e}", relative_error(&view, &expected));
            assert_eq!(u.iter().filter(|value| !value.is_nan()).count(), f.len());
        }
    }
}

#[test]
fn a_source_may_be_broadcast() {
    for case in &cases() {
        for axis in 0..case.cells.len() {
            let slice = noise(&case.shape(), 1).select(Axis(axis), &[0]);
            let (f, mut u) = (slice.broadcast(case.shape()).unwrap(), ArrayD::<f64>::zeros(case.shape()));
            case.solver(Options::default()).solve(&f, &mut u).unwrap();
            assert!(
                u == solve_from_zero(&mut case.solver(Options::default()), &f.as_standard_layout().into_owned()).0,
                "{case:?}"
            );
        }
    }
}

#[test]
fn f32_arrays_stop_at_their_own_floor() {
    let mut faults = Faults::default();
    for (case, method) in cases().iter().flat_map(|case| [Method::Ir, Method::Cg].map(|m| (case, m))) {
        for scale in [1.0, 1e-28, 1e30] {
            let case = case.clone().with_data_scale(scale);
            let (f, mut u) = (noise(&case.shape(), 1).mapv(|v| (v * scale) as f32), ArrayD::<f32>::zeros(case.shape()));
            let outcome = case.solver(options(|o| o.method = method)).solve(&f, &mut u);
            let error = relative_error(&u.mapv(f64::from), &System::new(&case).solve(&f.mapv(f64::from)));
            let stopped =
                outcome.as_ref().is_ok_and(|report| report.status == Status::PrecisionFloor && report.cycles <= 20);
            faults.require(stopped && error < 1e-6, || format!("{case:?}, {method:?}: error {error:.1e}, {outcome:?}"));
        }
    }
}

#[test]
fn held_nodes_are_not_read() {
    let case = Case::poisson(&[20, 33], Node, Dirichlet);
    let mut f = noise(&case.shape(), 1);
    let (expected, _) = solve_from_zero(&mut case.solver(Options::default()), &f);
    let mut u = &f * 0.0;
    for (axis, index) in [(0, 0), (0, 20), (1, 0), (1, 33)] {
        f.index_axis_mut(Axis(axis), index).fill(f64::NAN);
        u.index_axis_mut(Axis(axis), index).fill(f64::NAN);
    }
    case.solver(Options::default()).solve(&f, &mut u).unwrap();
    assert!(u == expected);
}
