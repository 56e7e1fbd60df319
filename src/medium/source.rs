//! How a source becomes the right-hand side of a medium.

use super::Task;
use super::hierarchy::Hierarchy;
use crate::driver::View;
use crate::grid::Slot;

impl Hierarchy {
    /// `f ←` a source times the volumes, plus the load of the held points. Returns this rank's max norm.
    pub(super) fn weigh(&mut self, Task { weights: medium, shift: [_, scale], .. }: Task, source: View) -> f64 {
        self.isolated_sources = self.count_isolated_sources(medium, source);
        let (layout, simd, volumes) = (self.grids.layout, self.grids.context.workers.simd, &self.volumes);
        self.grids.read(Slot::F, source, &|operator, at, f| {
            let (area, widths) = volumes.of_line(at);
            simd.vectorise(|| f.iter_mut().zip(widths).for_each(|(f, width)| *f *= area * width));
            if medium.has_held_points() {
                let points = f.iter_mut().zip(operator.weights.row_sums(at)).enumerate();
                for (column, (f, _)) in points.filter(|(_, (_, row_sum))| **row_sum != 0.0) {
                    *f += scale * medium.held_load(layout.grid_point(at, column));
                }
            }
        })
    }
}
