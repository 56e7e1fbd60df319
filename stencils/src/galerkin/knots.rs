//! Interpolation along one axis, by knot insertion.
//!
//! The unknowns are read as the coefficients of a spline: linear for second order, quadratic for fourth. A coarser
//! level keeps every other knot, so the spaces are nested and the stencil keeps its width. Between the last knot and
//! a wall, a spline is a multiple of the one polynomial that meets the wall's condition.

use super::band::{Band, Row};
use crate::Side;
use crate::axis::{Axis, End};

/// A last interval at least this long, in fine steps, stays alone when the count is odd; a shorter one joins two.
const LONG: f64 = 0.9;

/// A linear spline drops a last knot that is nearer than this to a pinned wall, in coarse steps.
const CROWDED: f64 = 0.1;

/// The knots of one level, in fine cells from the low wall. All but the last are evenly spaced.
#[derive(Clone, Copy, Debug)]
pub(super) struct Knots {
    degree: usize,
    pub ends: [End; 2],
    length: f64,
    node: bool,
    first: f64,
    step: f64,
    /// On a periodic axis the last knot is the first one, a period later.
    last: f64,
    count: usize,
}

impl Knots {
    pub fn finest(axis: &Axis, degree: usize) -> Self {
        let point = axis.unknowns().start as f64 + if axis.node { 0.0 } else { 0.5 };
        let first = point - 0.5 * (degree - 1) as f64;
        let count = axis.unknowns().len() + usize::from(axis.periodic() || degree == 2);
        let last = first + count as f64 - 1.0;
        Self { degree, ends: axis.ends, length: axis.cells as f64, node: axis.node, first, step: 1.0, last, count }
    }

    fn periodic(&self) -> bool {
        self.ends[0] == End::Periodic
    }

    pub fn unknowns(&self) -> usize {
        self.count - usize::from(self.periodic() || self.degree == 2)
    }

    /// The cells of the axis; none if the grid lacks it.
    pub fn length(&self) -> f64 {
        if self.periodic() && self.length == 1.0 { 0.0 } else { self.length }
    }

    /// The mean distance between unknowns.
    pub fn spacing(&self) -> f64 {
        self.step
    }

    /// A knot. Past the ends of a walled axis the end knot repeats.
    fn at(&self, index: isize) -> f64 {
        let intervals = self.count as isize - 1;
        if self.periodic() {
            let laps = index.div_euclid(intervals);
            return self.first + (index - laps * intervals) as f64 * self.step + laps as f64 * self.length;
        }
        let knot = if index >= intervals { self.last } else { self.first + index.max(0) as f64 * self.step };
        knot.clamp(0.0, self.length)
    }

    /// The arguments of an unknown's blossom: its knot twice, or its two knots.
    fn arguments(&self, unknown: isize) -> [f64; 2] {
        [self.at(unknown), self.at(unknown + self.degree as isize - 1)]
    }

    /// Where an unknown lies, in fine cells from the low wall.
    pub fn position(&self, unknown: isize) -> f64 {
        0.5 * self.arguments(unknown).iter().sum::<f64>()
    }

    /// Whether the piece between a wall and the nearest knot grows with the steps. Otherwise the end knot stays.
    /// At a clamped wall it stays once, which is measured to save a cycle.
    fn recedes(&self, side: Side) -> bool {
        let end = self.ends[side as usize];
        if self.degree == 1 { end.pins() } else { end == End::Clamped && self.step > 1.0 }
    }

    /// The blossom of the polynomial that meets a wall's condition.
    fn shape(&self, side: Side, arguments: [f64; 2]) -> f64 {
        let [s, t] = arguments.map(|at| if side == Side::Low { at } else { self.length - at });
        match self.ends[side as usize] {
            // The offset makes the fine coefficients i², which is what a mirrored ghost asks for.
            End::Clamped if self.degree == 2 && self.node => s * t + 0.25,
            end if end.pins() => 0.5 * (s + t),
            _ => 1.0,
        }
    }

