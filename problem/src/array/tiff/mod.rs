//! TIFF images and stacks, with the values and the order of axes that NumPy's readers give: page, row, column.

mod description;
mod lzw;
mod voxel;

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use ndarray::ArrayViewMutD;
use npyz::half::f16;
use stencilmg_stencils::memory;
use tiff::decoder::ifd::Value;
use tiff::decoder::{ChunkType, Decoder, Limits};
use tiff::tags::{ByteOrder, CompressionMethod, Tag, Type, ValueBuffer};
use tiff::{TiffError, TiffResult};

use self::description::Stacking;
use super::{ArrayFile, invalid};
use crate::error::excerpt;

/// A tile is decoded whole, so one that has more values than both this and four pages is refused.
const LARGEST_TILE: u64 = 1 << 24;

struct Stack<R: Read + Seek> {
    decoder: Decoder<Grey<R>>,
    page: Page,
    pages: Pages,
    shape: Vec<usize>,
    /// What GDAL has put where there are no data.
    no_data: Option<f64>,
    voxel: Result<voxel::Sides, String>,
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
        let description = text(&mut decoder, Tag::ImageDescription)?;
        let no_data = page.no_data(text(&mut decoder, Tag::GdalNodata)?.trim())?;
        let resolution = [Tag::YResolution, Tag::XResolution].map(|tag| match decoder.find_tag(tag) {
            Ok(Some(Value::Rational(count, length))) => Some(f64::from(count) / f64::from(length)),
            _ => None,
        });
        let voxel = voxel::sides(&description, resolution);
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

