//! How a level is split among ranks, and the halos that its passes need.
//!
//! A rank is one more tile: before a pass it is sent the planes that its halo covers, and then runs the same fused pass.

use super::{Mesh, Operator, Problem, Scaled, Transfer, Workers};
use crate::Precision;
use crate::comm::Planes;
use crate::simd::kernel::{Affine, Arrays};
use crate::simd::{Patch, Span, View};

/// A level with no more points than this is gathered, and every rank does all of it.
const GATHERED: usize = 4096;

pub struct Sharing {
    /// The planes of each rank.
    pub owners: Vec<Span>,
    /// The planes of the next level that each restricts to.
    pub shares: Vec<Span>,
    /// Whether the next level is gathered.
    pub gathers: bool,
}

impl Operator {
    /// Sets the transfer to the next level, and returns who owns that level's planes, if it is split.
    pub fn connect(&mut self, transfer: Transfer, coarse_points: usize) -> Option<Vec<Span>> {
        let transfer = self.transfer.insert(transfer);
        let sharing = self.sharing.as_mut()?;
        sharing.shares = sharing.owners.iter().map(|&planes| transfer.share_along(0, planes)).collect();
        sharing.gathers = coarse_points <= GATHERED;
        (!sharing.gathers).then(|| sharing.shares.clone())
    }

    /// The planes that a rank needs for a pass of so many steps, which may end in a restriction.
    pub(super) fn planes_needed(&self, rank: usize, restricts: bool, steps: usize) -> Span {
        let ([_, rows, columns], owners) =
            (self.mesh.region(), self.sharing.as_ref().map_or(&[][..], |sharing| &sharing.owners));
        self.mesh.around(self.core([owners[rank], rows, columns], restricts).0[0], steps * self.mesh.reach[0])
    }

    /// Runs `pass` on a vector of this level, with the halo of the planes that each rank `needs`.
    pub(super) fn with_halo<T>(
        &self,
        workers: &mut Workers,
        vector: Scaled,
        needs: &dyn Fn(usize) -> Span,
        pass: impl FnOnce(&mut Workers, Scaled) -> T,
    ) -> T {
        workers.with_halo(self.sharing.as_ref().map(|sharing| &sharing.owners[..]), &self.mesh, vector, needs, pass)
    }

    /// Likewise for a problem whose residual is needed on those planes. The source travels ready weighted.
    pub(super) fn with_halos<T>(
        &self,
        workers: &mut Workers,
        problem: Problem,
        needs: &dyn Fn(usize) -> Span,
        pass: impl FnOnce(&mut Workers, Problem) -> T,
    ) -> T {
        let (Some(Sharing { owners, .. }), simd) = (&self.sharing, workers.simd) else { return pass(workers, problem) };
        let with_solution = |workers: &mut Workers, problem: Problem| match problem.solution {
            Some(solution) => {
                let wider = |rank| self.mesh.around(needs(rank), self.mesh.reach[0]);
                self.with_halo(workers, solution, &wider, |workers, solution| {
                    pass(workers, Problem { solution: Some(solution), ..problem })
                })
            }
            None => pass(workers, problem),
        };
        let Some(source) = problem.source else { return with_solution(workers, problem) };
        let pack = |plane, to: Patch| source.load(simd, &self.mesh, to, plane, to.rect(), 1.0);
        workers.with_ghosts(self.mesh.planes_of(owners, Precision::F64), needs, &pack, |workers, ghosts| {
            with_solution(workers, Problem { source: Some(&source.with_ghosts(ghosts)), ..problem })
        })
    }

    /// After a restriction to a level that is gathered, completes it on every rank.
    pub(super) fn gather(&self, workers: &mut Workers, coarse: View) {
        if let (Some(Sharing { shares, gathers: true, .. }), Some(team), simd) =
            (&self.sharing, &mut workers.team, workers.simd)
        {
            let ([planes, rows, columns], map) = (coarse.region(), Affine::set(1.0));
            let all = Planes {
                owners: shares,
                period: None,
                shape: [rows.len(), columns.len()],
                precision: coarse.precision(),
            };
            let pack = |plane, to: Patch| simd.assign(to, coarse.plane(plane), to.rect(), map);
            team.trade(all, &|_| planes, &pack, &mut |plane, from| {
                simd.assign(coarse.plane(plane), from, from.rect(), map)
            });
        }
    }
}

