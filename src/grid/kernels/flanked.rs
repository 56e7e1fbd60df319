//! Rows with ghost columns, which are read up to two columns to either side.

use std::marker::PhantomData;

use super::row::{Column, Row, Ruler};
use crate::simd::{BLOCK, Element, Lanes, Span, opaque};

/// A ruler that is known to have margins.
#[derive(Clone, Copy)]
pub struct Flanks<'m, V>(Ruler<'m>, PhantomData<V>);

/// A register of such a ruler.
#[derive(Clone, Copy)]
pub struct Flanked<'m, V>(Column<'m, V>);

impl<'m, V> From<Flanked<'m, V>> for Column<'m, V> {
    #[inline(always)]
    fn from(register: Flanked<'m, V>) -> Self {
        register.0
    }
}

impl<V: Lanes> Flanked<'_, V> {
    #[inline(always)]
    fn at(column: usize) -> Self {
        Self(Column(column, PhantomData))
    }

    /// The index is hidden, or else the compiler would move a pointer along each row in every turn.
    #[inline(always)]
    fn of_register(register: usize) -> Self {
        Self::at(opaque(std::ptr::without_provenance::<u8>(register * V::COUNT)).addr())
    }
}

impl<'m, V: Lanes> Flanks<'m, V> {
    /// Fewer registers than this are not worth a loop of their own.
    const FEWEST: usize = 3;

    #[inline(always)]
    pub fn of(ruler: Ruler<'m>) -> Self {
        assert!(ruler.margin >= 2);
        Self(ruler, PhantomData)
    }

    #[inline(always)]
    pub fn registers(self) -> impl Iterator<Item = Flanked<'m, V>> {
        (0..self.0.columns.div_ceil(V::COUNT)).map(Flanked::of_register)
    }

    /// 1 in the lanes that are columns, and 0 in the others.
    #[inline(always)]
    pub fn is_column(self, Flanked(at): Flanked<'m, V>) -> V {
        const RAMP: [[f32; BLOCK]; 2] = [[1.0; BLOCK], [0.0; BLOCK]];
        V::read(RAMP.as_flattened(), BLOCK - (self.0.columns - at.0).min(V::COUNT))
    }

    /// The registers that lie within some columns.
    #[inline(always)]
    pub fn bulk(self, columns: Span) -> Bulk<'m, V> {
        let start = (columns.start.max(1) as usize).next_multiple_of(V::COUNT);
        let end = (columns.end.max(0) as usize).min(self.0.columns - 1) / V::COUNT * V::COUNT;
        let bulk = Bulk { start, end, flanks: self };
        if end >= start + Self::FEWEST * V::COUNT { bulk } else { bulk.emptied() }
    }
}

/// Consecutive registers of a row, without its first and its last. There may be none.
#[derive(Clone, Copy)]
pub struct Bulk<'m, V> {
    start: usize,
    end: usize,
    flanks: Flanks<'m, V>,
}

impl<'m, V: Lanes> Bulk<'m, V> {
    #[inline(always)]
    pub fn emptied(self) -> Self {
        Self { start: 0, end: 0, ..self }
    }

    #[inline(always)]
    pub fn first(self) -> Option<Flanked<'m, V>> {
        (self.start < self.end).then_some(Flanked::at(self.start))
    }

    /// Its registers, and one more at each end if it `reaches`.
    #[inline(always)]
    pub fn inside(self, reaches: bool) -> impl Iterator<Item = Flanked<'m, V>> {
        let more = usize::from(reaches && self.start < self.end);
        (self.start / V::COUNT - more..self.end / V::COUNT + more).map(Flanked::of_register)
    }

    /// The register before it and the one after it.
    #[inline(always)]
    pub fn beside(self) -> [Flanked<'m, V>; 2] {
        [Flanked::at(self.start.saturating_sub(V::COUNT)), Flanked::at(self.end)]
    }

    /// The other registers of the row, and its own first and last if it `reaches`.
    #[inline(always)]
    pub fn outside(self, reaches: bool) -> impl Iterator<Item = Flanked<'m, V>> {
        let more = if reaches && self.start < self.end { V::COUNT } else { 0 };
        let mut next = 0;
        std::iter::from_fn(move || {
            let first = if next == self.start + more { self.end - more } else { next };
            next = first + V::COUNT;
            (first < self.flanks.0.columns).then_some(Flanked::at(first))
        })
    }
}

impl<'m, E: Element> Row<'m, E> {
    /// So many columns on.
    #[inline(always)]
    pub fn beside<V: Lanes>(self, Flanked(at): Flanked<'m, V>, step: isize) -> V {
        assert!(step.unsigned_abs() <= 2);
        // SAFETY: the row has that register, and a margin at each end.
        unsafe { V::load_all(self.0.add(at.0).offset(step)) }
    }
}
