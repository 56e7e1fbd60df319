//! Work that is the same at every point, between arrays of any order and precision.

use std::marker::PhantomData;

use super::array::{Array, COLUMNS};
use super::convert::{Narrowing, Widening};
use super::line::{Access, Any, Dense, DenseSingle, Half, Line, Native, Nowhere, Single, Strided};
use crate::precision::Precision;
use crate::simd::{BLOCK, Kernel, Lanes, Queue, Region, Simd, Sum};

/// `to ← keep to + factor from + offset`. With `keep` of 0, `to` is not read. An `offset` needs `to` in natural order.
#[derive(Clone, Copy, Debug)]
pub struct Affine {
    pub keep: f64,
    pub factor: f64,
    pub offset: f64,
}

impl Affine {
    pub const fn set(factor: f64) -> Self {
        Self { keep: 0.0, factor, offset: 0.0 }
    }
}

/// What to add up on the way.
#[derive(Clone, Copy)]
pub(super) enum Summand<'a> {
    Nothing,
    Values,
    Squares,
    /// `from` times another array in the same order.
    Products(&'a Array<'a>),
}

/// What a stage has measured.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reduction {
    /// Of `factor from`.
    pub max_norm: f64,
    pub sum: Sum,
}

impl Reduction {
    pub fn merge(&mut self, other: &Self) {
        self.max_norm = self.max_norm.max(other.max_norm);
        self.sum.merge(&other.sum);
    }
}

pub(super) struct Combine<'a> {
    /// Without it the result is only measured.
    pub to: Option<&'a Array<'a>>,
    /// Without it the result is the offset.
    pub from: Option<&'a Array<'a>>,
    pub map: Affine,
    pub summand: Summand<'a>,
    pub region: Region,
    pub reduction: &'a mut Reduction,
    /// What to fetch while it converts between f32 and f64.
    pub prefetch: Option<&'a mut Queue>,
}

impl<'a> Combine<'a> {
    /// Works in the widest precision of its arrays and `least`.
    ///
    /// # Safety
    /// The blocks must be those of the arrays' rows, `to` writable, and no other thread may be using that part of `to`
    /// or writing that part of the others.
    pub unsafe fn run_on(mut self, simd: Simd, least: Precision) {
        let Some(arrays) = self.arrays() else { return };
        let [planes, mut rows, blocks] = self.region;
        while !rows.is_empty() {
            let stretch = arrays.iter().fold(rows, |rows, array| rows.meet(array.storage().rows_from(rows.start)));
            let (reduction, prefetch) = (&mut *self.reduction, self.prefetch.as_deref_mut());
            let part = Combine { region: [planes, stretch, blocks], reduction, prefetch, ..self };
            part.dispatch(simd, arrays.iter().fold(least, |widest, array| widest.max(array.precision())));
            rows.start = stretch.end;
        }
    }

    /// The same in f64, unless the factor is 1.
    ///
    /// # Safety
    /// As for [`run_on`](Self::run_on).
    pub unsafe fn copy(self, simd: Simd) {
        let least = if self.map.factor == 1.0 { Precision::F32 } else { Precision::F64 };
        // SAFETY: the caller's promise.
        unsafe { self.run_on(simd, least) }
    }

    /// `to`, `from` and the third array. Where there is no such array, another stands in.
    #[inline(always)]
    pub fn arrays(&self) -> Option<[&'a Array<'a>; 3]> {
        let any = self.from.or(self.to)?;
        Some([self.to.unwrap_or(any), any, if let Summand::Products(third) = self.summand { third } else { any }])
    }

    /// For rows that are evenly spaced in every array.
    fn dispatch(self, simd: Simd, lanes: Precision) {
        let third = if let Summand::Products(array) = self.summand { Some(array) } else { None };
        let kind = |array: &Array| match array {
            _ if array.is_dense(lanes) => Kind::Dense,
            _ if array.is_dense(Precision::F32) => Kind::DenseSingle,
            _ if array.is_halves_of(lanes) => Kind::Native,
            _ if array.is_halves_of(Precision::F32) => Kind::Single,
            _ if array.is_halves_of(Precision::F16) => Kind::Half,
            _ if array.precision() == lanes => Kind::Strided,
            _ => Kind::Other,
        };
        let from = self.from.map(kind).filter(|from| third.is_none_or(|third| kind(third) == *from));
        // The usual cases get loops without branches.
        macro_rules! cases {
            ($(($from:ident, $to:ident): $($total:ident)|+;)*) => {
                match (from, self.to.map_or(Kind::Nowhere, kind), self.summand.total()) {
                    (Some(Kind::Dense), Kind::Single, NOTHING | SQUARES) if self.map.keep == 0.0 => {
                        simd.run_single(Narrowing(self))
                    }
                    (Some(Kind::Single), Kind::Dense, NOTHING | PRODUCTS) => simd.run_single(Widening(self)),
                    $($((Some(Kind::$from), Kind::$to, $total) => simd.run(lanes, Typed::<$from, $to, $total>::new(self)),)+)*
                    _ => simd.run(lanes, Typed::<Any, Any, ANY_TOTAL>::new(self)),
                }
            };
        }
        cases! {
            (Dense, Native): NOTHING | SQUARES;
            (Dense, Dense): NOTHING | SQUARES;
            (DenseSingle, Dense): NOTHING;
            (Dense, Nowhere): VALUES | SQUARES;
            (Native, Dense): NOTHING | PRODUCTS;
            (Native, Native): NOTHING;
            (Native, Nowhere): SQUARES;
            (Dense, Half): SQUARES;
            (Strided, Dense): NOTHING;
            (Strided, Nowhere): VALUES;
            (Single, Strided): PRODUCTS;
        }
    }
}

