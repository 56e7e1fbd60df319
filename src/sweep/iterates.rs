//! The iterates of a pass, from 0 through each step of relaxation.

use super::Operator;
use super::frame::Frame;
use super::operator::in_place;
use crate::Precision;
use crate::simd::kernel::{Operands, Step};
use crate::simd::{Arena, View};

/// The most iterates that are not made in place: two steps a sweep, eight sweeps each way, and the correction.
const MOST: usize = 33;

/// Each iterate has a margin one less than the one before. Steps in place share one ring.
pub struct Iterates<'a> {
    rings: [Option<View<'a>>; MOST],
    in_place: bool,
    /// The margin of the first.
    margin: usize,
}

impl<'a> Iterates<'a> {
    /// How many iterates there are up to the end of steps that start from 0. Only a step in place needs the 0 itself.
    pub fn count(steps: &[Step]) -> usize {
        steps.len() + usize::from(in_place(steps))
    }

    /// Room for `count` iterates that are made by steps like these.
    pub fn new(
        frame: &Frame,
        operator: &Operator,
        arena: &mut Arena<'a>,
        precision: Precision,
        steps: &[Step],
        count: usize,
        margin: usize,
    ) -> Self {
        let (mut rings, in_place) = ([None; MOST], in_place(steps));
        if !in_place && count > 1 && operator.reads_other_planes_once() {
            // Each step writes over the plane that it reads for the last time, which is in the nearest cache.
            let shared = frame.skewed_ring(arena, precision, margin, count);
            (0..count).for_each(|index| rings[index] = Some(shared.with_planes_shifted(index as isize)));
            return Self { rings, in_place, margin };
        }
        for index in 0..if in_place { count.min(1) } else { count } {
            // With no reach between planes, an iterate is done with before the next but one is made.
            let spare = index.checked_sub(2).filter(|_| frame.growth[0] == 0).and_then(|spare| rings[spare]);
            let lifetime = if in_place { margin + 1 } else { 2 * usize::from(margin > index) };
            rings[index] = spare.or_else(|| Some(frame.ring(arena, precision, margin - index, lifetime)));
        }
        Self { rings, in_place, margin }
    }

    pub fn get(&self, index: usize) -> &View<'a> {
        self.rings[if self.in_place { 0 } else { index }].as_ref().expect("an iterate of this pass")
    }

    /// Takes this front's part of each step. The first step makes the iterate `first`, or if that is 0, starts from 0.
    #[inline]
    pub fn relax(&self, frame: &Frame, operator: &Operator, front: isize, mut first: usize, steps: &[Step], b: &View) {
        if first == 0 && in_place(steps) {
            if let Some((plane, rect)) = frame.stage(front, self.margin) {
                frame.simd.fill(self.get(0).plane(plane), rect, 0.0);
            }
            first = 1;
        }
        for (index, step) in (first..).zip(steps) {
            if let Some((plane, rect)) = frame.stage(front, self.margin - index) {
                let (out, x) = (self.get(index).plane(plane), index.checked_sub(1).map(|before| self.get(before)));
                operator.relax(
                    frame.simd,
                    *step,
                    Operands { out, x, b: b.plane(plane), plane, rect, ahead: &frame.ahead },
                );
            }
        }
    }

    /// How many times these steps visit each row.
    pub fn visits(steps: &[Step]) -> usize {
        if in_place(steps) { steps.len() / super::COLOURS } else { steps.len() }
    }
}
