//! One row of an array, and the ways to read and write it in lanes.

use std::marker::PhantomData;

use half::f16;

use super::array::COLUMNS;
use crate::precision::Precision;
use crate::simd::{Element, Lanes};

#[derive(Clone, Copy)]
pub(super) struct Line {
    /// Column 0.
    pub start: *mut u8,
    /// The elements from there to column 1.
    pub step: isize,
    /// The bytes to the next row, and whether the halves change places there.
    pub pitch: isize,
    pub is_chequered: bool,
    pub columns: usize,
    pub precision: Precision,
    pub in_halves: bool,
}

impl Line {
    /// The even half, or in natural order the whole row.
    #[inline(always)]
    pub fn first<E>(&self) -> *mut E {
        self.start.cast()
    }

    /// The even or the odd half.
    #[inline(always)]
    pub fn half<E>(&self, parity: usize) -> *mut E {
        self.first::<E>().wrapping_offset(if parity == 0 { 0 } else { self.step })
    }

    /// The next row, which must be stored there and not a period away.
    #[inline(always)]
    pub fn below(self) -> Self {
        let across = if self.is_chequered { self.step } else { 0 };
        Self {
            start: self.start.wrapping_offset(self.pitch + across * self.precision.bytes() as isize),
            step: self.step - 2 * across,
            ..self
        }
    }

    /// Whether this half comes after the other in memory.
    #[inline(always)]
    pub fn lies_second(&self, parity: usize) -> bool {
        (parity == 1) == (self.step > 0)
    }

    /// The address of a column.
    #[inline(always)]
    pub fn at(&self, column: isize) -> *mut u8 {
        let offset = if self.in_halves { (column >> 1) + (column & 1) * self.step } else { column * self.step };
        self.start.wrapping_offset(offset * self.precision.bytes() as isize)
    }

    /// # Safety
    /// The column must be in the row, and no other thread may be writing it.
    #[inline(always)]
    pub unsafe fn get(&self, column: isize) -> f64 {
        // SAFETY: the caller's promise.
        unsafe {
            match self.precision {
                Precision::F16 => self.at(column).cast::<f16>().read().widen(),
                Precision::F32 => self.at(column).cast::<f32>().read().widen(),
                Precision::F64 => self.at(column).cast::<f64>().read(),
            }
        }
    }

    /// # Safety
    /// The column must be in a writable row, and no other thread may be using it.
    #[inline(always)]
    pub unsafe fn set(&self, column: isize, value: f64) {
        // SAFETY: the caller's promise.
        unsafe {
            match self.precision {
                Precision::F16 => self.at(column).cast::<f16>().write(f16::narrow(value)),
                Precision::F32 => self.at(column).cast::<f32>().write(f32::narrow(value)),
                Precision::F64 => self.at(column).cast::<f64>().write(value),
            }
        }
    }

    /// Reads a natural row of f32 or f64 with any stride, from a column on.
    #[inline(never)]
    unsafe fn gather<R: Element>(self, column: usize, values: &mut [R]) {
        let places = values.iter_mut().zip((column as isize..).map(|column| column * self.step));
        // SAFETY: the caller promises the columns.
        unsafe {
            match self.precision {
                Precision::F64 => places.for_each(|(value, at)| *value = R::narrow(*self.first::<f64>().offset(at))),
                _ => places.for_each(|(value, at)| *value = R::narrow((*self.first::<f32>().offset(at)).into())),
            }
        }
    }

    #[inline(never)]
    unsafe fn scatter<R: Element>(self, column: usize, values: &[R]) {
        let places = values.iter().zip((column as isize..).map(|column| column * self.step));
        // SAFETY: the caller promises the columns.
        unsafe {
            match self.precision {
                Precision::F64 => places.for_each(|(value, at)| *self.first::<f64>().offset(at) = value.widen()),
                _ => places.for_each(|(value, at)| *self.first::<f32>().offset(at) = value.widen() as f32),
            }
        }
    }
}

/// A kind of row, which is read and written two registers at a time: the columns from `2 index` on, in its own order.
///
/// The unsafe methods need a row of that kind which is no wider than `V`, and columns within its blocks. No other
/// thread may be writing those, nor reading those that are stored.
pub(super) trait Access {
    /// Whether it is for one kind of row only, and whether that is in natural order.
    const IS_TYPED: bool = true;
    const IS_NATURAL: bool = false;

    const EXISTS: bool = true;

    /// The access to registers that the row may not fill.
    type AtEnd: Access;

    #[inline(always)]
    fn in_halves(_: &Line) -> bool {
        !Self::IS_NATURAL
    }

    /// See [`Line::below`].
    #[inline(always)]
    fn below(line: Line) -> Line {
        Line { is_chequered: line.is_chequered && !Self::IS_NATURAL, ..line }.below()
    }

    unsafe fn load<V: Lanes>(line: &Line, index: usize) -> [V; 2];

