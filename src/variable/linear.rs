//! The operator, the right-hand side and one cycle, on vectors of unknowns. Each says whether its result is finite.

use ndarray::{ArrayRef, ArrayView3, ArrayViewMut3, Dimension};
use stencilmg_stencils::{Medium, Stencil};

use super::Engine;
use super::arrays::Points;
use super::kernels::Vectors;
use super::level::Level;
use crate::Scalar;
use crate::comm::{any, most};
use crate::precision::power_of_two;
use crate::simd::Element;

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
        let mesh = &self.level.operator.mesh;
        self.run(Job::Product, mesh.view(x, Points::Unknowns), mesh.view_mut(y, Points::Unknowns))
    }

    /// `b ←` the source `f`, of the grid's shape, times the volumes, plus the load of boundary data and fixed points.
    pub fn right_hand_side<F: Scalar, B: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        medium: &Medium,
        f: &ArrayRef<F, D>,
        b: &mut ArrayRef<B, E>,
    ) -> bool {
        let mesh = &self.level.operator.mesh;
        self.run(
            Job::RightHandSide(medium),
            mesh.view(f, Points::Grid(medium.domain())),
            mesh.view_mut(b, Points::Unknowns),
        )
    }

    /// `y ← cycle(r)`.
    pub fn cycle<R: Scalar, Y: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        r: &ArrayRef<R, D>,
        y: &mut ArrayRef<Y, E>,
        is_symmetric: bool,
    ) -> bool {
        let mesh = &self.level.operator.mesh;
        self.run(Job::Cycle { is_symmetric }, mesh.view(r, Points::Unknowns), mesh.view_mut(y, Points::Unknowns))
    }

    fn run<X: Element, Y: Element>(&mut self, job: Job, input: ArrayView3<X>, output: ArrayViewMut3<Y>) -> bool {
        self.in_pool(|engine| {
            let factors = match job {
                Job::Product => engine.level.load_input(input, false).map(|size| [engine.level.multiply(), size]),
                Job::RightHandSide(medium) => {
                    engine.load_source(medium, input);
                    Some([1.0; 2])
                }
                Job::Cycle { is_symmetric } => {
                    engine.level.load_input(input, true).map(|size| [engine.level.cycle(is_symmetric), size])
                }
            };
            let Level { operator, vectors, communicator, .. } = &mut engine.level;
            factors.is_some_and(|factors| !any(communicator, !operator.write(&vectors.f, output, factors)))
        })
    }

    /// The regions that no boundary or fixed point holds.
    pub fn floating_regions(&self) -> usize {
        self.regions.floating()
    }

    /// Adds to `u` in each of those the constant that takes up the sum of `imbalance` there. Such a region has no
    /// alpha, so its capacity is the shift times its volume.
    pub fn balance_regions<D: Dimension>(&mut self, imbalance: &ArrayRef<f64, D>, u: &mut ArrayRef<f64, D>) {
        let Level { operator, vectors, communicator, .. } = &mut self.level;
        let (mesh, factor) = (&operator.mesh, if self.shift[0] > 0.0 { self.shift[0].recip() } else { 0.0 });
        operator.read(mesh.view(imbalance, Points::Unknowns), &mut vectors.f, &|_, _| ());
        vectors.u.map(mesh, |_| 0.0);
        self.regions.add_means(mesh, vectors.f.values(), factor, vectors.u.values_mut(), communicator);
        let offsets = vectors.u.values::<f64>().chunks(mesh.pitch);
        for (mut row, offsets) in mesh.view_mut(u, Points::Unknowns).rows_mut().into_iter().zip(offsets) {
            row.iter_mut().zip(offsets).for_each(|(u, offset)| *u += offset);
        }
    }
}

impl Level {
    /// Copies a vector to `f` or to `u` over a power of two, which it returns, and clears the other.
    fn load_input<T: Element>(&mut self, input: ArrayView3<T>, is_source: bool) -> Option<f64> {
        let (mesh, Vectors { u, f, .. }) = (&self.operator.mesh, &mut self.vectors);
        let [to, other] = if is_source { [f, u] } else { [u, f] };
        self.operator.read(input, to, &|_, _| ());
        other.map(mesh, |_| 0.0);
        let [max_norm] = most(&mut self.communicator, [to.max_norm(mesh)]);
        let size = power_of_two(max_norm);
        to.map(mesh, |value| value / size);
        max_norm.is_finite().then_some(size)
    }
}
