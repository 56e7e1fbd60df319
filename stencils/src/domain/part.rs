//! What one process has of a grid that several share.

use std::ops::Range;
use std::{array, fmt};

use ndarray::Order;

use super::Domain;
use crate::axis::Axis;
use crate::grid::Part;
use crate::{Face, Point, StencilError};

/// The equations of a slab read boundary data at most so many planes beyond it.
const MARGIN: isize = 4;

/// A box of points.
pub type Points = [Range<usize>; 3];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sharing {
    Alone,
    /// Along x, in the order of the ranks. That is how the levels are split.
    Slabs,
    /// Any boxes, with the order of their arrays if that is known.
    Blocks(Option<Order>),
}

/// Some neighbouring points of an axis. On a periodic one they may run past an end.
#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    pub points: Range<isize>,
    count: isize,
}

impl Window {
    pub(super) fn of(axis: &Axis, points: &Range<usize>) -> Self {
        Self { points: points.start as isize..points.end as isize, count: axis.count() as isize }
    }

    /// Where a slab keeps boundary data.
    pub fn around(axis: &Axis, slab: &Range<usize>) -> Self {
        let Self { points: Range { start, end }, count } = Self::of(axis, slab);
        let points = match start - MARGIN..end + MARGIN {
            wider if !axis.periodic() => wider.start.max(0)..wider.end.min(count),
            wider if wider.end - wider.start >= count => 0..count,
            wider => wider,
        };
        Self { points, count }
    }

    pub(super) fn len(&self) -> usize {
        self.points.len()
    }

    /// The place of a point in it. It is past the end for a point outside.
    #[inline]
    pub(super) fn place(&self, point: usize) -> usize {
        self.wrapped(point as isize - self.points.start)
    }

    #[inline]
    pub(super) fn point(&self, place: usize) -> usize {
        self.wrapped(self.points.start + place as isize)
    }

    #[inline]
    fn wrapped(&self, index: isize) -> usize {
        (index + self.count * (isize::from(index < 0) - isize::from(index >= self.count))) as usize
    }

    /// Its points in order, as runs that do not wrap.
    pub fn runs(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let first = self.point(0);
        let end = (first + self.len()).min(self.count as usize);
        [first..end, 0..self.len() - (end - first)].into_iter().filter(|run| !run.is_empty())
    }
}

/// The points of a grid's part, and how they are shared.
pub(super) fn points_of_part(axes: &[Axis], part: Option<&Part>) -> Result<(Points, Sharing), StencilError> {
    let mut points: Points = array::from_fn(|axis| 0..axes.get(axis).map_or(1, Axis::count));
    let sharing = match part {
        None => Sharing::Alone,
        Some(Part::Cells(cells)) => {
            let point_at = |cell: usize| if cell == axes[0].cells { axes[0].count() } else { cell };
            points[0] = point_at(cells.start)..point_at(cells.end);
            Sharing::Slabs
        }
        Some(Part::Block(block, order)) => {
            let fits = |(own, all): (&Range<usize>, &Range<usize>)| own.start <= own.end && own.end <= all.end;
            if block.len() != axes.len() {
                return Err(StencilError::Grid(format!(
                    "it has {} axes, and the block has {}",
                    axes.len(),
                    block.len()
                )));
            } else if !block.iter().zip(&points).all(fits) {
                let all = &points[..axes.len()];
                return Err(StencilError::Grid(format!("the block {block:?} does not lie within its points {all:?}")));
            }
            points[..block.len()].clone_from_slice(block);
            Sharing::Blocks(*order)
        }
    };
    Ok((points, sharing))
}

/// Some facts that all ranks must have in common, as one number.
pub fn digest(facts: impl fmt::Debug) -> u64 {
    use std::hash::{DefaultHasher, Hasher};

    struct Hashed(DefaultHasher);

    impl fmt::Write for Hashed {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            self.0.write(text.as_bytes());
            Ok(())
        }
    }

    let mut hashed = Hashed(DefaultHasher::new());
    _ = fmt::write(&mut hashed, format_args!("{facts:?}"));
    hashed.0.finish()
}

/// The collective calls that the parts of a stencil need. A process alone has nothing to do in them.
pub trait Ranks {
    /// Replaces each value by its combination over all ranks.
    fn reduce(&mut self, values: &mut [f64], combine: fn(f64, f64) -> f64);

    /// Fails on every rank if it failed on any.
    fn agree_on(&mut self, outcome: Result<(), StencilError>) -> Result<(), StencilError>;
}

