//! The refinement residual `f - A u`, alone or as the first stage of a descent.

use super::frame::Frame;
use super::operator::Purpose;
use super::workers::{Tallies, add, rows_in_cache};
use super::{Operator, Scaled, Source, Weights, Workers};
use crate::Precision;
use crate::simd::kernel::{DirectOperands, Operands, Table, Tally};
use crate::simd::{Arena, Patch, Rect, Region, Simd, Span, View};

/// `A u = f` on one level. `None` stands for 0.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub solution: Option<Scaled<'a>>,
    pub source: Option<&'a Source<'a>>,
}

/// Takes a piece of a residual, with its plane and its place there.
type Sink<'a, T = Tally> = dyn Fn(Patch, isize, Rect) -> T + Sync + 'a;

/// Makes the residual a few rows at a time, so that its wide numbers never leave the nearest cache.
pub(super) struct ResidualStage<'a> {
    /// A copy, unless the solution is read where it is.
    solution: Option<View<'a>>,
    chunk: View<'a>,
    margin: usize,
}

impl<'a> ResidualStage<'a> {
    /// The frame needs a margin of one more.
    pub fn new(frame: &Frame, precision: Precision, arena: &mut Arena<'a>, margin: usize, copies: bool) -> Self {
        let [_, rows, columns] = frame.region(margin);
        let chunk =
            frame.strip(arena, precision, [Span::of(1), Span::of(rows_in_cache(columns.len()).min(rows.len()))], 1);
        Self { solution: copies.then(|| frame.ring(arena, precision, margin + 1, 2)), chunk, margin }
    }

    /// Calls `emit` with the rows of this front, in units of [`Operator::residual_unit`].
    #[inline]
    pub fn advance(
        &self,
        frame: &Frame,
        operator: &Operator,
        problem: Problem,
        front: isize,
        mut emit: impl FnMut(Patch, isize, Rect),
    ) {
        let (simd, mesh, height) = (frame.simd, frame.mesh, self.chunk.region()[1].len());
        let (direct, solution) =
            (operator.direct(simd, problem), problem.solution.as_ref().map(|solution| &solution.view));
        let prefetch = |stream: usize, from: Option<&View>, (plane, row): (isize, isize), margin: usize| {
            let [_, rows, columns] = frame.region(margin);
            let (plane, row) =
                if row < rows.end || mesh.shape[0] == 1 { (plane, row) } else { (plane + 1, rows.start) };
            frame.prefetch(stream, from, plane, [Span::of(height).shifted(row), columns], 1);
        };
        // The rows of the solution are copied just before they are needed, while the next ones are being fetched.
        let mut pending = frame.stage(front, self.margin + 1).zip(solution);
        let mut load_below = |end: isize| {
            if let Some(((plane, [rows, columns]), solution)) = &mut pending {
                let due = Span::new(rows.start, rows.end.min(end));
                self.solution
                    .inspect(|copy| mesh.load(simd, copy.plane(*plane), solution, (*plane, [due, *columns]), 1.0));
                rows.start = rows.start.max(due.end);
                prefetch(0, Some(solution), (*plane, rows.start), self.margin + 1);
            }
        };
        if let Some((plane, [rows, columns])) = frame.stage(front, self.margin) {
            let (scale, buffer, ahead) = (operator.residual_unit(problem).recip(), self.chunk.plane(0), &frame.ahead);
            let raw = problem.source.filter(|_| direct.is_some()).and_then(|source| source.raw(mesh, plane, scale));
            for rows in rows.chunks(height) {
                let (out, rect) = (buffer.shifted([rows.start, 0]), [rows, columns]);
                load_below(rows.end + mesh.reach[1] as isize);
                match problem.source {
                    Some(_) if raw.is_some() => {}
                    Some(source) => source.load(simd, mesh, out, plane, rect, scale),
                    None => simd.fill(out, rect, 0.0),
                }
                prefetch(1, problem.source.map(Source::values), (plane, rows.end), self.margin);
                match direct.zip(solution) {
                    Some((table, x)) => simd.direct(table, DirectOperands { out, x, b: raw, plane, rect, ahead }),
                    None => operator.subtract(
                        simd,
                        Purpose::Refinement,
                        Operands { out, x: solution.and(self.solution.as_ref()), b: out, plane, rect, ahead },
                    ),
                }
                emit(out, plane, rect);
            }
        }
        load_below(isize::MAX);
    }
}

