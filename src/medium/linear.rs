//! The operator, the right-hand side and one cycle, on vectors of unknowns. Each says whether its result is finite.

use ndarray::{ArrayRef, ArrayView3, ArrayViewMut3, Dimension};
use stencilmg_stencils::{Medium, Stencil};

use super::Engine;
use super::arrays::Points;
use super::kernels::Stage;
use super::level::{Coarse, Level};
use super::refinement::Refining;
use super::regions::Balances;
use super::vectors::{F, U};
use crate::algorithms::{Refinement, coarse_pair, v_cycle};
use crate::comm::{any, most};
use crate::precision::power_of_two;
use crate::simd::{Element, Scalar};

/// What to make of a vector.
#[derive(Clone, Copy)]
enum Job<'a> {
    Product,
    RightHandSide(&'a Medium),
    Cycle { is_symmetric: bool },
}

impl Engine {
    /// `y ← A x`.
    pub fn apply<X: Scalar, Y: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        x: &ArrayRef<X, D>,
        y: &mut ArrayRef<Y, E>,
    ) -> bool {
        let layout = self.layout;
        self.run(Job::Product, layout.view(x, Points::Unknowns), layout.view_mut(y, Points::Unknowns))
    }

    /// `b ←` the source `f`, of the grid's shape, times the volumes, plus the load of boundary data and fixed points.
    pub fn right_hand_side<S: Scalar, B: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        medium: &Medium,
        f: &ArrayRef<S, D>,
        b: &mut ArrayRef<B, E>,
    ) -> bool {
        let layout = self.layout;
        self.run(
            Job::RightHandSide(medium),
            layout.view(f, Points::Grid(medium.domain())),
            layout.view_mut(b, Points::Unknowns),
        )
    }

    /// `y ← cycle(r)`.
    pub fn cycle<R: Scalar, Y: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        r: &ArrayRef<R, D>,
        y: &mut ArrayRef<Y, E>,
        is_symmetric: bool,
    ) -> bool {
        let layout = self.layout;
        self.run(Job::Cycle { is_symmetric }, layout.view(r, Points::Unknowns), layout.view_mut(y, Points::Unknowns))
    }

    fn run<X: Element, Y: Element>(&mut self, job: Job, input: ArrayView3<X>, output: ArrayViewMut3<Y>) -> bool {
        self.in_pool(|engine| {
            // Each leaves its result in `u` or in `f`, over two factors.
            let outcome = match job {
                Job::Product => engine.load_input(input, U).map(|size| (F, [engine.multiply(), size])),
                Job::RightHandSide(medium) => {
                    engine.load_source(medium, input);
                    Some((F, [1.0; 2]))
                }
                Job::Cycle { is_symmetric } => {
                    engine.load_input(input, F).map(|size| (U, [engine.run_cycle(is_symmetric), size]))
                }
            };
            let (Balances { mesh, simd, communicator, .. }, vectors) = engine.problem();
            outcome.is_some_and(|(result, factors)| {
                !any(communicator, !mesh.write(vectors[result - U], output, factors, simd))
            })
        })
    }

    /// Copies a vector to `u` or to `f` over a power of two, which it returns, and clears the other.
    fn load_input<T: Element>(&mut self, input: ArrayView3<T>, vector: usize) -> Option<f64> {
        let (Level { operator, vectors, .. }, workers) = (&mut self.levels[0], &mut self.context.workers);
        let ([u, f], mesh) = (vectors.problem_mut(), &operator.mesh);
        let [to, other] = if vector == U { [u, f] } else { [f, u] };
        let max_norm = operator.read(input, to, workers.simd, &|_, _| ());
        mesh.map(other, |_| 0.0);
        let [max_norm] = most(&mut workers.communicator, [max_norm]);
        let size = power_of_two(max_norm);
        mesh.map(to, |value| value / size);
        max_norm.is_finite().then_some(size)
    }

    /// `f ← A u`, over the factor that it returns. `f` must be 0.
    fn multiply(&mut self) -> f64 {
        self.levels[0].queue.push(Stage::Subtract);
        self.levels[0].flush(None, &mut self.context);
        -self.norm
    }

    /// `u ← cycle(f)`, over the factor that it returns. `u` must be 0.
    fn run_cycle(&mut self, is_symmetric: bool) -> f64 {
        let (levels, context) = (&mut self.levels[..self.depth], &mut self.context);
        (context.refining, context.is_symmetric) = (Refining::new(1.0, 0.0), is_symmetric);
        context.refining.is_zero = true;
        let (finest, coarse) = coarse_pair(levels);
        finest.residual(coarse, false, context);
        v_cycle(levels, context);
        let (finest, coarse) = coarse_pair(levels);
        match context.coarse {
            Coarse::Separable => finest.separable_correction(context),
            _ => finest.queue.push(Stage::Correct { x: finest.present_x(), step: context.refining.unit }),
        }
        finest.flush(coarse, context);
        self.norm.recip()
    }
}
