//! A level's part in the V-cycle.

use super::kernels::Stage;
use super::level::{Coarse, Context, Level, Link, Progress};
use super::vectors::{B, X, other};
use crate::algorithms::{self, Visits};
use crate::comm::most;
use crate::precision::Precision;

impl Level {
    /// `x ← S(x)`, by so many steps.
    pub(super) fn queue_smoothing(&mut self, steps: usize) {
        let is_star = self.operator.weights.pattern.is_star();
        for step in 0..steps {
            let omega = self.relaxation.omega(step, steps);
            let x = match self.progress.x {
                Some(x) => x,
                None if is_star && !self.relaxation.by_lines => {
                    self.queue.push(Stage::Start { omega });
                    self.progress.x = Some(X);
                    continue;
                }
                None => {
                    self.queue.push(Stage::Clear);
                    X
                }
            };
            match self.relaxation.by_lines {
                true => self.queue.extend([Stage::Defect { x }, Stage::Lines { x, omega }]),
                false => self.queue.push(Stage::Relax { x, omega }),
            }
            self.progress.x = Some(other(x));
        }
    }

    /// `x ← S(x)`, and then the restriction of `b - A x`, or for graphs that defect itself.
    pub(super) fn queue_way_down(&mut self, has_coarse_grid: bool, context: &Context) {
        self.queue_smoothing(self.relaxation.steps(context.is_symmetric)[0]);
        self.progress.is_restricted = true;
        if !(has_coarse_grid || context.coarse == Coarse::Graphs) {
            return;
        }
        self.queue.extend(self.progress.x.map(|x| Stage::Defect { x }));
        if has_coarse_grid {
            self.queue_restriction(self.progress.x.map_or(B, other));
        }
    }

    /// `b_c ← Pᵀ from`. It spoils the vector that does not hold `x`.
    pub(super) fn queue_restriction(&mut self, mut from: usize) {
        let Link::Coarser { transfer, .. } = &self.link else { return };
        if transfer.interpolation(0).is_some() {
            let to = self.progress.x.map_or(X, other);
            self.queue.push(Stage::RestrictPlanes { from: std::mem::replace(&mut from, to), to });
        }
        self.queue.push(Stage::RestrictRows { from });
    }

    /// `x ← x + P x_c`.
    pub(super) fn queue_prolongation(&mut self, coarse: &Self) {
        let (Link::Coarser { transfer, .. }, Some(from)) = (&self.link, coarse.progress.x) else { return };
        let to = self.progress.x.map_or(X, other);
        self.queue.push(Stage::ProlongColumns { from, to });
        let axes = [1, 0].into_iter().filter(|&axis| transfer.interpolation(axis).is_some());
        self.queue.extend(axes.map(|axis| Stage::Prolong { axis, vector: to }));
        self.queue.extend(self.progress.x.map(|x| Stage::Add { x }));
        self.progress.x.get_or_insert(to);
    }

    /// Prolongation leaves values at points that have no equation. A step of point relaxation clears them.
    pub(super) fn queue_clearing_of_inactive(&mut self) {
        if let Some(x) = self.progress.x.filter(|_| self.operator.has_inactive) {
            self.queue.push(Stage::Relax { x, omega: 0.0 });
            self.progress.x = Some(other(x));
        }
    }

    /// `x ← S(x)`. The finest level leaves its pass open, for the products or the next residual to join.
    fn end_cycle(&mut self, coarse: Option<&mut Self>, context: &mut Context) {
        let [_, steps] = self.relaxation.steps(context.is_symmetric);
        self.queue_smoothing(steps);
        if steps == 0 || self.relaxation.by_lines {
            self.queue_clearing_of_inactive();
        }
        (self.progress.is_restricted, self.progress.cycles) = (false, self.progress.cycles + 1);
        if self.index > 0 {
            self.flush(coarse, context);
        }
    }

