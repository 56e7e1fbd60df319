//! Each algorithm and smoother gives what its dense model gives.

use std::f64::consts::PI;

use stencilmg::ndarray::{Array1, ArrayD, Slice};
use stencilmg::{Boundary, Choice, Cycle, Error, Grid, Laplacian, Method, Options, Precision, Smoother, Solver};

use crate::dense::{self, Hierarchy, Matrix, compose, inverse, jacobi, richardson};
use crate::options;

const CELLS: usize = 16;
const WEIGHT: f64 = 1.25;

fn in_f64(cycle: Cycle, smoother: Smoother, sweeps: [usize; 2]) -> Options {
    options(|o| {
        (o.cycle, o.smoother, o.sweeps) = (cycle, smoother, Some(sweeps));
        (o.precision, o.solution_precision) = (Choice::Uniform(Precision::F64), Choice::Uniform(Precision::F64));
    })
}

fn v_1_0() -> Options {
    in_f64(Cycle::V, Smoother::Richardson(WEIGHT), [1, 0])
}

fn relax(a: &Matrix) -> Matrix {
    richardson(a, WEIGHT)
}

fn solver(dimensions: usize, options: Options) -> Solver<Laplacian> {
    let poisson = Laplacian::new(&Grid::nodes(vec![CELLS; dimensions]), Boundary::dirichlet(0.0)).unwrap();
    Solver::with_options(poisson, options).unwrap()
}

#[track_caller]
fn assert_same(computed: &ArrayD<f64>, model: &Array1<f64>, case: &str) {
    let difference = dense::norm(&(&computed.flatten() - model)) / dense::norm(model);
    assert!(difference < 1e-12, "{case} in {}D is off by {difference:.1e}", computed.ndim());
}

/// Compares one cycle with the matrix that `model` makes of the levels and their dimension.
#[track_caller]
fn assert_cycle(options: Options, model: impl Fn(&Hierarchy, usize) -> Matrix) {
    for dimensions in [1, 2] {
        let (matrix, shape) = (model(&Hierarchy::poisson(dimensions, CELLS), dimensions), vec![CELLS - 1; dimensions]);
        let (r, mut y) = (dense::rough(matrix.nrows()), ArrayD::<f64>::zeros(&shape[..]));
        solver(dimensions, options.clone()).cycle(&r.to_shape(shape).unwrap(), &mut y).unwrap();
        assert_same(&y, &matrix.dot(&r), &format!("{:?} with {:?}", options.cycle, options.smoother));
    }
}

/// Compares a solve that takes `cycles` on the finest level with what `model` makes of its right-hand side.
#[track_caller]
fn assert_solve(options: Options, cycles: usize, model: impl Fn(&Hierarchy, &Array1<f64>) -> Array1<f64>) {
    for dimensions in [1, 2] {
        let (levels, inside) = (Hierarchy::poisson(dimensions, CELLS), |_| Slice::new(1, Some(-1), 1));
        let b = dense::rough(levels.a[0].nrows());
        let [mut f, mut u] = [(); 2].map(|()| ArrayD::<f64>::zeros(vec![CELLS + 1; dimensions]));
        f.slice_each_axis_mut(inside).assign(&b.to_shape(vec![CELLS - 1; dimensions]).unwrap());
        let report = match solver(dimensions, options.clone()).solve(&f, &mut u) {
            Err(Error::NotConverged { report, .. }) => *report,
            outcome => outcome.unwrap(),
        };
        assert_eq!(report.cycles, cycles);
        assert_same(&u.slice_each_axis(inside).to_owned(), &model(&levels, &b), &format!("{:?}", options.method));
    }
}

#[test]
fn v_cycle_with_richardson() {
    assert_cycle(v_1_0(), |levels, _| levels.v_cycle(0, &relax));
}

#[test]
fn v_cycle_with_jacobi() {
    assert_cycle(in_f64(Cycle::V, Smoother::Jacobi(1.4), [1, 0]), |levels, _| levels.v_cycle(0, &|a| jacobi(a, 1.4)));
}