impl Operator {
    /// The table for reading a problem's solution where it is, if that can be done.
    fn direct(&self, simd: Simd, problem: Problem) -> Option<&Table> {
        let (Weights::Constant([_, exact]), Some(solution)) = (&self.weights, problem.solution) else { return None };
        simd.is_direct(exact, &solution.view).then_some(exact)
    }

    /// The lanes of a refinement residual.
    pub fn residual_lanes(&self) -> Precision {
        self.exact.expect("a level that is built for residuals")
    }

    /// The lanes of `r - A y`, for vectors of a cycle. Links act on differences, so they need no wider ones than it has.
    pub fn defect_lanes(&self, arithmetic: Precision) -> Precision {
        match self.weights {
            Weights::Constant(_) => self.residual_lanes(),
            Weights::Varying(_) => arithmetic,
        }
    }

    /// The wider of those two, if the level has either kind of residual.
    pub fn widest_lanes(&self, arithmetic: Precision) -> Option<Precision> {
        self.exact.max(self.varies().then_some(arithmetic))
    }

    /// Whether a problem's solution has to be copied into scratch.
    pub(super) fn copies(&self, simd: Simd, problem: Problem) -> bool {
        problem.solution.is_some() && self.direct(simd, problem).is_none()
    }

    /// The true residual over the one that the kernel computes.
    pub fn residual_unit(&self, problem: Problem) -> f64 {
        problem.solution.map_or(self.norm, |solution| self.norm * solution.scale)
    }

    /// Calls `sink` with each piece of the residual, in units of [`residual_unit`](Self::residual_unit).
    pub fn residual(&self, workers: &mut Workers, problem: Problem, sink: &Sink) -> Tally {
        let only = |chunk: Patch, plane, rect| [sink(chunk, plane, rect); 4];
        self.residual_in(self.residual_lanes(), workers, problem, &only)[0]
    }

    /// The same in any lanes, and with several tallies.
    pub fn residual_in(
        &self,
        lanes: Precision,
        workers: &mut Workers,
        problem: Problem,
        sink: &Sink<Tallies>,
    ) -> Tallies {
        let simd = workers.simd;
        self.with_halos(workers, problem, &|rank| self.planes_needed(rank, false, 0), |workers, problem| {
            workers.run(&self.mesh, &|tile, scratch| {
                let (frame, stage) =
                    self.residual_tile(simd, tile, lanes, self.copies(simd, problem), &mut scratch.arena());
                let mut sums = Tallies::default();
                for front in frame.fronts() {
                    let emit = |chunk: Patch, plane, rect| add(&mut sums, &sink(chunk, plane, rect));
                    stage.advance(&frame, self, problem, front, emit);
                }
                sums
            })
        })
    }

    /// The bytes of scratch that a residual needs.
    pub fn residual_scratch(&self, simd: Simd, tile: Region, lanes: Precision) -> usize {
        let mut arena = Arena::counting();
        self.residual_tile(simd, tile, lanes, true, &mut arena);
        arena.used()
    }

    fn residual_tile<'a>(
        &self,
        simd: Simd,
        tile: Region,
        lanes: Precision,
        copies: bool,
        arena: &mut Arena<'a>,
    ) -> (Frame<'_>, ResidualStage<'a>) {
        let frame = Frame::new(simd, &self.mesh, tile, self.mesh.reach, 1);
        let stage = ResidualStage::new(&frame, lanes, arena, 0, copies);
        (frame, stage)
    }
}