/// The kinds of [`Summand`], as constants for loops to be compiled for.
const NOTHING: u8 = 0;
const VALUES: u8 = 1;
const SQUARES: u8 = 2;
const PRODUCTS: u8 = 3;
const ANY_TOTAL: u8 = 4;

impl Summand<'_> {
    #[inline(always)]
    fn total(self) -> u8 {
        match self {
            Summand::Nothing => NOTHING,
            Summand::Values => VALUES,
            Summand::Squares => SQUARES,
            Summand::Products(_) => PRODUCTS,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Dense,
    DenseSingle,
    Native,
    Single,
    Half,
    Strided,
    Other,
    Nowhere,
}

/// `to ← 0`, on a vector in halves.
///
/// # Safety
/// As for [`Combine::run_on`].
pub(super) unsafe fn clear(to: &Array, [planes, rows, blocks]: Region) {
    assert!(to.is_halves_of(to.precision()));
    let (first, bytes) = (blocks.start * COLUMNS as isize, blocks.len() * BLOCK * to.precision().bytes());
    // Whole rows that lie one after the other are cleared together.
    let together = if blocks.len() * BLOCK == to.storage().strides[1] as usize { rows.len() } else { 1 };
    for plane in planes {
        for row in rows.into_iter().step_by(together) {
            let line = to.line(plane, row);
            for half in [line.at(first), line.at(first + 1)] {
                // SAFETY: the caller's promise, and zero bits are 0 in any format.
                unsafe { half.write_bytes(0, together * bytes) };
            }
        }
    }
}

/// `to ← factor from`, in f64 unless the factor is 1.
///
/// # Safety
/// As for [`Combine::run_on`].
pub(super) unsafe fn copy(simd: Simd, to: &Array, from: &Array, map: Affine, region: Region) {
    let reduction = &mut Reduction::default();
    let combine =
        Combine { to: Some(to), from: Some(from), map, summand: Summand::Nothing, region, reduction, prefetch: None };
    // SAFETY: the caller's promise.
    unsafe { combine.copy(simd) }
}

/// A combination, compiled for the kinds of its arrays and of its total.
struct Typed<'a, From, To, const TOTAL: u8> {
    combine: Combine<'a>,
    keeps: bool,
    kinds: PhantomData<(From, To)>,
}

impl<'a, From, To, const TOTAL: u8> Typed<'a, From, To, TOTAL> {
    fn new(combine: Combine<'a>) -> Self {
        Self { keeps: combine.map.keep != 0.0, combine, kinds: PhantomData }
    }
}

/// A combination in lanes, at one row, and what it has measured so far.
struct Progress<V> {
    /// The rows of `to`, `from` and the third array. Where there is no such array, another stands in.
    lines: [Line; 3],
    reads: bool,
    writes: bool,
    keeps: bool,
    total: u8,
    /// `keep`, `factor` and `offset`.
    map: [V; 3],
    max_norm: V,
    sums: [V; 2],
}

impl<V: Lanes> Progress<V> {
    /// Two registers. Sums are taken in the order of `from`, which is the same for any strides.
    #[inline(always)]
    unsafe fn step<From: Access, To: Access>(&mut self, index: usize) {
        let Self { lines: [to, from, third], map: [keep, factor, offset], .. } = &*self;
        // SAFETY: the caller promises these columns, and that each row is of its kind.
        unsafe {
            let given = if self.reads { From::load(from, index) } else { [V::splat(0.0); 2] };
            let mut new = [factor.mul_add(given[0], *offset), factor.mul_add(given[1], *offset)];
            let sums = match self.total {
                PRODUCTS => products(given, From::load(third, index), self.sums),
                SQUARES => products(new, new, self.sums),
                VALUES => [self.sums[0] + new[0], self.sums[1] + new[1]],
                _ => self.sums,
            };
            if self.writes {
                new = match (From::in_halves(from), To::in_halves(to)) {
                    (true, false) => new[0].zip(new[1]),
                    (false, true) => new[0].unzip(new[1]),
                    _ => new,
                };
                if self.keeps {
                    let old = To::load::<V>(to, index);
                    new = [keep.mul_add(old[0], new[0]), keep.mul_add(old[1], new[1])];
                }
                To::store(to, index, new);
            }
            (self.max_norm, self.sums) = (self.max_norm.max_abs(given[0]).max_abs(given[1]), sums);
        }
    }
}

