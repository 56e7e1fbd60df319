//! The lines of a table, as rows.

use std::marker::PhantomData;

use super::row::{Row, Ruler};
use crate::grid::mesh::{At, Mesh};
use crate::grid::table::{Lookup, Table};
use crate::simd::Element;

/// Each line has a row of `R`, and then some rows of `W`.
#[derive(Clone, Copy)]
pub struct Records<'m, R, W> {
    lookup: Lookup<'m>,
    ruler: Ruler<'m>,
    pitch: usize,
    arrays: usize,
    formats: PhantomData<(R, W)>,
}

#[derive(Clone, Copy)]
pub struct Record<'m, R, W> {
    pub first: Row<'m, R>,
    /// The first column of the second row.
    second: *const W,
    pitch: usize,
    arrays: usize,
}

impl Table {
    #[inline(always)]
    pub fn records<'m, R: Element, W: Element>(
        &'m self,
        (mesh, ruler): (&Mesh, Ruler<'m>),
        arrays: usize,
    ) -> Records<'m, R, W> {
        let (lookup, pitch) = (self.lookup(), mesh.pitch);
        assert!(ruler.elements().end <= pitch && arrays <= u8::MAX.into());
        assert!(pitch * (size_of::<R>() + arrays * size_of::<W>()) <= lookup.line_bytes);
        Records { lookup, ruler, pitch, arrays, formats: PhantomData }
    }
}

impl<'m, R: Element, W: Element> Records<'m, R, W> {
    #[inline(always)]
    pub fn at(&self, at: At) -> Record<'m, R, W> {
        self.starting_at(self.lookup.start(at))
    }

    /// The last line, which is zeros if the mesh has several lines.
    #[inline(always)]
    pub fn zeros(&self) -> Record<'m, R, W> {
        self.starting_at(self.lookup.bytes.len() - self.lookup.line_bytes)
    }

    #[inline(always)]
    fn starting_at(&self, byte: usize) -> Record<'m, R, W> {
        let line = self.lookup.bytes.as_ptr().wrapping_add(byte).cast::<R>();
        // SAFETY: a lookup leads to a whole line of the borrowed table, which was found to have room for the first row.
        let first = unsafe { self.ruler.row_at(line) };
        let second = line.wrapping_add(self.pitch).cast::<W>().wrapping_add(self.ruler.first);
        Record { first, second, pitch: self.pitch, arrays: self.arrays }
    }

    /// Whether a plane or a row has weights.
    #[inline(always)]
    pub fn has(&self, axis: usize, index: isize) -> bool {
        self.lookup.has(axis, index)
    }
}

impl<'m, R: Element, W: Element> Record<'m, R, W> {
    #[inline(always)]
    pub fn array(&self, array: usize) -> Row<'m, W> {
        assert!(array < self.arrays);
        // SAFETY: the line was found to have room for so many.
        Row(unsafe { self.second.add(array * self.pitch) }, PhantomData)
    }
}
