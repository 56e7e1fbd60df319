//! Fits the levels to the operator: the finest first, and then coarse grids or graphs.

use half::f16;
use stencilmg_stencils::{Stencil, StencilError};

use super::assemble::{Extremes, norm_for};
use super::blocks::Boxes;
use super::choice::asks_for_grids;
use super::coarse::Fitting;
use super::contrast::local_contrast;
use super::cycle::{Below, Coarse};
use super::hierarchy::Hierarchy;
use super::kernels::{DOMINANT, scratch_rows};
use super::operator::Operator;
use super::smoother::Relaxation;
use super::{Context, Level, Task};
use crate::comm::agree;
use crate::grid::{Slot, Vectors};
use crate::options::{Cycle, Options};
use crate::precision::Precision;

impl Hierarchy {
    /// It spoils `u` and `f`.
    pub(super) fn fit(&mut self, task @ Task { weights: medium, options, .. }: Task) -> Result<(), StencilError> {
        let Level { operator, vectors, .. } = &mut self.grids.levels[0];
        agree(&mut self.grids.context.workers.communicator, vectors.reserve_problem(&operator.mesh))?;
        self.fit_finest(task)?;
        let is_costly = self.grids_are_costly && !self.survey.shares_weights(medium.domain(), self.grids.layout);
        let suits_graphs = (self.survey.is_rough || is_costly) && !asks_for_grids(options);
        if self.may_use_graphs && (suits_graphs || self.grids_are_slow) {
            self.fit_graphs(options)
        } else {
            self.fit_grids(task)
        }
    }

