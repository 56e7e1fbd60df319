//! NumPy's `.npy` files of any real type, order and endianness.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::Path;

use ndarray::ArrayViewMutD;
use npyz::half::f16;
use npyz::{DType, Deserialize, NpyFile, NpyHeader, Order, TypeChar};

use super::runs::Runs;
use super::{ArrayFile, invalid};

/// NumPy's own limit.
const MAX_HEADER_BYTES: usize = 10_000;

const BUFFER_BYTES: usize = 1 << 16;

struct Npy<R> {
    reader: R,
    header: NpyHeader,
    shape: Vec<usize>,
}

pub(super) fn open(path: &Path) -> io::Result<Box<dyn ArrayFile>> {
    Ok(Box::new(Npy::new(BufReader::with_capacity(BUFFER_BYTES, File::open(path)?))?))
}

impl<R: Read> Npy<R> {
    fn new(mut reader: R) -> io::Result<Self> {
        let header = read_header(&mut reader)?;
        let shape = header.shape().iter().map(|&length| length.try_into().unwrap_or(usize::MAX)).collect();
        Ok(Self { reader, header, shape })
    }
}

impl<R: Read + Seek> ArrayFile for Npy<R> {
    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn read(self: Box<Self>, first: usize, target: ArrayViewMutD<f64>) -> io::Result<()> {
        read_slab(*self, first, target)
    }
}

fn read_slab(file: Npy<impl Read + Seek>, first: usize, target: ArrayViewMutD<f64>) -> io::Result<()> {
    let Npy { reader, header, shape: whole } = file;
    let (dtype, fortran) = (header.dtype(), header.order() == Order::Fortran);
    let DType::Plain(plain) = &dtype else { return Err(invalid("the array holds records, not real numbers")) };

    // The slab is one run of bytes in C order, and one for each line along x in Fortran order.
    let [all, own] = [&whole, target.shape()].map(|shape| shape.first().map_or(1, |&length| length as u64));
    let plane: u64 = whole.iter().skip(1).map(|&length| length as u64).product();
    // Wider types are refused below.
    let size = plain.size_field().min(8);
    let (step, count) = if fortran && own < all { (size, plane) } else { (size * plane, 1) };
    let runs = Runs::new(reader, first as u64 * step, own * step, all * step, count);
    let file = NpyFile::with_header(header, BufReader::with_capacity(BUFFER_BYTES, runs));
    let target = if fortran { target.reversed_axes() } else { target };
    match (plain.type_char(), plain.size_field()) {
        (TypeChar::Float, 8) => convert(file, target, |value: f64| value),
        (TypeChar::Float, 4) => convert::<f32>(file, target, f64::from),
        (TypeChar::Float, 2) => convert::<f16>(file, target, f64::from),
        (TypeChar::Int, 8) => convert(file, target, |value: i64| value as f64),
        (TypeChar::Int, 4) => convert::<i32>(file, target, f64::from),
        (TypeChar::Int, 2) => convert::<i16>(file, target, f64::from),
        (TypeChar::Int, 1) => convert::<i8>(file, target, f64::from),
        (TypeChar::Uint, 8) => convert(file, target, |value: u64| value as f64),
        (TypeChar::Uint, 4) => convert::<u32>(file, target, f64::from),
        (TypeChar::Uint, 2) => convert::<u16>(file, target, f64::from),
        (TypeChar::Uint, 1) => convert::<u8>(file, target, f64::from),
        (TypeChar::Bool, 1) => convert::<bool>(file, target, f64::from),
        (TypeChar::Float, _) => Err(invalid("long doubles differ between machines; save the array as float64")),
        (TypeChar::Complex, _) => Err(invalid(format!("the array is complex ({plain}); a field must be real"))),
        _ => Err(invalid(format!("the array's type {plain} is not one of real numbers"))),
    }
}

fn convert<T: Deserialize>(
    file: NpyFile<impl Read>,
    mut target: ArrayViewMutD<f64>,
    widen: impl Fn(T) -> f64,
) -> io::Result<()> {
    let values = file.data::<T>().map_err(|error| invalid(error.to_string()))?;
    target.iter_mut().zip(values).try_for_each(|(slot, value)| value.map(|value| *slot = widen(value)))
}

/// `npyz` trusts the length, the nesting and the shape of a header, so they are bounded before it sees them.
fn read_header(reader: &mut impl Read) -> io::Result<NpyHeader> {
    let mut header = Vec::new();
    reader.by_ref().take(12).read_to_end(&mut header)?;
    let (start, length) = match header.strip_prefix(b"\x93NUMPY") {
        Some(&[1, _, a, b, _, _]) => (10, u16::from_le_bytes([a, b]) as usize),
        Some(&[_, _, a, b, c, d]) => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => return Err(invalid("not an .npy file, as numpy.save writes them")),
    };
    if !(2..=MAX_HEADER_BYTES).contains(&length) {
        return Err(invalid(format!("the header claims to be {length} bytes long")));
    }
    header.resize(start + length, 0);
    reader.read_exact(&mut header[12..])?;

    let text = String::from_utf8_lossy(&header[start..]);
    if text.contains('[') || text.matches(['{', '(']).count() > 2 {
        return Err(invalid("the header is not that of a plain array of real numbers"));
    }
    let shape = text.split(['(', ')']).nth(1).ok_or_else(|| invalid("the header has no shape"))?;
    let mut lengths = shape.split(',').map(str::trim).filter(|length| !length.is_empty());
    if lengths.try_fold(1u64, |count, length| count.checked_mul(length.parse::<u64>().ok()?.max(1))).is_none() {
        return Err(invalid("the shape in the header is malformed or too large"));
    }
    NpyHeader::from_reader(&header[..]).map_err(|_| invalid("the header is malformed"))
}

