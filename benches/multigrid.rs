//! The passes of the finest level, whole cycles, and solves, with their throughput in unknowns.
//!
//!     cargo bench --bench multigrid [-- REGEX]
//!     cargo bench --bench multigrid -- --test cache     (runs the small ones once, and times nothing)
//!
//! Names read `WHAT/EQUATION/2d|3d/cache|memory/PRECISION/THREADS`, so `'^(residual|sweep)/laplacian/3d/memory'` sets
//! f16 beside f32 out of cache. `passes::Family` says what the precision of a pass means; that of a cycle or a solve is
//! the cycle's on every level, and `auto` is the default plan.

mod shared;

use std::cell::LazyCell;
use std::sync::Mutex;
use std::time::Duration;

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use rayon::ThreadPool;
use shared::case::{Case, Equation};
use shared::passes::{self, Family, PRECISIONS, pass_seconds};
use shared::timing::pools;
use stencilmg::{Choice, Error, Method, Options, Precision};

/// Each equation and dimension, in cache and on the `large` grid, with its part of a name.
fn cases(large: fn(Equation, usize) -> Case) -> impl Iterator<Item = (String, Case)> {
    let kinds = Equation::ALL.into_iter().flat_map(|equation| [(equation, 2), (equation, 3)]);
    kinds.flat_map(move |(equation, dimensions)| {
        [("cache", Case::in_cache(equation, dimensions)), ("memory", large(equation, dimensions))]
            .map(|(place, case)| (format!("{}/{dimensions}d/{place}", equation.name()), case))
    })
}

/// Times a job in each pool. Its state is made only if the filter lets one of them run.
fn measure<T: Send>(
    criterion: &mut Criterion,
    pools: &[ThreadPool],
    ([what, name], case): ([&str; 2], &Case),
    state: &LazyCell<Mutex<T>, impl FnOnce() -> Mutex<T>>,
    job: impl Fn(&mut T) -> f64 + Sync,
) {
    let mut group = criterion.benchmark_group(what);
    group.sampling_mode(SamplingMode::Flat).throughput(Throughput::Elements(case.unknowns() as u64));
    for pool in pools {
        group.bench_function(format!("{name}/{}", pool.current_num_threads()), |bencher| {
            let state = &mut *state.lock().expect("no job has panicked");
            bencher.iter_custom(|runs| Duration::from_secs_f64(pool.install(|| (0..runs).map(|_| job(state)).sum())));
        });
    }
}

fn kernels(criterion: &mut Criterion) {
    let pools = pools();
    for (name, case) in cases(passes::out_of_cache) {
        for (family, precision) in Family::all() {
            let (name, probe) =
                (format!("{name}/{precision}"), LazyCell::new(|| Mutex::new(family.probe(&case, precision))));
            for &pass in family.passes(case.equation) {
                let id = ([&passes::name(pass)[..], &name], &case);
                measure(criterion, &pools, id, &probe, |probe| pass_seconds(probe, pass));
            }
        }
    }
}

/// Four million unknowns, whose solve works on 80 MB or more.
fn large_solve(equation: Equation, dimensions: usize) -> Case {
    Case::new(equation, dimensions, if dimensions == 2 { 2048 } else { 160 })
}

/// The default plan, and each uniform precision.
fn plans(method: Method) -> impl Iterator<Item = (String, Options)> {
    let uniform = PRECISIONS.map(|precision| (precision.to_string(), Choice::Uniform(precision)));
    [("auto".into(), Choice::Auto)].into_iter().chain(uniform).map(move |(name, precision)| {
        let mut options = Options::default();
        (options.method, options.precision) = (method, precision);
        (name, options)
    })
}

fn cycles(criterion: &mut Criterion) {
    let pools = pools();
    for (name, case) in cases(large_solve) {
        for (plan, options) in plans(Method::Multigrid).filter(|(_, options)| is_timed(&case, options)) {
            let timer = LazyCell::new(|| Mutex::new(case.system(options).cycle_timer()));
            measure(criterion, &pools, (["cycle", &format!("{name}/{plan}")], &case), &timer, |timer| timer());
        }
    }
}

/// Fourth order is too ill-conditioned for f16 at these sizes. The stretched grids are here for the direct solver, which has no f16.
fn is_timed(case: &Case, options: &Options) -> bool {
    let is_half = options.precision == Choice::Uniform(Precision::F16);
    match options.method {
        Method::Direct => case.equation.is_separable() && !is_half,
        _ => case.equation != Equation::Stretched && !(case.equation == Equation::Biharmonic && is_half),
    }
}

fn solves(criterion: &mut Criterion) {
    let pools = pools();
    for method in [Method::Direct, Method::Ir, Method::Cg, Method::Fmg] {
        let what = &method.to_string()[..];
        for (name, case) in cases(large_solve) {
            // Conjugate gradients are here for the equations whose default they are, and only in the default plan.
            let is_wanted = |options: &Options| {
                method != Method::Cg || (case.equation != Equation::Laplacian && options.precision == Choice::Auto)
            };
            for (plan, options) in plans(method).filter(|(_, plan)| is_timed(&case, plan) && is_wanted(plan)) {
                let system = LazyCell::new(|| {
                    let mut system = case.system(options);
                    if let Err(error) = system.solve() {
                        eprintln!("\nwarning: {what}/{name}/{plan} times a solve that FAILS: {error}");
                    }
                    Mutex::new(system)
                });
                measure(criterion, &pools, ([what, &format!("{name}/{plan}")], &case), &system, |system| match system
                    .solve()
                {
                    Ok(report) => report.solve_seconds,
                    Err(Error::NotConverged { report, .. }) => report.solve_seconds,
                    Err(error) => panic!("{error}"),
                });
            }
        }
    }
}

/// There are hundreds of benchmarks, so each gets little time unless the command line gives it more.
fn brief() -> Criterion {
    let [warm_up, measurement] = [50, 250].map(Duration::from_millis);
    Criterion::default().sample_size(10).nresamples(2000).warm_up_time(warm_up).measurement_time(measurement)
}

criterion_group!(name = benches; config = brief(); targets = kernels, cycles, solves);
criterion_main!(benches);
