//! Rows that are read a register at a time, up to two columns to either side.

use std::marker::PhantomData;

use crate::plate::mesh::{Mesh, PAD, REACH};
use crate::simd::{BLOCK, Element, Lanes, Span, opaque};

/// The first column of a register that has some column of the mesh.
#[derive(Clone, Copy)]
pub struct Column(usize);

impl Column {
    /// The index is hidden, or else the compiler would move a pointer along each row in every turn.
    #[inline(always)]
    fn of_register<V: Lanes>(register: usize) -> Self {
        Self(opaque(std::ptr::without_provenance::<u8>(register * V::COUNT)).addr())
    }

    /// 1 in the lanes that are columns, and 0 in the others.
    #[inline(always)]
    pub fn is_column<V: Lanes>(self, mesh: &Mesh) -> V {
        const RAMP: [[f32; BLOCK]; 2] = [[1.0; BLOCK], [0.0; BLOCK]];
        V::read(RAMP.as_flattened(), BLOCK - (mesh.whole[1] - self.0).min(V::COUNT))
    }
}

/// Those of a row.
#[inline(always)]
pub fn registers<V: Lanes>(mesh: &Mesh) -> impl Iterator<Item = Column> + use<V> {
    (0..mesh.whole[1].div_ceil(V::COUNT)).map(Column::of_register::<V>)
}

/// Consecutive registers of a row, without its first and its last. There may be none.
#[derive(Clone, Copy)]
pub struct Bulk<V> {
    start: usize,
    end: usize,
    lanes: PhantomData<V>,
}

impl<V: Lanes> Bulk<V> {
    pub const NONE: Self = Self { start: 0, end: 0, lanes: PhantomData };

    /// Fewer registers than this are not worth a loop of their own.
    const FEWEST: usize = 3;

    /// Those that lie within some columns.
    #[inline(always)]
    pub fn within(columns: Span, mesh: &Mesh) -> Self {
        let start = (columns.start.max(1) as usize).next_multiple_of(V::COUNT);
        let end = (columns.end.max(0) as usize).min(mesh.whole[1] - 1) / V::COUNT * V::COUNT;
        if end >= start + Self::FEWEST * V::COUNT { Self { start, end, lanes: PhantomData } } else { Self::NONE }
    }

    #[inline(always)]
    pub fn first(self) -> Option<Column> {
        (self.start < self.end).then_some(Column(self.start))
    }

    /// Its registers, and one more at each end if it `reaches`.
    #[inline(always)]
    pub fn inside(self, reaches: bool) -> impl Iterator<Item = Column> + use<V> {
        let more = usize::from(reaches && self.start < self.end);
        (self.start / V::COUNT - more..self.end / V::COUNT + more).map(Column::of_register::<V>)
    }

    /// The register before it and the one after it.
    #[inline(always)]
    pub fn beside(self) -> [Column; 2] {
        [Column(self.start.saturating_sub(V::COUNT)), Column(self.end)]
    }

    /// The other registers of the row, and its own first and last if it `reaches`.
    #[inline(always)]
    pub fn outside(self, mesh: &Mesh, reaches: bool) -> impl Iterator<Item = Column> + use<V> {
        let more = if reaches && self.start < self.end { V::COUNT } else { 0 };
        let (len, mut next) = (mesh.whole[1], 0);
        std::iter::from_fn(move || {
            let first = if next == self.start + more { self.end - more } else { next };
            next = first + V::COUNT;
            (first < len).then_some(Column(first))
        })
    }
}

/// A stored row, with a block after it. Its length is checked once, so a kernel must walk all its rows with the
/// [`registers`] of one mesh.
#[derive(Clone, Copy)]
pub struct Row<'a, E>(*const E, PhantomData<&'a [E]>);

/// Like a `Cell`, it can be written through any copy.
#[derive(Clone, Copy)]
pub struct RowMut<'a, E>(pub Row<'a, E>);

/// The arrays of a row of a table.
#[derive(Clone, Copy)]
pub struct Line<'a, E> {
    values: &'a [E],
    pitch: usize,
}

