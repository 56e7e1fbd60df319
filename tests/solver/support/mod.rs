//! What the topics share: problems, a naive reference, and measures of error.

mod case;
pub mod exact;
mod matrix;
mod medium;
pub mod naive_cycle;
mod network;
pub mod ranks;
pub mod reference;
pub mod smooth;
pub mod strategies;

use ndarray::{ArrayD, ArrayRef, Axis, Dimension};
use stencilmg::{Method, Options, Report, Solver, Stencil};

pub use case::{Case, Custom, Wall};
pub use matrix::Matrix;
pub use medium::{Sample, any_sample, tanh_edges};
pub use network::Network;

/// The default options, changed.
pub fn options(change: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    change(&mut options);
    options
}

/// The default options, but for the direct solver.
pub fn multigrid() -> Options {
    options(|o| o.method = Method::Multigrid)
}

/// Repeatable values between -1 and 1.
pub fn noise(shape: &[usize], seed: u64) -> ArrayD<f64> {
    let mut state = seed;
    ArrayD::from_shape_simple_fn(shape, || {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 11) as f64 / (1u64 << 52) as f64 - 1.0
    })
}

/// Noise of unit variance, smoothed over about `(passes / 2)^½` cells.
pub fn rough(shape: &[usize], passes: usize, seed: u64) -> ArrayD<f64> {
    let mut field = noise(shape, seed);
    for axis in (0..passes).flat_map(|_| 0..shape.len()) {
        for mut lane in field.lanes_mut(Axis(axis)) {
            let (old, len) = (lane.to_vec(), lane.len());
            (0..len).for_each(|i| lane[i] = 0.5 * old[i] + 0.25 * (old[(i + 1) % len] + old[(i + len - 1) % len]));
        }
    }
    &field / field.std(0.0)
}

/// The largest magnitude, or NaN if there is one.
pub fn peak<'a>(values: impl IntoIterator<Item = &'a f64>) -> f64 {
    values.into_iter().map(|value| value.abs()).max_by(f64::total_cmp).unwrap_or(0.0)
}

/// The largest difference over the largest expected value, or over 1 if that is 0.
pub fn relative_error<D: Dimension>(found: &ArrayRef<f64, D>, expected: &ArrayRef<f64, D>) -> f64 {
    assert_eq!(found.shape(), expected.shape());
    let size = peak(expected.iter());
    peak(&(found - expected)) / if size == 0.0 { 1.0 } else { size }
}

/// The error that full multigrid may leave. With constant weights that is what interpolation misses, which second differences
/// measure. Otherwise it aims at `0.05 / n²` of the solution, by an estimate.
pub fn full_multigrid_allowance(expected: &ArrayD<f64>, is_constant: bool) -> f64 {
    let longest = expected.shape().iter().copied().max().unwrap() as f64;
    let along =
        |axis: usize| if expected.shape()[axis] > 2 { peak(&expected.diff(2, Axis(axis))) } else { peak(expected) };
    let curvature = if is_constant {
        (0..expected.ndim()).filter(|&axis| expected.shape()[axis] > 1).map(along).sum()
    } else {
        0.0
    };
    f64::max(curvature, 0.5 / longest.powi(2) * peak(expected))
}

pub fn bits(values: &ArrayD<f64>) -> Vec<u64> {
    values.iter().map(|value| value.to_bits()).collect()
}

/// Solves from a guess of 0, and expects success.
#[track_caller]
pub fn solve_from_zero(solver: &mut Solver<impl Stencil>, f: &ArrayD<f64>) -> (ArrayD<f64>, Report) {
    let mut u = ArrayD::zeros(f.shape());
    match solver.solve(f, &mut u) {
        Ok(report) => (u, report),
        Err(error) => panic!("{error:?}\n{solver}"),
    }
}

/// Builds a solver, and solves for a source given as a function.
#[track_caller]
pub fn solve_function(stencil: impl Stencil, options: Options, f: impl Fn([f64; 3]) -> f64) -> (ArrayD<f64>, Report) {
    let f = stencil.domain().sample(f).unwrap();
    solve_from_zero(&mut Solver::with_options(stencil, options).unwrap(), &f)
}

pub fn centre(u: &ArrayD<f64>) -> f64 {
    u[&u.shape().iter().map(|len| len / 2).collect::<Vec<_>>()[..]]
}

pub fn in_pool<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
}

/// Gathers the cases of a table that fail, so that one run shows them all. It fails the test when dropped.
#[derive(Default)]
pub struct Faults(Vec<String>);

impl Faults {
    pub fn require(&mut self, holds: bool, fault: impl FnOnce() -> String) {
        self.0.extend((!holds).then(fault));
    }

    /// Requires the naive solver's answer for a random source, within this many cycles. If the method is left open, multigrid
    /// must give it too.
    pub fn require_solved(&mut self, case: &Case, options: Options, cycles: usize) {
        if options.method == Method::Auto {
            let mut options = options.clone();
            options.method = Method::Multigrid;
            self.require_solved(case, options, cycles);
        }
        let f = noise(&case.shape(), 1) * case.data_scale.max(f64::from(case.data_scale == 0.0));
        let mut u = ArrayD::zeros(f.shape());
        let name = format!("{case:?}, {:?}, {:?}", options.method, options.precision);
        match case.solver(options).solve(&f, &mut u) {
            Ok(report) => {
                let error = relative_error(&u, &reference::System::new(case).solve(&f));
                let holds = error < 1e-8 && report.cycles <= cycles;
                self.require(holds, || format!("{name}: error {error:.1e} after {} cycles", report.cycles));
            }
            Err(error) => self.0.push(format!("{name}: {error}")),
        }
    }
}

impl Drop for Faults {
    fn drop(&mut self) {
        let report = self.0.join("\n");
        assert!(self.0.is_empty() || std::thread::panicking(), "{} cases failed:\n{report}", self.0.len());
    }
}

#[track_caller]
pub fn assert_says<T>(outcome: Result<T, impl ToString>, words: &[&str]) {
    let message = outcome.err().expect("an error").to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message:?} lacks one of {words:?}");
}

/// Requires errors that fall with the square of the spacing, on grids that are each twice as fine as the last.
#[track_caller]
pub fn assert_second_order(name: impl std::fmt::Debug, errors: &[f64]) {
    let order = (errors[0] / errors[errors.len() - 1]).log2() / (errors.len() - 1) as f64;
    assert!(order > 1.8, "{name:?}: an order of {order:.2}, from {errors:?}");
}
