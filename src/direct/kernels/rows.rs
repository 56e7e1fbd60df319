//! The rows of arrays in either format and with any strides, in lanes of f64.

use std::marker::PhantomData;
use std::slice;

use ndarray::ArrayRef3;
use stencilmg_stencils::Point;

use crate::direct::worker::Sizes;
use crate::driver::{View, ViewMut};
use crate::simd::{Element, Lanes, Simd};

/// Rows are worked on in pieces of at most so many columns. A spare row has room for one.
pub const PIECE: usize = 1024;

/// What stands for a row that is not there.
pub static ZEROS: [f64; PIECE] = [0.0; PIECE];

/// It may be written only if it was made from a mutable view.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    first: *mut u8,
    pub shape: Point,
    /// In bytes.
    strides: [isize; 3],
    is_single: bool,
    borrow: PhantomData<&'a ()>,
}

impl<'a> Rows<'a> {
    pub fn of(view: &'a View) -> Self {
        match view {
            View::F32(array) => Self::new(array),
            View::F64(array) => Self::new(array),
        }
    }

    pub fn of_mut(view: &'a mut ViewMut) -> Self {
        match view {
            ViewMut::F32(array) => Self::new(array),
            ViewMut::F64(array) => Self::new(array),
        }
    }

    fn new<E>(array: &ArrayRef3<E>) -> Self {
        let (size, strides) = (size_of::<E>() as isize, array.strides());
        let strides = [size * strides[0], size * strides[1], if array.dim().2 == 1 { size } else { size * strides[2] }];
        let (first, is_single) = (array.as_ptr().cast_mut().cast(), size_of::<E>() == size_of::<f32>());
        Self { first, shape: array.dim().into(), strides, is_single, borrow: PhantomData }
    }

    /// The rows of a plane, from a column on.
    #[inline(always)]
    pub fn plane(&self, [plane, column]: [usize; 2]) -> Plane {
        let first = self.first.wrapping_offset(plane as isize * self.strides[0] + column as isize * self.strides[2]);
        Plane { top: Row { first, stride: self.strides[2], is_single: self.is_single }, pitch: self.strides[1] }
    }
}

#[derive(Clone, Copy)]
pub struct Plane {
    top: Row,
    /// In bytes.
    pitch: isize,
}

impl Plane {
    #[inline(always)]
    pub fn row(self, row: usize) -> Row {
        Row { first: self.top.first.wrapping_offset(row as isize * self.pitch), ..self.top }
    }

    /// Its first row and its pitch, if its values lie side by side in f64.
    #[inline(always)]
    pub fn in_place(self) -> Option<(*mut f64, isize)> {
        Some((self.top.in_place()?, self.pitch))
    }
}

/// A multiple of a plane, to read. Its unsafe methods need what those of its rows need.
#[derive(Clone, Copy)]
pub struct Operand {
    plane: Plane,
    factor: f64,
    is_ready: bool,
}

impl Operand {
    pub const ZERO: Self = {
        let top = Row { first: ZEROS.as_ptr().cast_mut().cast(), stride: size_of::<f64>() as isize, is_single: false };
        Self { plane: Plane { top, pitch: 0 }, factor: 1.0, is_ready: true }
    };

    #[inline(always)]
    pub fn new(plane: Plane, factor: f64) -> Self {
        Self { plane, factor, is_ready: factor == 1.0 && plane.in_place().is_some() }
    }

    /// The values of a row, side by side in f64.
    #[inline(always)]
    pub unsafe fn read(&self, simd: Simd, row: usize, len: usize, spare: *mut f64) -> *const f64 {
        // SAFETY: the caller's promise.
        if self.is_ready { self.plane.row(row).first.cast() } else { unsafe { self.gather(simd, row, len, spare) } }
    }

    #[cold]
    unsafe fn gather(&self, simd: Simd, row: usize, len: usize, spare: *mut f64) -> *const f64 {
        let (row, factor) = (self.plane.row(row), self.factor);
        // SAFETY: the caller's promise.
        unsafe {
            let to = slice::from_raw_parts_mut(spare, len);
            match (row.in_place(), row.singles()) {
                (Some(from), _) => scale_into(simd, to, slice::from_raw_parts(from, len), factor),
                (_, Some(from)) => scale_into(simd, to, slice::from_raw_parts(from, len), factor),
                _ => to.iter_mut().enumerate().for_each(|(column, to)| *to = factor * row.get(column)),
            }
        }
        spare
    }

