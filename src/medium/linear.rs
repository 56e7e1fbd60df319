//! The operator, the right-hand side and one cycle, on vectors of unknowns. Each says whether its result is finite.

use ndarray::{ArrayRef, Dimension};

use super::Engine;
use super::regions::add_means;
use crate::cycle::Target;
use crate::simd::kernel::Affine;
use crate::simd::{Patch, View};
use crate::sweep::{Problem, Source};
use crate::{Domain, Scalar};

impl Engine {
    /// `y ← A x`.
    pub fn apply<X: Scalar, Y: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        x: &ArrayRef<X, D>,
        y: &mut ArrayRef<Y, E>,
    ) -> bool {
        self.in_pool(|engine| engine.product(View::of(x), View::of_mut(y)))
    }

    fn product(&mut self, x: View, y: View) -> bool {
        let [x, y] = [x, y].map(|view| self.hierarchy.layout.of_unknowns(view));
        let (levels, context) = self.hierarchy.cycle(false);
        let (simd, operator, problem) =
            (context.workers.simd, &levels.top().operator, Problem { solution: Some(x.into()), source: None });
        let write =
            |chunk: Patch, plane, rect| simd.assign_tallied(y.plane(plane), chunk, rect, Affine::set(-operator.norm));
        operator.residual(context.workers, problem, &write).squares.is_finite()
    }

    /// `b ←` the source `f`, of the grid's shape, times the volumes, plus the load of boundary data and fixed points.
    pub fn right_hand_side<F: Scalar, B: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        domain: &Domain,
        f: &ArrayRef<F, D>,
        b: &mut ArrayRef<B, E>,
    ) -> bool {
        let layout = self.hierarchy.layout;
        let source =
            Source::weighted(layout.of_grid(View::of(f)), domain, layout).with_load(&self.load, layout, self.shift[1]);
        let workers = &mut self.hierarchy.workers;
        let source =
            self.regions.iter_mut().fold(source, |source, regions| source.with_extra(regions.fixed_load(workers)));
        let ((levels, context), b) = (self.hierarchy.cycle(false), layout.of_unknowns(View::of_mut(b)));
        let simd = context.workers.simd;
        let write = |values: Patch, plane, rect| simd.assign_tallied(b.plane(plane), values, rect, Affine::set(1.0));
        let size = source.stream(context.workers, &levels.top().operator.mesh, &write);
        self.regions.iter().for_each(|regions| regions.clear_idle(context.workers, b));
        size.squares.is_finite()
    }

    /// `y ← V(A, r)`.
    pub fn cycle<R: Scalar, Y: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        r: &ArrayRef<R, D>,
        y: &mut ArrayRef<Y, E>,
        is_symmetric: bool,
    ) -> bool {
        self.in_pool(|engine| engine.one_cycle(View::of(r), View::of_mut(y), is_symmetric))
    }

    fn one_cycle(&mut self, r: View, y: View, is_symmetric: bool) -> bool {
        let [r, y] = [r, y].map(|view| self.hierarchy.layout.of_unknowns(view));
        let (mut levels, mut context) = self.hierarchy.cycle(is_symmetric);
        let norm = levels.residual(&mut context, Problem { solution: None, source: Some(&Source::plain(r.into())) });
        let finite = norm.is_finite() && levels.correct(&mut context, Target::Set(y.into())).solution_norm.is_finite();
        self.regions.iter().for_each(|regions| regions.clear_idle(context.workers, y));
        finite
    }

    /// The regions that no boundary or fixed point holds, if the medium may have several.
    pub fn floating_regions(&self) -> Option<usize> {
        self.regions.as_ref().map(|regions| regions.floating())
    }

    /// Adds to `u` in each of those the constant that takes up the sum of `imbalance` there. Such a region has no
    /// alpha, so its capacity is the shift times its volume.
    pub fn balance_regions<D: Dimension>(&mut self, imbalance: &ArrayRef<f64, D>, u: &mut ArrayRef<f64, D>) {
        let Self { hierarchy, regions: Some(regions), shift: [shift, _], .. } = self else { return };
        let layout = hierarchy.layout;
        let imbalance = Source::plain(layout.of_unknowns(View::of(imbalance)).into());
        let factor = if *shift > 0.0 { shift.recip() } else { 0.0 };
        add_means(&mut regions.parts, &mut hierarchy.workers, imbalance, factor, layout.of_unknowns(View::of_mut(u)));
    }
}
