//! The connected regions of a medium with masks or cuts, and the means of those that float.

use stencilmg_stencils::{Medium, Point, Stencil, StencilError};

use crate::Precision;
use crate::comm::any;
use crate::cycle::Hierarchy;
use crate::simd::View;
use crate::sweep::components::{ALONE, Components};
use crate::sweep::{Field, Layout, Operator, Source, Workers};

pub struct Regions {
    layout: Layout,
    /// Floating regions have a number, their volume as their measure, and the mean of a source as their sum.
    pub parts: Components,
    /// Whether any region does not float.
    anchored: bool,
    widths: Widths,
    /// What fixed points add to the right-hand side, and what is taken off it in floating regions.
    pub load: Field,
}

/// Those of the control volumes of planes, rows and columns.
struct Widths([Vec<f64>; 3]);

impl Widths {
    #[inline]
    fn volume(&self, [plane, row, column]: Point) -> f64 {
        self.0[0][plane] * self.0[1][row] * self.0[2][column]
    }
}

impl Regions {
    pub fn new(medium: &Medium, hierarchy: &Hierarchy) -> Result<Self, StencilError> {
        let (mesh, layout) = (hierarchy.levels()[0].operator.mesh, hierarchy.layout);
        let axes = layout.order.map(|axis| &medium.domain().axes()[axis]);
        let widths = Widths(axes.map(|axis| axis.unknowns().map(|index| axis.width(index)).collect()));
        let (parts, mut load) = (Components::new(mesh, 0.0, "a mask or a beta of 0")?, Field::new(&mesh));
        load.set_precision(Precision::F64)?;
        Ok(Self { layout, parts, anchored: false, widths, load })
    }

    pub fn bytes(&self) -> usize {
        self.parts.bytes() + self.load.bytes()
    }

    pub fn floating(&self) -> usize {
        self.parts.sums.len()
    }

    /// Whether the points that have equations are all in one floating region.
    pub fn is_one_floating(&self) -> bool {
        self.floating() == 1 && !self.anchored
    }

    /// Finds the regions, and the load of the fixed points times `scale`. A region floats if it would with no shift.
    pub fn survey(&mut self, medium: &Medium, hierarchy: &mut Hierarchy, [shift, scale]: [f64; 2]) {
        let (Self { layout, parts, widths, load, .. }, (levels, context)) = (&mut *self, hierarchy.cycle(false));
        let Operator { links, sharing, mesh, .. } = &levels.top().operator;
        let leaks = |plane: usize, row: usize| links.high.row(links.offsets.len(), [plane as isize, row as isize]);
        parts.join(links);
        for (at, first) in parts.rows().zip((0..).step_by(mesh.shape[2])) {
            let [plane, row] = at.map(|index| index as usize);
            for (column, _) in leaks(plane, row).iter().enumerate().filter(|(_, leak)| **leak > 0.0) {
                let only_shifted =
                    || shift != 0.0 && medium.equation(layout.grid_point([plane, row, column])).leak <= 0.0;
                parts.leave_out(first + column, only_shifted);
            }
        }
        parts.number(links, context.workers.team.as_mut(), sharing.as_ref());
        parts.measure(context.workers, |_, [plane, row], volumes| {
            (0..)
                .zip(volumes)
                .for_each(|(column, volume)| *volume = widths.volume([plane as usize, row as usize, column]));
        });
        parts.change(context.workers, load.write(1.0).view, |point @ [plane, row, column], _, _| {
            let is_loaded = medium.has_mask() && leaks(plane, row)[column] > 0.0;
            if is_loaded { scale * medium.fixed_load(layout.grid_point(point)) } else { 0.0 }
        });
        self.anchored = any(&mut context.workers.team, self.parts.has_unnumbered());
    }

    /// The load of the fixed points alone.
    pub fn fixed_load(&mut self, workers: &mut Workers) -> View<'_> {
        self.change_load(workers, |_, _| 0.0);
        self.load.read().view
    }

    /// Maps the load at each floating point, given its volume times its region's mean.
    fn change_load(&mut self, workers: &mut Workers, change: impl Fn(f64, f64) -> f64 + Sync) {
        let Self { parts, widths, load, .. } = self;
        parts.change(workers, load.modify().view, |point, label, load| {
            parts.sum_of(label).map_or(load, |mean| change(load, widths.volume(point) * mean))
        });
    }

    /// Makes the load cancel the mean of a source in each floating region, and returns the mean of largest magnitude.
    pub fn balance(&mut self, workers: &mut Workers, source: Source) -> f64 {
        average(&mut self.parts, workers, source);
        let largest = self.parts.sums.iter().copied().max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0);
        self.change_load(workers, |_, share| -share);
        // A second pass removes the rounding of the first.
        average(&mut self.parts, workers, source.with_extra(self.load.read().view));
        self.change_load(workers, |load, share| load - share);
        largest
    }

    /// Whether the sum over some region was too large for f64.
    pub fn has_overflowed(&self) -> bool {
        self.parts.sums.iter().chain(&self.parts.measures).any(|value| !value.is_finite())
    }

    /// Zeroes the unknowns that have no equation.
    pub fn clear_idle(&self, workers: &mut Workers, u: View) {
        self.parts.change(workers, u, |_, label, u| if label == ALONE { 0.0 } else { u });
    }
}

/// Leaves the volume-weighted mean of a source in each floating region's sum.
fn average(parts: &mut Components, workers: &mut Workers, source: Source) {
    parts.sum(workers, &source);
    parts.sums.iter_mut().zip(&parts.measures).for_each(|(sum, volume)| *sum /= volume);
}

/// Adds to `u`, in each floating region, `scale` times the mean of a source there.
pub fn add_means(parts: &mut Components, workers: &mut Workers, source: Source, scale: f64, u: View) {
    average(parts, workers, source);
    parts.change(workers, u, |_, label, u| parts.sum_of(label).map_or(u, |mean| u + scale * mean));
}
