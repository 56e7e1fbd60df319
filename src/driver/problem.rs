//! The caller's arrays, without their types. So all that lies below `Solver` is compiled only once.

use std::ops::Range;

use ndarray::{ArrayBase, ArrayRef, ArrayView3, ArrayViewMut3, Axis, Dimension, Ix3, Order, RawData, Slice};
use stencilmg_stencils::domain::Points;
use stencilmg_stencils::strided::order_of;
use stencilmg_stencils::{Domain, Point, Rim, with_three_axes};

use crate::precision::Precision;
use crate::simd::Element;

/// `A u = f` on this rank's unknowns. Each array has a value for each of those, with the axes of the grid.
pub struct Problem<'a> {
    /// `f`, unless it is 0.
    pub source: Option<View<'a>>,
    /// What the boundary data add. With it, `f` is weighted by the control volumes, and held points have their values.
    pub load: Option<&'a Rim>,
    /// The guess, if that is not what the output holds.
    pub operand: Option<View<'a>>,
    pub output: ViewMut<'a>,
    /// If it is to be solved, the format that the solution is rounded to.
    pub format: Option<Precision>,
}

/// What `u` starts as.
#[derive(Clone, Copy, PartialEq)]
pub enum Guess {
    Given,
    /// No array is read.
    Zero,
}

#[derive(Clone, Copy)]
pub enum View<'a> {
    F32(ArrayView3<'a, f32>),
    F64(ArrayView3<'a, f64>),
}

pub enum ViewMut<'a> {
    F32(ArrayViewMut3<'a, f32>),
    F64(ArrayViewMut3<'a, f64>),
}

/// The element types of the arrays that a solver takes: `f32` and `f64`. The trait is sealed.
pub trait Scalar: Element {
    #[doc(hidden)]
    fn erased(array: ArrayView3<Self>) -> View;
    #[doc(hidden)]
    fn erased_mut(array: ArrayViewMut3<Self>) -> ViewMut;
}

macro_rules! scalar {
    ($type:ty, $format:ident) => {
        impl Scalar for $type {
            fn erased(array: ArrayView3<Self>) -> View {
                View::$format(array)
            }

            fn erased_mut(array: ArrayViewMut3<Self>) -> ViewMut {
                ViewMut::$format(array)
            }
        }
    };
}

scalar!(f32, F32);
scalar!(f64, F64);

/// Implements what both kinds of view have.
macro_rules! view {
    ($view:ident) => {
        impl $view<'_> {
            pub fn precision(&self) -> Precision {
                match self {
                    Self::F32(_) => Precision::F32,
                    Self::F64(_) => Precision::F64,
                }
            }

            #[inline]
            pub fn permuted(self, order: Point) -> Self {
                match self {
                    Self::F32(array) => Self::F32(array.permuted_axes(order)),
                    Self::F64(array) => Self::F64(array.permuted_axes(order)),
                }
            }

            pub fn shape(&self) -> Point {
                match self {
                    Self::F32(array) => array.dim().into(),
                    Self::F64(array) => array.dim().into(),
                }
            }

            /// A box of it.
            pub fn within(self, points: &Points) -> Self {
                match self {
                    Self::F32(array) => Self::F32(within(array, points)),
                    Self::F64(array) => Self::F64(within(array, points)),
                }
            }

            /// It must have this rank's part of the grid.
            pub fn unknowns(self, domain: &Domain) -> Self {
                self.within(&domain.in_own_arrays(domain.unknowns()))
            }
        }
    };
}

view!(View);
view!(ViewMut);

impl<'a> View<'a> {
    /// The array must have at most three axes.
    pub fn of<E: Scalar, D: Dimension>(array: &'a ArrayRef<E, D>) -> Self {
        E::erased(with_three_axes(array.view()))
    }

    /// Whether its first or its last axis is the fastest, if it has several.
    pub fn order(&self) -> Option<Order> {
        match self {
            Self::F32(array) => order_of(array),
            Self::F64(array) => order_of(array),
        }
    }

    /// A range of its first axis.
    pub fn planes(self, range: Range<usize>) -> Self {
        match self {
            Self::F32(array) => Self::F32(array.slice_axis_move(Axis(0), range.into())),
            Self::F64(array) => Self::F64(array.slice_axis_move(Axis(0), range.into())),
        }
    }

    /// The same array, for a shorter time.
    pub fn view(&self) -> View<'_> {
        match self {
            Self::F32(array) => View::F32(array.view()),
            Self::F64(array) => View::F64(array.view()),
        }
    }
}

impl<'a> ViewMut<'a> {
    pub fn of<E: Scalar, D: Dimension>(array: &'a mut ArrayRef<E, D>) -> Self {
        E::erased_mut(with_three_axes(array.view_mut()))
    }

    pub fn view(&self) -> View<'_> {
        match self {
            Self::F32(array) => View::F32(array.view()),
            Self::F64(array) => View::F64(array.view()),
        }
    }

    pub fn split_at(self, axis: usize, at: usize) -> (Self, Self) {
        match self {
            Self::F32(array) => <[_; 2]>::from(array.split_at(Axis(axis), at)).map(Self::F32).into(),
            Self::F64(array) => <[_; 2]>::from(array.split_at(Axis(axis), at)).map(Self::F64).into(),
        }
    }

    pub fn view_mut(&mut self) -> ViewMut<'_> {
        match self {
            Self::F32(array) => ViewMut::F32(array.view_mut()),
            Self::F64(array) => ViewMut::F64(array.view_mut()),
        }
    }
}

/// A box of an array.
pub fn within<S: RawData>(mut array: ArrayBase<S, Ix3>, points: &Points) -> ArrayBase<S, Ix3> {
    array.slice_each_axis_inplace(|along| Slice::from(points[along.axis.index()].clone()));
    array
}