    unsafe fn store<V: Lanes>(line: &Line, index: usize, values: [V; 2]);

    /// Twice as many columns of a row in natural order.
    #[inline(always)]
    unsafe fn load_four<V: Lanes>(line: &Line, index: usize) -> [V; 4] {
        // SAFETY: the caller's promise.
        let ([a, b], [c, d]) = unsafe { (Self::load(line, index), Self::load(line, index + V::COUNT)) };
        [a, b, c, d]
    }

    #[inline(always)]
    unsafe fn store_four<V: Lanes>(line: &Line, index: usize, [a, b, c, d]: [V; 4]) {
        // SAFETY: the caller's promise.
        unsafe {
            Self::store(line, index, [a, b]);
            Self::store(line, index + V::COUNT, [c, d]);
        }
    }

    /// The even and the odd columns, whatever the order of the row.
    #[inline(always)]
    unsafe fn halves<V: Lanes>(line: &Line, index: usize) -> [V; 2] {
        // SAFETY: the caller's promise.
        let values = unsafe { Self::load::<V>(line, index) };
        if Self::in_halves(line) { values } else { values[0].unzip(values[1]) }
    }

    /// The columns in natural order, whatever the order of the row.
    #[inline(always)]
    unsafe fn natural<V: Lanes>(line: &Line, index: usize) -> [V; 2] {
        // SAFETY: the caller's promise.
        let values = unsafe { Self::load::<V>(line, index) };
        if Self::in_halves(line) { values[0].zip(values[1]) } else { values }
    }
}

/// Halves in the precision of the lanes.
pub(super) struct Native;

/// Halves of a format that may be narrower.
pub(super) struct Stored<E>(PhantomData<E>);
pub(super) type Single = Stored<f32>;
pub(super) type Half = Stored<f16>;

/// Natural order without gaps, in the precision of the lanes: for whole registers, and for any.
pub(super) struct Dense;
pub(super) struct DenseEnd;

/// The same for whole registers of f32, in lanes of any width.
pub(super) struct DenseSingle;

/// Natural order of f64 for lanes of f32, which see it as halves. `A` reads and writes its own registers.
pub(super) struct Widened<A>(PhantomData<A>);

/// Natural order with any stride, in the precision of the lanes, for whole registers.
pub(super) struct Strided;

/// Stands for an array that is not written.
pub(super) struct Nowhere;

/// Any row. Columns past the end of one in natural order read as 0.
pub(super) struct Any;

#[inline(always)]
unsafe fn load_halves<V: Lanes, E: Element>(line: &Line, index: usize) -> [V; 2] {
    // SAFETY: the caller promises the columns.
    unsafe { [V::load_all(line.half::<E>(0).wrapping_add(index)), V::load_all(line.half::<E>(1).wrapping_add(index))] }
}

#[inline(always)]
unsafe fn store_halves<V: Lanes, E: Element>(line: &Line, index: usize, [even, odd]: [V; 2]) {
    // SAFETY: the caller promises the columns.
    unsafe {
        even.store_some(line.half::<E>(0).wrapping_add(index), V::COUNT);
        odd.store_some(line.half::<E>(1).wrapping_add(index), V::COUNT);
    }
}

/// Implements the methods of [`Access`], under its promise.
macro_rules! access {
    (load($line:ident, $index:ident) $load:block store($values:ident) $store:block) => {
        #[inline(always)]
        unsafe fn load<V: Lanes>($line: &Line, $index: usize) -> [V; 2] {
            // SAFETY: the caller's promise. A row in natural order is read only up to its end.
            unsafe { $load }
        }

        #[inline(always)]
        unsafe fn store<V: Lanes>($line: &Line, $index: usize, $values: [V; 2]) {
            // SAFETY: the caller's promise. A row in natural order is written only up to its end.
            unsafe { $store }
        }
    };
}

impl Access for Native {
    type AtEnd = Self;

    access! {
        load(line, index) { load_halves::<V, V::Real>(line, index) }
        store(values) { store_halves::<V, V::Real>(line, index, values) }
    }
}

impl Access for Nowhere {
    const EXISTS: bool = false;
    type AtEnd = Self;

    unsafe fn load<V: Lanes>(_: &Line, _: usize) -> [V; 2] {
        unreachable!("there is no array")
    }

    unsafe fn store<V: Lanes>(_: &Line, _: usize, _: [V; 2]) {
        unreachable!("there is no array")
    }
}

impl<E: Element> Access for Stored<E> {
    type AtEnd = Self;

    access! {
        load(line, index) { load_halves::<V, E>(line, index) }
        store(values) { store_halves::<V, E>(line, index, values) }
    }
}

impl Access for Dense {
    const IS_NATURAL: bool = true;
    type AtEnd = DenseEnd;

