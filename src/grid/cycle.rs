//! A level's part in the V-cycle.

use super::level::{Context, Level};
use super::operator::{Operator, Way};
use super::stage::Stage;
use super::vectors::Slot;
use crate::algorithms::{self, Visits};
use crate::comm::most;

impl<O: Operator> Level<O> {
    /// `x ← S(x)`, its defect, and the restriction of that if there is a coarse grid.
    pub(super) fn queue_way_down(&mut self, has_coarse_grid: bool, context: &Context<O>) {
        self.operator.smooth(Way::Down, context.refining.is_symmetric, &mut self.queue);
        if let Some(x) = self.queue.x {
            self.queue.push(Stage::Defect { x });
        }
        if has_coarse_grid {
            self.operator.restrict(self.queue.x.map_or(Slot::B, Slot::other), &mut self.queue);
        }
        self.progress.is_restricted = true;
    }

    /// Starts on a `b` of which this rank has just made its share.
    pub(super) fn receive_b(&mut self, context: &mut Context<O>) {
        let mesh = self.operator.mesh();
        if !mesh.is_split() {
            self.vectors.exchange(mesh, Slot::B, &mut context.workers.communicator);
        }
        self.restart();
    }

    /// `x ← x + P x_c`.
    pub fn queue_prolongation(&mut self, coarse: &Self) {
        if let Some(from) = coarse.queue.x {
            self.operator.prolong(from, &mut self.queue);
        }
    }

    /// `x ← S(x)`. The finest level leaves its pass open, for the products or the next residual to join.
    fn end_cycle(&mut self, coarse: Option<&mut Self>, context: &mut Context<O>) {
        self.operator.smooth(Way::Up, context.refining.is_symmetric, &mut self.queue);
        self.progress.is_restricted = false;
        self.progress.cycles += 1;
        if self.index > 0 {
            self.flush(coarse, context);
        }
    }

    /// An exact two-grid cycle has its vectors in f64.
    fn note_defect(&mut self, x: Slot, context: &mut Context<O>) {
        self.queue.push(Stage::Defect { x });
        self.flush(None, context);
        let own = self.operator.mesh().max_norm(self.vectors.values_mut(x.other()), context.workers.simd);
        self.progress.defects = [self.progress.defects[1], most(&mut context.workers.communicator, [own])[0]];
    }
}

impl<O: Operator> algorithms::Level<Context<O>> for Level<O> {
    fn smooth_and_restrict(&mut self, coarse: &mut Self, context: &mut Context<O>) {
        if !self.progress.is_restricted {
            self.queue_way_down(true, context);
            self.flush(Some(coarse), context);
        }
        coarse.receive_b(context);
    }

    fn prolong_and_smooth(&mut self, coarse: &mut Self, context: &mut Context<O>) {
        self.queue_prolongation(coarse);
        self.end_cycle(Some(coarse), context);
        if let (Visits::UntilExact, Some(x)) = (self.visits, self.queue.x) {
            self.note_defect(x, context);
        }
    }

    fn smooth(&mut self, context: &mut Context<O>) {
        if !self.progress.is_restricted {
            self.queue_way_down(false, context);
            self.flush(None, context);
        }
        O::correct_last(self, context);
        self.end_cycle(None, context);
    }

    fn is_solved(&self) -> bool {
        let (cycles, [previous, last]) = (self.progress.cycles, self.progress.defects);
        match self.visits {
            Visits::Count(visits) => cycles >= visits,
            Visits::UntilExact => cycles >= Visits::MOST || (cycles >= 2 && !(last < previous && last > 0.0)),
        }
    }
}
