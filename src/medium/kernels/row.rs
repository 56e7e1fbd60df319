//! Rows of a mesh, and the walk along them, a register at a time.
//!
//! Every row is read as a ring: the first column follows the last. At a wall the weights that lead that way are 0.

use std::marker::PhantomData;
use std::ops::Range;

use crate::medium::mesh::Mesh;
use crate::simd::{BLOCK, Element, Lanes};

/// What the first or the last register of a row needs to find its neighbours.
#[derive(Clone, Copy)]
pub struct Edge<V> {
    /// The column before its first, and the one after its last.
    before: usize,
    after: usize,
    /// 1 in the lanes that are columns, and 1 in the lane of the row's last column if padding follows it. The others are 0.
    is_column: V,
    is_short_end: V,
}

/// How the rows of a mesh end.
pub struct Ends<V> {
    /// The first column of the last register.
    last: usize,
    edges: [Edge<V>; 2],
}

impl<V: Lanes> Ends<V> {
    #[inline(always)]
    pub fn of(mesh: &Mesh) -> Self {
        let (columns, lane) = (mesh.shape[2], (mesh.shape[2] - 1) % V::COUNT);
        let last = columns - 1 - lane;
        assert!(last + V::COUNT <= mesh.pitch);
        // A ramp of ones, read so that it ends in a lane.
        const ONES: [[f32; BLOCK]; 2] = [[1.0; BLOCK], [0.0; BLOCK]];
        let (is_column, before_last) =
            (V::read(ONES.as_flattened(), BLOCK - 1 - lane), V::read(ONES.as_flattened(), BLOCK - lane));
        let is_short_end = if lane + 1 < V::COUNT { is_column - before_last } else { V::splat(0.0) };
        let end = Edge { before: if last > 0 { last - 1 } else { lane }, after: 0, is_column, is_short_end };
        let start =
            Edge { before: columns - 1, after: V::COUNT, is_column: V::splat(1.0), is_short_end: V::splat(0.0) };
        Self { last, edges: [start, end] }
    }

    /// The elements of the registers that have columns.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.last + V::COUNT
    }

    /// Over some columns, which start a register.
    #[inline(always)]
    pub fn walk(&self, columns: Range<usize>) -> Walk<'_, V> {
        Walk { first: columns.start / V::COUNT * V::COUNT, end: columns.end.min(self.len()), ends: self }
    }

    #[inline(always)]
    pub fn whole(&self) -> Walk<'_, V> {
        self.walk(0..self.len())
    }

    #[inline(always)]
    pub fn row<'a, E>(&self, values: &'a [E]) -> Row<'a, E> {
        Row(values[..self.len()].as_ptr(), PhantomData)
    }

    #[inline(always)]
    pub fn row_mut<'a, E>(&self, values: &'a mut [E]) -> RowMut<'a, E> {
        RowMut(Row(values[..self.len()].as_mut_ptr(), PhantomData))
    }
}

/// The registers that are left to visit in a row.
#[derive(Clone, Copy)]
pub struct Walk<'a, V> {
    first: usize,
    end: usize,
    ends: &'a Ends<V>,
}

impl<'a, V: Lanes> Walk<'a, V> {
    #[inline(always)]
    pub fn columns(&self) -> Range<usize> {
        self.first..self.end
    }

    /// The next register, for a loop that reads no other column.
    #[inline(always)]
    pub fn next(&mut self) -> Option<Column> {
        let first = self.first;
        self.first += V::COUNT;
        (first < self.end).then_some(Column(first))
    }

    /// The next register, if it lies in mid-row.
    #[inline(always)]
    pub fn next_inner(&mut self) -> Option<Register<'a, V>> {
        let first = self.first;
        (0 < first && first < self.end.min(self.ends.last)).then(|| {
            self.first += V::COUNT;
            Register { column: Column(first), edge: None }
        })
    }

    /// The next register, once `next_inner` has none.
    #[inline(always)]
    pub fn next_edge(&mut self) -> Option<Register<'a, V>> {
        let edge = Some(&self.ends.edges[usize::from(self.first == self.ends.last)]);
        self.next().map(|column| Register { column, edge })
    }
}

/// Runs a block on each register of a walk. Those in mid-row get a loop of their own.
macro_rules! each_register {
    ($walk:expr, |$at:ident| $block:block) => {
        let mut walk = $walk;
        loop {
            while let Some($at) = walk.next_inner() $block
            let Some($at) = walk.next_edge() else { break };
            $block
        }
    };
}

/// The same for a block that reads no other column.
macro_rules! each_column {
    ($walk:expr, |$at:ident| $block:block) => {
        let mut walk = $walk;
        while let Some($at) = walk.next() $block
    };
}

pub(super) use {each_column, each_register};

/// The first column of a register.
#[derive(Clone, Copy)]
pub struct Column(usize);

#[derive(Clone, Copy)]
pub struct Register<'a, V> {
    column: Column,
    edge: Option<&'a Edge<V>>,
}

impl<V> From<Register<'_, V>> for Column {
    #[inline(always)]
    fn from(register: Register<V>) -> Self {
        register.column
    }
}

