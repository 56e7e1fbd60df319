//! Rows that are read a register at a time, with no check at each: on short rows that would cost as much as the arithmetic.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::Range;

use crate::grid::mesh::Mesh;
use crate::simd::{BLOCK, Element, Lanes};

/// A lifetime that can be neither shortened nor lengthened. No two rulers have the same.
pub(super) type Brand<'m> = PhantomData<fn(&'m ()) -> &'m ()>;

/// The columns that a kernel works on. It checks the length of each row once, and only its own columns index its rows.
#[derive(Clone, Copy)]
pub struct Ruler<'m> {
    /// The element of a stored line that holds the first of them, and their count.
    pub(super) first: usize,
    pub(super) columns: usize,
    /// The elements that a row has before its first register, and after its last.
    pub(super) margin: usize,
    brand: Brand<'m>,
}

impl Mesh {
    /// Calls `work` with a ruler for whole rows. Its second argument only says that the ruler ends before `'a` does.
    #[inline(always)]
    pub fn with_ruler<'a, T>(&'a self, work: impl for<'m> FnOnce(Ruler<'m>, &'m &'a ()) -> T) -> T {
        // SAFETY: `work` takes any lifetime, so it cannot know that of another ruler to be the same.
        work(unsafe { Ruler::new(self, 0..self.shape[2]) }, &&())
    }
}

impl<'m> Ruler<'m> {
    /// # Safety
    /// Code that gets it must not be able to get another with the same lifetime.
    #[inline(always)]
    pub(super) unsafe fn new(mesh: &Mesh, columns: Range<usize>) -> Self {
        assert!(columns.start.is_multiple_of(BLOCK) && columns.start < columns.end && columns.end <= mesh.shape[2]);
        Self { first: mesh.margin + columns.start, columns: columns.len(), margin: mesh.margin, brand: PhantomData }
    }

    /// The elements of a stored line that its rows have.
    #[inline(always)]
    pub(super) fn elements(self) -> Range<usize> {
        self.first - self.margin..self.first + self.columns.next_multiple_of(BLOCK) + self.margin
    }

    #[inline(always)]
    pub fn row<E>(self, line: &'m [E]) -> Row<'m, E> {
        // SAFETY: the line has those elements, and nothing writes them while it is borrowed.
        unsafe { self.row_at(line[..self.elements().end].as_ptr()) }
    }

    #[inline(always)]
    pub fn row_mut<E>(self, line: &'m [Cell<E>]) -> RowMut<'m, E> {
        // SAFETY: the line has those elements, and no other thread has its cells.
        unsafe { self.row_mut_at(line[..self.elements().end].as_ptr().cast::<E>().cast_mut()) }
    }

    /// The first so many lines of some scratch, which lie a pitch apart.
    #[inline(always)]
    pub fn rows_mut<E, const N: usize>(self, scratch: &'m [Cell<E>], pitch: usize) -> [RowMut<'m, E>; N] {
        std::array::from_fn(|row| self.row_mut(&scratch[row * pitch..]))
    }

    /// # Safety
    /// A stored line that has the ruler's elements must start there. No other thread may write those during `'m`.
    #[inline(always)]
    pub(super) unsafe fn row_at<E>(self, line: *const E) -> Row<'m, E> {
        // SAFETY: the caller's promise.
        Row(unsafe { line.add(self.first) }, PhantomData)
    }

    /// # Safety
    /// The same, and they must be writable, with no other thread to read them and no reference to them but cells.
    #[inline(always)]
    pub(super) unsafe fn row_mut_at<E>(self, line: *mut E) -> RowMut<'m, E> {
        // SAFETY: the caller's promise.
        RowMut(unsafe { self.row_at(line) })
    }

    /// A row with its margins, for plain loops.
    #[inline(always)]
    pub fn cells<E>(self, RowMut(row): RowMut<'m, E>) -> &'m [Cell<E>] {
        // SAFETY: the row has those elements, and they are this thread's alone.
        unsafe { std::slice::from_raw_parts(row.0.sub(self.margin).cast(), self.elements().len()) }
    }
}

#[inline(always)]
pub fn cells<E>(values: &mut [E]) -> &[Cell<E>] {
    Cell::from_mut(values).as_slice_of_cells()
}

#[inline(always)]
pub fn fill<E: Copy>(cells: &[Cell<E>], value: E) {
    cells.iter().for_each(|cell| cell.set(value));
}

/// The first column of a register. It is one of the ruler's, and a multiple of the lanes.
#[derive(Clone, Copy)]
pub struct Column<'m, V>(pub(super) usize, pub(super) PhantomData<(Brand<'m>, V)>);

impl<V> Column<'_, V> {
    #[inline(always)]
    pub fn index(self) -> usize {
        self.0
    }
}

#[derive(Clone, Copy)]
pub struct Row<'m, E>(pub(super) *const E, pub(super) Brand<'m>);

/// Like a `Cell`, it can be written through any copy.
#[derive(Clone, Copy)]
pub struct RowMut<'m, E>(Row<'m, E>);

impl<'m, E: Element> Row<'m, E> {
    #[inline(always)]
    pub fn at<V: Lanes>(self, at: impl Into<Column<'m, V>>) -> V {
        // SAFETY: the row has whole blocks of columns, so it has the register.
        unsafe { V::load_all(self.0.add(at.into().0)) }
    }

    /// The first lane of that.
    #[inline(always)]
    pub fn first_at<V>(self, at: impl Into<Column<'m, V>>) -> E {
        // SAFETY: it is a column of the row.
        unsafe { self.0.add(at.into().0).read() }
    }
}

impl<'m, E: Element> RowMut<'m, E> {
    #[inline(always)]
    pub fn row(self) -> Row<'m, E> {
        self.0
    }

    #[inline(always)]
    pub fn at<V: Lanes>(self, at: impl Into<Column<'m, V>>) -> V {
        self.0.at(at)
    }

    #[inline(always)]
    pub fn set<V: Lanes>(self, at: impl Into<Column<'m, V>>, values: V) {
        // SAFETY: the row has the register, and was made from memory that may be written.
        unsafe { values.store_some(self.0.0.add(at.into().0).cast_mut(), V::COUNT) }
    }

    #[inline(always)]
    pub fn add<V: Lanes>(self, at: impl Into<Column<'m, V>> + Copy, values: V) {
        self.set(at, self.at(at) + values);
    }
}
