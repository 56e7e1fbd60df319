//! The passes of a direct solve, one at a time.

use ndarray::Array3;

use super::{Anatomy, Pass};
use crate::direct::{Hierarchy, Update};
use crate::driver::{Cost, Task, View, ViewMut};
use crate::error::Error;
use crate::precision::Precision;
use crate::simd::Simd;
use crate::wavefront::with_threads_awake;

pub struct Probe {
    hierarchy: Hierarchy,
    precision: Precision,
    f: Array3<f64>,
    u: Array3<f64>,
}

const COPY: Update = Update { keeps: false, factor: 1.0, offset: 0.0 };

impl Probe {
    pub fn new(task: Task, precision: Precision) -> Result<Self, Error> {
        let simd = Simd::new(None).expect("the portable back end runs everywhere");
        let hierarchy = Hierarchy::if_chosen(task, simd, Cost::default(), None)?.expect("the options name it");
        let f = Array3::from_shape_fn(hierarchy.shape(), |(i, j, k)| ((7 * i + 3 * j * j + k * k) as f64).sin());
        Ok(Self { hierarchy, precision, u: &f * 0.0, f })
    }

    pub fn anatomy(&self) -> Anatomy {
        Anatomy {
            unknowns: [self.f.len(), 0],
            precisions: [self.precision; 2],
            vectors: Precision::F64,
            exact_flops: self.hierarchy.diagonal.flops(),
            ..Anatomy::default()
        }
    }

    /// Runs the passes that go before one, which works on what they leave.
    pub fn prepare(&mut self, pass: Pass) {
        for earlier in [Pass::Analysis, Pass::Lines, Pass::Synthesis].into_iter().take_while(|earlier| *earlier != pass)
        {
            self.run(earlier);
        }
    }

    pub fn run(&mut self, pass: Pass) -> f64 {
        let (diagonal, precision) = (&mut self.hierarchy.diagonal, self.precision);
        let order = diagonal.plan.order;
        let (f, u) = (View::F64(self.f.view()).permuted(order), ViewMut::F64(self.u.view_mut()).permuted(order));
        with_threads_awake(diagonal.crew().len(), || match pass {
            Pass::Analysis => diagonal.load_array(precision, &f),
            Pass::Lines => {
                diagonal.solve_lines(precision);
                diagonal.first_mode(precision).abs()
            }
            Pass::Synthesis => diagonal.store(precision, COPY, u)[0],
            _ => panic!("only multigrid has this pass"),
        })
    }
}
