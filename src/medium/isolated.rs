//! Points that have no equation, though no mask has them: nothing links them to a neighbour, and `alpha` is 0.

use ndarray::{ArrayView3, s};
use rayon::prelude::*;
use stencilmg_stencils::Medium;

use super::Engine;
use super::mesh::At;
use crate::comm::total;
use crate::simd::Element;

impl Engine {
    /// How many of them, on all ranks, pass a test of their line and column.
    pub(super) fn count_isolated(&mut self, medium: &Medium, test: &(impl Fn(At, usize) -> bool + Sync)) -> usize {
        self.count_isolated_in_lines(medium, &|_| true, test)
    }

    /// How many have a source. Each is a region of one point, whose mean is taken off.
    pub(super) fn count_isolated_sources<F: Element>(&mut self, medium: &Medium, source: ArrayView3<F>) -> usize {
        let has_source =
            |[plane, row]: At| source.slice(s![plane, row, ..]).fold(false, |any, f| any | (f.widen() != 0.0));
        let at = |[plane, row]: At, column: usize| source[[plane as usize, row as usize, column]].widen() != 0.0;
        self.count_isolated_in_lines(medium, &has_source, &at)
    }

    fn count_isolated_in_lines(
        &mut self,
        medium: &Medium,
        may_pass: &(impl Fn(At) -> bool + Sync),
        test: &(impl Fn(At, usize) -> bool + Sync),
    ) -> usize {
        let (operator, layout) = (&self.levels[0].operator, self.layout);
        if !operator.has_inactive {
            return 0;
        }
        let mesh = &operator.mesh;
        let counts = (0..mesh.lines()).into_par_iter().with_min_len(mesh.least_lines()).map(|line| {
            let (at, flags) = (mesh.at(line), &operator.flags(mesh.at(line))[..mesh.shape[2]]);
            if !(flags.contains(&0) && may_pass(at)) {
                return 0;
            }
            let inactive = (0..flags.len()).filter(|&column| flags[column] == 0 && test(at, column));
            inactive.filter(|&column| medium.masked_value(layout.grid_point(at, column)).is_none()).count()
        });
        total(&mut self.context.workers.communicator, [counts.sum::<usize>() as f64])[0] as usize
    }
}