    access! {
        load(line, index) {
            let from = line.first::<V::Real>().wrapping_add(2 * index);
            [V::load(from), V::load(from.add(V::COUNT))]
        }
        store(values) {
            let to = line.first::<V::Real>().wrapping_add(2 * index);
            values[0].store(to);
            values[1].store(to.add(V::COUNT));
        }
    }
}

impl Access for DenseSingle {
    const IS_NATURAL: bool = true;
    type AtEnd = Any;

    access! {
        load(line, index) {
            let from = line.first::<f32>().wrapping_add(2 * index);
            [V::load_all(from), V::load_all(from.add(V::COUNT))]
        }
        store(values) {
            let to = line.first::<f32>().wrapping_add(2 * index);
            values[0].store_some(to, V::COUNT);
            values[1].store_some(to.add(V::COUNT), V::COUNT);
        }
    }
}

impl<A: Access> Access for Widened<A> {
    const IS_TYPED: bool = A::IS_TYPED;
    const IS_NATURAL: bool = true;
    type AtEnd = Widened<A::AtEnd>;

    #[inline(always)]
    fn in_halves(_: &Line) -> bool {
        true
    }

    access! {
        load(line, index) { V::narrow_to_halves(A::load_four(line, index)) }
        store(values) { A::store_four(line, index, V::widen_from_halves(values)) }
    }
}

impl Access for Strided {
    const IS_NATURAL: bool = true;
    type AtEnd = Any;

    access! {
        load(line, index) {
            let from = line.first::<V::Real>().offset(2 * index as isize * line.step);
            [V::load_strided(from, line.step), V::load_strided(from.offset(V::COUNT as isize * line.step), line.step)]
        }
        store(values) {
            let to = line.first::<V::Real>().offset(2 * index as isize * line.step);
            values[0].store_strided(to, line.step);
            values[1].store_strided(to.offset(V::COUNT as isize * line.step), line.step);
        }
    }
}

impl Access for DenseEnd {
    const IS_NATURAL: bool = true;
    type AtEnd = Self;

    access! {
        load(line, index) {
            let (from, left) = (line.first::<V::Real>().wrapping_add(2 * index), line.columns.saturating_sub(2 * index));
            if left >= 2 * V::COUNT {
                return Dense::load(line, index);
            }
            let high = V::load_some(from.wrapping_add(V::COUNT), left.saturating_sub(V::COUNT).min(V::COUNT));
            [V::load_some(from, left.min(V::COUNT)), high]
        }
        store(values) {
            let (to, left) = (line.first::<V::Real>().wrapping_add(2 * index), line.columns.saturating_sub(2 * index));
            if left >= 2 * V::COUNT {
                return Dense::store(line, index, values);
            }
            values[0].store_some(to, left.min(V::COUNT));
            values[1].store_some(to.wrapping_add(V::COUNT), left.saturating_sub(V::COUNT).min(V::COUNT));
        }
    }
}

impl Access for Any {
    const IS_TYPED: bool = false;
    type AtEnd = Self;

    #[inline(always)]
    fn in_halves(line: &Line) -> bool {
        line.in_halves
    }

    access! {
        load(line, index) {
            let is_native = line.precision == V::Real::PRECISION;
            match (line.in_halves, line.precision) {
                (true, _) if is_native => Native::load(line, index),
                (true, Precision::F16) => Half::load(line, index),
                (true, _) => Single::load(line, index),
                _ if line.step == 1 && is_native => DenseEnd::load(line, index),
                _ if line.step == 1 && 2 * (index + V::COUNT) <= line.columns => DenseSingle::load(line, index),
                _ if is_native && 2 * (index + V::COUNT) <= line.columns => Strided::load(line, index),
                _ => {
                    let mut values = [V::Real::narrow(0.0); COLUMNS];
                    line.gather(2 * index, &mut values[..line.columns.saturating_sub(2 * index).min(2 * V::COUNT)]);
                    [V::load(values.as_ptr()), V::load(values.as_ptr().add(V::COUNT))]
                }
            }
        }
        store(values) {
            let is_native = line.precision == V::Real::PRECISION;
            match (line.in_halves, line.precision) {
                (true, _) if is_native => Native::store(line, index, values),
                (true, Precision::F16) => Half::store(line, index, values),
                (true, _) => Single::store(line, index, values),
                _ if line.step == 1 && is_native => DenseEnd::store(line, index, values),
                _ if line.step == 1 && 2 * (index + V::COUNT) <= line.columns => DenseSingle::store(line, index, values),
                _ if is_native && 2 * (index + V::COUNT) <= line.columns => Strided::store(line, index, values),
                _ => {
                    let mut stored = [V::Real::narrow(0.0); COLUMNS];
                    values[0].store(stored.as_mut_ptr());
                    values[1].store(stored.as_mut_ptr().add(V::COUNT));
                    line.scatter(2 * index, &stored[..line.columns.saturating_sub(2 * index).min(2 * V::COUNT)]);
                }
            }
        }
    }
}
