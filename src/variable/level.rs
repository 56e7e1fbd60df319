//! The finest level's part in conjugate gradients. Each step queues stages, and a pass runs when a number is wanted.

use std::f64::consts::PI;
use std::ops::Range;

use stencilmg_stencils::StencilError;

use super::field::Field;
use super::kernels::{Measured, Pass, Stage, Vectors, Worker};
use super::operator::Operator;
use crate::Precision;
use crate::aggregate::Hierarchy;
use crate::algorithms::{Balance, Correction, Krylov, Products, Residual};
use crate::comm::{Communicator, agree};
use crate::precision::power_of_two;
use crate::simd::Simd;

/// The degree of the Chebyshev smoother, before the coarse correction and again after it.
pub const DEGREE: usize = 3;

/// The eigenvalues of `D⁻¹A` that it damps. None is above 2, and the aggregates see those below this range.
const SMOOTHED: Range<f64> = 0.2..2.0;

/// A residual is scaled before its size is known. The pass runs again unless its max norm then lies in this range.
const GOOD_GUESS: Range<f64> = 1e-6..1e6;

/// The stages of the longest pass.
const MOST_STAGES: usize = DEGREE + 3;

pub struct Level {
    pub operator: Operator,
    pub vectors: Vectors,
    pub coarse: Hierarchy,
    pub simd: Simd,
    pub communicator: Option<Communicator>,
    /// One for each thread that may take part in a pass.
    pub workers: Vec<Worker>,
    queue: Vec<Stage>,
    pub state: State,
}

/// What changes during a solve.
#[derive(Clone, Copy, Default)]
pub struct State {
    /// The caller's residuals times this give ours.
    pub scale: f64,
    /// The unit roundoff of the format that `u` will end in.
    pub roundoff: f64,
    /// The value of a stored 1 in `b` and `x`.
    pub unit: f64,
    /// Of the latest residual. It is the guess at the next.
    residual_max: f64,
    /// Which of the two vectors holds `x`, once the way down has been run.
    x: Option<usize>,
    /// What is known of the correction that is queued.
    pending: Option<Correction>,
}

impl State {
    pub fn new(scale: f64, roundoff: f64) -> Self {
        Self { scale, roundoff, unit: 1.0, ..Self::default() }
    }
}

/// The weight of a step of the smoother.
fn omega(step: usize) -> f64 {
    let Range { start, end } = SMOOTHED;
    2.0 / (end + start + (end - start) * (PI * (step as f64 + 0.5) / DEGREE as f64).cos())
}

impl Level {
    pub fn new(operator: Operator, simd: Simd, mut communicator: Option<Communicator>) -> Result<Self, StencilError> {
        let mut vectors = Vectors::default();
        let double = Some(Precision::F64);
        let outcome = Field::clear_all(&operator.mesh, &mut [(&mut vectors.u, double), (&mut vectors.f, double)], 8);
        agree(&mut communicator, outcome)?;
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let is_shared = operator.mesh.lines() > operator.mesh.least_lines();
        let workers = (0..if is_shared { rayon::current_num_threads().max(cores()) } else { 1 })
            .map(|_| Worker::default())
            .collect();
        let (coarse, queue) = (Hierarchy::default(), Vec::with_capacity(MOST_STAGES));
        Ok(Self { operator, vectors, coarse, simd, communicator, workers, queue, state: State::default() })
    }

    /// Has the cycle read its couplings in this precision. Its vectors get the one that those are computed in.
    pub fn set_precision(&mut self, precision: Precision) -> Result<(), StencilError> {
        let Vectors { b, x: [first, second], p, .. } = &mut self.vectors;
        let mut fields = [b, first, second, p].map(|field| (field, Some(precision.arithmetic())));
        let outcome =
            Field::clear_all(&self.operator.mesh, &mut fields, 10).and_then(|()| self.operator.round(precision));
        agree(&mut self.communicator, outcome)
    }

    fn flush(&mut self) -> Measured {
        let pass = Pass { simd: self.simd, operator: &self.operator, coarse: self.coarse.correction() };
        let measured = pass.run(&self.queue, &mut self.vectors, &mut self.workers, &mut self.communicator);
        self.queue.clear();
        measured
    }

    /// `x ← S(0)`, and the defect of that to the other vector.
    fn queue_way_down(&mut self) -> usize {
        self.queue.push(Stage::Start { omega: omega(0) });
        self.queue.extend((1..DEGREE).map(|step| Stage::Relax { x: (step - 1) % 2, omega: omega(step) }));
        let x = (DEGREE - 1) % 2;
        self.queue.push(Stage::Defect { x });
        *self.state.x.insert(x)
    }

