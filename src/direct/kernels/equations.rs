//! The residual of a separable operator, in difference form and in f64: `b - reaction M u - K v`.
//!
//! For second order `v` is `u`. For fourth order it is `beta u + gamma L u`, which an earlier sweep has made.

use std::ops::Range;

use stencilmg_stencils::Point;

use super::compact::{Compact, SPARE_FOR_COMPACT};
use super::rows::{Gauge, Operand, PIECE, Plane, Rows, Step, ZEROS};
use super::source::{Loading, Measuring, RightSide, Writing};
use super::weights::{Rungs, Weights};
use crate::direct::worker::{Measured, Sizes, Worker};
use crate::driver::{View, ViewMut};
use crate::simd::{BLOCK, Kernel, Lanes, Simd};

/// The spare rows that a sweep needs: for the result, the source and `u`, and five for `v`.
pub fn spare_values(is_compact: bool) -> usize {
    if is_compact { SPARE_FOR_COMPACT } else { 8 * PIECE }
}

static ONES: [f64; PIECE] = [1.0; PIECE];

#[derive(Clone, Copy)]
pub struct Coefficients {
    pub reaction: f64,
    /// What the `K` of each axis is multiplied by.
    pub conductances: [f64; 3],
    /// Whether the total of `u` is weighted by the volumes. Otherwise it is what all the leaks drain.
    pub is_closed: bool,
    pub is_compact: bool,
}

