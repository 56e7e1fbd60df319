//! The operator, the right-hand side and one cycle, on vectors of unknowns. Each says whether all was finite.

use stencilmg_stencils::StencilError;

use super::engine::{Engine, Task};
use super::problem::{Guess, Problem, View, ViewMut};

impl Engine {
    /// `y ← A x`.
    pub fn apply(&mut self, task: Task, x: View, mut y: ViewMut) -> Result<bool, StencilError> {
        let problem = Problem { source: None, load: None, operand: Some(x.view()), output: y.view_mut(), format: None };
        self.hierarchy.run(task, problem, |course| course.load(Guess::Given) && course.write_residual(-1.0))
    }

    /// `b ←` the source `f`, of the grid's shape, times the volumes, plus the load of boundary data and held points.
    pub fn right_hand_side(&mut self, task: Task, f: View, mut b: ViewMut) -> Result<bool, StencilError> {
        let (source, load) = (Some(f.view().unknowns(task.domain)), Some(&self.load));
        let problem = Problem { source, load, operand: None, output: b.view_mut(), format: None };
        self.hierarchy.run(task, problem, |course| {
            // If a finite source overflows, only the result shows that.
            let is_finite = course.load(Guess::Zero);
            course.write_residual(1.0) && is_finite
        })
    }

    /// `y ← V(A, r)`.
    pub fn cycle(&mut self, task: Task, r: View, mut y: ViewMut, is_symmetric: bool) -> Result<bool, StencilError> {
        let problem = Problem { source: Some(r.view()), load: None, operand: None, output: y.view_mut(), format: None };
        self.hierarchy.run(task, problem, |course| {
            course.load(Guess::Zero) && course.cycle(is_symmetric) && course.write_solution()
        })
    }
}
