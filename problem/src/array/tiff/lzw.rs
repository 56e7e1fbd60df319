//! Strips and tiles in LZW. Version 0.11.3 of the tiff crate refuses some sound ones, if they overhang the image.

use std::io::{self, BufRead, BufReader, Read};

use tiff::tags::ByteOrder;
use weezl::decode::Decoder;
use weezl::{BitOrder, LzwStatus};

use crate::array::invalid;

/// Fills `bytes`, and leaves any more unread.
pub fn expand(packed: impl Read, mut bytes: &mut [u8]) -> io::Result<()> {
    let (mut packed, mut decoder) = (BufReader::new(packed), Decoder::with_tiff_size_switch(BitOrder::Msb, 8));
    loop {
        let step = decoder.decode_bytes(packed.fill_buf()?, bytes);
        packed.consume(step.consumed_in);
        bytes = &mut bytes[step.consumed_out..];
        match step.status {
            _ if bytes.is_empty() => return Ok(()),
            Ok(LzwStatus::Ok) => {}
            Ok(LzwStatus::NoProgress) if step.consumed_in + step.consumed_out > 0 => {}
            Ok(_) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Err(error) => return Err(invalid(format!("not a sound TIFF file: {error}"))),
        }
    }
}

/// Undoes the predictor of one row, and leaves its values in this machine's order.
pub fn restore(row: &mut [u8], bits: usize, order: ByteOrder, predictor: u16) -> io::Result<()> {
    let size = bits.div_ceil(8);
    match (predictor, bits) {
        (1, _) => to_native(row, size, order),
        (2, 8..) => {
            to_native(row, size, order);
            [accumulate::<1>, accumulate::<2>, accumulate::<4>, accumulate::<8>][size.ilog2() as usize](row);
        }
        // The bytes are differences, and the most significant of all values come first.
        (3, 16..) => {
            accumulate::<1>(row);
            let (planes, count) = (row.to_vec(), row.len() / size);
            row.iter_mut().enumerate().for_each(|(index, byte)| *byte = planes[index % size * count + index / size]);
            to_native(row, size, ByteOrder::BigEndian);
        }
        _ => return Err(invalid(format!("predictor {predictor} does not suit values of {bits} bits"))),
    }
    Ok(())
}

pub fn to_native(values: &mut [u8], size: usize, order: ByteOrder) {
    if order != ByteOrder::native() {
        values.chunks_mut(size).for_each(<[u8]>::reverse);
    }
}

/// Replaces each integer of `N` bytes by the sum so far.
fn accumulate<const N: usize>(row: &mut [u8]) {
    let (lowest, mut sum) = (if cfg!(target_endian = "little") { 0 } else { 8 - N }, 0u64);
    for value in row.as_chunks_mut::<N>().0 {
        let mut wide = [0; 8];
        wide[lowest..][..N].copy_from_slice(value);
        sum = sum.wrapping_add(u64::from_ne_bytes(wide));
        value.copy_from_slice(&sum.to_ne_bytes()[lowest..][..N]);
    }
}
