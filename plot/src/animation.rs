//! Pictures of a field at several times, on one scale, as an animated PNG.

use std::io::{self, BufReader, BufWriter, Read, Seek, Write};

use ndarray::{ArrayD, ArrayViewD, Slice};

use crate::axis::short_number;
use crate::field::{Section, check, draw, sections};

/// A heat map shows fewer points than this along an axis, so a frame keeps only every so many.
const MOST_POINTS: usize = 1500;

/// An animation lasts about so many seconds, within this range of frames a second.
const SECONDS: u32 = 5;
const RATES: [u32; 2] = [2, 25];

/// The scale is known only at the end. Until then what the frames show waits in a file, so memory does not grow with them.
pub struct Animation<S> {
    name: String,
    points: Vec<Vec<f64>>,
    spool: S,
    frames: u32,
    range: [f64; 2],
}

impl<S: Read + Write + Seek> Animation<S> {
    /// One with no frames, of the field called `name` at these points. The `spool` must be empty.
    pub fn new(name: &str, points: &[Vec<f64>], spool: S) -> Self {
        Self { name: name.into(), points: points.to_vec(), spool, frames: 0, range: [f64::INFINITY, f64::NEG_INFINITY] }
    }

    /// Whether it has no frame.
    pub fn is_empty(&self) -> bool {
        self.frames == 0
    }

    fn step(&self, axis: usize) -> usize {
        if self.points.len() == 1 { 1 } else { self.points[axis].len().div_ceil(MOST_POINTS) }
    }

    /// Adds the frame of a time, as [`field`](crate::field) would draw it.
    ///
    /// # Errors
    /// If the values do not fit the points, or the spool cannot be written.
    pub fn add(&mut self, time: f64, values: ArrayViewD<f64>) -> io::Result<()> {
        check(values.shape(), &self.points).map_err(io::Error::other)?;
        let steps = [0, 1, 2].map(|axis| if axis < self.points.len() { self.step(axis) } else { 1 });
        let mut spool = BufWriter::new(&mut self.spool);
        spool.write_all(&time.to_le_bytes())?;
        for section in sections(&self.points) {
            let thin =
                |along: ndarray::AxisDescription| Slice::new(0, None, steps[section.axes[along.axis.index()]] as isize);
            for &value in section.of(values.view()).slice_each_axis(thin) {
                self.range =
                    if value.is_finite() { [self.range[0].min(value), self.range[1].max(value)] } else { self.range };
                spool.write_all(&value.to_le_bytes())?;
            }
        }
        spool.flush().map(|()| self.frames += 1)
    }

    /// Draws the frames.
    ///
    /// # Errors
    /// If there are none, or if reading, drawing or writing fails.
    pub fn write(mut self, writer: impl Write) -> io::Result<()> {
        let thinned = |(axis, line): (usize, &Vec<f64>)| line.iter().copied().step_by(self.step(axis)).collect();
        let (points, sections): (Vec<Vec<f64>>, _) =
            (self.points.iter().enumerate().map(thinned).collect(), sections(&self.points));
        self.spool.rewind()?;
        let mut spool = BufReader::new(self.spool);
        let mut next = || -> io::Result<f64> {
            let mut bytes = [0; 8];
            spool.read_exact(&mut bytes).map(|()| f64::from_le_bytes(bytes))
        };
        let mut frame = || {
            let title = format!("t = {}", short_number(next()?, 6));
            let read = |section: &Section| {
                let mut values = ArrayD::zeros(section.axes.iter().map(|&axis| points[axis].len()).collect::<Vec<_>>());
                values.iter_mut().try_for_each(|value| next().map(|read| *value = read)).map(|()| values)
            };
            let values = sections.iter().map(read).collect::<io::Result<Vec<_>>>()?;
            let shown = sections.iter().zip(&values).map(|(section, values)| (section, values.view()));
            draw(&self.name, shown, &points, Some((&title, self.range))).map_err(io::Error::other)
        };
        let first = frame()?;
        let mut encoder = first.encoder(writer);
        encoder.set_animated(self.frames, 0)?;
        encoder.set_frame_delay(1, (self.frames / SECONDS).clamp(RATES[0], RATES[1]) as u16)?;
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&first.rgb)?;
        (1..self.frames).try_for_each(|_| Ok::<_, io::Error>(writer.write_image_data(&frame()?.rgb)?))?;
        Ok(writer.finish()?)
    }
}