#[test]
fn v_cycle_with_a_double_sweep() {
    assert_cycle(in_f64(Cycle::V, Smoother::DoubleSweep(0.9, 1.7), [1, 0]), |levels, _| {
        levels.v_cycle(0, &|a| compose(a, &jacobi(a, 0.9), &jacobi(a, 1.7)))
    });
}

#[test]
fn v_cycle_with_post_smoothing() {
    fn v_2_1(levels: &Hierarchy, level: usize) -> Matrix {
        let (a, m) = (&levels.a[level], relax(&levels.a[level]));
        let before = compose(a, &m, &m);
        let coarse = (level < levels.p.len()).then(|| levels.two_grid(level, &before, &v_2_1(levels, level + 1)));
        compose(a, &coarse.unwrap_or(before), &m)
    }
    assert_cycle(in_f64(Cycle::V, Smoother::Richardson(WEIGHT), [2, 1]), |levels, _| v_2_1(levels, 0));
}

/// Compares the exact two-grid cycle with that of a relaxation.
#[track_caller]
fn assert_two_grid(smoother: Smoother, sweeps: usize, relaxation: impl Fn(&Matrix, usize) -> Matrix) {
    assert_cycle(in_f64(Cycle::TwoGrid, smoother, [sweeps, 0]), |levels, dimensions| {
        levels.two_grid(0, &relaxation(&levels.a[0], dimensions), &inverse(&levels.a[1]))
    });
}

#[test]
fn two_grid_with_an_exact_coarse_solve() {
    assert_two_grid(Smoother::Richardson(WEIGHT), 1, |a, _| relax(a));
}

#[test]
fn two_grid_with_an_exact_coarse_solve_and_a_weak_smoother() {
    assert_two_grid(Smoother::Richardson(0.05), 1, |a, _| richardson(a, 0.05));
}

#[test]
fn two_grid_with_chebyshev() {
    assert_two_grid(Smoother::Chebyshev, 2, |a, dimensions| {
        // The high frequencies of D⁻¹A run from 1 / d to 2.
        let bottom = 1.0 / dimensions as f64;
        let roots = [0.25, 0.75].map(|angle| 0.5 * (2.0 + bottom + (2.0 - bottom) * (PI * angle).cos()));
        let [first, second] = roots.map(|root| dense::inverse_diagonal(a) / root);
        compose(a, &first, &second)
    });
}

#[test]
fn two_grid_with_gauss_seidel() {
    assert_two_grid(Smoother::GaussSeidel(1.1), 1, |a, _| {
        // Even rows and then odd ones, and within each, even columns and then odd ones.
        let colour_of = |index: usize| 2 * (index / (CELLS - 1) % 2) + index % (CELLS - 1) % 2;
        (0..4).fold(Matrix::zeros(a.dim()), |earlier, colour| {
            let weights = Array1::from_shape_fn(a.nrows(), |i| 1.1 * f64::from(colour_of(i) == colour) / a[[i, i]]);
            compose(a, &earlier, &Matrix::from_diag(&weights))
        })
    });
}

#[test]
fn two_grid_with_an_approximate_coarse_solve() {
    assert_cycle(in_f64(Cycle::InexactTwoGrid(3), Smoother::Richardson(WEIGHT), [1, 0]), |levels, _| {
        let once = levels.v_cycle(1, &relax);
        let thrice = (1..3).fold(once.clone(), |earlier, _| compose(&levels.a[1], &earlier, &once));
        levels.two_grid(0, &relax(&levels.a[0]), &thrice)
    });
}

#[test]
fn iterative_refinement() {
    let mut options = v_1_0();
    (options.method, options.max_cycles) = (Method::Ir, 4);
    assert_solve(options, 4, |levels, b| levels.refine(0, &levels.v_cycle(0, &relax), b, Array1::zeros(b.len()), 4));
}

#[test]
fn full_multigrid_with_n_cycles_a_level() {
    for cycles in [1, 2, 5] {
        let mut options = v_1_0();
        (options.method, options.fmg_cycles) = (Method::Fmg, Some(cycles));
        assert_solve(options, cycles, |levels, b| levels.fmg(0, &relax, b, cycles));
    }
}
