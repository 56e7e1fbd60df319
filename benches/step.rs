//! The cost of a time step, and of changing a built solver, against that of one cycle.

use criterion::{BatchSize, BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use stencilmg::imex::{Field, Scheme, Stepper};
use stencilmg::ndarray::{Array2, azip};
use stencilmg::{Biharmonic, Boundary, Datum, Face, Grid, Laplacian, Options, Solver, Stencil};

const SIZES: [usize; 3] = [64, 256, 1024];
/// The steps of one measurement. Each starts afresh, since a field that has settled is too easy.
const STEPS: u64 = 10;

/// Cells of width 1, so that a step is equally stiff at every size.
fn grid(cells: usize) -> Grid {
    Grid::cells([cells; 2]).with_size([cells as f64; 2])
}

fn ripples(cells: usize) -> Array2<f64> {
    Array2::from_shape_fn([cells; 2], |(i, j)| 0.5 * (0.11 * i as f64).cos() * (0.07 * j as f64).cos())
}

/// `u_t = -A u + 0.01 (u - u³)`, in steps of 10.
fn steps_of<S: Stencil>(criterion: &mut Criterion, name: &str, stencil: impl Fn(&Grid) -> S) {
    let mut options = Options::default();
    options.rtol = 1e-3;
    let mut group = criterion.benchmark_group(format!("{STEPS} steps/{name}"));
    group.sample_size(10);
    for cells in SIZES {
        group.throughput(Throughput::Elements(STEPS * (cells * cells) as u64));
        for scheme in [Scheme::Euler, Scheme::Sbdf2, Scheme::Ark2, Scheme::Ark3] {
            let run = |stepper: &mut Stepper<S, _>, steps| {
                for _ in 0..steps {
                    stepper.step(10.0, |_, [u], [n]| azip!((n in n, &u in u) *n = 0.01 * (u - u * u * u))).unwrap();
                }
            };
            let warm_stepper = || {
                let solver = Solver::with_options(stencil(&grid(cells)), options.clone()).unwrap();
                let mut stepper = Stepper::new(scheme, [Field::new(solver, &ripples(cells)).unwrap()]).unwrap();
                run(&mut stepper, 2);
                stepper
            };
            group.bench_function(BenchmarkId::new(format!("{scheme:?}"), cells), |bencher| {
                bencher.iter_batched_ref(warm_stepper, |stepper| run(stepper, STEPS), BatchSize::PerIteration);
            });
        }
    }
}

fn steps(criterion: &mut Criterion) {
    steps_of(criterion, "laplacian", |grid| Laplacian::new(grid, Boundary::no_flux()).unwrap());
    steps_of(criterion, "biharmonic", |grid| Biharmonic::new(grid, Boundary::no_flux()).unwrap());
}

fn updates(criterion: &mut Criterion) {
    let mut solver = Solver::new(Laplacian::new(&grid(256), Boundary::dirichlet(0.0)).unwrap()).unwrap();
    let (residual, mut correction, mut odd) = (ripples(256), ripples(256), false);
    // Values alternate, since an update that changes nothing is free.
    let mut next_value = || {
        odd = !odd;
        1e4 + f64::from(odd)
    };
    let mut group = criterion.benchmark_group("update at 256");
    group.bench_function("one cycle", |bencher| bencher.iter(|| solver.cycle(&residual, &mut correction).unwrap()));
    group.bench_function("shift", |bencher| bencher.iter(|| solver.set_shift(1.0, next_value()).unwrap()));
    group.bench_function("boundary data", |bencher| {
        bencher.iter(|| {
            let value = next_value();
            solver
                .update(|stencil| stencil.domain_mut().set_boundary_data(Face::X_LOW, Datum::Value, |_| value))
                .unwrap()
        });
    });
}

criterion_group!(benches, steps, updates);
criterion_main!(benches);