impl<V: Lanes> Register<'_, V> {
    #[inline(always)]
    pub fn is_edge(self) -> bool {
        self.edge.is_some()
    }

    #[inline(always)]
    pub fn first(self) -> usize {
        self.column.0
    }

    /// At an end of the row, the column before the first of the register.
    #[inline(always)]
    pub fn column_before_edge(self) -> Option<usize> {
        self.edge.map(|edge| edge.before)
    }

    #[inline(always)]
    pub fn without_padding(self, values: V) -> V {
        match self.edge {
            Some(edge) => values * edge.is_column,
            None => values,
        }
    }
}

/// A row that is as long as the walks of its mesh. That is checked once, since on short rows a check at every register
/// would cost as much as the arithmetic. So a kernel must walk all its rows with the [`Ends`] of one mesh.
#[derive(Clone, Copy)]
pub struct Row<'a, E>(*const E, PhantomData<&'a [E]>);

/// Like a `Cell`, it can be written through any copy.
#[derive(Clone, Copy)]
pub struct RowMut<'a, E>(pub Row<'a, E>);

impl<'a, E> Row<'a, E> {
    /// # Safety
    /// It must point to a row of the mesh, which no other thread writes while the result is in use.
    #[inline(always)]
    pub unsafe fn new(first: *const E) -> Self {
        Self(first, PhantomData)
    }

    /// # Safety
    /// Those columns must lie within the row.
    #[inline(always)]
    pub unsafe fn slice(self, first: usize, len: usize) -> &'a [E] {
        // SAFETY: the caller's promise.
        unsafe { std::slice::from_raw_parts(self.0.add(first), len) }
    }
}

/// A row of weights, in any format.
pub trait Weight: Copy {
    fn own<V: Lanes>(self, at: Register<V>) -> V;

    /// That of each column's left neighbour.
    fn before<V: Lanes>(self, at: Register<V>) -> V;
}

impl<E: Element> Weight for Row<'_, E> {
    #[inline(always)]
    fn own<V: Lanes>(self, at: Register<V>) -> V {
        self.at(at)
    }

    #[inline(always)]
    fn before<V: Lanes>(self, at: Register<V>) -> V {
        self.left(at)
    }
}

impl<E: Element> Row<'_, E> {
    #[inline(always)]
    pub fn at<V: Lanes>(self, at: impl Into<Column>) -> V {
        // SAFETY: a walk stays within the row.
        unsafe { V::load_all(self.0.add(at.into().0)) }
    }

    /// One column in every lane.
    #[inline(always)]
    fn splat<V: Lanes>(self, column: usize) -> V {
        // SAFETY: an edge names columns of the row.
        V::splat(unsafe {
            match E::PRECISION == V::Real::PRECISION {
                true => self.0.add(column).read().widen(),
                false => V::load_some(self.0.add(column), 1).first(),
            }
        })
    }

    /// Each column's left neighbour.
    #[inline(always)]
    pub fn left<V: Lanes>(self, at: Register<V>) -> V {
        match at.edge {
            // SAFETY: in mid-row there is a register before this one.
            None => unsafe { V::load_all(self.0.add(at.column.0 - 1)) },
            Some(edge) => self.at::<V>(at).left_neighbours(self.splat(edge.before)),
        }
    }

    /// Its right neighbour, if the row's padding is 0.
    #[inline(always)]
    pub fn right<V: Lanes>(self, at: Register<V>) -> V {
        match at.edge {
            // SAFETY: in mid-row there is a register after this one.
            None => unsafe { V::load_all(self.0.add(at.column.0 + 1)) },
            Some(edge) => {
                let after = self.splat(edge.after);
                edge.is_short_end.mul_add(after, self.at::<V>(at).right_neighbours(after))
            }
        }
    }

    /// The column itself, or its neighbour on the side of a sign.
    #[inline(always)]
    pub fn shifted<V: Lanes>(self, side: Side, at: Register<V>) -> V {
        match (at.edge, side) {
            // SAFETY: in mid-row there is a register on each side.
            (None, _) => unsafe { V::load_all(self.0.offset(side as isize).add(at.column.0)) },
            (_, Side::Left) => self.left(at),
            (_, Side::Own) => self.at(at),
            (_, Side::Right) => self.right(at),
        }
    }
}

#[derive(Clone, Copy)]
pub enum Side {
    Left = -1,
    Own = 0,
    Right = 1,
}

impl Side {
    #[inline(always)]
    pub fn of(steps: isize) -> Self {
        [Self::Left, Self::Own, Self::Right][(steps + 1) as usize]
    }
}

impl<E: Element> RowMut<'_, E> {
    #[inline(always)]
    pub fn at<V: Lanes>(self, at: impl Into<Column>) -> V {
        self.0.at(at)
    }

    #[inline(always)]
    pub fn set<V: Lanes>(self, at: impl Into<Column>, values: V) {
        // SAFETY: a walk stays within the row, which was made from memory that may be written.
        unsafe { values.store_some(self.0.0.add(at.into().0).cast_mut(), V::COUNT) }
    }

    #[inline(always)]
    pub fn add<V: Lanes>(self, at: impl Into<Column> + Copy, values: V) {
        self.set(at, self.at::<V>(at) + values);
    }
}