#[cfg(test)]
mod tests {
    use ndarray::{Array2, array};

    use super::*;

    fn file(descr: &str, fortran: &str, shape: &str, data: &[u8]) -> Vec<u8> {
        let header = format!("{{'descr': {descr}, 'fortran_order': {fortran}, 'shape': {shape}, }}\n");
        [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
    }

    fn read(bytes: &[u8]) -> io::Result<Array2<f64>> {
        let mut array = Array2::zeros((2, 3));
        let file = Npy::new(io::Cursor::new(bytes))?;
        crate::lattice::check_shape(&file.shape, &[2, 3]).map_err(invalid)?;
        read_slab(file, 0, array.view_mut().into_dyn()).map(|()| array)
    }

    #[test]
    fn every_real_type_is_read_in_both_byte_orders() {
        let ones: [(&str, &[u8]); 12] = [
            ("f8", &1f64.to_le_bytes()),
            ("f4", &1f32.to_le_bytes()),
            ("f2", &f16::ONE.to_le_bytes()),
            ("i8", &1i64.to_le_bytes()),
            ("u8", &1u64.to_le_bytes()),
            ("i4", &[1, 0, 0, 0]),
            ("u4", &[1, 0, 0, 0]),
            ("i2", &[1, 0]),
            ("u2", &[1, 0]),
            ("i1", &[1]),
            ("u1", &[1]),
            ("b1", &[1]),
        ];
        for (code, one) in ones {
            for (order, one) in [('<', one.to_vec()), ('>', one.iter().rev().copied().collect())] {
                let bytes = file(&format!("'{order}{code}'"), "False", "(2, 3)", &one.repeat(6));
                assert_eq!(read(&bytes).unwrap(), Array2::ones((2, 3)), "{order}{code}");
            }
        }
    }

    #[test]
    fn fortran_order_is_undone() {
        let bytes = file("'|i1'", "True", "(2, 3)", &[1, 2, 3, 4, 5, 255]);
        assert_eq!(read(&bytes).unwrap(), array![[1.0, 3.0, 5.0], [2.0, 4.0, -1.0]]);
    }

    #[test]
    fn any_slab_is_read_in_either_order() {
        let whole = ndarray::Array3::from_shape_fn((4, 3, 2), |(i, j, k)| (100 * i + 10 * j + k) as i16);
        for (fortran, stored) in [("False", whole.view()), ("True", whole.t())] {
            let data: Vec<u8> = stored.iter().flat_map(|value| value.to_be_bytes()).collect();
            let bytes = file("'>i2'", fortran, "(4, 3, 2)", &data);
            for part in [0..4, 0..1, 1..3, 3..4, 2..2, 4..4] {
                let mut slab = ndarray::ArrayD::zeros(vec![part.len(), 3, 2]);
                read_slab(Npy::new(io::Cursor::new(&bytes)).unwrap(), part.start, slab.view_mut()).unwrap();
                assert_eq!(slab, whole.slice(ndarray::s![part, .., ..]).mapv(f64::from).into_dyn());
            }
        }
    }

    #[test]
    fn bad_files_are_refused() {
        for (bytes, words) in [
            (b"1 2 3\n4 5 6\n7".to_vec(), "not an .npy file"),
            (b"\x93NUMPY\x02\x00\xFF\xFF\xFF\xFF".to_vec(), "4294967295 bytes"),
            (file("'<f8'", "False", "(3, 2)", &[0; 48]), "transpose"),
            (file("'<f8'", "False", "(1000000, 1000000)", &[]), "shape"),
            (file("'<f8'", "False", "(0, 99999999999, 99999999999)", &[]), "too large"),
            (file("'<f8'", "False", &"(".repeat(5000), &[]), "plain array"),
            (file("[('a', '<f8')]", "False", "(2, 3)", &[]), "plain array"),
            (file("'<c16'", "False", "(2, 3)", &[]), "complex"),
            (file("'|O'", "False", "(2, 3)", &[]), "real numbers"),
            (file("'<f8'", "maybe", "(2, 3)", &[]), "malformed"),
        ] {
            let message = read(&bytes).unwrap_err().to_string();
            assert!(message.contains(words), "{message}");
        }
        assert_eq!(read(&file("'<f8'", "False", "(2, 3)", &[0; 47])).unwrap_err().kind(), io::ErrorKind::UnexpectedEof);
    }
}
