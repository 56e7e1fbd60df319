//! NumPy's `.npy` files of any real type, order and endianness.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::Path;

use ndarray::ArrayViewMutD;
use npyz::half::f16;
use npyz::{DType, Deserialize, FixedSizeBytes, NpyFile, NpyHeader, Order, TypeChar};
use py_literal::Value;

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
    let size = plain.size_field().min(16);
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
        (TypeChar::RawData, 1) => convert(file, target, |FixedSizeBytes([byte])| f64::from(byte != 0)),
        (TypeChar::RawData, 12) => convert(file, target, extended::<12>),
        (TypeChar::RawData, 16) => convert(file, target, extended::<16>),
        (TypeChar::Float, _) => Err(invalid("this machine has no such long doubles; save the array as float64")),
        (TypeChar::Complex, _) => Err(invalid(format!("the array is complex ({plain}); a field must be real"))),
        _ => Err(invalid(format!("the array's type {plain} is not one of real numbers"))),
    }
}

/// The 80 bits of an x86's long double.
fn extended<const N: usize>(FixedSizeBytes(bytes): FixedSizeBytes<N>) -> f64 {
    let (significand, top) = (u64::from_le_bytes(bytes.as_chunks().0[0]), u16::from_le_bytes([bytes[8], bytes[9]]));
    let magnitude = match i32::from(top & 0x7FFF) - 16383 {
        16384 if significand == 1 << 63 => f64::INFINITY,
        16384 => f64::NAN,
        exponent => {
            // In two factors, each of them in range.
            let exponent = exponent.clamp(-2000, 2000);
            significand as f64 / 2f64.powi(63) * 2f64.powi(exponent / 2) * 2f64.powi(exponent - exponent / 2)
        }
    };
    if top >> 15 == 1 { -magnitude } else { magnitude }
}

fn convert<T: Deserialize>(
    file: NpyFile<impl Read>,
    mut target: ArrayViewMutD<f64>,
    widen: impl Fn(T) -> f64,
) -> io::Result<()> {
    let values = file.data::<T>().map_err(|error| invalid(error.to_string()))?;
    target.iter_mut().zip(values).try_for_each(|(slot, value)| value.map(|value| *slot = widen(value)))
}

/// `npyz` trusts the length, the nesting and the shape of a header, and knows only today's way of writing it. So it is given
/// one that has been checked and written anew.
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
    // Python 2 marks long integers and Unicode.
    let text = text.replace("L,", ",").replace("L)", ")").replace(" u'", " '").replace("{u'", "{'");
    let malformed = || invalid("the header is malformed");
    let Ok(Value::Dict(entries)) = text.trim().replace(['\n', '\r', '\t'], " ").parse() else {
        return Err(malformed());
    };
    let entry = |key: &str| entries.iter().find(|entry| entry.0.as_string().is_some_and(|own| own == key));
    let [
        Some((_, Value::String(descr))),
        Some((_, order @ Value::Boolean(_))),
        Some((_, shape @ Value::Tuple(lengths))),
    ] = ["descr", "fortran_order", "shape"].map(entry)
    else {
        return Err(malformed());
    };
    let bytes = |bytes: u64, length: &Value| bytes.checked_mul(u64::try_from(length.as_integer()?).ok()?.max(1));
    lengths.iter().try_fold(16, bytes).ok_or_else(|| invalid("the shape in the header is malformed or too large"))?;
    let text = format!("{{'descr': '{}', 'fortran_order': {order}, 'shape': {shape}}}\n", type_string(descr)?);
    let header = [b"\x93NUMPY\x02\x00", &(text.len() as u32).to_le_bytes()[..], text.as_bytes()].concat();
    NpyHeader::from_reader(&header[..])
        .map_err(|_| invalid(format!("the array's type {descr:?} is not one of real numbers")))
}

/// NumPy's names and letters for types, and what they stand for.
const ALIASES: [(&[&str], &str); 13] = [
    (&["?", "bool", "bool_"], "b1"),
    (&["b", "int8", "byte"], "i1"),
    (&["B", "uint8", "ubyte"], "u1"),
    (&["h", "int16", "short"], "i2"),
    (&["H", "uint16", "ushort"], "u2"),
    (&["i", "int32", "intc"], "i4"),
    (&["I", "uint32", "uintc"], "u4"),
    (&["l", "q", "p", "n", "int", "int_", "int64", "intp", "long", "longlong"], "i8"),
    (&["L", "Q", "P", "N", "uint", "uint64", "uintp", "ulong", "ulonglong"], "u8"),
    (&["e", "float16", "half"], "f2"),
    (&["f", "float32", "single"], "f4"),
    (&["d", "float", "double", "float64"], "f8"),
    (&["g", "longdouble", "float128"], "f16"),
];

/// A type as `npyz` is to read it. Any byte but 0 is true, so booleans come as raw data, as long doubles do.
fn type_string(descr: &str) -> io::Result<String> {
    let code = descr.trim_start_matches(['<', '>', '=', '|']);
    let is_big = descr.starts_with('>') || (cfg!(target_endian = "big") && !descr.starts_with('<'));
    match ALIASES.iter().find(|(names, _)| names.contains(&code)).map_or(code, |alias| alias.1) {
        "b1" => Ok("|V1".into()),
        code @ ("f12" | "f16") if cfg!(target_arch = "x86_64") && !is_big => Ok(code.replace('f', "|V")),
        code if code.starts_with('V') || !code.chars().all(|c| c.is_ascii_alphanumeric()) => {
            Err(invalid(format!("the array's type {descr:?} is not one of real numbers")))
        }
        code => Ok(format!("{}{code}", if is_big { '>' } else { '<' })),
    }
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
                assert_eq!(read(&bytes).unwrap(), Array2::<f64>::ones((2, 3)), "{order}{code}");
            }
        }
    }

    #[test]
    fn what_numpy_still_reads_is_read() {
        let doubles = 1.5f64.to_le_bytes().repeat(6);
        for (descr, shape) in
            [("'<f8'", "(2L, 3L)"), ("u'<f8'", "(2L, 3L,)"), ("\"float64\"", "(2,3)"), ("'=d'", "(2, 3)")]
        {
            assert_eq!(
                read(&file(descr, "False", shape, &doubles)).unwrap(),
                Array2::from_elem((2, 3), 1.5),
                "{descr}"
            );
        }
        let mask = read(&file("'|b1'", "False", "(2, 3)", &[0, 255, 1, 2, 0, 0])).unwrap();
        assert_eq!(mask, array![[0.0, 1.0, 1.0], [1.0, 0.0, 0.0]]);
    }

    #[test]
    fn long_doubles_are_rounded() {
        let value = |significand: u64, top: u16| {
            extended(FixedSizeBytes((u128::from(top) << 64 | u128::from(significand) | 7 << 100).to_le_bytes()))
        };
        let values = [value(3 << 62, 0xC000), value(0, 0), value(u64::MAX, 0x3FFE), value(1 << 63, 0x7FFE)];
        assert_eq!(values, [-3.0, 0.0, 1.0, f64::INFINITY]);
        assert!(value(3 << 62, 0x7FFF).is_nan());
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
