//! The last coarse grid, if it is solved exactly. Passes over the tiny grids below it would cost more than their few points.

use super::Level;
use super::operator::Link;
use super::weights::sum;
use crate::grid::Slot;
use crate::precision::Precision;
use crate::simd::Element;

/// The most points of such a grid.
pub const MOST_EXACT: usize = 160;

impl Level {
    pub(super) fn is_exact(&self) -> bool {
        matches!(self.operator.link, Link::Exact(_))
    }

    /// Follows its weights.
    pub(super) fn factor(&mut self) {
        let (mesh, weights, Link::Exact(dense)) =
            (&self.operator.mesh, &self.operator.weights, &mut self.operator.link)
        else {
            return;
        };
        let lines = (0..mesh.lines()).map(|line| mesh.at(line));
        let points = lines.flat_map(|[plane, row]| (0..mesh.shape[2] as isize).map(move |column| [plane, row, column]));
        let number =
            |[plane, row, column]: [isize; 3]| Some(mesh.line([plane, row])? * mesh.shape[2] + mesh.index(2, column)?);
        let links = points.clone().enumerate().flat_map(|(own, point)| {
            let link = move |offset| Some(([own, number(sum(point, offset))?], weights.coupling(mesh, point, offset)));
            weights.pattern.stored().filter_map(link)
        });
        dense.fit(points.map(|point| weights.row_sum(point)), links);
    }

    /// `x ← A⁻¹ b`.
    pub(super) fn solve_exactly(&mut self) {
        match self.vectors.precision(Slot::B) {
            Precision::F32 => self.solve_in::<f32>(),
            _ => self.solve_in::<f64>(),
        }
        self.queue.x = Some(Slot::X0);
    }

    fn solve_in<E: Element>(&mut self) {
        let (mesh, Link::Exact(dense)) = (&self.operator.mesh, &mut self.operator.link) else { return };
        for (own, b) in dense.vector.chunks_mut(mesh.shape[2]).zip(self.vectors.values::<E>(Slot::B).chunks(mesh.pitch))
        {
            own.iter_mut().zip(b).for_each(|(own, b)| *own = b.widen());
        }
        dense.solve();
        for (own, x) in
            dense.vector.chunks(mesh.shape[2]).zip(self.vectors.values_mut::<E>(Slot::X0).chunks_mut(mesh.pitch))
        {
            x.iter_mut().zip(own.iter().chain(std::iter::repeat(&0.0))).for_each(|(x, own)| *x = E::narrow(*own));
        }
    }
}
