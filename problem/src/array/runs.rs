//! Evenly spaced pieces of a file, read as one stream.

use std::io::{self, Read, Seek};

pub(crate) struct Runs<R> {
    reader: R,
    length: u64,
    gap: u64,
    /// The bytes to pass over before the next read.
    skip: u64,
    /// The bytes that all runs still have.
    left: u64,
}

impl<R> Runs<R> {
    /// `count` runs of `length` bytes, one every `period`, from `start` bytes ahead. It seeks only to leave bytes out,
    /// so the whole of a pipe can be read.
    pub fn new(reader: R, start: u64, length: u64, period: u64, count: u64) -> Self {
        Self { reader, length, gap: period - length, skip: start, left: length * count }
    }
}

impl<R: Read + Seek> Read for Runs<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.left == 0 {
            return Ok(0);
        }
        if self.skip > 0 {
            self.reader.seek_relative(self.skip.try_into().map_err(io::Error::other)?)?;
            self.skip = 0;
        }
        let in_run = (self.left - 1) % self.length + 1;
        let count = self.reader.by_ref().take(in_run).read(buffer)?;
        self.left -= count as u64;
        if count as u64 == in_run {
            self.skip = self.gap;
        }
        Ok(count)
    }
}
