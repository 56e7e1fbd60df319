//! The operator, the right-hand side and one cycle, on vectors of unknowns. Each says whether its result is finite.

use ndarray::{ArrayRef, Dimension};
use stencilmg_stencils::Domain;

use super::Engine;
use super::kernels::{Array, Equation, Operand, RightSide, Source, Stage, Total, Window};
use super::problem::Problem;
use crate::algorithms::{Refinement, coarse_pair, v_cycle};
use crate::simd::Scalar;

impl Engine {
    fn unknowns_window(&self) -> Window {
        self.hierarchy.finest().mesh.window(self.hierarchy.layout, [0; 3])
    }

    /// `y ← A x`.
    pub fn apply<X: Scalar, Y: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        x: &ArrayRef<X, D>,
        y: &mut ArrayRef<Y, E>,
    ) -> bool {
        let window = self.unknowns_window();
        self.in_pool(|Self { hierarchy, .. }| {
            let (x, y) = (Array::of(x, &window), Array::of_mut(y, &window));
            let (levels, mut context) = hierarchy.start(Problem::new(hierarchy.finest(), x, Source::plain(x, 0.0)));
            let (equation, factor) = (Equation { u: Some(Operand::Solution), f: RightSide::Zero }, -levels[0].norm);
            let stage = Stage::Residual { to: Some(Operand::Extra), equation, factor, total: Total::Squares };
            levels[0].run_alone(stage, Some(y), &mut context).residual_total.is_finite()
        })
    }

    /// `b ←` the source `f`, of the grid's shape, times the volumes, plus the load of the boundary data.
    pub fn right_hand_side<F: Scalar, B: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        domain: &Domain,
        f: &ArrayRef<F, D>,
        b: &mut ArrayRef<B, E>,
    ) -> bool {
        let windows = [self.grid_window(domain), self.unknowns_window()];
        self.in_pool(|Self { hierarchy, load, load_scale, .. }| {
            let (f, b) = (Array::of(f, &windows[0]), Array::of_mut(b, &windows[1]));
            let mut problem =
                Problem::new(hierarchy.finest(), b, hierarchy.loaded_source(domain, f, load, *load_scale));
            problem.source.factor = 1.0;
            let (levels, mut context) = hierarchy.start(problem);
            let equation = Equation { u: None, f: RightSide::Source };
            let stage = Stage::Residual { to: Some(Operand::Solution), equation, factor: 1.0, total: Total::Squares };
            levels[0].run_alone(stage, None, &mut context).residual_total.is_finite()
        })
    }

    /// `y ← V(A, r)`.
    pub fn cycle<R: Scalar, Y: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        r: &ArrayRef<R, D>,
        y: &mut ArrayRef<Y, E>,
        is_symmetric: bool,
    ) -> bool {
        let window = self.unknowns_window();
        self.in_pool(|Self { hierarchy, .. }| {
            let (r, y) = (Array::of(r, &window), Array::of_mut(y, &window));
            let mut problem = Problem::new(hierarchy.finest(), y, Source::plain(r, 1.0));
            problem.solution_is_zero = true;
            let (levels, mut context) = hierarchy.start(problem);
            context.is_symmetric = is_symmetric;
            let (fine, coarse) = coarse_pair(levels);
            if !fine.residual(coarse, false, &mut context).norm.is_finite() {
                return false;
            }
            v_cycle(levels, &mut context);
            let (fine, mut coarse) = coarse_pair(levels);
            fine.correct(coarse.as_deref_mut(), &mut context);
            let measured = fine.flush(coarse.as_deref(), &mut context);
            measured.energy.is_finite() && Y::narrow(measured.input_max).widen().is_finite()
        })
    }
}