impl<'a, E> Line<'a, E> {
    #[inline(always)]
    pub fn new(values: &'a [E], mesh: &Mesh) -> Self {
        Self { values, pitch: mesh.pitch }
    }

    #[inline(always)]
    pub fn array(self, array: usize) -> Row<'a, E> {
        Row(self.values[array * self.pitch..][..self.pitch + PAD].as_ptr(), PhantomData)
    }
}

impl<E: Element> Row<'_, E> {
    #[inline(always)]
    pub fn at<V: Lanes>(self, column: Column) -> V {
        self.beside(column, 0)
    }

    /// The first lane.
    #[inline(always)]
    pub fn one(self, Column(first): Column) -> E {
        // SAFETY: it is a column of the row.
        unsafe { self.0.add(PAD + first).read() }
    }

    /// So many columns on.
    #[inline(always)]
    pub fn beside<V: Lanes>(self, Column(first): Column, step: isize) -> V {
        assert!(step.unsigned_abs() <= REACH);
        // SAFETY: a row has a block before its first column, and one after its last register.
        unsafe { V::load_all(self.0.add(PAD + first).offset(step)) }
    }
}

impl<'a, E: Element> RowMut<'a, E> {
    /// # Safety
    /// It must point to a stored row with a block after it. While the result is in use, no other thread may write that row,
    /// nor read it if this one writes it.
    #[inline(always)]
    pub unsafe fn new(first: *mut E) -> Self {
        Self(Row(first, PhantomData))
    }

    /// So many rows of some scratch.
    #[inline(always)]
    pub fn all_of<const N: usize>(scratch: &'a mut [E], mesh: &Mesh) -> [Self; N] {
        let first = scratch[..N * mesh.pitch + PAD].as_mut_ptr();
        // SAFETY: the scratch is that long, and borrowed.
        std::array::from_fn(|row| unsafe { Self::new(first.add(row * mesh.pitch)) })
    }

    #[inline(always)]
    pub fn at<V: Lanes>(self, column: Column) -> V {
        self.0.at(column)
    }

    #[inline(always)]
    pub fn set<V: Lanes>(self, Column(first): Column, values: V) {
        // SAFETY: the register lies within the row, which may be written.
        unsafe { values.store_some(self.0.0.add(PAD + first).cast_mut(), V::COUNT) }
    }

    /// Lends out the whole stored row.
    ///
    /// # Safety
    /// `work` must not use this row in any other way.
    #[inline(always)]
    pub unsafe fn with_slice<T>(self, mesh: &Mesh, work: impl FnOnce(&mut [E]) -> T) -> T {
        // SAFETY: the row is that long, and the caller's promise makes the borrow unique.
        work(unsafe { std::slice::from_raw_parts_mut(self.0.0.cast_mut(), mesh.pitch) })
    }

    /// Every kernel ends a row with this.
    #[inline(always)]
    pub fn fill_ghosts(self, mesh: &Mesh) {
        // SAFETY: it uses only the slice.
        unsafe {
            self.with_slice(
                mesh,
                #[inline(always)]
                |row| mesh.fill_ghosts(row, None),
            )
        }
    }

    /// Gives the ghost before the first column the value of the last, at a wall too.
    #[inline(always)]
    pub fn wrap_around(self, mesh: &Mesh) {
        // SAFETY: it uses only the slice.
        unsafe { self.with_slice(mesh, |row| row[PAD - 1] = row[PAD + mesh.whole[1] - 1]) }
    }
}

impl<E: Element> Row<'_, E> {
    /// The columns, and a ghost after them.
    ///
    /// # Safety
    /// Nothing may write the row while the result is in use.
    #[inline(always)]
    pub unsafe fn columns(&self, mesh: &Mesh) -> &[E] {
        // SAFETY: they lie within the row, and the caller's promise covers the borrow.
        unsafe { std::slice::from_raw_parts(self.0.add(PAD), mesh.whole[1] + 1) }
    }

    /// One column, which may be a ghost.
    #[inline(always)]
    pub fn column(self, mesh: &Mesh, column: isize) -> E {
        let place = PAD.wrapping_add_signed(column);
        assert!(place < mesh.pitch);
        // SAFETY: it lies within the row.
        unsafe { self.0.add(place).read() }
    }
}
