//! The way down: relax from 0, and restrict what is left of the right-hand side.

use std::array;

use stencilmg_stencils::galerkin::Transfer;

use super::frame::{Frame, Iterates};
use super::operator::{support, widest_row};
use super::residual::ResidualStage;
use super::workers::Tallies;
use super::{Operator, Problem, Scaled, Step, Workers};
use crate::Precision;
use crate::simd::kernel::{Affine, Operands, Tally, Task};
use crate::simd::{Arena, Region, Simd, Span, View};

/// Where the right-hand side of a descent comes from.
#[derive(Clone, Copy)]
pub enum Input<'a> {
    /// It is read from here.
    Stored(Scaled<'a>),
    /// It is the residual of a problem, and is also kept here.
    Residual(Problem<'a>, Option<Scaled<'a>>),
}

impl Operator {
    /// `coarse ← Pᵀ (b - A y)`, where `y` is 0 relaxed by `steps`. The smoothed `y` is not stored: it is cheaper to
    /// make it again on the way up. Scratch holds true values over `unit`, in the format `arithmetic`.
    ///
    /// Returns tallies of what was stored of the input and in `coarse`.
    pub fn descend(
        &self,
        workers: &mut Workers,
        input: Input,
        steps: &[Step],
        coarse: Option<Scaled>,
        (unit, arithmetic): (f64, Precision),
    ) -> Tallies {
        let (simd, computes) = (workers.simd, matches!(input, Input::Residual(..)));
        workers.run(&self.mesh, &|tile, scratch| {
            let descent = Descent::new(
                simd,
                self,
                tile,
                (computes, coarse.is_some()),
                steps.len(),
                arithmetic,
                &mut scratch.arena(),
            );
            descent.run(input, steps, coarse, unit)
        })
    }

    /// The bytes of scratch that a descent needs.
    pub fn descent_scratch(&self, simd: Simd, tile: Region, steps: usize, arithmetic: Precision) -> usize {
        let mut arena = Arena::counting();
        Descent::new(simd, self, tile, (self.exact.is_some(), self.transfer.is_some()), steps, arithmetic, &mut arena);
        arena.used()
    }
}

struct Descent<'a> {
    operator: &'a Operator,
    frame: Frame<'a>,
    tile: Region,
    /// The margin of `b`.
    margin: usize,
    residual: Option<ResidualStage<'a>>,
    b: View<'a>,
    iterates: Iterates<'a>,
    restriction: Option<Restriction<'a>>,
}

struct Restriction<'a> {
    transfer: &'a Transfer,
    /// The coarse points that this tile owns.
    owned: Region,
    /// `b - A y`.
    defect: View<'a>,
    /// One plane of it, restricted along planes and rows.
    thinned: View<'a>,
    /// And along columns too.
    restricted: View<'a>,
}

impl<'a> Descent<'a> {
    fn new(
        simd: Simd,
        operator: &'a Operator,
        tile: Region,
        (computes, restricts): (bool, bool),
        steps: usize,
        precision: Precision,
        arena: &mut Arena<'a>,
    ) -> Self {
        let transfer =
            operator.transfer.as_ref().filter(|_| restricts).map(|transfer| (transfer, coarse_share(transfer, tile)));
        let transfer = transfer.filter(|(_, owned)| owned.iter().all(|span| !span.is_empty()));
        let (core, margin, depth) = transfer.map_or((tile, 0, 1), |(Transfer { restriction, .. }, owned)| {
            (
                array::from_fn(|a| support(&restriction[a], owned[a]).hull(tile[a])),
                steps,
                widest_row(&restriction[0], owned[0]),
            )
        });
        let frame = Frame::new(simd, &operator.mesh, core, margin + usize::from(computes));
        let b = if margin == 0 {
            frame.deep_ring(arena, precision, 0, depth)
        } else {
            frame.ring(arena, precision, margin, margin)
        };
        let restriction = transfer.map(|(transfer, owned)| Restriction {
            transfer,
            owned,
            defect: if margin == 0 { b } else { frame.deep_ring(arena, precision, 0, depth) },
            thinned: frame.strip(arena, precision, [Span::of(1), owned[1]], 1),
            restricted: arena.ring(precision, [Span::of(1), owned[1], owned[2]], 1),
        });
        let residual = computes.then(|| ResidualStage::new(&frame, operator, arena, margin));
        let iterates = Iterates::new(&frame, arena, precision, margin, margin);
        Self { operator, frame, tile, margin, residual, b, iterates, restriction }
    }

