//! The refinement residual `f - A u`, alone or as the first stage of a descent.

use super::frame::Frame;
use super::workers::rows_in_cache;
use super::{Operator, Scaled, Source, Workers};
use crate::simd::kernel::{Operands, Tally};
use crate::simd::{Arena, Patch, Rect, Region, Simd, Span, View};

/// `A u = f` on one level. `None` stands for 0.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub solution: Option<Scaled<'a>>,
    pub source: Option<&'a Source<'a>>,
}

/// Makes the residual a few rows at a time, so that its wide numbers never leave the nearest cache.
pub(super) struct ResidualStage<'a> {
    solution: View<'a>,
    chunk: View<'a>,
    margin: usize,
}

impl<'a> ResidualStage<'a> {
    /// The frame needs a margin of one more.
    pub fn new(frame: &Frame, operator: &Operator, arena: &mut Arena<'a>, margin: usize) -> Self {
        let (precision, [_, rows, columns]) =
            (operator.exact.expect("a level that is built for residuals"), frame.region(margin));
        let chunk =
            frame.strip(arena, precision, [Span::of(1), Span::of(rows_in_cache(columns.len()).min(rows.len()))], 1);
        Self { solution: frame.ring(arena, precision, margin + 1, 2), chunk, margin }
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
        // The rows of the solution are copied just before they are needed, while the next ones are being fetched.
        let mut pending = frame.stage(front, self.margin + 1).zip(problem.solution);
        let prefetch = |stream: usize, from: Option<&View>, (plane, row): (isize, isize), margin: usize| {
            let [_, rows, columns] = frame.region(margin);
            let (plane, row) =
                if row < rows.end || mesh.shape[0] == 1 { (plane, row) } else { (plane + 1, rows.start) };
            frame.prefetch(stream, from, plane, [Span::of(height).shifted(row), columns], 1);
        };
        let mut load_below = |end: isize| {
            if let Some(((plane, [rows, columns]), solution)) = &mut pending {
                let due = Span::new(rows.start, rows.end.min(end));
                mesh.load(simd, self.solution.plane(*plane), &solution.view, (*plane, [due, *columns]), 1.0);
                rows.start = rows.start.max(due.end);
                prefetch(0, Some(&solution.view), (*plane, rows.start), self.margin + 1);
            }
        };
        if let Some((plane, [rows, columns])) = frame.stage(front, self.margin) {
            let (scale, buffer) = (operator.residual_unit(problem).recip(), self.chunk.plane(0));
            for rows in rows.chunks(height) {
                let (chunk, rect) = (buffer.shifted([rows.start, 0]), [rows, columns]);
                load_below(rows.end + mesh.reach[1] as isize);
                match problem.source {
                    Some(source) => source.load(simd, mesh, chunk, plane, rect, scale),
                    None => simd.fill(chunk, rect, 0.0),
                }
                prefetch(1, problem.source.map(Source::values), (plane, rows.end), self.margin);
                let x = problem.solution.map(|_| &self.solution);
                operator.subtract(simd, true, Operands { out: chunk, x, b: chunk, plane, rect, ahead: &frame.ahead });
                emit(chunk, plane, rect);
            }
        }
        load_below(isize::MAX);
    }
}

impl Operator {
    /// The true residual over the one that the kernel computes.
    pub fn residual_unit(&self, problem: Problem) -> f64 {
        problem.solution.map_or(self.norm, |solution| self.norm * solution.scale)
    }

    /// Calls `sink` with each piece of the residual, in units of [`residual_unit`](Self::residual_unit).
    pub fn residual(
        &self,
        workers: &mut Workers,
        problem: Problem,
        sink: &(dyn Fn(Patch, isize, Rect) -> Tally + Sync),
    ) -> Tally {
        let (simd, owned) =
            (workers.simd, |rank: usize| self.sharing.as_ref().map_or(Span::default(), |sharing| sharing.owners[rank]));
        self.with_halos(workers, problem, &owned, |workers, problem| {
            workers.run(&self.mesh, &|tile, scratch| {
                let (frame, stage) = self.residual_tile(simd, tile, &mut scratch.arena());
                let mut sum = Tally::default();
                for front in frame.fronts() {
                    stage.advance(&frame, self, problem, front, |chunk, plane, rect| sum += sink(chunk, plane, rect));
                }
                [sum, Tally::default()]
            })[0]
        })
    }

    /// The bytes of scratch that a residual needs.
    pub fn residual_scratch(&self, simd: Simd, tile: Region) -> usize {
        let mut arena = Arena::counting();
        self.residual_tile(simd, tile, &mut arena);
        arena.used()
    }

    fn residual_tile<'a>(&self, simd: Simd, tile: Region, arena: &mut Arena<'a>) -> (Frame<'_>, ResidualStage<'a>) {
        let frame = Frame::new(simd, &self.mesh, tile, self.mesh.reach, 1);
        let stage = ResidualStage::new(&frame, self, arena, 0);
        (frame, stage)
    }
}
