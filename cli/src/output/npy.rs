//! NumPy's format: f64 in C order.

use std::io::{self, Write};

use ndarray::ArrayD;
use npyz::WriterBuilder;

pub fn write(writer: impl Write, values: &ArrayD<f64>) -> io::Result<()> {
    let shape: Vec<u64> = values.shape().iter().map(|&length| length as u64).collect();
    let mut file = npyz::WriteOptions::<f64>::new().default_dtype().shape(&shape).writer(writer).begin_nd()?;
    file.extend(values.iter().copied())?;
    file.finish()
}
