//! NumPy's format: f64 in C order.

use std::io::{self, Write};

use ndarray::Order;
use npyz::WriterBuilder;

use super::solution::{Solution, stored};

pub fn write(writer: impl Write, values: &dyn Solution) -> io::Result<()> {
    let shape: Vec<u64> = values.counts().iter().map(|&length| length as u64).collect();
    let mut file = npyz::WriteOptions::<f64>::new().default_dtype().shape(&shape).writer(writer).begin_nd()?;
    values.stream(Order::RowMajor, &mut |block| file.extend(block.iter().copied().map(stored)))?;
    file.finish()
}
