//! Fits the over-relaxation of the default cycle for second order, and prints it for `src/constant/smoother.rs`.
//!
//!     cargo run --release --example fit_weights -- AXES [TRIALS]
//!
//! The weights are scored on several boundaries, centrings and sizes: by the residual that five cycles leave of a
//! random source, and by the rate that the cycles settle to. The search is an evolution strategy with one parent.

use std::env;
use std::error::Error;

use stencilmg::ndarray::ArrayD;
use stencilmg::probe::{OverRelaxation, set_over_relaxation};
use stencilmg::{Boundary, Centering, Condition, Grid, Laplacian, Method, Options, Solver, Stencil};

/// The cycles that should reach 1e-10.
const CYCLES: usize = 5;

/// How much the settled rate counts, beside the mean rate of the first cycles.
const SETTLED_WEIGHT: f64 = 0.15;

/// Values between -1 and 1, the same in every run.
struct Noise(u64);

impl Noise {
    fn next(&mut self) -> f64 {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        self.0 as i64 as f64 / i64::MAX as f64
    }
}

struct Case {
    name: String,
    /// How much it counts.
    weight: f64,
    solver: Solver<Laplacian>,
    source: ArrayD<f64>,
}

impl Case {
    fn new(name: &str, weight: f64, grid: Grid, boundary: Boundary) -> Result<Self, stencilmg::Error> {
        let mut options = Options::default();
        (options.method, options.rtol, options.max_cycles) = (Method::Ir, 0.0, CYCLES);
        let solver = Solver::with_options(Laplacian::new(&grid, boundary)?, options)?;
        let (shape, mut noise) = (solver.stencil().domain().shape(), Noise(1));
        let source = ArrayD::from_shape_simple_fn(shape, || noise.next());
        Ok(Self { name: format!("{name} {shape:?}"), weight, solver, source })
    }

    fn history(&mut self, source: &ArrayD<f64>, u: &mut ArrayD<f64>) -> Result<Vec<f64>, stencilmg::Error> {
        match self.solver.solve(source, u) {
            Ok(report) => Ok(report.residual_history().to_vec()),
            Err(stencilmg::Error::NotConverged { report, .. }) => Ok(report.residual_history().to_vec()),
            Err(error) => Err(error),
        }
    }

    /// What the first cycles leave of the residual, and the rate of the last of twice as many on `A u = 0`.
    fn rates(&mut self, weights: OverRelaxation) -> Result<[f64; 2], stencilmg::Error> {
        set_over_relaxation(&mut self.solver, weights)?;
        let (source, zero) = (self.source.clone(), &self.source * 0.0);
        let first = self.history(&source, &mut zero.clone())?;
        let mut u = source;
        self.history(&zero, &mut u)?;
        let later = self.history(&zero, &mut u)?;
        Ok([first[first.len() - 1], later[later.len() - 1] / later[later.len() - 2]])
    }
}

fn cases(axes: usize) -> Result<Vec<Case>, stencilmg::Error> {
    let [large, small] = if axes == 2 { [256, 96] } else { [48, 32] };
    let grid = |cells: usize, centering| Grid::new(vec![cells; axes], centering);
    let (held, node, cell) = (|| Boundary::dirichlet(0.0), Centering::Node, Centering::Cell);
    let robin = Boundary::all(Condition::Robin { a: 100.0, b: 1.0, value: 0.0.into() });
    [
        Case::new("Dirichlet nodes", 4.0, grid(if axes == 2 { large } else { 64 }, node), held()),
        Case::new("Dirichlet nodes", 1.0, grid(small + 1, node), held()),
        Case::new("Dirichlet cells", 1.0, grid(small + 2, cell), held()),
        Case::new("no-flux cells", 1.0, grid(small + 1, cell), Boundary::no_flux()),
        Case::new("no-flux nodes", 0.5, grid(small, node), Boundary::no_flux()),
        Case::new("channel", 1.0, grid(large, cell), Boundary::periodic().with_axis(1, Condition::NoFlux)),
        Case::new("periodic", 0.5, grid(small + 1, cell), Boundary::periodic()),
        Case::new("Robin nodes", 0.5, grid(small, node), robin),
    ]
    .into_iter()
    .collect()
}

/// The weighted mean of the digits that a cycle fails to gain.
fn score(cases: &mut [Case], weights: OverRelaxation) -> Result<f64, stencilmg::Error> {
    let mut sum = 0.0;
    for case in &mut *cases {
        let [left, settled] = case.rates(weights)?;
        sum += case.weight * (left.log10() / CYCLES as f64 + SETTLED_WEIGHT * settled.log10());
    }
    Ok(sum / cases.iter().map(|case| case.weight).sum::<f64>())
}

fn main() -> Result<(), Box<dyn Error>> {
    let numbers = env::args().skip(1).map(|word| word.parse()).collect::<Result<Vec<usize>, _>>();
    let (axes, trials) = match numbers.as_deref() {
        Ok(&[axes @ (2 | 3)]) => (axes, 2000),
        Ok(&[axes @ (2 | 3), trials]) => (axes, trials),
        _ => return Err("usage: fit_weights AXES [TRIALS], with 2 or 3 axes".into()),
    };
    let (mut cases, mut noise) = (cases(axes)?, Noise(2));
    let mut best = OverRelaxation::FITTED[axes - 1];
    let (mut least, mut step) = (score(&mut cases, best)?, 0.05);
    for _ in 0..trials {
        let mut trial = best;
        for weight in trial.finest.iter_mut().chain(&mut trial.second).chain(&mut trial.others) {
            *weight = (1e3 * (*weight + step * noise.next()).clamp(0.5, 1.9)).round() / 1e3;
        }
        let score = score(&mut cases, trial)?;
        // The step is steady when one trial in five succeeds.
        step = f64::max(0.004, step * if score < least { 1.2 } else { 0.955 });
        if score < least {
            (best, least) = (trial, score);
        }
    }
    println!("{best:?}\nscore {least:.4}");
    for case in &mut cases {
        let [left, settled] = case.rates(best)?;
        println!("{:<32} {CYCLES} cycles leave {left:.1e}, and settle at {settled:.3}", case.name);
    }
    Ok(())
}
