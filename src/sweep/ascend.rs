//! The way up: relax from 0 again, add the coarse correction, and relax some more.
#![expect(unsafe_code, reason = "it hands views to the threads")]

use super::frame::Frame;
use super::interpolate::Interpolation;
use super::iterates::Iterates;
use super::operator::in_place;
use super::workers::{Tallies, add, rows_in_cache};
use super::{Mesh, Operator, Scaled, Workers};
use crate::Precision;
use crate::simd::kernel::{Operands, Step};
use crate::simd::{Arena, Patch, Rect, Region, Simd, Span, View};

/// `y` is 0 relaxed by the steps `before`, plus `P coarse`, relaxed by the steps `after`.
#[derive(Clone, Copy)]
pub struct Ascent<'a> {
    pub rhs: Scaled<'a>,
    pub coarse: Option<(Scaled<'a>, &'a Mesh)>,
    pub before: &'a [Step],
    pub after: &'a [Step],
    /// Scratch holds true values over this, in this format.
    pub unit: f64,
    pub arithmetic: Precision,
    /// Where the result will go, so that it can be fetched in time.
    pub target: View<'a>,
    /// Whether to make `b - A y` too.
    pub checks: bool,
}

/// A finished piece of an ascent, in scratch.
#[derive(Clone, Copy)]
pub struct Output<'a> {
    /// The result, over the ascent's unit.
    pub y: Patch<'a>,
    /// The right-hand side, over that unit and the operator's norm.
    pub b: Option<Patch<'a>>,
    /// `b - A y`, if the ascent checks its result.
    pub defect: Option<Patch<'a>>,
    pub plane: isize,
    pub rect: Rect,
}

impl Operator {
    /// Calls `sink` with each piece of `y`. Returns its tallies.
    pub fn ascend(&self, workers: &mut Workers, ascent: Ascent, sink: &dyn Fn(Output) -> Tallies) -> Tallies {
        let (simd, Ascent { before, after, arithmetic, checks, .. }) = (workers.simd, ascent);
        let duties = [ascent.coarse.is_some(), checks];
        let pass = |workers: &mut Workers, ascent: Ascent| {
            // SAFETY: a tile writes only its own points, of arrays that no other tile reads.
            unsafe {
                workers.run(&self.mesh, &|tile, scratch| {
                    Tile::new(simd, self, tile, duties, [before, after], arithmetic, &mut scratch.arena())
                        .run(ascent, sink)
                })
            }
        };
        let planes = |rank: usize, steps: usize| self.planes_needed(rank, false, steps + usize::from(checks));
        let widest = Iterates::count(before) + Iterates::count(after);
        self.with_halo(workers, ascent.rhs, &|rank| planes(rank, widest), |workers, rhs| {
            let Some(((coarse, mesh), transfer)) = ascent.coarse.zip(self.transfer.as_ref()) else {
                return pass(workers, Ascent { rhs, ..ascent });
            };
            let needs = |rank| {
                Some(planes(rank, after.len()))
                    .filter(|fine| !fine.is_empty())
                    .map_or(Span::default(), |fine| transfer.coarse_of(0, fine))
            };
            let owners = self.sharing.as_ref().filter(|sharing| !sharing.gathers).map(|sharing| &sharing.shares[..]);
            workers.with_halo(owners, mesh, coarse, &needs, |workers, coarse| {
                pass(workers, Ascent { rhs, coarse: Some((coarse, mesh)), ..ascent })
            })
        })
    }

    /// The bytes of scratch that an ascent needs.
    pub fn ascent_scratch(&self, simd: Simd, tile: Region, steps: [&[Step]; 2], arithmetic: Precision) -> usize {
        let (mut arena, duties) = (Arena::counting(), [self.transfer.is_some(), true]);
        Tile::new(simd, self, tile, duties, steps, arithmetic, &mut arena);
        arena.used()
    }
}

struct Tile<'a> {
    operator: &'a Operator,
    frame: Frame<'a>,
    owned: Region,
    /// The right-hand side and its margin, if there is any relaxation.
    b: Option<(View<'a>, usize)>,
    iterates: Iterates<'a>,
    /// How many iterates come before the steps after the correction, and how many there are in all.
    corrected: usize,
    count: usize,
    interpolation: Option<Interpolation<'a>>,
    defect: Option<View<'a>>,
}