    /// The first of those.
    #[inline(always)]
    pub unsafe fn get(&self, row: usize) -> f64 {
        // SAFETY: the caller's promise.
        self.factor * unsafe { self.plane.row(row).get(0) }
    }
}

/// Its unsafe methods need so many columns in it, and room for them in a `spare` row.
#[derive(Clone, Copy)]
pub struct Row {
    first: *mut u8,
    stride: isize,
    is_single: bool,
}

impl Row {
    /// Its values, if they lie side by side in f64.
    #[inline(always)]
    fn in_place(self) -> Option<*mut f64> {
        (self.stride == size_of::<f64>() as isize && !self.is_single).then_some(self.first.cast())
    }

    #[inline(always)]
    fn singles(self) -> Option<*mut f32> {
        (self.stride == size_of::<f32>() as isize && self.is_single).then_some(self.first.cast())
    }

    #[inline(always)]
    unsafe fn get(self, column: usize) -> f64 {
        let at = self.first.wrapping_offset(column as isize * self.stride);
        // SAFETY: the caller's promise.
        unsafe { if self.is_single { at.cast::<f32>().read().into() } else { at.cast::<f64>().read() } }
    }

    /// Takes the values of a spare row.
    #[cold]
    pub unsafe fn scatter(self, simd: Simd, len: usize, spare: *const f64) {
        // SAFETY: the caller's promise.
        unsafe {
            let from = slice::from_raw_parts(spare, len);
            if let Some(to) = self.singles() {
                return scale_into(simd, slice::from_raw_parts_mut(to, len), from, 1.0);
            }
            for (column, &value) in from.iter().enumerate() {
                let at = self.first.offset(column as isize * self.stride);
                if self.is_single { at.cast::<f32>().write(value as f32) } else { at.cast::<f64>().write(value) }
            }
        }
    }
}

fn scale_into<A: Element, B: Element>(simd: Simd, to: &mut [A], from: &[B], factor: f64) {
    simd.vectorise(
        #[inline(always)]
        || to.iter_mut().zip(from).for_each(|(to, from)| *to = A::narrow(factor * from.widen())),
    );
}

/// Work on a piece of a row, a register at a time.
pub trait Step<V: Lanes> {
    /// # Safety
    /// Its rows must have so many columns from this one on.
    unsafe fn step(&mut self, column: usize, count: usize);

    /// Only the last register may be short.
    ///
    /// # Safety
    /// Its rows must have `len` columns.
    #[inline(always)]
    unsafe fn along(&mut self, len: usize) {
        let whole = len / V::COUNT * V::COUNT;
        // SAFETY: the caller's promise.
        unsafe {
            for column in (0..whole).step_by(V::COUNT) {
                self.step(column, V::COUNT);
            }
            if whole < len {
                self.step(whole, len - whole);
            }
        }
    }
}

/// [`Sizes`] in lanes.
#[derive(Clone, Copy)]
pub struct Gauge<V> {
    pub max_norm: V,
    pub squares: V,
    pub total: V,
}

impl<V: Lanes> Gauge<V> {
    #[inline(always)]
    pub fn zero() -> Self {
        Self { max_norm: V::splat(0.0), squares: V::splat(0.0), total: V::splat(0.0) }
    }

    /// Two gauges take turns, so that neither waits for its own last sum.
    #[inline(always)]
    pub fn take_turn([own, other]: &mut [Self; 2], value: V) {
        let Self { max_norm, squares, total } = std::mem::replace(own, *other);
        *other =
            Self { max_norm: max_norm.max_abs(value), squares: value.mul_add(value, squares), total: total + value };
    }

    #[inline(always)]
    pub fn merged(self, other: Self) -> Self {
        Self {
            max_norm: self.max_norm.max_abs(other.max_norm),
            squares: self.squares + other.squares,
            total: self.total + other.total,
        }
    }

    #[inline(always)]
    pub fn sizes(self) -> Sizes {
        Sizes::new(self.max_norm.greatest(), self.squares.sum(), self.total.sum())
    }
}
