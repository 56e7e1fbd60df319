//! Points that have no equation, though no mask has them: nothing links them to a neighbour, and `alpha` is 0.

use ndarray::{ArrayView3, s};
use rayon::prelude::*;
use stencilmg_stencils::Medium;

use super::hierarchy::Hierarchy;
use crate::comm::total;
use crate::driver::View;
use crate::grid::At;
use crate::simd::Element;

impl Hierarchy {
    /// How many of them, on all ranks, pass a test of their line and column.
    pub(super) fn count_isolated(&mut self, medium: &Medium, test: &(dyn Fn(At, usize) -> bool + Sync)) -> usize {
        self.count_isolated_in_lines(medium, &|_| true, test)
    }

    /// How many have a source. Each is a region of one point, whose mean is taken off.
    pub(super) fn count_isolated_sources(&mut self, medium: &Medium, source: View) -> usize {
        match source {
            View::F32(source) => self.count_isolated_in(medium, source),
            View::F64(source) => self.count_isolated_in(medium, source),
        }
    }

    fn count_isolated_in<F: Element>(&mut self, medium: &Medium, source: ArrayView3<F>) -> usize {
        let source = source.permuted_axes(self.grids.layout.order);
        let has_source =
            |[plane, row]: At| source.slice(s![plane, row, ..]).fold(false, |any, f| any | (f.widen() != 0.0));
        let at = |[plane, row]: At, column: usize| source[[plane as usize, row as usize, column]].widen() != 0.0;
        self.count_isolated_in_lines(medium, &has_source, &at)
    }

    fn count_isolated_in_lines(
        &mut self,
        medium: &Medium,
        may_pass: &(dyn Fn(At) -> bool + Sync),
        test: &(dyn Fn(At, usize) -> bool + Sync),
    ) -> usize {
        let (operator, layout) = (&self.grids.levels[0].operator, self.grids.layout);
        if !operator.has_inactive {
            return 0;
        }
        let mesh = &operator.mesh;
        let counts = (0..mesh.lines()).into_par_iter().with_min_len(mesh.least_lines()).map(|line| {
            let (at, flags) = (mesh.at(line), &operator.flags(mesh.at(line))[..mesh.shape[2]]);
            if !(flags.contains(&0) && may_pass(at)) {
                return 0;
            }
            let is_masked = medium.masked_from(layout.grid_point(at, 0), layout.order[2]);
            let bare =
                flags.iter().zip(is_masked).enumerate().filter(|(_, (flags, is_masked))| **flags == 0 && !is_masked);
            bare.filter(|(column, _)| test(at, *column)).count()
        });
        total(&mut self.grids.context.workers.communicator, [counts.sum::<usize>() as f64])[0] as usize
    }
}