    fn run(&self, input: Input, steps: &[Step], coarse: Option<Scaled>, unit: f64) -> Tallies {
        let (Self { operator, frame, b, iterates, .. }, simd) = (self, self.frame.simd);
        let mut tallies = Tallies::default();
        let mut next_coarse = self.restriction.as_ref().map_or(0, |restriction| restriction.owned[0].start);
        for front in frame.fronts() {
            tallies[0] += self.fetch(input, front, unit);
            let Some((restriction, coarse)) = self.restriction.as_ref().zip(coarse) else { continue };
            for (index, step) in steps.iter().enumerate() {
                iterates.relax(frame, operator, front, index, *step, b);
            }
            if let Some((plane, rect)) = frame.stage(front, 0).filter(|_| !steps.is_empty()) {
                let (out, x) = (restriction.defect.plane(plane), Some(iterates.get(steps.len() - 1)));
                simd.stencil(&operator.weights, Task::Residual, Operands { out, x, b: b.plane(plane), plane, rect });
            }
            while restriction.is_ready(next_coarse, front) {
                tallies[1] += restriction.restrict(frame, next_coarse, coarse, unit);
                next_coarse += 1;
            }
        }
        tallies
    }

    /// Brings this front's plane of `b` into scratch.
    fn fetch(&self, input: Input, front: isize, unit: f64) -> Tally {
        let (Self { operator, frame, b, tile, .. }, simd, mut tally) = (self, self.frame.simd, Tally::default());
        match (input, &self.residual) {
            (Input::Residual(problem, kept), Some(stage)) => {
                stage.advance(frame, operator, problem, front, |chunk, plane, rect| {
                    simd.assign(b.plane(plane), chunk, rect, Affine::set(operator.residual_unit(problem) / unit));
                    let own = [rect[0].meet(tile[1]), tile[2]];
                    tally += match kept {
                        _ if !tile[0].has(plane) => Tally::default(),
                        Some(kept) => simd.assign_tallied(
                            kept.view.plane(plane),
                            b.plane(plane),
                            own,
                            Affine::set(unit / kept.scale),
                        ),
                        None => simd.tally(b.plane(plane), own, 1.0),
                    };
                })
            }
            (Input::Stored(rhs), _) => {
                if let Some((plane, rect)) = frame.stage(front, self.margin) {
                    frame.load(b.plane(plane), &rhs.view, plane, rect, rhs.scale / unit);
                }
            }
            (Input::Residual(..), None) => unreachable!("the scratch was laid out for this input"),
        }
        tally
    }
}

impl Restriction<'_> {
    fn is_ready(&self, plane: isize, front: isize) -> bool {
        self.owned[0].has(plane) && support(&self.transfer.restriction[0], Span::single(plane)).end <= front + 1
    }

    fn restrict(&self, frame: &Frame, plane: isize, coarse: Scaled, unit: f64) -> Tally {
        let ([planes, rows, columns], owned) = (&self.transfer.restriction, [self.owned[1], self.owned[2]]);
        let (thinned, restricted) = (self.thinned.plane(0), self.restricted.plane(0));
        frame.simd.across(thinned, false, &self.defect, [planes, rows], plane, [owned[0], frame.region(0)[2]]);
        frame.simd.along(restricted, thinned, columns, owned);
        frame.simd.assign_tallied(coarse.view.plane(plane), restricted, owned, Affine::set(unit / coarse.scale))
    }
}

/// The coarse points that go with a fine tile. The shares of all tiles are disjoint, and cover the coarse level.
fn coarse_share(transfer: &Transfer, tile: Region) -> Region {
    array::from_fn(|axis| {
        let band = &transfer.interpolation[axis];
        let edge = |fine: isize| match fine as usize {
            0 => 0,
            fine if fine == band.classes.len => band.columns as isize,
            _ => (support(band, Span::single(fine)).end - 1).clamp(0, band.columns as isize),
        };
        Span::new(edge(tile[axis].start), edge(tile[axis].end))
    })
}