        let described =
            description::stacking(&description, listed.len(), [page.rows, page.columns]).map_err(refusal)?;
        let count = described.as_ref().map_or(listed.len(), |stacking| stacking.pages);
        let (pages, described) = match first_strip {
            Some(offset) if count > 1 && listed.len() == 1 && is_plain => (Pages::Contiguous(offset), described),
            _ if count > listed.len() => {
                return Err(refusal(format!("its description promises {count} pages, but it has {}", listed.len())));
            }
            // Pages that were appended one at a time each describe only themselves.
            _ => (Pages::Listed(listed.clone()), described.filter(|_| count == listed.len())),
        };
        let plain_shape = || [listed.len(), page.rows, page.columns][usize::from(listed.len() == 1)..].to_vec();
        let shape = described.map_or_else(plain_shape, |Stacking { shape, .. }| shape);
        Ok(Self { decoder, page, pages, shape, no_data, voxel })
    }

    /// Hands over each piece of each row of a page: its place in the page, its length, and its bytes in this machine's
    /// order. A sparse file leaves some out.
    fn read_page(&mut self, index: usize, mut take: impl FnMut(usize, usize, Option<&[u8]>)) -> TiffResult<()> {
        let (Page { rows, columns, bits, .. }, order) = (self.page, self.decoder.byte_order());
        let room = |width: usize, height: usize| {
            memory::filled((width * bits).div_ceil(8).saturating_mul(height), 0).map_err(io::Error::other)
        };
        let directory = match &self.pages {
            Pages::Listed(directories) => directories[index],
            Pages::Contiguous(offset) => {
                let mut bytes = room(columns, rows)?;
                self.decoder
                    .goto_offset_u64(offset.saturating_add((index as u64).saturating_mul(bytes.len() as u64)))?;
                self.decoder.inner().read_exact(&mut bytes)?;
                lzw::to_native(&mut bytes, bits.div_ceil(8), order);
                let lines = bytes.chunks(bytes.len() / rows).zip((0..).step_by(columns));
                lines.for_each(|(line, place)| take(place, columns, Some(line)));
                return Ok(());
            }
        };
        self.decoder.seek_to_image(directory)?;
        self.show_as_grey()?;
        let decoder = &mut self.decoder;
        decoder.seek_to_image(directory)?;
        let [offsets, sizes] = match decoder.get_chunk_type() {
            ChunkType::Strip => [Tag::StripOffsets, Tag::StripByteCounts],
            ChunkType::Tile => [Tag::TileOffsets, Tag::TileByteCounts],
        };
        let stored = decoder.get_tag_u64_vec(offsets)?.into_iter().zip(decoder.get_tag_u64_vec(sizes)?);
        let is_lzw = decoder.find_tag_unsigned(Tag::Compression)? == Some(CompressionMethod::LZW.to_u16());
        let predictor = decoder.find_tag_unsigned(Tag::Predictor)?.unwrap_or(1);
        let [across, down] = <[u32; 2]>::from(decoder.chunk_dimensions()).map(|len| len as usize);
        let corners = (0..rows).step_by(down).flat_map(|top| (0..columns).step_by(across).map(move |left| (top, left)));
        let mut bytes = room(across, down.min(rows))?;
        for (chunk, ((offset, size), (top, left))) in (0..).zip(stored.zip(corners)) {
            let (width, height) = (across.min(columns - left), down.min(rows - top));
            let pitch = (if is_lzw { across } else { width } * bits).div_ceil(8);
            // Some writers give no size for the only strip of a page.
            let is_stored = offset > 0 && (size > 0 || (across == columns && down >= rows));
            let bytes = &mut bytes[..pitch * height];
            if is_stored && is_lzw {
                decoder.goto_offset_u64(offset)?;
                lzw::expand(decoder.inner().take(size), bytes)?;
                bytes.chunks_mut(pitch).try_for_each(|line| lzw::restore(line, bits, order, predictor))?;
            } else if is_stored {
                decoder.read_chunk_bytes(chunk, bytes)?;
            }
            let lines = bytes.chunks(pitch).zip(top..);
            lines.for_each(|(line, row)| take(row * columns + left, width, is_stored.then_some(line)));
        }
        Ok(())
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
                let width = if decoder.read_short()? == Type::LONG.to_u16() { 4 } else { 2 };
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

    fn voxel(&self) -> io::Result<voxel::Sides> {
        let ends_in_page = self.shape.ends_with(&[self.page.rows, self.page.columns]);
        if ends_in_page { self.voxel.clone().map_err(|reason| invalid(excerpt(&reason))) } else { Ok([None; 3]) }
    }

    fn read(mut self: Box<Self>, first: usize, mut target: ArrayViewMutD<f64>) -> io::Result<()> {
        let (page, no_data, size) = (self.page, self.no_data, self.page.rows * self.page.columns);
        let (start, target) =
            (first * self.shape[1..].iter().product::<usize>(), target.as_slice_mut().expect("C order"));
        let (end, left_out) = (start + target.len(), no_data.map_or(0.0, |_| f64::NAN));
        (start / size..end.div_ceil(size)).try_for_each(|index| {
            let take = |place: usize, len: usize, line: Option<&[u8]>| {
                let place = index * size + place;
                let [from, to] = [place, place + len].map(|place| place.clamp(start, end));
                for (value, at) in target[from - start..to - start].iter_mut().zip(from..) {
                    let stored = line.map_or(left_out, |line| page.value(line, at - place));
                    *value = if Some(stored) == no_data { f64::NAN } else { stored };
                }
            };
            self.read_page(index, take).map_err(explain)
        })
    }
}

/// That of a tag, in any encoding that extends ASCII. It is empty if there is none.
fn text(decoder: &mut Decoder<impl Read + Seek>, tag: Tag) -> TiffResult<String> {
    let mut bytes = ValueBuffer::empty(Type::ASCII);
    decoder.image_ifd().find_tag_buf(tag, &mut bytes)?;
    Ok(String::from_utf8_lossy(bytes.as_bytes()).trim_end_matches('\0').into())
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
        let (across, down) = decoder.chunk_dimensions();
        if u64::from(across) * u64::from(down.min(rows)) / 4
            > (u64::from(rows) * u64::from(columns)).max(LARGEST_TILE / 4)
        {
            return Err(refusal("its tiles are far wider than its pages"));
        }
        Ok(Self { rows: rows as usize, columns: columns as usize, bits: bits.into(), number })
    }

    /// The value that a text names, rounded as the page's are.
    fn no_data(self, text: &str) -> TiffResult<Option<f64>> {
        let value = (!text.is_empty()).then(|| text.parse::<f64>()).transpose();
        let value = value.map_err(|_| refusal(format!("its no-data value `{}` is not a number", excerpt(text))))?;
        Ok(value.map(|value| match (self.number, self.bits) {
            (Number::Float, 16) => f16::from_f64(value).into(),
            (Number::Float, 32) => (value as f32).into(),
            _ => value,
        }))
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
