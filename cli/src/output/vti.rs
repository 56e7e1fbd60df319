//! VTK's XML image format, for ParaView: the solution as point data named `u`.

use std::io::{self, Write};

use base64::engine::general_purpose::STANDARD;
use base64::write::EncoderWriter;
use ndarray::{ArrayD, Axis};

/// `points` must be evenly spaced along each axis.
pub fn write(mut writer: impl Write, values: &ArrayD<f64>, points: &[Vec<f64>]) -> io::Result<()> {
    // An image always has three axes.
    let lines = [0, 1, 2].map(|axis| points.get(axis).map_or(&[0.0][..], Vec::as_slice));
    let extent = lines.map(|line| format!("0 {}", line.len() - 1)).join(" ");
    let origin = lines.map(|line| format!("{:?}", line[0])).join(" ");
    let spacing = lines.map(|line| format!("{:?}", spacing(line))).join(" ");
    write!(
        writer,
        r#"<?xml version="1.0"?>
<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
  <ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">
    <Piece Extent="{extent}">
      <PointData Scalars="u">
        <DataArray type="Float64" Name="u" format="binary">"#
    )?;
    write_data(&mut writer, values)?;
    writer.write_all(b"</DataArray>\n      </PointData>\n    </Piece>\n  </ImageData>\n</VTKFile>\n")
}

fn spacing(line: &[f64]) -> f64 {
    match line {
        [first, .., last] => (last - first) / (line.len() - 1) as f64,
        _ => 1.0,
    }
}

/// The number of bytes and then the values, with x varying fastest, all in base 64.
fn write_data(writer: impl Write, values: &ArrayD<f64>) -> io::Result<()> {
    let mut encoder = EncoderWriter::new(writer, &STANDARD);
    encoder.write_all(&(8 * values.len() as u64).to_le_bytes())?;
    let mut bytes = Vec::new();
    for row in values.t().lanes(Axis(values.ndim() - 1)) {
        bytes.clear();
        row.iter().for_each(|value| bytes.extend(value.to_le_bytes()));
        encoder.write_all(&bytes)?;
    }
    encoder.finish().map(drop)
}

#[cfg(test)]
mod tests {
    use base64::Engine;

    use super::*;

    #[test]
    fn x_varies_fastest() {
        let values = ndarray::Array3::from_shape_fn((3, 2, 2), |(i, j, k)| (i + 3 * j + 6 * k) as f64).into_dyn();
        let mut file = Vec::new();
        write(&mut file, &values, &[vec![1.0, 1.5, 2.0], vec![0.0, 2.0], vec![-1.0, 0.0]]).unwrap();
        let text = String::from_utf8(file).unwrap();
        assert!(text.contains(r#"WholeExtent="0 2 0 1 0 1" Origin="1.0 0.0 -1.0" Spacing="0.5 2.0 1.0""#), "{text}");

        let expected: Vec<u8> =
            96u64.to_le_bytes().into_iter().chain((0..12).flat_map(|index| f64::from(index).to_le_bytes())).collect();
        assert!(text.contains(&format!(">{}<", STANDARD.encode(expected))));
    }
}
