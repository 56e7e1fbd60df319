//! TIFF images and stacks, with the values and the order of axes that NumPy's readers give: page, row, column.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use ndarray::ArrayViewMutD;
use npyz::half::f16;
use stencilmg_stencils::memory;
use tiff::decoder::{Decoder, Limits};
use tiff::tags::{ByteOrder, Tag};
use tiff::{TiffError, TiffResult};

use super::{ArrayFile, invalid};

/// The decoder allocates a row of a tile, so one that is wider than both this and its page is refused.
const WIDEST_TILE: u32 = 1 << 16;

struct Stack<R: Read + Seek> {
    decoder: Decoder<Grey<R>>,
    page: Page,
    pages: Pages,
    shape: Vec<usize>,
}

enum Pages {
    /// The index of each page's directory.
    Listed(Vec<usize>),
    /// Only the first has one, and the others follow its data, from this offset. ImageJ writes large stacks so.
    Contiguous(u64),
}

/// What all pages must have in common.
#[derive(Clone, Copy, PartialEq)]
struct Page {
    rows: usize,
    columns: usize,
    bits: usize,
    number: Number,
}

#[derive(Clone, Copy, PartialEq)]
enum Number {
    Unsigned,
    Signed,
    Float,
}

pub(super) fn open(path: &Path) -> io::Result<Box<dyn ArrayFile>> {
    Ok(Box::new(Stack::new(BufReader::new(File::open(path)?)).map_err(explain)?))
}

fn explain(error: TiffError) -> io::Error {
    match error {
        TiffError::IoError(error) => error,
        TiffError::UnsupportedError(what) => {
            invalid(format!("{what}; save it as grey values, plain or with LZW, deflate or PackBits"))
        }
        other => invalid(format!("not a sound TIFF file: {other}")),
    }
}

fn refusal(reason: impl Into<String>) -> TiffError {
    TiffError::IoError(invalid(reason))
}

impl<R: Read + Seek> Stack<R> {
    fn new(reader: R) -> TiffResult<Self> {
        let mut limits = Limits::default();
        // A strip is streamed, however long it is.
        limits.intermediate_buffer_size = usize::MAX;
        let mut decoder = Decoder::new(Grey { reader, position: 0, overlay: None })?.with_limits(limits);
        let page = Page::of(&mut decoder)?;
        let description = decoder.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default();
        let is_plain = decoder.find_tag_unsigned(Tag::Compression)?.is_none_or(|method: u16| method == 1);
        let first_strip = decoder.find_tag_unsigned_vec::<u64>(Tag::StripOffsets)?.and_then(|all| all.first().copied());

        let (mut listed, mut index) = (vec![0], 0);
        while decoder.more_images() {
            decoder.next_image()?;
            index += 1;
            let is_thumbnail = decoder.find_tag_unsigned(Tag::NewSubfileType)?.is_some_and(|kind: u32| kind & 1 == 1);
            if !is_thumbnail && Page::of(&mut decoder)? != page {
                return Err(refusal(format!("page {index} differs from the first in its size or its type")));
            }
            listed.extend((!is_thumbnail).then_some(index));
        }

        let described = described_shape(&description, page)?;
        let count = described.as_ref().map_or(listed.len(), |(count, _)| *count);
        let (pages, described) = match first_strip {
            Some(offset) if count > 1 && listed.len() == 1 && is_plain => (Pages::Contiguous(offset), described),
            _ if count > listed.len() => {
                return Err(refusal(format!("its description promises {count} pages, but it has {}", listed.len())));
            }
            // Pages that were appended one at a time each describe only themselves.
            _ => (Pages::Listed(listed.clone()), described.filter(|_| count == listed.len())),
        };
        let plain_shape = || [listed.len(), page.rows, page.columns][usize::from(listed.len() == 1)..].to_vec();
        Ok(Self { decoder, page, pages, shape: described.map_or_else(plain_shape, |(_, shape)| shape) })
    }