    /// Queues the end of `x ← cycle(b)`, and runs the rest. Returns the vector that will hold it.
    fn queue_cycle(&mut self, is_linear: bool) -> usize {
        let x = self.state.x.unwrap_or_else(|| {
            let x = self.queue_way_down();
            self.flush();
            x
        });
        match &self.vectors.x[1 - x] {
            defect if defect.precision == Precision::F32 => {
                self.coarse.solve(defect.values::<f32>(), is_linear, &mut self.communicator)
            }
            defect => self.coarse.solve(defect.values::<f64>(), is_linear, &mut self.communicator),
        }
        self.queue.push(Stage::Prolong { x });
        self.queue.extend((0..DEGREE).map(|step| Stage::Relax { x: (x + step) % 2, omega: omega(step) }));
        *self.state.x.insert((x + DEGREE) % 2)
    }

    /// `f ← cycle(f)`, over the factor that it returns. `u` must be 0.
    pub fn cycle(&mut self, is_linear: bool) -> f64 {
        self.state = State::new(1.0, 0.0);
        self.residual(false);
        let x = self.queue_cycle(is_linear);
        self.queue.push(Stage::Advance { x, beta: 0.0, step: 1.0 });
        self.flush();
        std::mem::swap(&mut self.vectors.u, &mut self.vectors.f);
        self.state.unit / self.operator.norm
    }

    /// `f ← A u`, over the factor that it returns. `f` must be 0.
    pub fn multiply(&mut self) -> f64 {
        self.queue.push(Stage::Subtract);
        self.flush();
        -self.operator.norm
    }

    fn present_x(&self) -> usize {
        self.state.x.expect("a cycle has set it")
    }

    pub fn bytes(&self) -> usize {
        let Vectors { u, f, b, x: [first, second], p } = &self.vectors;
        let vectors: usize = [u, f, b, first, second, p].map(Field::bytes).iter().sum();
        vectors
            + self.operator.bytes()
            + self.coarse.bytes()
            + self.communicator.as_ref().map_or(0, Communicator::bytes)
    }
}

impl Krylov for Level {
    fn residual(&mut self, is_likely_last: bool) -> Residual {
        let (mut correction, mut is_measured) = (self.state.pending.take(), false);
        loop {
            let unit = self.state.unit;
            self.queue.push(Stage::Residual { factor: unit.recip() });
            self.state.x = (!is_likely_last).then(|| self.queue_way_down());
            let Measured { sums, residual_max, solution_max, correction_max } = self.flush();
            correction.iter_mut().for_each(|known| known.max_norm = known.max_norm.max(correction_max));
            let max_norm = residual_max * unit;
            if !GOOD_GUESS.contains(&residual_max) && max_norm.is_normal() && !std::mem::replace(&mut is_measured, true)
            {
                self.state.unit = power_of_two(max_norm);
                continue;
            }
            self.state.residual_max = max_norm;
            let [squares, total, throughput, sizes] = sums.map(|sum| sum.value());
            let norm = squares.sqrt() * unit;
            let balance = Balance {
                imbalance: norm.max(total.abs() * unit),
                throughput: throughput * unit,
                noise: self.state.roundoff * sizes.sqrt() * unit,
            };
            let (scale, solution_rounding) = (self.state.scale, self.state.roundoff * solution_max);
            return Residual { norm, scale, solution_max, solution_rounding, correction, balance: Some(balance) };
        }
    }

    fn precondition(&mut self) {
        self.queue_cycle(false);
    }

    fn products(&mut self, restarts: bool) -> Products {
        self.queue.push(Stage::Products { x: self.present_x() });
        let Measured { sums, correction_max, .. } = self.flush();
        let [x_b, p_b, x_ax, p_ax] = sums.map(|sum| sum.value());
        // A conjugate direction always keeps some of the last. If it would undo that, rounding has swallowed the last
        // step where the energy is, and the other regions must not take their direction from that.
        let [p_b, p_ax] = if restarts || p_ax > 0.0 { [0.0; 2] } else { [p_b, p_ax] };
        let unit = self.state.unit;
        self.state.pending = Some(Correction { max_norm: correction_max * unit, energy: x_b.abs().sqrt() * unit });
        Products { x_b, p_b, x_ax, p_ax, noise: f64::INFINITY }
    }

    fn advance(&mut self, beta: f64, step: f64) {
        self.queue.push(Stage::Advance { x: self.present_x(), beta, step: step * self.state.unit });
        if self.state.residual_max.is_normal() {
            self.state.unit = power_of_two(self.state.residual_max);
        }
    }
}