impl Mesh {
    fn planes_of<'a>(&self, owners: &'a [Span], precision: Precision) -> Planes<'a> {
        Planes {
            owners,
            period: self.periodic[0].then_some(self.shape[0]),
            shape: [self.shape[1], self.shape[2]],
            precision,
        }
    }

    /// Some planes, if there are any, and so many more on each side as there are.
    pub fn around(&self, planes: Span, margin: usize) -> Span {
        match planes.grown(margin) {
            _ if planes.is_empty() => Span::single(planes.start).meet(planes),
            grown if self.periodic[0] => grown,
            grown => grown.meet(Span::of(self.shape[0])),
        }
    }
}

impl Workers {
    /// Runs `pass` on a vector, with a halo if it has `owners`.
    pub(super) fn with_halo<T>(
        &mut self,
        owners: Option<&[Span]>,
        mesh: &Mesh,
        vector: Scaled,
        needs: &dyn Fn(usize) -> Span,
        pass: impl FnOnce(&mut Workers, Scaled) -> T,
    ) -> T {
        let (Some(owners), simd) = (owners, self.simd) else { return pass(self, vector) };
        let pack = |plane, to: Patch| simd.assign(to, vector.view.plane(plane), to.rect(), Affine::set(1.0));
        self.with_ghosts(mesh.planes_of(owners, vector.view.precision()), needs, &pack, |workers, ghosts| {
            pass(workers, Scaled { view: vector.view.with_ghosts(ghosts), ..vector })
        })
    }

    /// Runs `pass` with the planes that this rank needs below and above its own.
    fn with_ghosts<T>(
        &mut self,
        planes: Planes,
        needs: &dyn Fn(usize) -> Span,
        pack: &dyn Fn(isize, Patch),
        pass: impl FnOnce(&mut Workers, &[View; 2]) -> T,
    ) -> T {
        let (simd, mut buffers, [rows, columns]) = (self.simd, self.halos.pop().unwrap_or_default(), planes.shape);
        let team = self.team.as_mut().expect("a level is split only within a team");
        let mut spans = needs(team.rank()).around(planes.owners[team.rank()]).into_iter();
        let ghosts = buffers.each_mut().map(|buffer| {
            let span = spans.next().unwrap_or_default();
            buffer.grow(span.len() * rows * columns * planes.precision.bytes());
            buffer.view_mut(planes.precision, [span, Span::of(rows), Span::of(columns)], columns)
        });
        team.trade(planes, needs, pack, &mut |plane, from| {
            simd.assign(
                ghosts[usize::from(!ghosts[0].region()[0].has(plane))].plane(plane),
                from,
                from.rect(),
                Affine::set(1.0),
            );
        });
        let outcome = pass(self, &ghosts);
        self.halos.push(buffers);
        outcome
    }

    /// Fills in the planes of some of these arrays that each rank `needs` and does not own.
    pub fn complete(
        &mut self,
        arrays: &mut Arrays,
        which: std::ops::Range<usize>,
        owners: &[Span],
        period: Option<usize>,
        needs: &dyn Fn(usize) -> Span,
    ) {
        let (simd, writer, map) = (self.simd, arrays.writer(), Affine::set(1.0));
        let Some(team) = &mut self.team else { return };
        let planes = Planes { owners, period, shape: [1, writer.plane_len()], precision: Precision::F32 };
        for array in which {
            let pack = |plane, to: Patch| simd.assign(to, writer.plane(array, plane), to.rect(), map);
            team.trade(planes, needs, &pack, &mut |plane, from| {
                simd.assign(writer.plane(array, plane), from, from.rect(), map)
            });
        }
    }
}
