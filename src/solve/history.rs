//! Guesses from a solver's last few solutions.
//!
//! They are extrapolated by a polynomial, of the degree that has predicted best so far. The first residual then shows whether
//! the sequence has gone on as it was. If not, the solve starts again from the last solution alone.

use std::ops::ControlFlow;

use ndarray::{ArrayRef, ArrayView3, ArrayViewMut3, Dimension, Order};
use stencilmg_stencils::{Mask, Medium, Point, Stencil, StencilError, memory, strided};

use super::Solver;
use super::arrays::check_used;
use super::core::Core;
use crate::algorithms::Watcher;
use crate::comm::{agree, any, most};
use crate::driver::{Guess, Scalar, View, ViewMut};
use crate::error::Error;
use crate::pieces::{self, PIECE, peak};
use crate::report::{Progress, Report, Status};

/// A difference is of use if it is at most this share of the one before.
const SHRINKS: f64 = 0.5;

/// After predictions have failed, at most so many solves go by before the next is tried.
const LONGEST_PAUSE: usize = 16;

#[derive(Default)]
pub struct History {
    /// The last solution, and its first two backward differences.
    differences: [Vec<f64>; 3],
    /// Takes the place of a solution that is not f64, or has gaps.
    copy: Vec<f64>,
    /// Those lie in C order once their axes are in this one.
    order: Point,
    shape: Point,
    solutions: usize,
    /// The max norms of the first three differences.
    sizes: [f64; 3],
    /// The residual that the last solution alone has left, over the size of its error.
    stiffness: f64,
    /// The solves that are still to go without a prediction, and how many the last failure cost.
    pause: usize,
    penalty: usize,
}

impl<S: Stencil> Solver<S> {
    /// Solves `A u = f` from what the earlier solutions of this method predict, whatever `u` holds. The first starts from zero.
    ///
    /// Where they change smoothly, that saves cycles. Whatever the sequence, it is never much worse than starting from the last
    /// one. The first call takes memory for three arrays of the grid.
    pub fn solve_from_history<F: Scalar, U: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        f: &ArrayRef<F, D>,
        u: &mut ArrayRef<U, E>,
    ) -> Result<Report, Error> {
        self.solve_from_history_watched(f, u, |_| ControlFlow::Continue(()))
    }

    /// [`solve_from_history`](Self::solve_from_history), with a watcher as in [`solve_watched`](Self::solve_watched).
    pub fn solve_from_history_watched<F: Scalar, U: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        f: &ArrayRef<F, D>,
        u: &mut ArrayRef<U, E>,
        mut watcher: impl FnMut(&Progress) -> ControlFlow<()> + Send,
    ) -> Result<Report, Error> {
        self.front.check_shapes(self.stencil.domain(), f.shape(), u.shape())?;
        let (solver, arrays) = ((&self.stencil as &dyn Stencil, &mut self.core), (View::of(f), ViewMut::of(u)));
        self.front.solve(solver, ("history", false), arrays, &mut |core, stencil, f, u| {
            core.solve_from_history(stencil, f, u, &mut watcher)
        })
    }
}

impl Core {
    fn solve_from_history(
        &mut self,
        stencil: &dyn Stencil,
        f: View,
        mut u: ViewMut,
        watcher: &mut Watcher,
    ) -> Result<Report, StencilError> {
        self.engine.as_ref().map_err(StencilError::clone)?;
        // A source that is refused must leave `u` as it was.
        let is_finite = match f {
            View::F32(f) => f.sum().is_finite(),
            View::F64(f) => f.as_slice_memory_order().map_or_else(|| f.sum(), pieces::shared_peak).is_finite(),
        };
        let checked = if is_finite { Ok(()) } else { check_used("the source", f, stencil) };
        let checked = checked.and_then(|()| self.history.make_room(u.view()));
        agree(&mut self.communicator, checked)?;
        if any(&mut self.communicator, self.history.solutions == 0) {
            self.history.solutions = 0;
        }
        stencil
            .weights()
            .medium()
            .filter(|medium| medium.has(Mask::Solid))
            .inspect(|medium| self.history.fill_uncovered(medium));
        let mut degree = self.history.next_degree();
        let report = loop {
            let (limit, mut has_failed) = (self.history.most_residual(), false);
            let guess = self.history.predict(degree, u.view_mut());
            let report = self.attempt(stencil, f, (u.view_mut(), guess), &mut |progress| {
                has_failed = degree > 0 && progress.initial_residual > limit;
                if has_failed { ControlFlow::Break(()) } else { watcher(progress) }
            })?;
            if !(has_failed && report.status == Status::Cancelled) {
                break report;
            }
            self.history.penalty = (2 * self.history.penalty).clamp(1, LONGEST_PAUSE);
            self.history.pause = self.history.penalty;
            degree = 0;
        };
        if !matches!(report.status, Status::Diverged | Status::Cancelled) {
            self.history.sizes = most(&mut self.communicator, self.history.record(u.view()));
            match degree {
                0 => self.history.stiffness = report.initial_residual / self.history.sizes[0],
                _ => self.history.penalty = 0,
            }
        }
        Ok(report)
    }
}

