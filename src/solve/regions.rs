//! The connected regions of a medium with masks or cuts, and the means of those that float.

use stencilmg_stencils::{Medium, Point, StencilError};

use super::components::{Components, IDLE, UNNUMBERED};
use crate::Precision;
use crate::cycle::Hierarchy;
use crate::simd::View;
use crate::sweep::{Field, Layout, Operator, Source, Weights};
use crate::team::any;

/// A point in a region that something fixes the constant of.
const ANCHORED: u32 = UNNUMBERED;

pub struct Regions {
    layout: Layout,
    /// Floating regions have a number, and as sums their volume and the integral of a source.
    parts: Components,
    /// Whether any region does not float.
    anchored: bool,
    /// The widths of the control volumes of planes, rows and columns.
    widths: [Vec<f64>; 3],
    /// What fixed points add to the right-hand side, and what is taken off it in floating regions.
    pub load: Field,
}

impl Regions {
    pub fn new(medium: &Medium, hierarchy: &Hierarchy) -> Result<Self, StencilError> {
        let (mesh, layout) = (hierarchy.levels()[0].operator.mesh, hierarchy.layout);
        let axes = layout.order.map(|axis| &stencilmg_stencils::Stencil::domain(medium).axes()[axis]);
        let widths = axes.map(|axis| axis.unknowns().map(|index| axis.width(index)).collect());
        let mut load = Field::new(&mesh);
        load.set_precision(Precision::F64)?;
        Ok(Self { layout, parts: Components::new(mesh, 0.0)?, anchored: false, widths, load })
    }

    pub fn bytes(&self) -> usize {
        self.parts.bytes() + self.load.bytes()
    }

    pub fn floating(&self) -> usize {
        self.parts.sums.len()
    }

    /// Whether the points that have equations are all in one floating region.
    pub fn is_one_floating(&self) -> bool {
        self.parts.sums.len() == 1 && !self.anchored
    }

    fn volume(&self, [plane, row, column]: Point) -> f64 {
        self.widths[0][plane] * self.widths[1][row] * self.widths[2][column]
    }

    /// Finds the regions, and the load of the fixed points times `scale`. A region floats if it would with no shift.
    pub fn survey(&mut self, medium: &Medium, hierarchy: &mut Hierarchy, [shift, scale]: [f64; 2]) {
        let (levels, context) = hierarchy.cycle(false);
        let Operator { weights: Weights::Varying(links), sharing, .. } = &levels.top().operator else { return };
        self.parts.join(links);
        let (points, load, leak) = (self.parts.points(), self.load.write(1.0).view, links.offsets.len());
        // A root comes before the rest of its region, so each point can look its root up through its parent.
        points.for_each(|(index, point)| {
            let at = [point[0] as isize, point[1] as isize];
            let leaks = links.high.row(leak, at)[point[2]] > 0.0;
            let grid_point = self.layout.grid_point(point);
            load.set(point, if leaks && medium.has_mask() { scale * medium.fixed_load(grid_point) } else { 0.0 });
            let parent = self.parts.labels[index] as usize;
            if parent < index && self.parts.labels[parent] < ANCHORED {
                self.parts.labels[index] = self.parts.labels[parent];
            }
            let root = self.parts.labels[index] as usize;
            if leaks
                && root < ANCHORED as usize
                && self.parts.labels[root] != ANCHORED
                && (shift == 0.0 || medium.equation(grid_point).leak > 0.0)
            {
                self.parts.labels[root] = ANCHORED;
            }
        });
        self.parts.number(links, context.workers.team.as_mut(), sharing.as_ref());
        self.anchored = any(&mut context.workers.team, self.parts.labels.contains(&ANCHORED));
        self.parts.points().for_each(|(index, point)| self.parts.add(index, 0, self.volume(point)));
        self.parts.reduce(context.workers, 0);
    }

    /// Leaves the volume-weighted mean of a source in each floating region's sum.
    fn average(&mut self, hierarchy: &mut Hierarchy, source: Source, with_load: bool) {
        let (mesh, Self { parts, load, .. }) = (self.parts.mesh, self);
        parts.sums.iter_mut().for_each(|[_, sum]| *sum = 0.0);
        let source = if with_load { source.with_extra(load.read().view) } else { source };
        source.stream_in_order(&mut hierarchy.workers, &mesh, |values, plane, [rows, columns]| {
            for row in rows {
                let first = ((plane - mesh.planes.start) as usize * mesh.shape[1] + row as usize) * mesh.shape[2];
                for column in columns {
                    parts.add(first + column as usize, 1, values.get(row, column));
                }
            }
        });
        parts.reduce(&mut hierarchy.workers, 1);
        parts.sums.iter_mut().for_each(|[volume, sum]| *sum /= *volume);
    }

    /// Calls `change` with each floating point, its volume, and its region's sum.
    fn each_floating(&self, mut change: impl FnMut(Point, f64, f64)) {
        self.parts.points().for_each(|(index, point)| {
            self.parts.sums_at(index).into_iter().for_each(|[_, sum]| change(point, self.volume(point), sum));
        });
    }

    /// The load of the fixed points alone.
    pub fn fixed_load(&mut self) -> View<'_> {
        self.change_load(|_, _, _| 0.0);
        self.load.read().view
    }

    /// Maps the load at each floating point, given its volume and its region's sum.
    fn change_load(&mut self, change: impl Fn(f64, f64, f64) -> f64) {
        let mut load = std::mem::take(&mut self.load);
        let view = load.modify().view;
        self.each_floating(|point, volume, sum| view.set(point, change(view.get(point), volume, sum)));
        self.load = load;
    }

    /// Makes the load cancel the mean of a source in each floating region, and returns the mean of largest magnitude.
    pub fn balance(&mut self, hierarchy: &mut Hierarchy, source: Source) -> f64 {
        let mut largest: f64 = 0.0;
        // The second pass removes the rounding of the first.
        for refines in [false, true] {
            self.average(hierarchy, source, refines);
            largest = self
                .parts
                .sums
                .iter()
                .fold(largest, |largest, &[_, mean]| if mean.abs() > largest.abs() { mean } else { largest });
            self.change_load(|load, volume, mean| if refines { load } else { 0.0 } - volume * mean);
        }
        largest
    }

    /// Adds to `u`, in each floating region, `scale` times the mean of a source there.
    pub fn add_means(&mut self, hierarchy: &mut Hierarchy, source: Source, scale: f64, u: View) {
        self.average(hierarchy, source, false);
        self.each_floating(|point, _, mean| u.set(point, u.get(point) + scale * mean));
    }

    /// Whether the sum over some region was too large for f64.
    pub fn has_overflowed(&self) -> bool {
        self.parts.sums.iter().flatten().any(|value| !value.is_finite())
    }

    /// Zeroes the unknowns that have no equation.
    pub fn clear_idle(&self, u: View) {
        self.parts
            .points()
            .filter(|(index, _)| self.parts.labels[*index] == IDLE)
            .for_each(|(_, point)| u.set(point, 0.0));
    }
}
