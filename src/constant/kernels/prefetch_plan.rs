//! What the tiles of a pass prefetch, and how fast.

use super::colouring::Columns;
use super::pass::Pass;
use super::stage::{Operand, RightSide, Stage, Step};
use super::workers::Scratch;
use crate::Precision;
use crate::simd::{BLOCK, Span};
use crate::wavefront::{Lag, Tile};

/// A level with fewer points stays in cache, and gains nothing from prefetching.
const LEAST_PREFETCHED: usize = 1 << 18;

impl Pass<'_> {
    pub(super) fn prefetch_plan(&self, stages: &[Stage], lags: &[Lag]) -> PrefetchPlan {
        let mut plan = PrefetchPlan::default();
        if self.mesh.points() < LEAST_PREFETCHED {
            return plan;
        }
        let registers = |precision: Precision| (BLOCK / self.simd.lanes(precision)) as f64;
        for (index, stage) in stages.iter().enumerate().rev() {
            let operands = self.inputs(stage).map(|(operand, _)| operand).chain(stage.output());
            let source = stage.equation().filter(|equation| equation.f == RightSide::Source).map(|_| SOURCE);
            for array in operands.map(|operand| operand as usize).filter(|&array| array < SOURCE).chain(source) {
                let later = plan.first_use[array].replace(index).unwrap_or(index);
                plan.row_lags[array] += lags[later][1] - lags[index][1];
            }
            let colouring = &self.weights.colouring;
            let halves = match *stage {
                Stage::Relax { step: Step::GaussSeidel { colour, .. }, .. } => match colour.columns {
                    Columns::RedBlack => f64::from(colour.index < 2),
                    Columns::Even | Columns::Odd => 1.0 / colouring.row_colours() as f64,
                    Columns::EvenThenOdd | Columns::OddThenEven => 2.0 / colouring.row_colours() as f64,
                },
                Stage::Defect { defect, .. } if defect.is_red => 1.0,
                Stage::Relax { .. } | Stage::Defect { .. } => 2.0,
                Stage::Combine { to: Some(Operand::Solution), from: Some(_), .. } if plan.registers > 0.0 => {
                    plan.registers += 2.0 * registers(Precision::F32);
                    continue;
                }
                _ if stage.equation().is_some_and(|equation| equation.u.is_some()) => 4.0,
                _ => continue,
            };
            plan.registers += halves * registers(self.weights.arithmetic);
            plan.first_fetcher = index;
        }
        plan
    }

    /// Asks for what this tile will need after its smoothing, and then for what the next will need before.
    pub(super) fn queue_prefetches(&self, plan: &PrefetchPlan, tile: &Tile, scratch: &mut Scratch) {
        let queue = &mut scratch.state.prefetch;
        queue.clear();
        let Some(region) = tile.region(plan.first_fetcher).filter(|_| plan.registers > 0.0) else { return };
        for (tile, is_next) in [(Some(*tile), false), (tile.next(), true)] {
            for (index, stage) in plan.first_use.into_iter().enumerate() {
                let stage = stage.filter(|&stage| (stage <= plan.first_fetcher) == is_next);
                let array = if index == SOURCE { self.source.map(|f| &f.values) } else { self.arrays[index].as_ref() };
                if let Some((array, region)) = array.zip(stage.zip(tile).and_then(|(stage, tile)| tile.region(stage))) {
                    // Later stages lag into rows that the tiles of an earlier march have left far behind.
                    let [planes, rows, blocks] = region;
                    queue
                        .want(array, [planes, Span::new(rows.start - plan.row_lags[index] as isize, rows.end), blocks]);
                }
            }
        }
        queue.pace(
            (plan.registers * region.iter().map(|span| span.len()).product::<usize>() as f64) as usize,
            2 * self.simd.lanes(Precision::F32) * size_of::<f32>(),
        );
    }
}

/// The place of the source in a [`PrefetchPlan`], after the arrays of the level.
const SOURCE: usize = Operand::CoarseX as usize;

#[derive(Default)]
pub(super) struct PrefetchPlan {
    /// The first stage that touches each array.
    first_use: [Option<usize>; SOURCE + 1],
    /// The rows by which the last stage that touches it lags behind that one.
    row_lags: [usize; SOURCE + 1],
    /// The first stage that prefetches, and the registers that all such stages visit in each block.
    first_fetcher: usize,
    registers: f64,
}