impl dyn Ranks + '_ {
    /// The greatest of each value on any rank.
    pub fn most<const N: usize>(&mut self, mut values: [f64; N]) -> [f64; N] {
        self.reduce(&mut values, f64::max);
        values
    }

    pub fn total<const N: usize>(&mut self, mut values: [f64; N]) -> [f64; N] {
        self.reduce(&mut values, |one, other| one + other);
        values
    }

    pub fn any(&mut self, holds: bool) -> bool {
        self.most([holds.into()]) == [1.0]
    }

    pub fn agree<T>(&mut self, outcome: Result<T, StencilError>) -> Result<T, StencilError> {
        self.agree_on(outcome.as_ref().map(drop).map_err(StencilError::clone)).and(outcome)
    }
}

impl Domain {
    /// The points along x that this process has: all of them, unless the grid is [split](crate::Grid::with_part).
    pub fn part(&self) -> Range<usize> {
        self.block[0].clone()
    }

    /// The same along every axis, for a grid that is cut into [blocks](crate::Grid::with_block).
    pub fn block(&self) -> [Range<usize>; 3] {
        self.block.clone()
    }

    /// The position of one of those points in an array in C order.
    pub(crate) fn position_in_block(&self, point: Point) -> Option<usize> {
        let within = |position: usize, (own, at): (&Range<usize>, usize)| {
            own.contains(&at).then(|| position * own.len() + at - own.start)
        };
        self.block.iter().zip(point).try_fold(0, within)
    }

    /// The axes, in the order that the caller has them.
    pub(crate) fn callers_axes(&self) -> impl DoubleEndedIterator<Item = usize> + use<> {
        self.callers_axes.into_iter().take(self.dimensions)
    }

    /// The refusal of a face, under the name that the caller has for it.
    pub(crate) fn fault_of(&self, face: Face, reason: impl Into<String>) -> StencilError {
        let axis = self.callers_axes().position(|own| own == face.axis).unwrap_or(face.axis);
        StencilError::boundary(Face { axis, ..face }, reason)
    }

    /// A slab of the same grid with its axes in this order, and with zero data.
    pub(crate) fn turned(&self, turn: Point, slab: Range<usize>) -> Result<Self, StencilError> {
        let axes = turn.map(|axis| self.axes[axis].clone());
        let callers_axes = [0, 1, 2].map(|axis| turn.iter().position(|&own| own == axis).expect("a permutation"));
        Ok(Self { callers_axes, ..self.with_axes(axes, Some(slab))? })
    }

    /// The same on other axes. It is split if it is given a slab.
    pub(crate) fn with_axes(&self, axes: [Axis; 3], slab: Option<Range<usize>>) -> Result<Self, StencilError> {
        let sharing = if slab.is_some() { Sharing::Slabs } else { Sharing::Alone };
        let mut block = axes.each_ref().map(|axis| 0..axis.count());
        block[0] = slab.unwrap_or(block[0].clone());
        Ok(Self { callers_axes: self.callers_axes, ..Self::with_zero_data(axes, self.dimensions, (block, sharing))? })
    }
}

#[doc(hidden)]
impl Domain {
    pub fn sharing(&self) -> Sharing {
        self.sharing
    }

    pub fn is_split(&self) -> bool {
        self.sharing != Sharing::Alone
    }

    pub fn is_in_blocks(&self) -> bool {
        matches!(self.sharing, Sharing::Blocks(_))
    }

    /// What this process has of a box of points.
    #[inline]
    pub fn own(&self, points: Points) -> Points {
        array::from_fn(|axis| {
            let (Range { start, end }, own) = (points[axis].clone(), &self.block[axis]);
            start.clamp(own.start, own.end)..end.clamp(own.start, own.end)
        })
    }

    /// The same, as indices into its own arrays.
    pub fn in_own_arrays(&self, points: Points) -> Points {
        let own = self.own(points);
        array::from_fn(|axis| own[axis].start - self.block[axis].start..own[axis].end - self.block[axis].start)
    }

    /// The index of one of its points in those.
    #[inline]
    pub fn local(&self, point: Point) -> Point {
        array::from_fn(|axis| point[axis] - self.block[axis].start)
    }

    /// The other way.
    #[inline]
    pub fn global(&self, index: Point) -> Point {
        array::from_fn(|axis| index[axis] + self.block[axis].start)
    }
}
