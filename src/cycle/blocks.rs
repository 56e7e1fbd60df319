//! Relaxation of whole sets of points, where a medium's points are too tightly joined to move one at a time.
//!
//! Lines and islands reach across tiles, so each kind takes passes of its own, after the fused ones.
#![expect(unsafe_code, reason = "it hands views to the threads")]

use super::islands::Islands;
use super::{Change, Context, Level};
use crate::StencilError;
use crate::comm::agree;
use crate::sweep::{Field, Operator, Problem, Source, Workers};

/// The damping of a step of Jacobi on lines or on islands.
pub(super) const WEIGHT: f64 = 0.8;

/// Those of the two steps on lines that a level relies on, which are measured to give the fewest cycles.
const TWO_WEIGHTS: [f64; 2] = [0.55, 1.1];

#[derive(Default)]
pub struct Blocks {
    /// The axes along which every cycle relaxes lines, since the level is coarsened across flat cells.
    pub lines: [bool; 3],
    /// For thorough cycles. Empty until there has been one.
    islands: Vec<Islands>,
    /// Whether those are the islands of the present operator.
    pub are_current: bool,
    /// The fewest visits to the level in a thorough cycle.
    pub thorough_visits: usize,
}

#[derive(Clone, Copy)]
pub(super) enum Block {
    Lines(usize),
    Islands(usize),
}

impl Blocks {
    /// Whether any kind of cycle has had some.
    pub fn are_any(&self) -> bool {
        self.lines.contains(&true) || self.are_any_thorough()
    }

    pub fn are_any_thorough(&self) -> bool {
        !self.islands.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.islands.iter().map(Islands::bytes).sum()
    }
}

impl Level {
    fn line_axes(&self, thorough: bool) -> impl DoubleEndedIterator<Item = usize> + use<> {
        let axes = if thorough { self.shape().map(|len| len > 1) } else { self.blocks.lines };
        (0..3).filter(move |&axis| axes[axis])
    }

    /// The kinds of block that a cycle relaxes here, in order, with their dampings.
    fn block_steps(&self, context: &Context) -> impl DoubleEndedIterator<Item = (Block, f64)> + use<> {
        let (relied_on, islands) = (self.blocks.lines, 0..if context.thorough { self.blocks.islands.len() } else { 0 });
        let lines = self.line_axes(context.thorough).flat_map(move |axis| {
            let weights: &[f64] = if relied_on[axis] { &TWO_WEIGHTS } else { &[WEIGHT] };
            weights.iter().map(move |&weight| (Block::Lines(axis), weight))
        });
        lines.chain(islands.map(|which| (Block::Islands(which), WEIGHT)))
    }

    pub(super) fn relaxes_blocks(&self, context: &Context) -> bool {
        self.block_steps(context).next().is_some()
    }

    /// The cycles that start here within one cycle of the level above, at most.
    pub(super) fn visits(&self, context: &Context) -> usize {
        self.visits.max(if context.thorough { self.blocks.thorough_visits } else { 0 })
    }

    /// The bytes of scratch that the lines of a cycle need.
    pub(super) fn line_scratch(&self, thorough: bool) -> usize {
        let bytes = |axis| self.operator.line_scratch(axis) * self.roomiest.arithmetic().bytes();
        self.line_axes(thorough).map(bytes).max().unwrap_or(0)
    }

    /// Gets ready for thorough cycles.
    pub(super) fn prepare_blocks(&mut self, workers: &mut Workers) -> Result<(), StencilError> {
        let outcome = self.make_room_for_blocks(workers);
        agree(&mut workers.team, outcome)?;
        if !self.blocks.are_current {
            let Operator { links, sharing, .. } = &self.operator;
            self.blocks.islands.iter_mut().for_each(|islands| islands.survey(workers, links, sharing.as_ref()));
            self.blocks.are_current = true;
        }
        Ok(())
    }

    fn make_room_for_blocks(&mut self, workers: &mut Workers) -> Result<(), StencilError> {
        if self.blocks.islands.is_empty() {
            self.blocks.islands = Islands::of_each_strength(self.operator.mesh, self.facts.index)?;
        }
        self.adopt(self.plan)?;
        workers.reserve(usize::MAX, self.line_scratch(true))
    }

    /// `y ← 0`, ready to be added to.
    pub(super) fn clear(&self, context: &mut Context, y: &mut Field) -> Change {
        context.workers.clear(&self.operator.mesh, y.write(self.unit_of_result(None)).view);
        Change::default()
    }

    /// `y ← y + ω B⁻¹ (source - A y)` for each kind of block `B`. The level's `rhs` holds those defects.
    pub(super) fn relax_blocks(&mut self, context: &mut Context, source: &Source, y: &mut Field, backwards: bool) {
        let (mut steps, simd) = (self.block_steps(context), context.workers.simd);
        while let Some(step) = if backwards { steps.next_back() } else { steps.next() } {
            let problem = Problem { solution: Some(y.read()), source: Some(source) };
            self.descend_from_residual(context, problem, self.arithmetic(), None);
            self.relax_block(context.workers, step, y);
        }
        if self.facts.index > 0 && self.relaxes_blocks(context) {
            let (mesh, y_now) = (&self.operator.mesh, y.read());
            // SAFETY: the job touches only the piece that it is given.
            y.peak = unsafe {
                context.workers.each(mesh, &|plane, rect| simd.tally(y_now.view.plane(plane), rect, y_now.scale))
            }
            .peak;
        }
    }

    /// `y ← y + ω B⁻¹ rhs`.
    pub(super) fn relax_block(&mut self, workers: &mut Workers, (block, weight): (Block, f64), y: &mut Field) {
        let (defect, y) = (self.rhs.read(), y.modify());
        let factor = weight * (defect.scale / self.operator.norm / y.scale);
        match block {
            Block::Lines(axis) => self.operator.relax_lines(workers, axis, defect.view, y.view, factor),
            Block::Islands(which) => self.blocks.islands[which].relax(workers, defect.view, y.view, factor),
        }
    }
}
