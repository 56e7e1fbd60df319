//! The finest level above a [`separable`](crate::separable) cycle. It keeps `u` and its residual, and hands `b` over.

use stencilmg_stencils::StencilError;

use super::choice::asks_for_nothing;
use super::cycle::{Below, Coarse};
use super::hierarchy::Hierarchy;
use super::smoother::Relaxation;
use super::{Context, Level, Task};
use crate::algorithms::Correction;
use crate::grid::{Slot, Workers};
use crate::options::Options;
use crate::precision::Precision;
use crate::separable::{Link, Natural};

impl Hierarchy {
    /// Lines along the rows leave planes and columns to point relaxation, which needs them uniform, unless there is one plane.
    pub(super) fn is_separable(&self, Task { domain, shift, options, .. }: Task) -> bool {
        let mesh = &self.grids.levels[0].operator.mesh;
        let is_uniform = |slot: usize| domain.axes()[self.grids.layout.order[slot]].is_uniform();
        let suits_lines = self.grids.layout.has_lines && (mesh.whole[0] == 1 || (is_uniform(0) && is_uniform(2)));
        let is_plain = self.survey.is_uniform && self.survey.is_connected && shift[1] > 0.0;
        suits_lines && is_plain && !mesh.is_split() && asks_for_nothing(options)
    }

    /// Reads the three chains off the finest weights.
    pub(super) fn fit_separable(&mut self, options: &Options) -> Result<(), StencilError> {
        self.drop_coarse_grids();
        let (operator, widths) = (&mut self.grids.levels[0].operator, self.volumes.widths());
        let volume = |point: [usize; 3]| widths[0][point[0]] * widths[1][point[1]] * widths[2][point[2]];
        let line = |point: [usize; 3]| [point[0] as isize, point[1] as isize];
        let leak_density = |point: [usize; 3]| operator.weights.row_sums(line(point))[point[2]] / volume(point);
        let along = |mut point: [usize; 3], axis: usize, index: usize| {
            point[axis] = index;
            point
        };
        // That density is a sum of one term for each axis. What is left where all are least goes to the rows.
        let least = (0..3).fold([0; 3], |point, axis| {
            let points = (0..widths[axis].len()).map(|index| along(point, axis, index));
            points.min_by(|one, other| leak_density(*one).total_cmp(&leak_density(*other))).unwrap_or(point)
        });
        for (axis, chain) in self.grids.context.shared.separable.chains_mut().into_iter().enumerate() {
            let shared = if axis == 1 { 0.0 } else { leak_density(least) };
            chain.set(widths[axis].iter().enumerate().map(|(index, &mass)| {
                let point = along(least, axis, index);
                let coupling = operator.weights.along(axis, line(point)).get(point[2]).copied().unwrap_or(0.0);
                let excess = leak_density(point) - shared;
                let leak = if excess > 8.0 * f64::EPSILON * shared { excess * mass } else { 0.0 };
                Link { coupling: coupling * (mass / volume(point)), leak, mass }
            }))?;
        }
        operator.relaxation = Relaxation::default();
        self.grids.context.shared.kind = Coarse::Separable;
        self.grids.condition = self.grid_condition();
        let precision = self.planned_precision(options).arithmetic();
        let Context { shared: Below { separable, .. }, workers, .. } = &mut self.grids.context;
        separable.fit(precision, workers.simd, workers.each.len())?;
        // Only the residual reads the finest weights, so they need no rounding.
        self.set_precision(Precision::F64, precision, Slot::B..=Slot::X0)
    }
}

impl Level {
    fn natural(&mut self, workers: &Workers) -> Natural<'_> {
        let (mesh, mut vectors) = (&self.operator.mesh, self.vectors.cycle.each_mut());
        let [b, x] = [(); 2].map(|()| vectors.next().expect("it has both").1);
        Natural { b, x, pitch: mesh.pitch, simd: workers.simd, threads: workers.threads(mesh.most_threads()) }
    }

    pub(super) fn separable_cycle(
        &mut self,
        Context { shared: Below { separable, .. }, workers, refining }: &mut Context,
    ) {
        let restarts = self.progress.cycles == 0;
        separable.cycle(self.natural(workers), restarts, refining.is_symmetric);
        self.progress.rounding.get_or_insert(0.0);
    }

    pub(super) fn separable_defect(
        &mut self,
        Context { shared: Below { separable, .. }, workers, refining }: &mut Context,
    ) -> f64 {
        let [defect, rounding] = separable.defect(self.natural(workers)).map(|norm| norm * refining.unit);
        self.progress.rounding = Some(rounding / refining.residual_norm);
        defect
    }

    /// Fetches `x`, and returns its size.
    pub(super) fn separable_correction(
        &mut self,
        Context { shared: Below { separable, .. }, workers, refining }: &mut Context,
    ) -> Correction {
        let [max_norm, x_b] = separable.finish(self.natural(workers));
        self.queue.x = Some(Slot::X0);
        Correction { max_norm: max_norm * refining.unit, energy: x_b.abs().sqrt() * refining.unit }
    }
}
