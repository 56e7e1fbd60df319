//! The refinement residual `f - A u`, alone or as the first stage of a descent.
#![expect(unsafe_code, reason = "it hands views to the threads")]

use super::frame::Frame;
use super::workers::{Tallies, add, rows_in_cache};
use super::{Operator, Scaled, Source, Workers};
use crate::Precision;
use crate::simd::kernel::{Operands, Tally};
use crate::simd::{Arena, Patch, Rect, Region, Simd, Span, View};

/// `A u = f` on one level. `None` stands for 0.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub solution: Option<Scaled<'a>>,
    pub source: Option<&'a Source<'a>>,
}

/// Takes a piece of a residual, with its plane and its place there.
type Sink<'a, T = Tally> = dyn Fn(Patch, isize, Rect) -> T + 'a;

/// Makes the residual a few rows at a time, so that its wide numbers never leave the nearest cache.
pub(super) struct ResidualStage<'a> {
    /// A copy of the solution, unless that is 0.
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
        let solution = problem.solution.as_ref().map(|solution| &solution.view);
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
            for rows in rows.chunks(height) {
                let (out, rect) = (buffer.shifted([rows.start, 0]), [rows, columns]);
                load_below(rows.end + mesh.reach[1] as isize);
                match problem.source {
                    Some(source) => source.load(simd, mesh, out, plane, rect, scale),
                    None => simd.fill(out, rect, 0.0),
                }
                prefetch(1, problem.source.map(Source::values), (plane, rows.end), self.margin);
                operator.subtract(
                    simd,
                    Operands { out, x: solution.and(self.solution.as_ref()), b: out, plane, rect, ahead },
                );
                emit(out, plane, rect);
            }
        }
        load_below(isize::MAX);
    }
}

impl Operator {
    /// The lanes of a refinement residual.
    pub fn residual_lanes(&self) -> Precision {
        self.exact.expect("a level that is built for residuals")
    }

    /// The wider of those and the lanes of a cycle.
    pub fn widest_lanes(&self, arithmetic: Precision) -> Precision {
        self.exact.map_or(arithmetic, |exact| exact.max(arithmetic))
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
            // SAFETY: a tile writes only its own points, of arrays that no other tile reads.
            unsafe {
                workers.run(&self.mesh, &|tile, scratch| {
                    let (frame, stage) =
                        self.residual_tile(simd, tile, lanes, problem.solution.is_some(), &mut scratch.arena());
                    let mut sums = Tallies::default();
                    for front in frame.fronts() {
                        let emit = |chunk: Patch, plane, rect| add(&mut sums, &sink(chunk, plane, rect));
                        stage.advance(&frame, self, problem, front, emit);
                    }
                    sums
                })
            }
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
