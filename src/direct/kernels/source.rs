//! The right-hand side of a separable operator.

use std::ops::Range;

use stencilmg_stencils::Point;

use super::rows::{Gauge, Step};
use super::weights::Weights;
use crate::simd::Lanes;

/// `b = factor (volume (source - mean) + load_scale loads)`, without the volumes unless it `is_weighted`.
pub struct Loading<'a> {
    pub is_weighted: bool,
    pub mean: f64,
    pub factor: f64,
    /// Those that there are come first.
    pub loads: [Option<Load<'a>>; 6],
    pub load_scale: f64,
}

/// What the boundary data add in a box of points.
pub struct Load<'a> {
    pub points: [Range<usize>; 3],
    pub values: &'a [f64],
    pub strides: Point,
}

impl Loading<'_> {
    #[inline(always)]
    pub(super) fn loads_in(&self, [plane, row, _]: Point) -> impl Iterator<Item = &Load<'_>> {
        self.loads.iter().flatten().filter(move |load| load.points[0].contains(&plane) && load.points[1].contains(&row))
    }

    /// Adds the loads, over their volumes, to a piece of a row of the source.
    #[inline(never)]
    pub(super) fn add_loads(&self, axes: [&Weights; 3], start @ [plane, row, first]: Point, piece: &mut [f64]) {
        let (scale, masses) = (self.load_scale / (axes[0].at(plane)[2] * axes[1].at(row)[2]), axes[2].from(0)[2]);
        for Load { points: [planes, rows, columns], values, strides } in self.loads_in(start) {
            let values = &values[(plane - planes.start) * strides[0] + (row - rows.start) * strides[1]..];
            for column in columns.start.max(first)..columns.end.min(first + piece.len()) {
                piece[column - first] += scale * values[(column - columns.start) * strides[2]] / masses[column];
            }
        }
    }
}

/// `b = gain mass (value - mean)` along a piece of a row.
#[derive(Clone, Copy)]
pub(super) struct RightSide<V> {
    pub values: *const f64,
    pub masses: *const f64,
    pub mean: V,
    pub gain: V,
}

impl<V: Lanes> RightSide<V> {
    /// # Safety
    /// Its rows must have these columns.
    #[inline(always)]
    pub unsafe fn over_mass(&self, column: usize, count: usize) -> V {
        // SAFETY: the caller's promise.
        (unsafe { V::load_some(self.values.add(column), count) } - self.mean) * self.gain
    }

    #[inline(always)]
    unsafe fn at(&self, column: usize, count: usize) -> V {
        // SAFETY: the caller's promise.
        unsafe { self.over_mass(column, count) * V::load_some(self.masses.add(column), count) }
    }
}

pub(super) struct Measuring<V>(RightSide<V>, [Gauge<V>; 2]);

impl<V: Lanes> Measuring<V> {
    /// # Safety
    /// Its rows must have `len` columns.
    #[inline(always)]
    pub unsafe fn of(b: RightSide<V>, len: usize) -> Gauge<V> {
        let mut measuring = Self(b, [Gauge::zero(); 2]);
        // SAFETY: the caller's promise.
        unsafe { measuring.along(len) };
        measuring.1[0].merged(measuring.1[1])
    }
}

impl<V: Lanes> Step<V> for Measuring<V> {
    #[inline(always)]
    unsafe fn step(&mut self, column: usize, count: usize) {
        // SAFETY: the caller's promise.
        Gauge::take_turn(&mut self.1, unsafe { self.0.at(column, count) });
    }
}

/// It writes a multiple of `b` to a row.
pub(super) struct Writing<V>(pub RightSide<V>, pub V, pub *mut f64);

impl<V: Lanes> Step<V> for Writing<V> {
    #[inline(always)]
    unsafe fn step(&mut self, column: usize, count: usize) {
        // SAFETY: the caller's promise.
        unsafe { (self.0.at(column, count) * self.1).store_some(self.2.add(column), count) };
    }
}
