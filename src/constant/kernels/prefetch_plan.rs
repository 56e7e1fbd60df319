//! What the tiles of a pass prefetch, and how fast.

use super::array::{Array, COLUMNS, Order};
use super::colouring::Columns;
use super::pass::Pass;
use super::stage::{Defect, Equation, Operand, Restricted, RightSide, Stage, Step};
use super::workers::Scratch;
use crate::precision::Precision;
use crate::simd::{BLOCK, Queue, Region, Span};
use crate::wavefront::{Lag, Tile};

/// A level with fewer points stays in cache, and gains nothing from prefetching.
const LEAST_PREFETCHED: usize = 1 << 17;

/// The share of a tile's work that its prefetches are spread over, so that the last of them arrive in time.
const FETCHING_SHARE: f64 = 0.8;

/// The place of the source in a [`PrefetchPlan`], after the arrays of the level.
const SOURCE: usize = Operand::CoarseX as usize;

#[derive(Default)]
pub(super) struct PrefetchPlan {
    /// The first stage that touches each array.
    first_use: [Option<usize>; SOURCE + 1],
    /// The rows by which the last stage that touches it lags behind that one.
    row_lags: [usize; SOURCE + 1],
    /// The stages up to this one start too soon for their own tile to fetch for them.
    last_early: usize,
    /// Whether there is anything to fetch.
    is_wanted: bool,
}

impl Pass<'_> {
    pub(super) fn prefetch_plan(&self, stages: &[Stage], lags: &[Lag]) -> PrefetchPlan {
        let mut plan = PrefetchPlan::default();
        if self.mesh.points() < LEAST_PREFETCHED {
            return plan;
        }
        for (index, stage) in stages.iter().enumerate().rev() {
            let operands = self.inputs(stage).map(|(operand, _)| operand).chain(stage.output());
            let source = stage.equation().filter(|equation| equation.f == RightSide::Source).map(|_| SOURCE);
            for array in operands.map(|operand| operand as usize).filter(|&array| array < SOURCE).chain(source) {
                let later = plan.first_use[array].replace(index).unwrap_or(index);
                plan.row_lags[array] += lags[later][1] - lags[index][1];
            }
        }
        let is_stencil = |stage: &Stage| matches!(stage, Stage::Relax { .. } | Stage::Residual { .. });
        plan.last_early = stages.iter().position(is_stencil).unwrap_or(0);
        plan.is_wanted = true;
        plan
    }

    /// About how often the loops of a stage move the cursor on, for a register of each half.
    fn turns(&self, stage: &Stage) -> f64 {
        const BLENDS: f64 = 0.75;
        const CONVERSION: f64 = 2.0;
        let of_defect = |defect: Defect| if defect.is_red { 0.5 } else { 1.0 };
        let of_equation = |equation: Equation| if equation.u.is_some() { 4.0 } else { 0.0 };
        match *stage {
            Stage::Relax { step: Step::GaussSeidel { colour, .. }, .. } => match colour.columns {
                Columns::RedBlack => 0.5 * f64::from(colour.index < 2),
                _ => 1.0 / self.weights.colouring.row_colours() as f64,
            },
            Stage::Relax { step: Step::Jacobi { .. }, .. } => 1.0,
            Stage::Defect { defect, .. } => of_defect(defect),
            Stage::Prolong { .. } => 1.0,
            Stage::Restrict { what: Restricted::B, .. } => BLENDS,
            Stage::Restrict { what: Restricted::Defect(defect), .. } => of_defect(defect) + BLENDS,
            Stage::Restrict { what: Restricted::Residual { equation, .. }, .. } => {
                of_equation(equation) + CONVERSION + BLENDS
            }
            Stage::Residual { to: Some(_), equation, .. } => of_equation(equation) + CONVERSION,
            Stage::Combine { to: Some(Operand::Solution), from: Some(_), .. } => CONVERSION,
            _ => stage.equation().map_or(0.0, of_equation),
        }
    }

    /// Asks for what the late stages of this tile will need, and then for what the early ones of the next will.
    pub(super) fn queue_prefetches(&self, plan: &PrefetchPlan, stages: &[Stage], tile: &Tile, scratch: &mut Scratch) {
        let queue = &mut scratch.state.prefetch;
        queue.clear();
        if !plan.is_wanted {
            return;
        }
        for (tile, is_next) in [(Some(*tile), false), (tile.next(), true)] {
            for (index, stage) in plan.first_use.into_iter().enumerate() {
                let stage = stage.filter(|&stage| (stage <= plan.last_early) == is_next);
                let array = if index == SOURCE { self.source.map(|f| &f.values) } else { self.arrays[index].as_ref() };
                if let Some((array, region)) = array.zip(stage.zip(tile).and_then(|(stage, tile)| tile.region(stage))) {
                    // Later stages lag into rows that the tiles of an earlier march have left far behind.
                    let [planes, rows, blocks] = region;
                    want(
                        queue,
                        array,
                        [planes, Span::new(rows.start - plan.row_lags[index] as isize, rows.end), blocks],
                    );
                }
            }
        }
        let blocks = |stage| tile.region(stage).map_or(0, |region| region.iter().map(|span| span.len()).product());
        let turns: f64 = stages.iter().enumerate().map(|(index, stage)| self.turns(stage) * blocks(index) as f64).sum();
        let registers = (BLOCK / self.simd.lanes(self.weights.arithmetic)) as f64;
        let most = 2 * self.simd.lanes(Precision::F32) * size_of::<f32>();
        queue.pace((FETCHING_SHARE * registers * turns) as usize, most);
    }
}

/// Asks for what an array holds of a region, unless its rows are strided.
fn want(queue: &mut Queue, array: &Array, [planes, rows, blocks]: Region) {
    let storage = array.storage();
    let (rows, size) = (rows.meet(storage.lines[1]), array.precision().bytes());
    let start = blocks.start.max(0) as usize * COLUMNS;
    let columns = (blocks.end.max(0) as usize * COLUMNS).min(storage.columns).saturating_sub(start);
    let halves = if storage.order == Order::Natural { 1 } else { 2 };
    if rows.is_empty() || (halves == 1 && storage.strides[2] != 1) {
        return;
    }
    for plane in planes.meet(storage.lines[0]) {
        for half in 0..halves {
            let first = array.line(plane, rows.start).at((start + half) as isize).addr();
            queue.want(first, storage.strides[1] * size as isize, columns / halves * size, rows.len());
        }
    }
}
