//! The solution as the writers see it, whether or not one process holds all of it.

use std::io;

use ndarray::{ArrayD, ArrayViewD, CowArray, IxDyn, Order};

pub type Sink<'a> = &'a mut dyn FnMut(ArrayViewD<f64>) -> io::Result<()>;

pub trait Solution {
    /// The number of points along each axis.
    fn counts(&self) -> &[usize];

    /// Hands over all values, in successive blocks of planes across the axis that varies slowest in `order`.
    fn stream(&self, order: Order, sink: Sink) -> io::Result<()>;

    /// Enough of the values for a picture, and those of `points` that they lie at.
    fn preview(&self, points: &[Vec<f64>]) -> (CowArray<'_, f64, IxDyn>, Vec<Vec<f64>>);
}

impl Solution for ArrayD<f64> {
    fn counts(&self) -> &[usize] {
        self.shape()
    }

    fn stream(&self, _: Order, sink: Sink) -> io::Result<()> {
        sink(self.view())
    }

    fn preview(&self, points: &[Vec<f64>]) -> (CowArray<'_, f64, IxDyn>, Vec<Vec<f64>>) {
        (self.view().into(), points.to_vec())
    }
}