    /// Gives a whole copy of this level its `b`.
    pub(super) fn gather_b(&mut self, whole: &mut Self, context: &mut Context) {
        let (mesh, Some(communicator)) = (&self.operator.mesh, &mut context.workers.communicator) else { return };
        let bytes = mesh.shape[1] * mesh.pitch * self.vectors.precision(B).bytes();
        let (own, all) = (&*self.vectors.bytes_mut(B), whole.vectors.bytes_mut(B));
        mesh.gather(bytes, communicator, &|plane| &own[plane as usize * bytes..][..bytes], &mut |plane, received| {
            all[plane as usize * bytes..][..bytes].copy_from_slice(received);
        });
    }

    /// Takes this rank's part of that copy's `x`.
    pub(super) fn copy_x(&mut self, whole: &mut Self) {
        let (mesh, size) = (&self.operator.mesh, self.vectors.precision(X).bytes());
        self.progress.x = whole.progress.x.map(|x| {
            let own = &whole.vectors.bytes_mut(x)[mesh.own.start as usize * mesh.shape[1] * mesh.pitch * size..];
            self.vectors.bytes_mut(X)[..mesh.len() * size].copy_from_slice(&own[..mesh.len() * size]);
            X
        });
    }

    /// `x ← x + P A_c⁻¹ Pᵀ (b - A x)`, with the K-cycle of the graphs.
    fn correct_from_graphs(&mut self, Context { graphs, is_symmetric, workers, .. }: &mut Context) {
        let x = self.progress.x.expect("it relaxes on the way down");
        match self.vectors.precision(x) {
            Precision::F32 => {
                graphs.solve(self.vectors.values::<f32>(other(x)), *is_symmetric, &mut workers.communicator)
            }
            _ => graphs.solve(self.vectors.values::<f64>(other(x)), *is_symmetric, &mut workers.communicator),
        }
        self.queue.push(Stage::AddAggregates { x });
    }

    /// `x ← x + P x_c`, or this rank's part of the `x` of a whole copy.
    pub(super) fn take_x(&mut self, coarse: &mut Self) {
        match self.link {
            Link::Gathered => self.copy_x(coarse),
            _ => self.queue_prolongation(coarse),
        }
    }
}

impl algorithms::Level<Context> for Level {
    fn smooth_and_restrict(&mut self, coarse: &mut Self, context: &mut Context) {
        if let Link::Gathered = self.link {
            // The copy goes on from its own `x`, which is ours.
            if self.progress.x.is_none() {
                self.gather_b(coarse, context);
            }
            coarse.progress = Progress { x: self.progress.x.and(coarse.progress.x), ..Progress::default() };
        } else {
            if !self.progress.is_restricted {
                self.queue_way_down(true, context);
                self.flush(Some(coarse), context);
            }
            coarse.progress = Progress::default();
        }
    }

    fn prolong_and_smooth(&mut self, coarse: &mut Self, context: &mut Context) {
        self.take_x(coarse);
        self.end_cycle(Some(coarse), context);
        if let (Visits::UntilExact, Some(x)) = (self.visits, self.progress.x) {
            self.queue.push(Stage::Defect { x });
            self.flush(None, context);
            let own = self.operator.mesh.max_norm(self.vectors.values(other(x)), context.workers.simd);
            self.progress.defects = [self.progress.defects[1], most(&mut context.workers.communicator, [own])[0]];
        }
    }

    /// Any graphs, or separable levels, lie below this level.
    fn smooth(&mut self, context: &mut Context) {
        if context.coarse == Coarse::Separable {
            return self.separable_cycle(context);
        }
        if !self.progress.is_restricted {
            self.queue_way_down(false, context);
            self.flush(None, context);
        }
        if context.coarse == Coarse::Graphs {
            self.correct_from_graphs(context);
        }
        self.end_cycle(None, context);
    }

    fn is_solved(&self) -> bool {
        let Progress { cycles, defects: [previous, last], .. } = self.progress;
        match self.visits {
            Visits::Count(visits) => cycles >= visits,
            Visits::UntilExact => cycles >= Visits::MOST || (cycles >= 2 && !(last < previous && last > 0.0)),
        }
    }
}