    /// Rows start on a byte, and values are in this machine's order.
    fn read_page(&mut self, index: usize, bytes: &mut [u8]) -> TiffResult<()> {
        match &self.pages {
            Pages::Listed(directories) => {
                let directory = directories[index];
                self.decoder.seek_to_image(directory)?;
                self.show_as_grey()?;
                self.decoder.seek_to_image(directory)?;
                self.decoder.read_image_bytes(bytes)
            }
            Pages::Contiguous(offset) => {
                self.decoder
                    .goto_offset_u64(offset.saturating_add((index as u64).saturating_mul(bytes.len() as u64)))?;
                self.decoder.inner().read_exact(bytes)?;
                if self.decoder.byte_order() != ByteOrder::native() {
                    bytes.chunks_mut(self.page.bits.div_ceil(8)).for_each(<[u8]>::reverse);
                }
                Ok(())
            }
        }
    }

    /// Finds the present page's photometric interpretation in the file, and has it read as "black is zero".
    fn show_as_grey(&mut self) -> TiffResult<()> {
        const IS_BIG: u16 = 43;
        let decoder = &mut self.decoder;
        decoder.goto_offset(2)?;
        let (is_big, directory) = (decoder.read_short()? == IS_BIG, decoder.ifd_pointer().map_or(0, |at| at.0));
        decoder.goto_offset_u64(directory)?;
        let count = if is_big { decoder.read_long8()? } else { decoder.read_short()?.into() };
        let (first, entry_bytes, value_at) = if is_big { (directory + 8, 20, 12) } else { (directory + 2, 12, 8) };
        for entry in (0..count).map(|index| first + index * entry_bytes) {
            decoder.goto_offset_u64(entry)?;
            if decoder.read_short()? == Tag::PhotometricInterpretation.to_u16() {
                let width = if decoder.read_short()? == tiff::tags::Type::LONG.to_u16() { 4 } else { 2 };
                let lowest_byte = if decoder.byte_order() == ByteOrder::BigEndian { width - 1 } else { 0 };
                decoder.inner().overlay = Some(entry + value_at + lowest_byte);
            }
        }
        Ok(())
    }
}

impl<R: Read + Seek> ArrayFile for Stack<R> {
    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn read(mut self: Box<Self>, first: usize, mut target: ArrayViewMutD<f64>) -> io::Result<()> {
        let page @ Page { rows, columns, bits, .. } = self.page;
        let row_bytes = (columns * bits).div_ceil(8);
        let mut bytes = memory::filled(rows.saturating_mul(row_bytes), 0).map_err(io::Error::other)?;
        let (mut next, mut rest) =
            (first * self.shape[1..].iter().product::<usize>(), target.as_slice_mut().expect("C order"));
        while !rest.is_empty() {
            self.read_page(next / (rows * columns), &mut bytes).map_err(explain)?;
            for row in bytes.chunks(row_bytes).skip(next / columns % rows) {
                let (start, len) = (next % columns, rest.len().min(columns - next % columns));
                let values = rest.split_off_mut(..len).expect("it is that long");
                values.iter_mut().zip(start..).for_each(|(value, column)| *value = page.value(row, column));
                next += len;
            }
        }
        Ok(())
    }
}

impl Page {
    fn of(decoder: &mut Decoder<impl Read + Seek>) -> TiffResult<Self> {
        let mut first = |tag: Tag| {
            Ok::<_, TiffError>(
                decoder.find_tag_unsigned_vec::<u16>(tag)?.and_then(|all| all.first().copied()).unwrap_or(1),
            )
        };
        let [samples, bits, format] =
            [first(Tag::SamplesPerPixel)?, first(Tag::BitsPerSample)?, first(Tag::SampleFormat)?];
        if samples != 1 {
            return Err(refusal(format!(
                "it has {samples} channels of colour; save one value a pixel, as grey (minisblack)"
            )));
        } else if first(Tag::FillOrder)? != 1 {
            return Err(refusal("its bits are in reversed order; save it again"));
        }
        let number = match (format, bits) {
            (1, 1 | 2 | 4 | 8 | 16 | 32 | 64) => Number::Unsigned,
            (2, 8 | 16 | 32 | 64) => Number::Signed,
            (3, 16 | 32 | 64) => Number::Float,
            _ => {
                return Err(refusal(format!(
                    "its values, of {bits} bits in format {format}, are not real numbers of a usual size"
                )));
            }
        };
        let (columns, rows) = decoder.dimensions()?;
        if decoder.chunk_dimensions().0 > columns.max(WIDEST_TILE) {
            return Err(refusal("its tiles are far wider than its pages"));
        }
        Ok(Self { rows: rows as usize, columns: columns as usize, bits: bits.into(), number })
    }

