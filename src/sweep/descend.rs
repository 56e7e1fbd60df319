//! The way down: relax from 0, and restrict what is left of the right-hand side.
#![expect(unsafe_code, reason = "it hands views to the threads")]

use super::frame::Frame;
use super::iterates::Iterates;
use super::residual::ResidualStage;
use super::restrict::Restriction;
use super::workers::Tallies;
use super::{Operator, Problem, Scaled, Workers};
use crate::Precision;
use crate::simd::kernel::{Affine, Operands, Step, Tally};
use crate::simd::{Arena, Region, Simd, View};

/// `coarse ← Pᵀ (b - A y)`, where `y` is 0 relaxed by `steps`.
///
/// That `y` is not stored: making it again on the way up costs less than the traffic would.
#[derive(Clone, Copy)]
pub struct Descent<'a> {
    pub input: Input<'a>,
    pub steps: &'a [Step],
    pub coarse: Option<Scaled<'a>>,
    /// Scratch holds true values over this, in this format.
    pub unit: f64,
    pub arithmetic: Precision,
}

/// Where `b` comes from.
#[derive(Clone, Copy)]
pub enum Input<'a> {
    /// It is read from here.
    Stored(Scaled<'a>),
    /// It is the residual of a problem, in these lanes, and may also be kept.
    Residual(Problem<'a>, Precision, Option<Scaled<'a>>),
}

impl Operator {
    /// Returns tallies of a residual and of `coarse`, as they are stored.
    pub fn descend(&self, workers: &mut Workers, descent: Descent) -> Tallies {
        let (simd, Descent { input, steps, coarse, arithmetic, .. }) = (workers.simd, descent);
        let residual = match input {
            Input::Residual(problem, lanes, _) => Some((lanes, problem.solution.is_some())),
            Input::Stored(_) => None,
        };
        let duties = (residual, coarse.is_some());
        let pass = |workers: &mut Workers, input: Input| {
            let descent = Descent { input, ..descent };
            // SAFETY: a tile writes only its own points, of arrays that no other tile reads.
            unsafe {
                workers.run(&self.mesh, &|tile, scratch| {
                    Tile::new(simd, self, tile, duties, steps, arithmetic, &mut scratch.arena()).run(descent)
                })
            }
        };
        let needs = |rank| self.planes_needed(rank, coarse.is_some(), Iterates::count(steps));
        let tallies = match input {
            Input::Stored(rhs) => {
                self.with_halo(workers, rhs, &needs, |workers, rhs| pass(workers, Input::Stored(rhs)))
            }
            Input::Residual(problem, lanes, kept) => self.with_halos(workers, problem, &needs, |workers, problem| {
                pass(workers, Input::Residual(problem, lanes, kept))
            }),
        };
        coarse.inspect(|coarse| self.gather(workers, coarse.view));
        tallies
    }

    /// The bytes of scratch that a descent needs.
    pub fn descent_scratch(&self, simd: Simd, tile: Region, steps: &[Step], arithmetic: Precision) -> usize {
        let (mut arena, residual) = (Arena::counting(), Some((self.widest_lanes(arithmetic), true)));
        Tile::new(simd, self, tile, (residual, true), steps, arithmetic, &mut arena);
        arena.used()
    }
}

struct Tile<'a> {
    operator: &'a Operator,
    frame: Frame<'a>,
    owned: Region,
    residual: Option<ResidualStage<'a>>,
    b: View<'a>,
    /// The margin of `b`.
    margin: usize,
    iterates: Iterates<'a>,
    restriction: Option<Restriction<'a>>,
}

impl<'a> Tile<'a> {
    /// If the input is a residual, it comes with its lanes, and whether it needs a copy of the solution.
    fn new(
        simd: Simd,
        operator: &'a Operator,
        owned: Region,
        (residual, restricts): (Option<(Precision, bool)>, bool),
        steps: &[Step],
        precision: Precision,
        arena: &mut Arena<'a>,
    ) -> Self {
        let (core, share) = operator.core(owned, restricts);
        let (steps, depth) =
            share.map_or((&[][..], 1), |(transfer, share)| (steps, Restriction::depth(transfer, share[0])));
        let margin = Iterates::count(steps);
        let frame =
            Frame::new(simd, &operator.mesh, core, operator.growth(steps), margin + usize::from(residual.is_some()));
        let b = if margin == 0 {
            frame.deep_ring(arena, precision, 0, depth)
        } else {
            frame.ring(arena, precision, margin, margin)
        };
        let restriction = share.map(|(transfer, share)| {
            let defect = if margin == 0 { b } else { frame.deep_ring(arena, precision, 0, depth) };
            Restriction::new(&frame, transfer, share, defect, arena)
        });
        let residual = residual.map(|(lanes, copies)| ResidualStage::new(&frame, lanes, arena, margin, copies));
        let iterates = Iterates::new(&frame, operator, arena, precision, steps, margin, margin);
        Self { operator, frame, owned, residual, b, margin, iterates, restriction }
    }

    fn run(&self, descent: Descent) -> Tallies {
        let (Self { operator, frame, b, iterates, .. }, Descent { steps, coarse, unit, .. }) = (self, descent);
        let mut tallies = Tallies::default();
        for front in frame.fronts() {
            tallies[0] += self.fetch(&descent, front);
            let Some((restriction, coarse)) = self.restriction.as_ref().zip(coarse) else { continue };
            iterates.relax(frame, operator, front, 0, steps, b);
            if let Some((plane, rect)) = frame.stage(front, 0).filter(|_| !steps.is_empty()) {
                let (out, x) = (restriction.defect.plane(plane), Some(iterates.get(Iterates::count(steps) - 1)));
                operator.subtract(frame.simd, Operands { out, x, b: b.plane(plane), plane, rect, ahead: &frame.ahead });
            }
            tallies[1] += restriction.advance(frame, front, coarse, unit);
        }
        tallies
    }

    /// Brings this front's plane of `b` into scratch.
    fn fetch(&self, &Descent { input, steps, unit, .. }: &Descent, front: isize) -> Tally {
        let (Self { operator, frame, b, owned, .. }, simd, mut tally) = (self, self.frame.simd, Tally::default());
        match (input, &self.residual) {
            (Input::Residual(problem, _, kept), Some(stage)) => {
                let narrowing = Affine::set(operator.residual_unit(problem) / unit);
                stage.advance(frame, operator, problem, front, |chunk, plane, rect| {
                    let (b, own) = (b.plane(plane), [rect[0].meet(owned[1]), owned[2]]);
                    simd.assign(b, chunk, rect, narrowing);
                    tally += match kept {
                        _ if !owned[0].has(plane) => Tally::default(),
                        Some(kept) => {
                            simd.assign_tallied(kept.view.plane(plane), b, own, Affine::set(unit / kept.scale))
                        }
                        None => simd.tally(b, own, 1.0),
                    };
                });
            }
            (Input::Stored(rhs), _) => {
                if let Some(stage) = frame.stage(front, self.margin) {
                    frame.mesh.load(simd, b.plane(stage.0), &rhs.view, stage, rhs.scale / unit);
                    let (plane, rect) = frame.after(stage);
                    frame.prefetch(0, Some(&rhs.view), plane, rect, Iterates::visits(steps) + 1);
                }
            }
            (Input::Residual(..), None) => unreachable!("the scratch was laid out for this input"),
        }
        tally
    }
}
