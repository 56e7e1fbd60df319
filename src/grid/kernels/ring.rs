//! Rows that are read as rings: the first column follows the last. At a wall the weights that lead that way are 0.

use std::marker::PhantomData;
use std::ops::Range;

use super::row::{Brand, Column, Row, Ruler};
use crate::simd::{BLOCK, Element, Lanes};

/// What the first or the last register of a row needs to find its neighbours.
#[derive(Clone, Copy)]
struct Edge<V> {
    /// The column before its first, and the one after its last.
    before: usize,
    after: usize,
    /// 1 in the lanes that are columns, and 1 in the lane of the row's last column if padding follows it. The others are 0.
    is_column: V,
    is_short_end: V,
}

/// How the rows of a ruler end.
pub struct Ends<'m, V> {
    /// The first column of the last register.
    last: usize,
    edges: [Edge<V>; 2],
    brand: Brand<'m>,
}

impl<'m, V: Lanes> Ends<'m, V> {
    #[inline(always)]
    pub fn of(ruler: Ruler<'m>) -> Self {
        let (columns, lane) = (ruler.columns, (ruler.columns - 1) % V::COUNT);
        let last = columns - 1 - lane;
        // A ramp of ones, read so that it ends in a lane.
        const ONES: [[f32; BLOCK]; 2] = [[1.0; BLOCK], [0.0; BLOCK]];
        let (is_column, before_last) =
            (V::read(ONES.as_flattened(), BLOCK - 1 - lane), V::read(ONES.as_flattened(), BLOCK - lane));
        let is_short_end = if lane + 1 < V::COUNT { is_column - before_last } else { V::splat(0.0) };
        let end = Edge { before: if last > 0 { last - 1 } else { lane }, after: 0, is_column, is_short_end };
        let start =
            Edge { before: columns - 1, after: V::COUNT, is_column: V::splat(1.0), is_short_end: V::splat(0.0) };
        Self { last, edges: [start, end], brand: PhantomData }
    }

    /// The elements of the registers that have columns.
    #[inline(always)]
    fn len(&self) -> usize {
        self.last + V::COUNT
    }

    /// Over some columns, which start a register.
    #[inline(always)]
    pub fn walk(&self, columns: Range<usize>) -> Walk<'_, 'm, V> {
        Walk { first: columns.start / V::COUNT * V::COUNT, end: columns.end.min(self.len()), ends: self }
    }

    #[inline(always)]
    pub fn whole(&self) -> Walk<'_, 'm, V> {
        self.walk(0..self.len())
    }
}

/// The registers that are left to visit in a row.
#[derive(Clone, Copy)]
pub struct Walk<'a, 'm, V> {
    first: usize,
    end: usize,
    ends: &'a Ends<'m, V>,
}

impl<'a, 'm, V: Lanes> Walk<'a, 'm, V> {
    #[inline(always)]
    pub fn columns(&self) -> Range<usize> {
        self.first..self.end
    }

    /// The next register, for a loop that reads no other column.
    #[inline(always)]
    pub fn next(&mut self) -> Option<Column<'m, V>> {
        let first = self.first;
        self.first += V::COUNT;
        (first < self.end).then_some(Column(first, PhantomData))
    }

    /// The next register, if it lies in mid-row.
    #[inline(always)]
    pub fn next_inner(&mut self) -> Option<Register<'a, 'm, V>> {
        let first = self.first;
        (0 < first && first < self.end.min(self.ends.last)).then(|| {
            self.first += V::COUNT;
            Register { column: Column(first, PhantomData), edge: None }
        })
    }

    /// The next register, once `next_inner` has none.
    #[inline(always)]
    pub fn next_edge(&mut self) -> Option<Register<'a, 'm, V>> {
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

pub(crate) use {each_column, each_register};

#[derive(Clone, Copy)]
pub struct Register<'a, 'm, V> {
    column: Column<'m, V>,
    edge: Option<&'a Edge<V>>,
}

impl<'m, V> From<Register<'_, 'm, V>> for Column<'m, V> {
    #[inline(always)]
    fn from(register: Register<'_, 'm, V>) -> Self {
        register.column
    }
}

impl<V: Lanes> Register<'_, '_, V> {
    #[inline(always)]
    pub fn is_edge(self) -> bool {
        self.edge.is_some()
    }

    #[inline(always)]
    pub fn without_padding(self, values: V) -> V {
        match self.edge {
            Some(edge) => values * edge.is_column,
            None => values,
        }
    }
}

impl<'m, E: Element> Row<'m, E> {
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
    pub fn left<V: Lanes>(self, at: Register<'_, 'm, V>) -> V {
        match at.edge {
            // SAFETY: in mid-row there is a register before this one.
            None => unsafe { V::load_all(self.0.add(at.column.0 - 1)) },
            Some(edge) => self.at::<V>(at).left_neighbours(self.splat(edge.before)),
        }
    }

    /// Its right neighbour, if the row's padding is 0.
    #[inline(always)]
    pub fn right<V: Lanes>(self, at: Register<'_, 'm, V>) -> V {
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
    pub fn shifted<V: Lanes>(self, side: Side, at: Register<'_, 'm, V>) -> V {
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