    /// An unknown's coefficient in a smooth function that meets the conditions of both walls.
    pub fn bubble(&self, unknown: isize) -> f64 {
        Side::BOTH.map(|side| self.shape(side, self.arguments(unknown))).iter().product()
    }

    /// About every other knot.
    pub fn coarser(&self) -> Self {
        let (top, step) = (self.count - 1, 2.0 * self.step);
        let start = usize::from(self.recedes(Side::Low));
        let mut count = (top - start) / 2 + 1;
        let mut last = start + 2 * (count - 1);
        if !self.recedes(Side::High) {
            let long = self.at(top as isize) - self.at(top as isize - 1) >= LONG * self.step;
            count += usize::from(last < top && (long || count == 1));
            last = top;
        } else if self.degree == 1 && count > 1 && self.length - self.at(last as isize) < CROWDED * step {
            (count, last) = (count - 1, last - 2);
        }
        let knot = |index: usize| if index == top { self.last } else { self.first + index as f64 * self.step };
        let coarse = Self { first: knot(start), step, last: knot(last), count, ..*self };
        // In a period of three points, every mode but the constant is rough.
        let has_smooth_modes = self.unknowns() > if self.periodic() { 3 } else { 2 };
        if has_smooth_modes && (1..self.unknowns()).contains(&coarse.unknowns()) {
            return coarse;
        }
        // One unknown is left: a linear spline keeps the knot that is farthest from a pinned wall.
        if self.periodic() || self.degree == 2 {
            return Self { step, count: 2, ..*self };
        }
        let height = |knot: f64| self.shape(Side::Low, [knot; 2]) * self.shape(Side::High, [knot; 2]);
        let kept = if height(self.first) > height(self.last) { self.first } else { self.last };
        Self { first: kept, step, last: kept, count: 1, ..*self }
    }

    /// The matrix that writes a spline on the `coarse` knots in terms of these.
    pub fn interpolation(&self, coarse: &Self) -> Band {
        let shape = [self.unknowns(), coarse.unknowns()];
        Band::from_fn(shape, [2, 1], self.periodic(), |unknown| coarse.blossom(self.arguments(unknown)))
    }

    /// The weight of each unknown in the blossom of a spline, by de Boor's recurrence.
    fn blossom(&self, [s, t]: [f64; 2]) -> Row {
        let (middle, top) = (0.5 * (s + t), self.count as isize - 1);
        let mut row = Row::default();
        let from_wall = |row: &mut Row, side: Side, arguments: [f64; 2], weight: f64| {
            let nearest = side as isize * (self.unknowns() as isize - 1);
            let share = self.shape(side, arguments) / self.shape(side, self.arguments(nearest));
            row.add(nearest, (weight * share).into());
        };
        if !self.periodic() && (middle <= self.at(0) || middle >= self.at(top)) {
            from_wall(&mut row, if middle <= self.at(0) { Side::Low } else { Side::High }, [s, t], 1.0);
            return row;
        }
        let k = (((middle - self.first) / self.step).floor() as isize).min(top - 1);
        let fraction = |at: f64, from: isize, to: isize| (at - self.at(from)) / (self.at(to) - self.at(from));
        let u = fraction(s, k, k + 1);
        let weights = if self.degree == 1 {
            [0.0, 1.0 - u, u]
        } else {
            let (below, above) = ((1.0 - u) * (1.0 - fraction(t, k - 1, k + 1)), u * fraction(t, k, k + 2));
            [below, 1.0 - below - above, above]
        };
        for (unknown, weight) in (k - 1..).zip(weights) {
            match unknown {
                _ if self.periodic() || (0..self.unknowns() as isize).contains(&unknown) => {
                    row.add(unknown, weight.into())
                }
                _ => from_wall(
                    &mut row,
                    if unknown < 0 { Side::Low } else { Side::High },
                    self.arguments(unknown),
                    weight,
                ),
            }
        }
        row
    }
}
