//! A level. Each step of an algorithm queues stages, and a pass runs when a number or a vector is wanted.

use super::factors::Factors;
use super::kernels::{Pass, Stage, Vectors, Workers};
use super::mesh::Mesh;
use super::pieces::{Pieces, Site};
use super::smoother::Chebyshev;
use super::splines::Splines;
use super::table::Table;
use crate::algorithms::{Correction, Measured};

pub struct Level {
    pub mesh: Mesh,
    /// Those of the cycle, and on the finest level the exact ones. If that is factored, it has only the exact ones.
    pub weights: Option<Table>,
    pub exact: Option<Table>,
    pub vectors: Vectors,
    pub below: Below,
    pub smoother: Chebyshev,
    /// The cycles that start on it within one of the level above.
    pub visits: usize,
    pub queue: Vec<Stage>,
    pub progress: Progress,
}

pub enum Below {
    /// The way to the next level, across the rows and along them.
    Coarser([Splines; 2]),
    Nothing(Factors),
}

/// How far the cycles on the present `b` have come.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    /// The vector that holds `x` once the queue has run, unless `x` is 0.
    pub x: Option<usize>,
    /// Whether the way down has been run for the next cycle.
    pub is_restricted: bool,
    pub cycles: usize,
}

/// What the levels share.
pub struct Context {
    pub workers: Workers,
    pub pieces: Pieces,
    /// Whether the cycle must be a symmetric linear operator.
    pub is_symmetric: bool,
    /// The caller's residuals times this give ours.
    pub scale: f64,
    /// The unit roundoff of the format that `u` will end in.
    pub roundoff: f64,
    /// The value of a stored 1 in `b` and `x`, and the max norm of the latest residual, which is the guess at the next.
    pub unit: f64,
    pub residual_max: f64,
    /// What is known of the correction that is queued.
    pub pending: Option<Correction>,
    /// `‖f‖`, until the first residual of a guess has reported it.
    pub source: Option<f64>,
}

impl Context {
    pub fn new(workers: Workers) -> Self {
        Self {
            workers,
            pieces: Pieces::default(),
            is_symmetric: false,
            scale: 1.0,
            roundoff: 0.0,
            unit: 1.0,
            residual_max: 0.0,
            pending: None,
            source: None,
        }
    }

    pub fn start(&mut self, scale: f64, roundoff: f64, is_symmetric: bool) {
        (self.scale, self.roundoff, self.is_symmetric) = (scale, roundoff, is_symmetric);
        (self.unit, self.residual_max, self.pending) = (1.0, 0.0, None);
        self.source = None;
    }
}

impl Level {
    /// Runs the queue.
    pub fn flush(&mut self, coarse: Option<&mut Self>, workers: &mut Workers) -> Measured {
        let below = match (&self.below, coarse) {
            (Below::Coarser(splines), Some(Self { mesh, vectors, .. })) => Some((splines, &*mesh, vectors)),
            _ => None,
        };
        let weights = self.weights.as_ref().or(self.exact.as_ref()).expect("it has one or both");
        let pass = Pass { mesh: &self.mesh, weights, exact: self.exact.as_ref() };
        let measured = pass.run(&self.queue, &mut self.vectors, below, workers);
        self.queue.clear();
        measured
    }

    /// The last level has them.
    pub fn factors(&self) -> &Factors {
        let Below::Nothing(factors) = &self.below else { unreachable!("it is the last level") };
        factors
    }

    /// On the finest level.
    pub fn with_pieces(&mut self, context: &mut Context, work: impl FnOnce(&mut Pieces, &mut Vectors, &mut Site)) {
        let (table, Workers { simd, communicator, .. }) =
            (self.exact.as_ref().expect("it is the finest"), &mut context.workers);
        work(&mut context.pieces, &mut self.vectors, &mut Site { mesh: &self.mesh, table, simd: *simd, communicator });
    }

    pub fn balance(&mut self, context: &mut Context) {
        self.with_pieces(context, |pieces, vectors, site| pieces.balance(vectors, site));
    }

    pub fn bytes(&self) -> usize {
        let below = match &self.below {
            Below::Coarser(splines) => splines.iter().map(Splines::bytes).sum(),
            Below::Nothing(factors) => factors.bytes(),
        };
        self.weights.iter().chain(&self.exact).map(Table::bytes).sum::<usize>() + self.vectors.bytes() + below
    }
}
