//! Threads change nothing but the time.

use std::ops::ControlFlow;

use rayon::prelude::*;
use stencilmg::Centering::{Cell, Node};
use stencilmg::{Method, Progress};

use crate::support::Wall::*;
use crate::support::{Case, bits, in_pool, multigrid, noise, options, solve_from_zero};

fn cases() -> [Case; 4] {
    [
        Case::poisson(&[301, 330], Cell, Periodic),
        Case::poisson(&[70, 41, 37], Node, Neumann).with_walls(0, [Dirichlet, Robin(1.0, 2.0)]),
        Case::poisson(&[100_000], Node, Dirichlet),
        Case::plate(&[260, 270], Node, Clamped),
    ]
}

#[test]
fn any_thread_count_gives_the_same_bits() {
    for case in &cases() {
        for method in [Method::Ir, Method::Cg, Method::Fmg] {
            let f = noise(&case.shape(), 1);
            let solve = || {
                let (u, report) =
                    solve_from_zero(&mut case.solver(options(|o| (o.method, o.rtol) = (method, 1e-5))), &f);
                (bits(&u), report.residual_history().to_vec())
            };
            let alone = in_pool(1, solve);
            assert!([2, 5].into_iter().all(|threads| in_pool(threads, solve) == alone), "{case:?}, {method:?}");
        }
    }
}

#[test]
fn solvers_move_to_a_pool_and_run_there_together() {
    let build = || cases().map(|case| (case.solver(multigrid()), noise(&case.shape(), 1)));
    let in_turn = build().map(|(mut solver, f)| bits(&solve_from_zero(&mut solver, &f).0));
    let solvers = build().into_par_iter();
    let together: Vec<_> =
        in_pool(3, || solvers.map(|(mut solver, f)| bits(&solve_from_zero(&mut solver, &f).0)).collect());
    assert!(together == in_turn);
}

/// The threads that are on call for a solve must not keep its watcher waiting for ever.
#[test]
fn a_watcher_may_use_the_pool() {
    let [case, ..] = cases();
    let f = noise(&case.shape(), 1);
    let (expected, _) = solve_from_zero(&mut case.solver(multigrid()), &f);
    for threads in [2, 6] {
        let (mut u, mut calls) = (&f * f64::NAN, 0);
        let watcher = |_: &Progress| {
            calls += rayon::broadcast(|_| (0..64).into_par_iter().count()).len();
            ControlFlow::Continue(())
        };
        let report = in_pool(threads, || case.solver(multigrid()).solve_from_zero_watched(&f, &mut u, watcher));
        assert_eq!(calls, threads * (report.unwrap().cycles + 1));
        assert!(bits(&u) == bits(&expected));
    }
}
