//! Fits the levels to the operator: the finest first, and then coarse grids or graphs.

use half::f16;
use stencilmg_stencils::{Medium, Stencil, StencilError};

use super::assemble::{Extremes, norm_for};
use super::blocks::Boxes;
use super::choice::asks_for_grids;
use super::grids::Fitting;
use super::kernels::{DOMINANT, scratch_rows};
use super::level::{Coarse, Context, Level};
use super::operator::Operator;
use super::smoother::Relaxation;
use super::vectors::{U, Vectors};
use super::{Engine, Task};
use crate::comm::agree;
use crate::options::{Cycle, Options};
use crate::precision::Precision;

impl Engine {
    /// It spoils `u` and `f`.
    pub(super) fn fit(&mut self, task @ Task { medium, options, .. }: Task) -> Result<(), StencilError> {
        let Level { operator, vectors, .. } = &mut self.levels[0];
        agree(&mut self.context.workers.communicator, vectors.reserve_problem(&operator.mesh))?;
        self.fit_finest(medium)?;
        self.understatement = self.survey.understatement(medium, &self.levels[0].operator.mesh);
        let is_costly = self.grids_are_costly && !self.survey.shares_weights(medium.domain(), self.layout);
        let suits_graphs = (self.survey.is_rough || is_costly) && !asks_for_grids(options);
        if self.is_separable(medium.domain(), options) && !self.grids_are_slow {
            return self.fit_separable(options);
        }
        if self.may_use_graphs && (suits_graphs || self.grids_are_slow) {
            self.fit_graphs(options)
        } else {
            self.fit_grids(task)
        }
    }

    /// Finds the weights in f64, and the regions.
    pub(super) fn fit_finest(&mut self, medium: &Medium) -> Result<(), StencilError> {
        let (operator, workers) = (&mut self.levels[0].operator, &mut self.context.workers);
        let guess = Some(norm_for(self.survey.coupling)).filter(|norm| (1e-100..1e100).contains(norm)).unwrap_or(1.0);
        let extremes = operator.assemble(medium, self.layout, guess, workers);
        let is_connected = self.survey.is_connected && extremes.least_coupling.is_normal();
        operator.mark_active(is_connected, workers)?;
        match is_connected {
            true => {
                let is_anchored = medium.domain().is_pinned() && extremes.most_row_sum > 0.0;
                agree(&mut workers.communicator, self.regions.take_whole(&operator.mesh, is_anchored))
            }
            false => self.regions.find(operator, (medium, self.layout), &mut workers.communicator),
        }?;

        (self.norm, self.extremes) =
            operator.shift_and_scale(self.shift, (guess, extremes), (medium, self.layout, &self.volumes), workers)?;
        if !medium.has_mask() && self.extremes.most_coupling.max(self.extremes.most_row_sum) == 0.0 {
            return Err(StencilError::Indefinite("alpha is 0 everywhere, and beta lets no flux through".into()));
        }
        if self.shift[0] > 0.0 || self.shift[1] == 0.0 {
            operator.mark_active(!medium.has_mask() && self.shift[0] > 0.0, workers)?;
        }
        let may_leak = self.extremes.most_row_sum > 0.0;
        self.problem().0.measure(may_leak)?;
        self.cut_off = if self.survey.has_zero { self.count_isolated(medium, &|_, _| true) } else { 0 };
        Ok(())
    }

    /// Scaling the rows takes away much of a contrast, so this is a middle guess. A weak leak has a mode of its own.
    pub(super) fn grid_condition(&self) -> f64 {
        let Extremes { most_coupling, most_row_sum, .. } = self.extremes;
        let of_leak = if most_row_sum > 0.0 { most_coupling / most_row_sum } else { 0.0 };
        (self.levels[0].aspect.powi(2) * self.survey.contrast.sqrt()).max(of_leak)
    }