impl History {
    /// A solution of another shape starts it afresh.
    fn make_room(&mut self, u: View) -> Result<(), StencilError> {
        let (shape, len) = match u {
            View::F32(u) => (u.dim().into(), u.len()),
            View::F64(u) => (u.dim().into(), u.len()),
        };
        if shape != self.shape {
            *self = Self::default();
            self.differences = memory::all([(); 3].map(|()| memory::zeroed(len).map(bytemuck::cast_vec)))?;
            self.order = if u.order() == Some(Order::F) { [2, 1, 0] } else { [0, 1, 2] };
            self.shape = shape;
        }
        let is_plain = matches!(u.permuted(self.order), View::F64(u) if u.is_standard_layout());
        if is_plain { Ok(()) } else { memory::resize(&mut self.copy, len, 0.0) }
    }

    /// A point that a solid has left has the value 0, which is a poor guess beside its neighbours. It gets their mean.
    fn fill_uncovered(&mut self, medium: &Medium) {
        let (last, shape) = (&mut self.differences[0], self.order.map(|axis| self.shape[axis]));
        let (along, strides) =
            (shape.iter().rposition(|&len| len > 1).unwrap_or(0), [shape[1] * shape[2], shape[2], 1]);
        for start in (0..last.len()).step_by(shape[along].max(1)).filter(|_| self.solutions > 0) {
            if last[start..][..shape[along]].iter().fold(true, |all, value| all & (*value != 0.0)) {
                continue;
            }
            let mut place = [0, 1, 2].map(|slot| start / strides[slot] % shape[slot]);
            let mut first = self.order.map(|slot| place[slot]);
            first[0] += medium.domain().part().start;
            for (index, is_masked) in (start..start + shape[along]).zip(medium.masked_from(first, self.order[along])) {
                if last[index] == 0.0 && !is_masked {
                    place[along] = index - start;
                    let below = (0..3).filter(|&slot| place[slot] > 0).map(|slot| index - strides[slot]);
                    let above = (0..3).filter(|&slot| place[slot] + 1 < shape[slot]).map(|slot| index + strides[slot]);
                    let known = below.chain(above).map(|other| last[other]).filter(|value| *value != 0.0);
                    last[index] = known.clone().sum::<f64>() / known.count().max(1) as f64;
                }
            }
        }
    }

    /// A difference is added unless the next one has shown it to be of no use.
    fn next_degree(&mut self) -> usize {
        let is_of_use =
            |degree: &usize| self.solutions == degree + 1 || self.sizes[*degree] < SHRINKS * self.sizes[degree - 1];
        let degree = (1..self.solutions.min(3)).take_while(is_of_use).count();
        let may_predict = self.pause == 0 && self.most_residual().is_normal();
        self.pause = self.pause.saturating_sub(1);
        if may_predict { degree } else { 0 }
    }

    /// A prediction moves the residual by about twice this. So if it leaves less, the last solution alone would leave more.
    fn most_residual(&self) -> f64 {
        0.5 * self.stiffness * self.sizes[0]
    }

    fn predict(&mut self, degree: usize, u: ViewMut) -> Guess {
        if self.solutions == 0 {
            return Guess::Zero;
        }
        let [last, first, second] = &self.differences;
        let extrapolate = |to: &mut [f64]| {
            pieces::each([to], 1, &|points, [to]| {
                to.copy_from_slice(&last[points.clone()]);
                for difference in [first, second].into_iter().take(degree) {
                    to.iter_mut().zip(&difference[points.clone()]).for_each(|(to, difference)| *to += difference);
                }
                []
            })
        };
        match u.permuted(self.order) {
            ViewMut::F64(u) if u.is_standard_layout() => _ = u.into_slice().map(extrapolate),
            u => {
                extrapolate(&mut self.copy);
                let copy = ArrayView3::from_shape(u.shape(), &self.copy).expect("one a point");
                match u {
                    ViewMut::F32(u) => strided::copy(copy, u, |to, from, _| *to = from as f32),
                    ViewMut::F64(u) => strided::copy(copy, u, |to, from, _| *to = from),
                }
            }
        }
        Guess::Given
    }

    /// Returns the sizes of the new differences on this rank.
    fn record(&mut self, u: View) -> [f64; 3] {
        let new = match u.permuted(self.order) {
            View::F64(u) if u.is_standard_layout() => u.to_slice().expect("it has no gaps"),
            u => {
                let shape = self.order.map(|axis| self.shape[axis]);
                let copy = ArrayViewMut3::from_shape(shape, &mut self.copy).expect("one a point");
                match u {
                    View::F32(u) => strided::copy(u, copy, |to, from, _| *to = from.into()),
                    View::F64(u) => strided::copy(u, copy, |to, from, _| *to = from),
                }
                &self.copy
            }
        };
        self.solutions += 1;
        pieces::each(self.differences.each_mut().map(Vec::as_mut_slice), 1, &|points, differences| {
            let mut carried = [0.0; PIECE];
            let carried = &mut carried[..points.len()];
            carried.copy_from_slice(&new[points]);
            differences.map(|old| {
                carried.iter_mut().zip(old).for_each(|(new, old)| *new -= std::mem::replace(old, *new));
                peak(carried)
            })
        })
    }

    pub fn bytes(&self) -> usize {
        self.differences.iter().chain([&self.copy]).map(|values| size_of_val(&values[..])).sum()
    }
}