    /// Finds the weights in f64, and the regions.
    fn fit_finest(&mut self, Task { weights: medium, shift, .. }: Task) -> Result<(), StencilError> {
        let (operator, workers) = (&mut self.grids.levels[0].operator, &mut self.grids.context.workers);
        let guess = Some(norm_for(self.survey.coupling)).filter(|norm| (1e-100..1e100).contains(norm)).unwrap_or(1.0);
        let extremes = operator.assemble(medium, self.grids.layout, guess, workers);
        let is_connected = self.survey.is_connected && extremes.least_coupling.is_normal();
        operator.mark_active(is_connected, workers)?;
        match is_connected {
            true => {
                let is_anchored = medium.domain().is_pinned() && extremes.most_row_sum > 0.0;
                agree(&mut workers.communicator, self.regions.take_whole(&operator.mesh, is_anchored))
            }
            false => self.regions.find(operator, (medium, self.grids.layout), &mut workers.communicator),
        }?;

        (self.grids.norm, self.extremes) =
            operator.shift_and_scale(shift, (guess, extremes), (medium, self.grids.layout, &self.volumes), workers)?;
        if !medium.has_mask() && self.extremes.most_coupling.max(self.extremes.most_row_sum) == 0.0 {
            return Err(StencilError::Indefinite("alpha is 0 everywhere, and beta lets no flux through".into()));
        }
        if shift[0] > 0.0 || shift[1] == 0.0 {
            operator.mark_active(!medium.has_mask() && shift[0] > 0.0, workers)?;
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
        (self.grids.finest().aspect.powi(2) * self.survey.contrast.sqrt()).max(of_leak)
    }

    /// It spoils `u` and `f`.
    fn contrast_for_grids(&mut self) -> f64 {
        if !self.survey.is_worth_a_closer_look() {
            return self.survey.contrast;
        }
        let Level { operator: Operator { mesh, weights, .. }, vectors, .. } = &mut self.grids.levels[0];
        local_contrast(mesh, weights, vectors.problem_mut(), &mut self.grids.context.workers).min(self.survey.contrast)
    }

    fn fit_grids(&mut self, Task { weights: medium, options, .. }: Task) -> Result<(), StencilError> {
        let contrast = self.contrast_for_grids();
        self.understatement = self.survey.understatement(contrast, medium, &self.grids.finest().mesh);
        let Extremes { least_coupling, most_coupling, least_row_sum, .. } = self.extremes;
        self.grids.condition = self.grid_condition();
        let is_wide =
            options.cycle == Cycle::TwoGrid || (0..64).any(|level| options.precision.on(level) == Some(Precision::F64));
        self.grids.context.shared.kind = Coarse::Grids;
        self.round(if is_wide { Precision::F64 } else { self.planned_precision(options) })?;

        let arithmetic = self.grids.levels[0].operator.precision().arithmetic();
        let (Level { operator: Operator { mesh, .. }, .. }, workers) =
            (&mut self.grids.levels[0], &mut self.grids.context.workers);
        let scratch = scratch_rows(mesh) * mesh.pitch * arithmetic.bytes();
        workers.reserve_scratch(scratch)?;
        let fitting = Fitting {
            domain: medium.domain(),
            layout: self.grids.layout,
            options,
            flattest: self.survey.flattest(self.grids.layout),
            allows_half: !self.survey.has_jumps
                && self.survey.has_square_cells
                && least_coupling >= 4.0 * f16::MIN_POSITIVE.to_f64()
                && options.precision.on(1).is_none_or(|precision| precision == Precision::F16),
            is_dominant: (1.0 - DOMINANT) * least_row_sum >= DOMINANT * 6.0 * most_coupling,
        };
        self.grids.depth = fitting.fit(&mut self.grids.levels, workers)?;
        self.grids.levels[0].vectors.cycle.clear();
        Ok(())
    }

    /// A shift changes which points may share an aggregate, so it too takes new graphs.
    pub(super) fn fit_graphs(&mut self, options: &Options) -> Result<(), StencilError> {
        // Most media stay rough, so the memory of the grids is given up the first time.
        if self.grids.context.shared.graphs.is_empty() {
            self.drop_coarse_grids();
        }
        let operator = &mut self.grids.levels[0].operator;
        let Context { shared: Below { graphs, kind, .. }, workers, .. } = &mut self.grids.context;
        let pins = self.regions.pins(operator, &mut workers.communicator)?;
        let boxes = Boxes { operator, halo: operator.mesh.halo() };
        graphs.fit(&boxes, boxes.most_points(), pins, &mut workers.communicator)?;
        *kind = Coarse::Graphs;
        operator.relaxation = Relaxation::ABOVE_GRAPHS;
        self.grids.depth = 1;
        // A constant on each aggregate has more energy than the smooth mode that it stands for, by about its width.
        self.grids.condition = graphs.condition() * operator.mesh.longest() as f64;
        self.understatement = 0.0;
        let precision = self.planned_precision(options);
        self.set_precision(precision, precision.arithmetic())
    }

    /// Of the finest couplings. Rounding those changes the energy of any vector by just ε, whatever κ is. So only the
    /// vectors need digits, and the couplings need only range, with room for products of them.
    pub(super) fn planned_precision(&self, options: &Options) -> Precision {
        let lowest = match self.grids.facts().lowest_for_cycle() {
            Precision::F64 => Precision::F64,
            _ => self.grids.context.workers.simd.lowest_fast_precision(),
        };
        // A row sum below the range of f32 is lost. That does no harm if the point's region has a larger one.
        let Extremes { least_coupling, least_leak, most_row_sum, .. } = self.extremes;
        let deciding_leak = if self.grids.levels[0].operator.has_inactive || !self.survey.is_connected {
            least_leak
        } else {
            most_row_sum
        };
        let in_range = match least_coupling {
            _ if 0.0 < deciding_leak && deciding_leak < f64::from(f32::MIN_POSITIVE / f32::EPSILON) => Precision::F64,
            least if least >= f16::MIN_POSITIVE.to_f64() => Precision::F16,
            least if least >= f64::from(f32::MIN_POSITIVE).cbrt() => Precision::F32,
            _ => Precision::F64,
        };
        options.precision.on(0).unwrap_or(lowest).max(in_range)
    }

    /// Has the cycle read the finest couplings in this precision.
    fn round(&mut self, precision: Precision) -> Result<(), StencilError> {
        let (operator, Context { workers, shared, .. }) = (&mut self.grids.levels[0].operator, &mut self.grids.context);
        agree(&mut workers.communicator, operator.find_spans(shared.kind == Coarse::Grids))?;
        operator.round(precision, [self.extremes.least_coupling, self.extremes.most_coupling], workers)
    }

    /// The same if there is no coarse grid. It also makes room for the vectors of the cycle.
    pub(super) fn set_precision(&mut self, couplings: Precision, vectors: Precision) -> Result<(), StencilError> {
        self.round(couplings)?;
        let Level { operator, vectors: Vectors { cycle, .. }, .. } = &mut self.grids.levels[0];
        agree(
            &mut self.grids.context.workers.communicator,
            cycle.reserve(&operator.mesh, Slot::P..=Slot::X1, vectors),
        )?;
        cycle.clear();
        Ok(())
    }
}
