//! VTK's XML formats for boxes, for ParaView: one field as point data.

use std::io::{self, Write};

use base64::engine::general_purpose::STANDARD;
use base64::write::EncoderWriter;
use ndarray::{Axis, Order, aview1};

use super::solution::{Solution, stored};

/// VTK's flag for a point that is not to be drawn.
const HIDDEN_POINT: u8 = 2;

/// An image, `.vti`. `points` must be evenly spaced along each axis.
pub fn write_image(
    writer: impl Write,
    name: &'static str,
    values: &dyn Solution,
    points: &[Vec<f64>],
) -> io::Result<()> {
    let lines = three_axes(points);
    let origin = lines.map(|line| format!("{:?}", line[0])).join(" ");
    let spacing = lines.map(|line| format!("{:?}", spacing(line))).join(" ");
    write_file(writer, "ImageData", &format!(r#" Origin="{origin}" Spacing="{spacing}""#), (name, values), &[])
}

/// A rectilinear grid, `.vtr`, which lists the coordinates along each axis.
pub fn write_rectilinear(
    writer: impl Write,
    name: &'static str,
    values: &dyn Solution,
    points: &[Vec<f64>],
) -> io::Result<()> {
    write_file(writer, "RectilinearGrid", "", (name, values), &three_axes(points))
}

/// VTK's grids always have three axes.
fn three_axes(points: &[Vec<f64>]) -> [&[f64]; 3] {
    [0, 1, 2].map(|axis| points.get(axis).map_or(&[0.0][..], Vec::as_slice))
}

fn write_file(
    mut writer: impl Write,
    kind: &str,
    attributes: &str,
    (name, values): (&str, &dyn Solution),
    coordinates: &[&[f64]],
) -> io::Result<()> {
    let extent =
        [0, 1, 2].map(|axis| format!("0 {}", values.counts().get(axis).map_or(0, |count| count - 1))).join(" ");
    writeln!(
        writer,
        r#"<?xml version="1.0"?>
<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">
  <{kind} WholeExtent="{extent}"{attributes}>
    <Piece Extent="{extent}">
      <PointData Scalars="{name}">"#
    )?;
    let mut has_solid = false;
    write_array(&mut writer, ("Float64", name), values, |value| {
        has_solid |= value.is_nan();
        stored(value).to_le_bytes()
    })?;
    if has_solid {
        write_array(&mut writer, ("UInt8", "vtkGhostType"), values, |value| [HIDDEN_POINT * u8::from(value.is_nan())])?;
    }
    writeln!(writer, "      </PointData>")?;
    if !coordinates.is_empty() {
        writeln!(writer, "      <Coordinates>")?;
        for (name, &line) in ["x", "y", "z"].into_iter().zip(coordinates) {
            write_array(&mut writer, ("Float64", name), &aview1(line).into_dyn(), f64::to_le_bytes)?;
        }
        writeln!(writer, "      </Coordinates>")?;
    }
    writeln!(writer, "    </Piece>\n  </{kind}>\n</VTKFile>")
}

fn write_array<const N: usize>(
    mut writer: impl Write,
    (kind, name): (&str, &str),
    values: &dyn Solution,
    encode: impl FnMut(f64) -> [u8; N],
) -> io::Result<()> {
    write!(writer, r#"        <DataArray type="{kind}" Name="{name}" format="binary">"#)?;
    write_data(&mut writer, values, encode)?;
    writeln!(writer, "</DataArray>")
}

fn spacing(line: &[f64]) -> f64 {
    match line {
        [first, .., last] => (last - first) / (line.len() - 1) as f64,
        _ => 1.0,
    }
}

/// The number of bytes and then the values, with x varying fastest, all in base 64.
fn write_data<const N: usize>(
    writer: impl Write,
    values: &dyn Solution,
    mut encode: impl FnMut(f64) -> [u8; N],
) -> io::Result<()> {
    let mut encoder = EncoderWriter::new(writer, &STANDARD);
    encoder.write_all(&((N * values.counts().iter().product::<usize>()) as u64).to_le_bytes())?;
    let mut bytes = Vec::new();
    values.stream(Order::ColumnMajor, &mut |block| {
        block.t().lanes(Axis(block.ndim() - 1)).into_iter().try_for_each(|row| {
            row.axis_chunks_iter(Axis(0), 1 << 12).try_for_each(|piece| {
                bytes.clear();
                piece.iter().for_each(|&value| bytes.extend(encode(value)));
                encoder.write_all(&bytes)
            })
        })
    })?;
    encoder.finish().map(drop)
}

#[cfg(test)]
mod tests {
    use base64::Engine;
    use ndarray::ArrayD;

    use super::*;

    #[test]
    fn x_varies_fastest() {
        let values = ndarray::Array3::from_shape_fn((3, 2, 2), |(i, j, k)| (i + 3 * j + 6 * k) as f64).into_dyn();
        let mut file = Vec::new();
        write_image(&mut file, "u", &values, &[vec![1.0, 1.5, 2.0], vec![0.0, 2.0], vec![-1.0, 0.0]]).unwrap();
        let text = String::from_utf8(file).unwrap();
        assert!(text.contains(r#"WholeExtent="0 2 0 1 0 1" Origin="1.0 0.0 -1.0" Spacing="0.5 2.0 1.0""#), "{text}");

        let expected: Vec<u8> =
            96u64.to_le_bytes().into_iter().chain((0..12).flat_map(|index| f64::from(index).to_le_bytes())).collect();
        assert!(text.contains(&format!(">{}<", STANDARD.encode(expected))));
    }

    #[test]
    fn a_rectilinear_grid_lists_three_axes() {
        let mut file = Vec::new();
        write_rectilinear(&mut file, "u", &ArrayD::zeros(vec![3, 2]), &[vec![0.0, 1.0, 4.0], vec![-1.0, 2.0]]).unwrap();
        let text = String::from_utf8(file).unwrap();
        assert!(text.contains(r#"<RectilinearGrid WholeExtent="0 2 0 1 0 0">"#), "{text}");
        for (name, line) in [("x", &[0.0f64, 1.0, 4.0][..]), ("y", &[-1.0, 2.0]), ("z", &[0.0])] {
            let mut bytes = (8 * line.len() as u64).to_le_bytes().to_vec();
            bytes.extend(line.iter().flat_map(|point| point.to_le_bytes()));
            assert!(text.contains(&format!(r#"Name="{name}" format="binary">{}<"#, STANDARD.encode(bytes))), "{text}");
        }
    }
}