    fn fit_grids(&mut self, Task { medium, options, .. }: Task) -> Result<(), StencilError> {
        let Extremes { least_coupling, most_coupling, least_row_sum, .. } = self.extremes;
        self.condition = self.grid_condition();
        let is_wide =
            options.cycle == Cycle::TwoGrid || (0..64).any(|level| options.precision.on(level) == Some(Precision::F64));
        self.context.coarse = Coarse::Grids;
        self.round(if is_wide { Precision::F64 } else { self.planned_precision(options) })?;

        let arithmetic = self.levels[0].operator.precision().arithmetic();
        let (Level { operator: Operator { mesh, .. }, .. }, workers) = (&mut self.levels[0], &mut self.context.workers);
        let scratch = scratch_rows(mesh) * mesh.pitch * arithmetic.bytes();
        workers.reserve_scratch(scratch)?;
        let fitting = Fitting {
            domain: medium.domain(),
            layout: self.layout,
            options,
            flattest: self.survey.flattest(self.layout),
            allows_half: !self.survey.has_jumps
                && self.survey.has_square_cells
                && least_coupling >= 4.0 * f16::MIN_POSITIVE.to_f64()
                && options.precision.on(1).is_none_or(|precision| precision == Precision::F16),
            is_dominant: (1.0 - DOMINANT) * least_row_sum >= DOMINANT * 6.0 * most_coupling,
        };
        self.depth = fitting.fit(&mut self.levels, workers)?;
        self.levels[0].vectors.cycle.clear();
        Ok(())
    }

    /// A shift changes which points may share an aggregate, so it too takes new graphs.
    pub(super) fn fit_graphs(&mut self, options: &Options) -> Result<(), StencilError> {
        // Most media stay rough, so the memory of the grids is given up the first time.
        if self.context.graphs.is_empty() {
            self.drop_coarse_grids();
        }
        let (Level { operator, relaxation, .. }, Context { graphs, workers, coarse, .. }) =
            (&mut self.levels[0], &mut self.context);
        let pins = self.regions.pins(operator, &mut workers.communicator)?;
        let boxes = Boxes { operator, halo: operator.mesh.halo() };
        graphs.fit(&boxes, boxes.most_points(), pins, &mut workers.communicator)?;
        (self.depth, *coarse, *relaxation) = (1, Coarse::Graphs, Relaxation::ABOVE_GRAPHS);
        // A constant on each aggregate has more energy than the smooth mode that it stands for, by about its width.
        self.condition = graphs.condition() * operator.mesh.longest() as f64;
        self.understatement = 0.0;
        let precision = self.planned_precision(options);
        self.set_precision(precision, precision.arithmetic(), U)
    }

    /// Of the finest couplings. Rounding those changes the energy of any vector by just ε, whatever κ is. So only the
    /// vectors need digits, and the couplings need only range, with room for products of them.
    pub(super) fn planned_precision(&self, options: &Options) -> Precision {
        let lowest = match self.facts().lowest_for_cycle() {
            Precision::F64 => Precision::F64,
            _ => self.context.workers.simd.lowest_fast_precision(),
        };
        // A row sum below the range of f32 is lost. That does no harm if the point's region has a larger one.
        let Extremes { least_coupling, least_leak, most_row_sum, .. } = self.extremes;
        let deciding_leak =
            if self.levels[0].operator.has_inactive || !self.survey.is_connected { least_leak } else { most_row_sum };
        let in_range = match least_coupling {
            _ if 0.0 < deciding_leak && deciding_leak < f64::from(f32::MIN_POSITIVE / f32::EPSILON) => Precision::F64,
            least if least >= f16::MIN_POSITIVE.to_f64() => Precision::F16,
            least if least >= f64::from(f32::MIN_POSITIVE).cbrt() => Precision::F32,
            _ => Precision::F64,
        };
        options.precision.on(0).unwrap_or(lowest).max(in_range)
    }

    /// Has the cycle read the finest couplings, which must still be in f64, in this precision.
    fn round(&mut self, precision: Precision) -> Result<(), StencilError> {
        let (operator, Context { workers, coarse, .. }) = (&mut self.levels[0].operator, &mut self.context);
        agree(&mut workers.communicator, operator.find_spans(*coarse == Coarse::Grids))?;
        operator.round(precision, [self.extremes.least_coupling, self.extremes.most_coupling], workers)
    }

    /// The same if there is no coarse grid. It also makes room for so many vectors of the cycle.
    pub(super) fn set_precision(
        &mut self,
        couplings: Precision,
        vectors: Precision,
        count: usize,
    ) -> Result<(), StencilError> {
        self.round(couplings)?;
        let Level { operator, vectors: Vectors { cycle, .. }, .. } = &mut self.levels[0];
        agree(&mut self.context.workers.communicator, cycle.reserve(&operator.mesh, count, vectors))?;
        cycle.clear();
        Ok(())
    }
}