pub struct Equations<'a> {
    axes: [&'a Weights; 3],
    coefficients: Coefficients,
    source: Option<(Rows<'a>, &'a Loading<'a>)>,
    /// `u` and `v`, each with a factor, unless they are 0.
    operands: Option<[(Rows<'a>, f64); 2]>,
    /// The planes of `v` that other ranks have, below these and above.
    beyond: [Option<Rows<'a>>; 2],
    pub measures_source: bool,
}

// SAFETY: its rows are made from shared borrows, and are never written.
unsafe impl Sync for Equations<'_> {}

impl<'a> Equations<'a> {
    pub fn new(axes: [&'a Weights; 3], coefficients: Coefficients) -> Self {
        Self { axes, coefficients, source: None, operands: None, beyond: [None; 2], measures_source: false }
    }

    #[inline]
    pub fn shape(&self) -> Point {
        [self.axes[0].len(), self.axes[1].len(), self.axes[2].len()]
    }

    pub fn set_source(&mut self, values: &'a View, loading: &'a Loading<'a>) {
        let values = Rows::of(values);
        assert!(values.shape == self.shape());
        self.source = Some((values, loading));
    }

    /// Any source must then be weighted.
    pub fn set_operands(&mut self, (u, of_u): (&'a View, f64), (v, of_v): (&'a View, f64)) {
        let (u, v) = (Rows::of(u), Rows::of(v));
        assert!(u.shape == self.shape() && v.shape == self.shape());
        self.operands = Some([(u, of_u), (v, of_v)]);
    }

    pub fn set_beyond(&mut self, planes: &'a [Option<View>; 2]) {
        self.beyond = planes.each_ref().map(|plane| plane.as_ref().map(Rows::of));
        assert!(self.beyond.iter().flatten().all(|plane| plane.shape == [1, self.axes[1].len(), self.axes[2].len()]));
    }

    /// `v` in the plane on one side of another, from a column on, unless a wall is in the way.
    #[inline(always)]
    pub(super) fn beside(&self, [plane, column]: [usize; 2], side: usize) -> Option<Operand> {
        let [_, (v, factor)] = self.operands?;
        let inside = self.axes[0].rungs().around(plane)[side].map(|plane| v.plane([plane, column]));
        Some(Operand::new(inside.or(self.beyond[side].map(|rows| rows.plane([0, column])))?, factor))
    }

    /// Measures `u` and its residual in a box of points. It may also set an array of that shape to a multiple of the residual.
    pub fn sweep(&self, simd: Simd, points: [Range<usize>; 3], mut to: Option<(ViewMut, f64)>, worker: &mut Worker) {
        let (to, spare) = (to.as_mut().map(|(view, factor)| (Rows::of_mut(view), *factor)), worker.spare());
        assert!((0..3).all(|axis| points[axis].end <= self.axes[axis].len()));
        assert!(spare.len() >= spare_values(self.coefficients.is_compact));
        assert!(to.is_none_or(|(rows, _)| (0..3).all(|axis| rows.shape[axis] == points[axis].len())));
        let sweep = Sweep { simd, equations: self, to, points: &points, spare: spare.as_mut_ptr() };
        let Measured { source, solution, .. } = &mut worker.measured;
        if self.measures_source {
            source.merge(&simd.run_double(Checked::<MEASURES>(&sweep)));
        }
        // An axis of one point that leaks nothing adds nothing.
        match (self.operands, self.axes[0].len() == 1 && self.axes[0].at(0)[..2] == [0.0; 2]) {
            (Some(_), _) if self.coefficients.is_compact => {
                solution.merge(&simd.run_double(Checked::<COMPACT>(&sweep)))
            }
            (Some(_), true) => solution.merge(&simd.run_double(Checked::<FLAT>(&sweep))),
            (Some(_), false) => solution.merge(&simd.run_double(Checked::<SOLID>(&sweep))),
            (None, _) if to.is_some() => _ = simd.run_double(Checked::<WRITES>(&sweep)),
            (None, _) => {}
        }
    }
}

struct Sweep<'a> {
    simd: Simd,
    equations: &'a Equations<'a>,
    to: Option<(Rows<'a>, f64)>,
    points: &'a [Range<usize>; 3],
    spare: *mut f64,
}

/// The jobs of a sweep: it measures or writes `b`, or takes a residual with so many other rows.
const MEASURES: usize = 0;
const WRITES: usize = 3;
pub(super) const COMPACT: usize = 1;
const FLAT: usize = 2;
const SOLID: usize = 4;

struct Checked<'a, const JOB: usize>(&'a Sweep<'a>);

impl<const JOB: usize> Kernel for Checked<'_, JOB> {
    type Output = Sizes;

    #[inline(always)]
    fn run<V: Lanes>(self) -> Sizes {
        let (Self(sweep), mut gauge) = (self, Gauge::<V>::zero());
        let ([planes, rows, columns], gain) = (sweep.points, sweep.to.map_or(1.0, |(_, factor)| factor));
        let (factor, has_layers) = (V::splat(gain), !sweep.equations.axes[2].importance().is_empty());
        for first in columns.clone().step_by(PIECE) {
            for plane in planes.clone() {
                let sheet = Sheet::new(sweep, [plane, first], PIECE.min(columns.end - first));
                let (stencil, len) =
                    (Stencil::new(sweep.equations, &sheet).filter(|_| matches!(JOB, FLAT | SOLID)), sheet.len);
                let operand = sweep.equations.operands.filter(|_| JOB == COMPACT);
                let compact =
                    operand.map(|[u, _]| Compact::new(u, (sweep.equations, sweep.equations.coefficients), &sheet));
                let to = sweep
                    .to
                    .filter(|_| JOB != MEASURES)
                    .map(|(to, _)| to.plane([plane - planes.start, first - columns.start]));
                let (mut sink, step) = to.and_then(Plane::in_place).unwrap_or((sweep.spare, 0));
                for row in rows.clone() {
                    // SAFETY: `sweep` has checked that each array has this piece.
                    unsafe {
                        let b = sheet.right_side::<V>(row);
                        let mut own = Gauge::zero();
                        if JOB == MEASURES {
                            own = Measuring::of(b, len);
                        } else if let Some(stencil) = &stencil {
                            own = stencil.residual::<V, JOB>(&sheet, row, b, (sink, factor));
                        } else if let Some(compact) = &compact {
                            own = compact.residual::<V>(&sheet, row, b, (sink, factor));
                        }
                        if JOB == WRITES || (JOB == MEASURES && has_layers) {
                            Writing(b, factor, sink).along(len);
                        }
                        if JOB != WRITES && has_layers {
                            own.squares = Measuring::of(sheet.discounted(row, sink, gain.recip()), len).squares;
                        }
                        gauge = gauge.merged(own);
                        if let Some(to) = to.filter(|_| sink == sweep.spare) {
                            to.row(row - rows.start).scatter(sweep.simd, len, sink);
                        }
                    }
                    sink = sink.wrapping_byte_offset(step);
                }
            }
        }
        gauge.sizes()
    }
}

/// The pieces that the rows of one plane have in some columns. Its unsafe methods need such a piece in every array.
pub(super) struct Sheet<'a> {
    simd: Simd,
    pub axes: [&'a Weights; 3],
    pub plane: usize,
    pub first: usize,
    pub len: usize,
    pub spare: *mut f64,
    source: Operand,
    /// If it has loads.
    loading: Option<&'a Loading<'a>>,
    mean: f64,
    gain: f64,
    /// Of the rows and of the columns, if it is weighted.
    masses: Option<[*const f64; 2]>,
}

impl<'a> Sheet<'a> {
    #[inline(always)]
    fn new(&Sweep { simd, equations, spare, .. }: &Sweep<'a>, [plane, first]: [usize; 2], len: usize) -> Self {
        let (axes, source) = (equations.axes, equations.source);
        let (loading, masses) =
            (source.map(|(_, loading)| loading), [axes[1].from(0)[2].as_ptr(), axes[2].from(first)[2].as_ptr()]);
        let is_weighted = loading.is_some_and(|loading| loading.is_weighted);
        Self {
            source: source.map_or(Operand::ZERO, |(rows, _)| Operand::new(rows.plane([plane, first]), 1.0)),
            loading: loading.filter(|loading| loading.loads[0].is_some()),
            mean: loading.map_or(0.0, |loading| loading.mean),
            gain: loading.map_or(0.0, |loading| loading.factor) * if is_weighted { axes[0].at(plane)[2] } else { 1.0 },
            masses: is_weighted.then_some(masses),
            simd,
            axes,
            plane,
            first,
            len,
            spare,
        }
    }

    /// A piece, which may be copied to one of the spare rows.
    #[inline(always)]
    pub unsafe fn read(&self, operand: &Operand, row: usize, spare: usize) -> *const f64 {
        // SAFETY: the caller's promise.
        unsafe { operand.read(self.simd, row, self.len, self.spare.add(spare * PIECE)) }
    }

    /// A multiple of some values of a piece, each times what it counts in a norm.
    #[inline(always)]
    fn discounted<V: Lanes>(&self, row: usize, values: *const f64, factor: f64) -> RightSide<V> {
        let [planes, rows, columns] = self.axes.map(Weights::importance);
        let (masses, gain) = (columns[self.first..][..self.len].as_ptr(), factor * planes[self.plane] * rows[row]);
        RightSide { values, masses, mean: V::splat(0.0), gain: V::splat(gain) }
    }

    #[inline(always)]
    unsafe fn right_side<V: Lanes>(&self, row: usize) -> RightSide<V> {
        let start = [self.plane, row, self.first];
        // SAFETY: the caller's promise. A spare row has room for a piece, and nothing else refers to this one.
        unsafe {
            let mut values = self.read(&self.source, row, 1);
            if let Some(loading) = self.loading.filter(|loading| loading.loads_in(start).next().is_some()) {
                values.copy_to(self.spare.add(PIECE), self.len);
                loading.add_loads(self.axes, start, std::slice::from_raw_parts_mut(self.spare.add(PIECE), self.len));
                values = self.spare.add(PIECE);
            }
            let (height, masses) =
                self.masses.map_or((1.0, ONES.as_ptr()), |[rows, columns]| (rows.add(row).read(), columns));
            RightSide { values, masses, mean: V::splat(self.mean), gain: V::splat(self.gain * height) }
        }
    }
}

/// What the residual needs in a sheet.
struct Stencil<'a> {
    u: Operand,
    v: Operand,
    /// `v` in the planes on each side, and the couplings to those.
    beside: [(Operand, f64); 2],
    /// `v` in the columns on each side of the piece, or else the couplings to the walls there.
    ends: [Result<Operand, f64>; 2],
    rows: Rungs<'a>,
    columns: [*const f64; 3],
    depth: f64,
    /// The sum of those couplings that lead to a wall.
    leak: f64,
    coefficients: Coefficients,
}

impl<'a> Stencil<'a> {
    #[inline(always)]
    fn new(equations: &Equations<'a>, &Sheet { axes, plane, first, len, .. }: &Sheet<'a>) -> Option<Self> {
        let ([(u, of_u), (v, of_v)], coefficients) = (equations.operands?, equations.coefficients);
        let (weights, columns) = (axes[0].at(plane), axes[2].from(first));
        let mut stencil = Self {
            u: Operand::new(u.plane([plane, first]), of_u),
            v: Operand::new(v.plane([plane, first]), of_v),
            beside: [(Operand::ZERO, 0.0); 2],
            ends: [Err(0.0); 2],
            rows: axes[1].rungs(),
            columns: [columns[0].as_ptr(), columns[1].as_ptr(), columns[2].as_ptr()],
            depth: weights[2],
            leak: 0.0,
            coefficients,
        };
        for (side, end) in [0, len - 1].into_iter().enumerate() {
            stencil.beside[side].1 = coefficients.conductances[0] * weights[side];
            match equations.beside([plane, first], side) {
                Some(plane) => stencil.beside[side].0 = plane,
                None => stencil.leak += stencil.beside[side].1,
            }
            stencil.ends[side] = match axes[2].rungs().around(first + end)[side] {
                Some(column) => Ok(Operand::new(v.plane([plane, column]), of_v)),
                None => Err(columns[side][end]),
            };
        }
        Some(stencil)
    }

    /// Returns the max norm and the total of `u`, and the squares of the residual.
    ///
    /// # Safety
    /// As for the sheet.
    #[inline(always)]
    unsafe fn residual<V: Lanes, const AROUND: usize>(
        &self,
        sheet: &Sheet,
        row: usize,
        b: RightSide<V>,
        sink: (*mut f64, V),
    ) -> Gauge<V> {
        let (Coefficients { reaction, conductances, is_closed, .. }, weights) = (self.coefficients, self.rows.at(row));
        let (area, around) = (self.depth * weights[2], self.rows.around(row));
        let (mut neighbours, mut across) = ([ZEROS.as_ptr(); AROUND], [V::splat(0.0); AROUND]);
        // What the walls drain: of the whole piece, and of its ends.
        let (mut leak, mut drained, mut ends) = (reaction * area + self.leak * weights[2], 0.0, [0.0; 2]);
        // SAFETY: the caller's promise. Those neighbours are points of the array.
        unsafe {
            let centre = sheet.read(&self.v, row, 3);
            for side in 0..AROUND.min(2) {
                let coupling = conductances[1] * self.depth * weights[side];
                across[side] = V::splat(coupling);
                match around[side] {
                    Some(row) => neighbours[side] = sheet.read(&self.v, row, 4 + side),
                    None => leak += coupling,
                }
                if AROUND == SOLID {
                    neighbours[2 + side] = sheet.read(&self.beside[side].0, row, 6 + side);
                    across[2 + side] = V::splat(self.beside[side].1 * weights[2]);
                }
                match &self.ends[side] {
                    Ok(column) => ends[side] = column.get(row),
                    Err(coupling) => drained += coupling * centre.add(side * (sheet.len - 1)).read(),
                }
            }
            let (along, reaction) = (V::splat(conductances[2] * area), V::splat(reaction * area));
            let (u, columns, gauge) = (sheet.read(&self.u, row, 2), self.columns, Gauge::zero());
            let mut piece = Residual { b, u, centre, neighbours, across, columns, along, reaction, sink, gauge };
            piece.run(sheet.len, ends);
            let (weight, drained) = if is_closed { (area, 0.0) } else { (leak, drained / V::COUNT as f64) };
            Gauge { total: piece.gauge.total.mul_add(V::splat(weight), along * V::splat(drained)), ..piece.gauge }
        }
    }
}

/// The residual along a piece. Its unsafe methods need those columns in each of its rows.
pub(super) struct Residual<V, const AROUND: usize> {
    pub b: RightSide<V>,
    pub u: *const f64,
    /// The row of `v`, and those next to it, with their couplings over the mass of a column. For the compact scheme
    /// there is only one, which reacts in place of `u`.
    pub centre: *const f64,
    pub neighbours: [*const f64; AROUND],
    pub across: [V; AROUND],
    /// The weights of the columns, and what multiplies their couplings.
    pub columns: [*const f64; 3],
    pub along: V,
    pub reaction: V,
    pub sink: (*mut f64, V),
    pub gauge: Gauge<V>,
}

impl<V: Lanes, const AROUND: usize> Residual<V, AROUND> {
    /// Given the values of `v` before and after the piece.
    #[inline(always)]
    pub unsafe fn run(&mut self, len: usize, [before, after]: [f64; 2]) {
        /// A window on it picks one lane.
        const ONE_IN_THE_MIDDLE: [f64; 2 * BLOCK] = {
            let mut values = [0.0; 2 * BLOCK];
            values[BLOCK] = 1.0;
            values
        };
        let (v, last) = (self.centre, (len - 1) / V::COUNT * V::COUNT);
        // SAFETY: the caller's promise. Each load stays within the piece.
        unsafe {
            let mut left = V::load_some(v, len.min(V::COUNT)).left_neighbours(V::splat(before));
            for column in (0..last).step_by(V::COUNT) {
                self.step(column, V::COUNT, [left, V::load_all(v.add(column + 1))]);
                left = if column + V::COUNT < last {
                    V::load_all(v.add(column + V::COUNT - 1))
                } else {
                    V::load_some(v.add(last - 1), len - last)
                };
            }
            let last_lane = V::read(&ONE_IN_THE_MIDDLE, BLOCK + 1 - (len - last));
            let right = last_lane.mul_add(V::splat(after), V::load_some(v.add(last + 1), len - last - 1));
            if len - last == V::COUNT {
                self.step(last, V::COUNT, [left, right])
            } else {
                self.step(last, len - last, [left, right])
            }
        }
    }

    #[inline(always)]
    unsafe fn step(&mut self, column: usize, count: usize, [left, right]: [V; 2]) {
        // SAFETY: the caller's promise.
        unsafe {
            let (u, v) = (V::load_some(self.u.add(column), count), V::load_some(self.centre.add(column), count));
            let reacting = if AROUND == COMPACT { V::load_some(self.neighbours[0].add(column), count) } else { u };
            let mut density = self.reaction.mul_sub_from(reacting, self.b.over_mass(column, count));
            for k in 0..if AROUND == COMPACT { 0 } else { AROUND } {
                density = self.across[k].mul_sub_from(v - V::load_some(self.neighbours[k].add(column), count), density);
            }
            let along = V::load_some(self.columns[0].add(column), count) * (v - left);
            let along = V::load_some(self.columns[1].add(column), count).mul_add(v - right, along);
            let mass = V::load_some(self.columns[2].add(column), count);
            let (residual, Gauge { max_norm, squares, total }) =
                (self.along.mul_sub_from(along, mass * density), self.gauge);
            (residual * self.sink.1).store_some(self.sink.0.add(column), count);
            self.gauge = Gauge {
                max_norm: max_norm.max_abs(u),
                squares: residual.mul_add(residual, squares),
                total: mass.mul_add(u, total),
            };
        }
    }
}
