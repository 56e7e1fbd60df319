//! The way up: relax from 0 again, add the coarse correction, and relax some more.

use super::frame::Frame;
use super::interpolate::Interpolation;
use super::iterates::Iterates;
use super::operator::{Purpose, in_place};
use super::restrict::Restriction;
use super::workers::{Tallies, add, rows_in_cache};
use super::{Mesh, Operator, Scaled, Workers};
use crate::Precision;
use crate::simd::kernel::{Affine, Operands, Step, Tally};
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
    /// Whether to make `b - A y` too. A sequel needs it.
    pub checks: bool,
    pub sequel: Option<Sequel<'a>>,
}

/// The start of the next cycle, in the same pass: `b - A y` is stored and restricted. The steps must be in place, with none
/// before the correction.
#[derive(Clone, Copy)]
pub struct Sequel<'a> {
    pub residual: Scaled<'a>,
    pub restricted: Scaled<'a>,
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
    /// Calls `sink` with each piece of `y`. Returns its tallies; with a sequel, the last two are of what that stored.
    pub fn ascend(&self, workers: &mut Workers, ascent: Ascent, sink: &(dyn Fn(Output) -> Tallies + Sync)) -> Tallies {
        let (simd, Ascent { before, after, arithmetic, checks, sequel, .. }) = (workers.simd, ascent);
        let duties = [ascent.coarse.is_some(), checks, sequel.is_some()];
        let pass = |workers: &mut Workers, ascent: Ascent| {
            workers.run(&self.mesh, &|tile, scratch| {
                Tile::new(simd, self, tile, duties, [before, after], arithmetic, &mut scratch.arena()).run(ascent, sink)
            })
        };
        let planes =
            |rank: usize, steps: usize| self.planes_needed(rank, sequel.is_some(), steps + usize::from(checks));
        let widest = Iterates::count(before) + Iterates::count(after);
        let tallies = self.with_halo(workers, ascent.rhs, &|rank| planes(rank, widest), |workers, rhs| {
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
        });
        sequel.inspect(|sequel| self.gather(workers, sequel.restricted.view));
        tallies
    }

    /// The bytes of scratch that an ascent needs.
    pub fn ascent_scratch(&self, simd: Simd, tile: Region, steps: [&[Step]; 2], arithmetic: Precision) -> usize {
        let (mut arena, continues) = (Arena::counting(), steps[0].is_empty() && in_place(steps[1]));
        let duties = [self.transfer.is_some(), continues || self.varies(), continues];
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
    /// For a sequel, if the tile has coarse points.
    restriction: Option<Restriction<'a>>,
}

impl<'a> Tile<'a> {
    fn new(
        simd: Simd,
        operator: &'a Operator,
        owned: Region,
        [corrects, checks, continues]: [bool; 3],
        [before, after]: [&[Step]; 2],
        precision: Precision,
        arena: &mut Arena<'a>,
    ) -> Self {
        // With no step before it, the correction is the first iterate. Otherwise it is added to the last, which steps
        // in place read from the plane behind: then it has to wait.
        let waits = corrects && in_place(before) && operator.mesh.reach[0] > 0;
        let corrected = Iterates::count(before).max(usize::from(corrects)) + usize::from(waits);
        let count = if corrected == 0 { Iterates::count(after).max(1) } else { corrected + after.len() };
        let (steps, (core, share)) = (if after.is_empty() { before } else { after }, operator.core(owned, continues));
        let widest = count - 1 + usize::from(checks);
        let frame = Frame::new(simd, &operator.mesh, core, operator.growth(steps), widest);
        // A step in place takes residuals one column past those that it changes.
        let margin = widest - usize::from(before.is_empty() && corrects && !after.is_empty() && !in_place(after));
        let b = (!steps.is_empty()).then(|| (frame.ring(arena, precision, margin, margin), margin));
        let transfer = operator.transfer.as_ref().filter(|_| corrects);
        let interpolation = transfer
            .map(|transfer| Interpolation::new(&frame, transfer, after.len() + usize::from(checks), precision, arena));
        let iterates = Iterates::new(&frame, operator, arena, precision, steps, count, widest);
        let depth = share.map_or(1, |(transfer, share)| Restriction::depth(transfer, share[0]));
        let defect = checks.then(|| frame.deep_ring(arena, precision, 0, depth));
        let restriction = share
            .zip(defect)
            .map(|((transfer, share), defect)| Restriction::new(&frame, transfer, share, defect, arena));
        Self { operator, frame, owned, b, iterates, corrected, count, interpolation, defect, restriction }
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
            let defect = self.check(&ascent, front);
            if owned[0].has(front) {
                let (y, b) = (iterates.get(self.count - 1).plane(front), self.b.map(|(b, _)| b.plane(front)));
                for rows in owned[1].chunks(4 * rows_in_cache(owned[2].len())) {
                    add(&mut tallies, &sink(Output { y, b, defect, plane: front, rect: [rows, owned[2]] }));
                }
            }
            if let Some((sequel, defect)) = ascent.sequel.zip(defect) {
                add(&mut tallies[2..], &self.continue_with(sequel, defect, ascent.unit * operator.norm, front));
            }
        }
        tallies
    }

    /// Makes this front's plane of `b - A y`.
    fn check(&self, ascent: &Ascent, front: isize) -> Option<Patch<'a>> {
        let (Self { operator, frame, owned, .. }, (plane, rect)) = (self, self.frame.stage(front, 0)?);
        let (out, b, x) = (self.defect?.plane(plane), self.b?.0.plane(plane), Some(self.iterates.get(self.count - 1)));
        ascent.sequel.inspect(|sequel| frame.prefetch(1, Some(&sequel.residual.view), plane, [owned[1], owned[2]], 1));
        operator.subtract(frame.simd, Purpose::Update, Operands { out, x, b, plane, rect, ahead: &frame.ahead });
        Some(out)
    }

    /// Stores and restricts this front's plane of a defect that is over `unit`.
    fn continue_with(
        &self,
        Sequel { residual, restricted }: Sequel,
        defect: Patch,
        unit: f64,
        front: isize,
    ) -> [Tally; 2] {
        let (Self { frame, owned, .. }, map) = (self, Affine::set(unit / residual.scale));
        let store = || frame.simd.assign_tallied(residual.view.plane(front), defect, [owned[1], owned[2]], map);
        let restrict = |restriction: &Restriction| restriction.advance(frame, front, restricted, unit);
        [owned[0].has(front).then(store), self.restriction.as_ref().map(restrict)].map(Option::unwrap_or_default)
    }

    /// Brings this front's plane of `b` into scratch, and sends for the next one and for the target.
    fn fetch(&self, Ascent { rhs, before, after, unit, target, .. }: &Ascent, front: isize) {
        let (Self { operator, frame, .. }, Some((b, margin))) = (self, self.b) else { return };
        let visits = Iterates::visits(operator, before) + Iterates::visits(operator, after);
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
