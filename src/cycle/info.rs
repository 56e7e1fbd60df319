//! What users see of the hierarchy.

use super::Hierarchy;
use crate::LevelInfo;

impl Hierarchy {
    /// The levels in use, for a grid of this many axes.
    pub fn info(&self, dimensions: usize) -> impl Iterator<Item = LevelInfo> {
        self.levels().iter().map(move |level| {
            let refines = level.operator.exact.is_some();
            LevelInfo {
                shape: self.layout.restore(level.shape())[..dimensions].to_vec(),
                condition: level.facts.condition,
                precision: level.plan.cycle,
                solution_precision: refines.then_some(level.plan.solution),
                residual_precision: refines.then_some(level.plan.residual),
                steps: [level.schedules[0].before.len(), level.schedules[0].after.len()],
                stencil_points: level.operator.stencil_points(),
                bytes: level.bytes(),
            }
        })
    }

    pub fn bytes(&self) -> usize {
        self.all_levels().iter().map(super::Level::bytes).sum::<usize>() + self.workers.bytes()
    }
}

impl super::Level {
    fn bytes(&self) -> usize {
        self.rhs.bytes() + self.correction.bytes() + self.spare.bytes() + self.operator.bytes() + self.blocks.bytes()
    }
}