    #[inline]
    fn value(self, row: &[u8], column: usize) -> f64 {
        fn bytes<const N: usize>(row: &[u8], column: usize) -> [u8; N] {
            row.as_chunks().0[column]
        }
        match (self.number, self.bits) {
            (Number::Unsigned, 8) => row[column].into(),
            (Number::Unsigned, 16) => u16::from_ne_bytes(bytes(row, column)).into(),
            (Number::Unsigned, 32) => u32::from_ne_bytes(bytes(row, column)).into(),
            (Number::Unsigned, 64) => u64::from_ne_bytes(bytes(row, column)) as f64,
            (Number::Unsigned, bits) => ((row[column * bits / 8] << (column * bits % 8)) >> (8 - bits)).into(),
            (Number::Signed, 8) => row[column].cast_signed().into(),
            (Number::Signed, 16) => i16::from_ne_bytes(bytes(row, column)).into(),
            (Number::Signed, 32) => i32::from_ne_bytes(bytes(row, column)).into(),
            (Number::Signed, _) => i64::from_ne_bytes(bytes(row, column)) as f64,
            (Number::Float, 16) => f16::from_ne_bytes(bytes(row, column)).into(),
            (Number::Float, 32) => f32::from_ne_bytes(bytes(row, column)).into(),
            (Number::Float, _) => f64::from_ne_bytes(bytes(row, column)),
        }
    }
}

/// The count of pages and the shape that ImageJ or tifffile has written into the description, if either has.
fn described_shape(description: &str, Page { rows, columns, .. }: Page) -> TiffResult<Option<(usize, Vec<usize>)>> {
    let shape: Option<Vec<usize>> = if description.starts_with("ImageJ=") {
        let count = |key: &str| description.lines().find_map(|line| line.strip_prefix(key)?.trim().parse().ok());
        let mut shape: Vec<_> =
            ["frames=", "slices=", "channels="].into_iter().filter_map(count).filter(|&len| len > 1).collect();
        shape.extend(count("images=").filter(|&len| len > 1 && shape.is_empty()));
        Some([shape, vec![rows, columns]].concat())
    } else {
        let list = description.strip_prefix(r#"{"shape": ["#).and_then(|rest| rest.split_once(']'));
        list.and_then(|(list, _)| list.split(',').map(|len| len.trim().parse().ok()).collect())
    };
    let values = shape.as_ref().and_then(|shape| shape.iter().try_fold(1usize, |values, &len| values.checked_mul(len)));
    let Some((mut shape, values)) =
        shape.zip(values.filter(|values| *values > 0 && values.is_multiple_of(rows * columns)))
    else {
        return Ok(None);
    };
    if shape.len() > 3 {
        shape.retain(|&len| len > 1);
    }
    if shape.len() > 3 {
        return Err(refusal(format!("it is a hyperstack of shape {shape:?}; save one channel and one time")));
    }
    Ok((!shape.is_empty()).then_some((values / (rows * columns), shape)))
}

/// A file in which one byte reads as 1. The decoder inverts a page whose white is zero, and refuses one with a palette. But
/// labels are the values as they are stored.
struct Grey<R> {
    reader: R,
    position: u64,
    overlay: Option<u64>,
}

impl<R: Read> Read for Grey<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        let place = self.overlay.and_then(|overlay| usize::try_from(overlay.checked_sub(self.position)?).ok());
        place.and_then(|place| buffer[..count].get_mut(place)).into_iter().for_each(|byte| *byte = 1);
        self.position += count as u64;
        Ok(count)
    }
}

impl<R: Seek> Seek for Grey<R> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = self.reader.seek(to)?;
        Ok(self.position)
    }
}
