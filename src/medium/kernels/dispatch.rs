//! Picks the kernel for a stage, and its formats.

use std::marker::PhantomData;

use half::f16;

use super::cube::OnCubes;
use super::lines::AlongLines;
use super::star_stages::{Defect, Products, Relax, Residual, Start, Subtract};
use super::step::Step;
use super::transfer::{AddAggregates, Prolong, ProlongColumns, RestrictPlanes, RestrictRows};
use crate::aggregate;
use crate::grid::kernels::Tile;
use crate::grid::{Slot, Stage, Worker};
use crate::medium::operator::Operator;
use crate::precision::Precision;

/// What every kernel gets.
pub struct Visit<'m> {
    pub operator: &'m Operator,
    pub tile: Tile<'m>,
    pub worker: &'m mut Worker,
}

impl Operator {
    pub(in crate::medium) fn dispatch<'m>(
        &'m self,
        graphs: &'m aggregate::Hierarchy,
        stage: Stage<Step>,
        tile: Tile<'m>,
        worker: &'m mut Worker,
    ) {
        let (simd, precision, is_star) = (tile.simd, self.precision(), self.weights.pattern.is_star());
        let visit = Visit { operator: self, tile, worker };
        match stage {
            Stage::Pointwise(stage) => stage.run(tile, visit.worker),
            Stage::Residual { factor } => visit.residual(factor),
            Stage::Subtract => simd.run_double(Subtract(visit)),
            Stage::Products { x } => simd.run_coupled(precision, Products { visit, x }),
            Stage::Defect { x } if is_star => simd.run_coupled(precision, Defect { visit, x }),
            Stage::Defect { x } => visit.on_cubes(x, None),
            Stage::Own(step) => match step {
                Step::Start { omega } => simd.run_coupled(precision, Start { visit, omega }),
                Step::Relax { x, omega } if is_star => simd.run_coupled(precision, Relax { visit, x, omega }),
                Step::Relax { x, omega } => visit.on_cubes(x, Some(omega)),
                Step::Lines { x, omega } => simd.run_coupled(precision, AlongLines { visit, x, omega }),
                Step::RestrictPlanes { from, to } => simd.run(precision, RestrictPlanes { visit, from, to }),
                Step::RestrictRows { from } => simd.run(precision, RestrictRows { visit, from }),
                Step::ProlongColumns { from, to } => simd.run(precision, ProlongColumns { visit, from, to }),
                Step::Prolong { axis: 0, vector } => simd.run(precision, Prolong::<0> { visit, vector }),
                Step::Prolong { vector, .. } => simd.run(precision, Prolong::<1> { visit, vector }),
                Step::AddAggregates { x } => simd.run(precision, AddAggregates { tile, graphs, x }),
            },
        }
    }
}

impl Visit<'_> {
    fn residual(self, factor: f64) {
        let (simd, visit) = (self.tile.simd, self);
        match (visit.operator.exact_over_rounded, visit.tile.precision()) {
            (Some(ratio), _) => simd.run_double(Residual::<f16, f32> { visit, factor, ratio, formats: PhantomData }),
            (_, Precision::F64) => {
                simd.run_double(Residual::<f64, f64> { visit, factor, ratio: 1.0, formats: PhantomData })
            }
            _ => simd.run_double(Residual::<f64, f32> { visit, factor, ratio: 1.0, formats: PhantomData }),
        }
    }

    fn on_cubes(self, x: Slot, omega: Option<f64>) {
        let (simd, precision) = (self.tile.simd, self.operator.precision());
        match self.operator.weights.pattern.arrays() {
            4 => simd.run_coupled(precision, OnCubes::<1> { visit: self, x, omega }),
            _ => simd.run_coupled(precision, OnCubes::<4> { visit: self, x, omega }),
        }
    }
}
