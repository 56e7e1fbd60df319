//! The way up: relax from 0 again, add the coarse correction, and relax some more.

use std::array;

use stencilmg_stencils::galerkin::Transfer;

use super::frame::{Frame, Iterates};
use super::operator::{support, widest_row};
use super::workers::{Tallies, add, rows_in_cache};
use super::{Mesh, Operator, Scaled, Step, Workers};
use crate::Precision;
use crate::simd::{Arena, Patch, Rect, Region, Simd, Span, View};

/// A finished piece of an ascent, in scratch.
#[derive(Clone, Copy)]
pub struct Output<'a> {
    /// The result, over the ascent's unit.
    pub y: Patch<'a>,
    /// The right-hand side, over that unit and the level's norm.
    pub b: Option<Patch<'a>>,
    pub plane: isize,
    pub rect: Rect,
}

impl Operator {
    /// Calls `sink` with each piece of `y`: 0 relaxed by the first steps, plus `P coarse`, relaxed by the second.
    /// Scratch holds true values over `unit`, in the format `arithmetic`.
    pub fn ascend(
        &self,
        workers: &mut Workers,
        rhs: Scaled,
        steps: [&[Step]; 2],
        coarse: Option<(Scaled, &Mesh)>,
        (unit, arithmetic): (f64, Precision),
        sink: &(dyn Fn(Output) -> Tallies + Sync),
    ) -> Tallies {
        let (simd, counts) = (workers.simd, steps.map(<[Step]>::len));
        workers.run(&self.mesh, &|tile, scratch| {
            let ascent = Ascent::new(simd, self, tile, coarse.is_some(), counts, arithmetic, &mut scratch.arena());
            ascent.run(rhs, steps, coarse, unit, sink)
        })
    }

    /// The bytes of scratch that an ascent needs.
    pub fn ascent_scratch(&self, simd: Simd, tile: Region, counts: [usize; 2], arithmetic: Precision) -> usize {
        let mut arena = Arena::counting();
        Ascent::new(simd, self, tile, self.transfer.is_some(), counts, arithmetic, &mut arena);
        arena.used()
    }
}

struct Ascent<'a> {
    operator: &'a Operator,
    frame: Frame<'a>,
    /// The right-hand side and its margin, if there is any relaxation.
    b: Option<(View<'a>, usize)>,
    iterates: Iterates<'a>,
    interpolation: Option<Interpolation<'a>>,
}

struct Interpolation<'a> {
    transfer: &'a Transfer,
    /// The coarse points that are needed.
    needed: Region,
    /// One plane of them.
    coarse: View<'a>,
    /// Coarse planes that are interpolated along columns.
    widened: View<'a>,
}

impl<'a> Ascent<'a> {
    fn new(
        simd: Simd,
        operator: &'a Operator,
        tile: Region,
        corrects: bool,
        [before, after]: [usize; 2],
        precision: Precision,
        arena: &mut Arena<'a>,
    ) -> Self {
        // With no step before it, the correction is the first iterate.
        let count = after + before.max(usize::from(corrects));
        let frame = Frame::new(simd, &operator.mesh, tile, count - 1);
        let b = (before + after).checked_sub(1).map(|margin| (frame.ring(arena, precision, margin, margin), margin));
        let interpolation = operator.transfer.as_ref().filter(|_| corrects).map(|transfer| {
            let (bands, fine) = (&transfer.interpolation, frame.region(after));
            let needed: Region = array::from_fn(|axis| support(&bands[axis], fine[axis]));
            let widened = frame.strip(arena, precision, [needed[0], needed[1]], widest_row(&bands[0], fine[0]));
            Interpolation {
                transfer,
                needed,
                coarse: arena.ring(precision, [Span::of(1), needed[1], needed[2]], 1),
                widened,
            }
        });
        let iterates = Iterates::new(&frame, arena, precision, count, count - 1);
        Self { operator, frame, b, iterates, interpolation }
    }

    fn run(
        &self,
        rhs: Scaled,
        [before, after]: [&[Step]; 2],
        coarse: Option<(Scaled, &Mesh)>,
        unit: f64,
        sink: &dyn Fn(Output) -> Tallies,
    ) -> Tallies {
        let (Self { operator, frame, iterates, .. }, mut tally) = (self, Tallies::default());
        let corrected = before.len().max(usize::from(coarse.is_some()));
        let mut next_coarse = self.interpolation.as_ref().map_or(0, |interpolation| interpolation.needed[0].start);
        for front in frame.fronts() {
            let relax = |first: usize, steps: &[Step]| {
                let Some((b, _)) = &self.b else { return };
                (first..).zip(steps).for_each(|(index, step)| iterates.relax(frame, operator, front, index, *step, b));
            };
            if let Some((b, (plane, rect))) = self.b.and_then(|(b, margin)| Some((b, frame.stage(front, margin)?))) {
                frame.load(b.plane(plane), &rhs.view, plane, rect, rhs.scale / operator.norm / unit);
            }
            relax(0, before);
            if let (Some(interpolation), Some(coarse), Some((plane, rect))) =
                (&self.interpolation, coarse, frame.stage(front, after.len()))
            {
                let [planes, rows, _] = &interpolation.transfer.interpolation;
                while next_coarse < support(planes, Span::single(plane)).end {
                    interpolation.widen(frame.simd, coarse, next_coarse, rect[1], unit);
                    next_coarse += 1;
                }
                let y = iterates.get(corrected - 1).plane(plane);
                frame.simd.across(y, !before.is_empty(), &interpolation.widened, [planes, rows], plane, rect);
            }
            relax(corrected, after);
            if let Some((plane, rect)) = frame.stage(front, 0) {
                let y = iterates.get(corrected + after.len() - 1).plane(plane);
                for rows in rect[0].chunks(rows_in_cache(rect[1].len())) {
                    add(
                        &mut tally,
                        sink(Output { y, b: self.b.map(|(b, _)| b.plane(plane)), plane, rect: [rows, rect[1]] }),
                    );
                }
            }
        }
        tally
    }
}

impl Interpolation<'_> {
    fn widen(&self, simd: Simd, (from, mesh): (Scaled, &Mesh), plane: isize, columns: Span, unit: f64) {
        let ([_, rows, needed], coarse) = (self.needed, self.coarse.plane(0));
        Frame::new(simd, mesh, self.needed, 0).load(coarse, &from.view, plane, [rows, needed], from.scale / unit);
        simd.along(self.widened.plane(plane), coarse, &self.transfer.interpolation[2], [rows, columns]);
    }
}
