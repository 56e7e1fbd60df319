//! The surface that pictures are drawn on, and their encoding.
//!
//! All lengths in this crate are canvas pixels. A picture has half as many each way, which smooths lines and text.

use std::io::Write;
use std::path::Path;
use std::sync::LazyLock;

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::Error;
use crate::axis::Axis;

pub(crate) type Area<'a> = DrawingArea<BitMapBackend<'a>, Shift>;
pub(crate) type Plot<'a, 'b> = ChartContext<'a, BitMapBackend<'b>, Cartesian2d<Axis, Axis>>;

const FONT: &str = "stencilmg-plot";
pub(crate) const INK: RGBColor = RGBColor(40, 40, 40);
/// Room for a title above a plot.
pub(crate) const TITLE_HEIGHT: u32 = 80;
/// Room for the labels and the name of a horizontal axis.
pub(crate) const X_LABEL_HEIGHT: u32 = 110;

/// A finished picture.
#[derive(Clone, Debug)]
pub struct Picture(Vec<u8>);

impl Picture {
    /// The bytes of a PNG file.
    pub fn png(&self) -> &[u8] {
        &self.0
    }

    /// Writes a PNG file.
    ///
    /// # Errors
    /// If the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> std::io::Result<()> {
        std::fs::write(path, &self.0)
    }
}

pub(crate) fn text(size: u32) -> TextStyle<'static> {
    (FONT, size).into_font().color(&INK)
}

/// Room for the labels and the name of a vertical axis.
pub(crate) fn y_label_width(axis: &Axis) -> u32 {
    axis.label_width() + 70
}

/// Writes `title` centred on `x`, in the strip above a plot.
pub(crate) fn draw_title(area: &Area, title: &str, x: u32) -> Result<(), Error> {
    use plotters::style::text_anchor::{HPos, Pos, VPos};
    let style = text(38).pos(Pos::new(HPos::Center, VPos::Center));
    Ok(area.draw_text(title, &style, (x as i32, TITLE_HEIGHT as i32 / 2))?)
}

/// Draws the ticks, labels and names of both axes, and lines across the plot in the colour `grid`.
pub(crate) fn draw_axes(plot: &mut Plot, names: [&str; 2], grid: RGBAColor) -> Result<(), Error> {
    Ok(plot
        .configure_mesh()
        .bold_line_style(grid.stroke_width(2))
        .axis_style(INK.stroke_width(2))
        .set_all_tick_mark_size(10)
        .label_style(text(30))
        .axis_desc_style(text(34))
        .x_desc(names[0])
        .y_desc(names[1])
        .draw()?)
}

/// Runs `draw` on a white canvas.
pub(crate) fn paint(width: u32, height: u32, draw: impl FnOnce(&Area) -> Result<(), Error>) -> Result<Raster, Error> {
    static FONT_LOADED: LazyLock<bool> =
        LazyLock::new(|| plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular()).is_ok());
    if !*FONT_LOADED {
        return Err(Error::Drawing("the built-in font is unreadable".into()));
    }
    let (width, height) = (width.next_multiple_of(2), height.next_multiple_of(2) + 16);
    let mut rgb = vec![u8::MAX; 3 * width as usize * height as usize];
    draw(&BitMapBackend::with_buffer(&mut rgb, (width, height)).into_drawing_area().margin(0, 16, 0, 0))?;
    Ok(Raster { rgb: halve(&rgb, width as usize), width: width / 2, height: height / 2 })
}

/// Averages blocks of 2 x 2 pixels.
fn halve(rgb: &[u8], width: usize) -> Vec<u8> {
    let mut halved = Vec::with_capacity(rgb.len() / 4);
    for rows in rgb.chunks_exact(6 * width) {
        let (upper, lower) = rows.split_at(3 * width);
        for (a, b) in upper.chunks_exact(6).zip(lower.chunks_exact(6)) {
            for c in 0..3 {
                halved.push(((a[c] as u16 + a[c + 3] as u16 + b[c] as u16 + b[c + 3] as u16 + 2) / 4) as u8);
            }
        }
    }
    halved
}

/// The pixels of a picture.
pub(crate) struct Raster {
    pub rgb: Vec<u8>,
    width: u32,
    height: u32,
}

impl Raster {
    pub fn encoder<W: Write>(&self, writer: W) -> png::Encoder<'static, W> {
        let mut encoder = png::Encoder::new(writer, self.width, self.height);
        encoder.set_color(png::ColorType::Rgb);
        encoder
    }

    pub fn encoded(self) -> Result<Picture, Error> {
        let mut bytes = Vec::new();
        let written = self.encoder(&mut bytes).write_header().and_then(|mut writer| {
            writer.write_image_data(&self.rgb)?;
            writer.finish()
        });
        written.map(|()| Picture(bytes)).map_err(|error| Error::Drawing(error.to_string()))
    }
}
