//! The solution as the writers see it, whether or not one process holds all of it.

use std::borrow::Cow;
use std::io;

use ndarray::{ArrayBase, ArrayViewD, CowArray, Data, IxDyn, Order};

pub type Sink<'a> = &'a mut dyn FnMut(ArrayViewD<f64>) -> io::Result<()>;

/// What a file holds for a point.
pub fn stored(value: f64) -> f64 {
    if value.is_nan() { 0.0 } else { value }
}

/// Its solid points are NaN.
pub trait Solution {
    /// The number of points along each axis.
    fn counts(&self) -> &[usize];

    /// Hands over all values, in successive blocks of planes across the axis that varies slowest in `order`.
    fn stream(&self, order: Order, sink: Sink) -> io::Result<()>;

    /// Enough of the values for a picture, and those of `points` that they lie at.
    fn preview<'p>(&self, points: &'p [Vec<f64>]) -> (CowArray<'_, f64, IxDyn>, Cow<'p, [Vec<f64>]>);
}

impl<S: Data<Elem = f64>> Solution for ArrayBase<S, IxDyn> {
    fn counts(&self) -> &[usize] {
        self.shape()
    }

    fn stream(&self, _: Order, sink: Sink) -> io::Result<()> {
        sink(self.view())
    }

    fn preview<'p>(&self, points: &'p [Vec<f64>]) -> (CowArray<'_, f64, IxDyn>, Cow<'p, [Vec<f64>]>) {
        (self.view().into(), points.into())
    }
}