impl<'a> Tile<'a> {
    fn new(
        simd: Simd,
        operator: &'a Operator,
        owned: Region,
        [corrects, checks]: [bool; 2],
        [before, after]: [&[Step]; 2],
        precision: Precision,
        arena: &mut Arena<'a>,
    ) -> Self {
        // With no step before it, the correction is the first iterate. Otherwise it is added to the last, which steps
        // in place read from the plane behind: then it has to wait.
        let waits = corrects && in_place(before) && operator.mesh.reach[0] > 0;
        let corrected = Iterates::count(before).max(usize::from(corrects)) + usize::from(waits);
        let count = if corrected == 0 { Iterates::count(after).max(1) } else { corrected + after.len() };
        let steps = if after.is_empty() { before } else { after };
        let widest = count - 1 + usize::from(checks);
        let frame = Frame::new(simd, &operator.mesh, owned, operator.growth(steps), widest);
        // A step in place takes residuals one column past those that it changes.
        let margin = widest - usize::from(before.is_empty() && corrects && !after.is_empty() && !in_place(after));
        let b = (!steps.is_empty()).then(|| (frame.ring(arena, precision, margin, margin), margin));
        let transfer = operator.transfer.as_ref().filter(|_| corrects);
        let interpolation = transfer
            .map(|transfer| Interpolation::new(&frame, transfer, after.len() + usize::from(checks), precision, arena));
        let iterates = Iterates::new(&frame, operator, arena, precision, steps, count, widest);
        let defect = checks.then(|| frame.deep_ring(arena, precision, 0, 1));
        Self { operator, frame, owned, b, iterates, corrected, count, interpolation, defect }
    }

    fn run(&self, ascent: Ascent, sink: &dyn Fn(Output) -> Tallies) -> Tallies {
        let (Self { operator, frame, iterates, owned, .. }, Ascent { before, after, .. }) = (self, ascent);
        let (mut tallies, margin) = (Tallies::default(), after.len() + usize::from(ascent.checks));
        for front in frame.fronts() {
            self.fetch(&ascent, front);
            self.b.inspect(|(b, _)| iterates.relax(frame, operator, front, 0, before, b));
            if let (Some(interpolation), Some(coarse), Some(stage)) =
                (&self.interpolation, ascent.coarse, frame.stage(front, margin))
            {
                let y = iterates.get(self.corrected - 1).plane(stage.0);
                interpolation.interpolate(frame.simd, coarse, ascent.unit, y, !before.is_empty(), stage);
            }
            self.b.inspect(|(b, _)| iterates.relax(frame, operator, front, self.corrected, after, b));
            let defect = self.check(front);
            if owned[0].has(front) {
                let (y, b) = (iterates.get(self.count - 1).plane(front), self.b.map(|(b, _)| b.plane(front)));
                for rows in owned[1].chunks(4 * rows_in_cache(owned[2].len())) {
                    add(&mut tallies, &sink(Output { y, b, defect, plane: front, rect: [rows, owned[2]] }));
                }
            }
        }
        tallies
    }

    /// Makes this front's plane of `b - A y`.
    fn check(&self, front: isize) -> Option<Patch<'a>> {
        let (Self { operator, frame, .. }, (plane, rect)) = (self, self.frame.stage(front, 0)?);
        let (out, b, x) = (self.defect?.plane(plane), self.b?.0.plane(plane), Some(self.iterates.get(self.count - 1)));
        operator.subtract(frame.simd, Operands { out, x, b, plane, rect, ahead: &frame.ahead });
        Some(out)
    }

    /// Brings this front's plane of `b` into scratch, and sends for the next one and for the target.
    fn fetch(&self, Ascent { rhs, before, after, unit, target, .. }: &Ascent, front: isize) {
        let (Self { operator, frame, .. }, Some((b, margin))) = (self, self.b) else { return };
        let visits = Iterates::visits(before) + Iterates::visits(after);
        if let Some(stage) = frame.stage(front, margin) {
            frame.mesh.load(frame.simd, b.plane(stage.0), &rhs.view, stage, rhs.scale / operator.norm / unit);
            let (plane, rect) = frame.after(stage);
            frame.prefetch(0, Some(&rhs.view), plane, rect, visits);
        }
        if let Some((plane, rect)) = frame.stage(front, 0) {
            frame.prefetch(1, Some(target), plane, rect, visits);
        }
    }
}