impl<From: Access, To: Access, const TOTAL: u8> Kernel for Typed<'_, From, To, TOTAL> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Some(arrays @ [_, any, _]) = self.combine.arrays() else { return };
        let Combine { to, from, map, summand, region: [planes, rows, blocks], reduction, .. } = self.combine;
        let (start, end) = (blocks.start as usize * BLOCK, blocks.end as usize * BLOCK);
        let whole = end.min(arrays[0].storage().columns.min(any.storage().columns) / (2 * V::COUNT) * V::COUNT);
        let zero = V::splat(0.0);
        let mut max_norm = zero;
        for plane in planes {
            let mut progress = Progress {
                lines: [
                    arrays[0].line(plane, rows.start),
                    arrays[1].line(plane, rows.start),
                    arrays[2].line(plane, rows.start),
                ],
                reads: From::IS_TYPED || from.is_some(),
                writes: if To::IS_TYPED { To::EXISTS } else { to.is_some() },
                keeps: self.keeps,
                total: if TOTAL == ANY_TOTAL { summand.total() } else { TOTAL },
                map: [V::splat(map.keep), V::splat(map.factor), V::splat(map.offset)],
                max_norm,
                sums: [zero; 2],
            };
            for _ in rows {
                let mut index = start;
                // SAFETY: only `run_on` runs this kernel. A row in natural order may end within its last registers.
                unsafe {
                    while index < whole {
                        progress.step::<From, To>(index);
                        index += V::COUNT;
                    }
                    while (From::IS_NATURAL || To::IS_NATURAL || !From::IS_TYPED) && index < end {
                        progress.step::<From::AtEnd, To::AtEnd>(index);
                        index += V::COUNT;
                    }
                }
                if progress.total != NOTHING {
                    reduction.sum.add((progress.sums[0] + progress.sums[1]).sum());
                }
                let [to, from, third] = progress.lines;
                progress.lines = [To::below(to), From::below(from), From::below(third)];
                progress.sums = [zero; 2];
            }
            max_norm = progress.max_norm;
        }
        reduction.max_norm = reduction.max_norm.max(max_norm.greatest() * map.factor.abs());
    }
}

#[inline(always)]
fn products<V: Lanes>(a: [V; 2], b: [V; 2], sums: [V; 2]) -> [V; 2] {
    [a[0].mul_add(b[0], sums[0]), a[1].mul_add(b[1], sums[1])]
}

/// The inner products of two vectors in halves with a third, and with an array in any order.
pub(super) struct InnerProducts<'a> {
    pub left: [&'a Array<'a>; 2],
    pub right: [&'a Array<'a>; 2],
    pub region: Region,
    /// By right and then by left.
    pub sums: &'a mut [[Sum; 2]; 2],
}

impl InnerProducts<'_> {
    /// Works in f32 if all four are, and otherwise in f64.
    ///
    /// # Safety
    /// The blocks must be those of the arrays' rows, and no other thread may be writing that part of them.
    pub unsafe fn run_on(self, simd: Simd) {
        let is_single = self.has_single_vectors() && self.right[1].is_dense(Precision::F32);
        simd.run(if is_single { Precision::F32 } else { Precision::F64 }, self);
    }

    fn has_single_vectors(&self) -> bool {
        [self.left[0], self.left[1], self.right[0]].iter().all(|vector| vector.is_halves_of(Precision::F32))
    }

    #[inline(always)]
    unsafe fn rows<V: Lanes, Vector: Access>(self) {
        let [planes, rows, blocks] = self.region;
        for plane in planes {
            for row in rows {
                let (x, p) = (self.left[0].line(plane, row), self.left[1].line(plane, row));
                let (b, product) = (self.right[0].line(plane, row), self.right[1].line(plane, row));
                let mut sums = [[V::splat(0.0); 2]; 4];
                for index in (blocks.start as usize * BLOCK..blocks.end as usize * BLOCK).step_by(V::COUNT) {
                    // SAFETY: as for `run_on`.
                    let [x, p, b, product] = unsafe {
                        [
                            Vector::load(&x, index),
                            Vector::load(&p, index),
                            Vector::load(&b, index),
                            Any::halves(&product, index),
                        ]
                    };
                    sums = [
                        products(x, b, sums[0]),
                        products(p, b, sums[1]),
                        products(x, product, sums[2]),
                        products(p, product, sums[3]),
                    ];
                }
                for (total, halves) in self.sums.as_flattened_mut().iter_mut().zip(sums) {
                    total.add((halves[0] + halves[1]).sum());
                }
            }
        }
    }
}

impl Kernel for InnerProducts<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        // SAFETY: only `run_on` runs this kernel.
        unsafe {
            match self.has_single_vectors() {
                true => self.rows::<V, Single>(),
                false => self.rows::<V, Any>(),
            }
        }
    }
}
