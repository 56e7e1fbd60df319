//! Pictures are decoded again and their pixels checked.

use ndarray::{Array1, Array2, ArrayD};
use stencilmg_plot::{Chart, Error, Picture, Series, charts, field};

/// The columns and rows of the pixels that have exactly `colour`.
fn pixels_of(picture: &Picture, colour: colorous::Color) -> Vec<(usize, usize)> {
    let mut reader = png::Decoder::new(std::io::Cursor::new(picture.png())).read_info().unwrap();
    let mut rgb = vec![0; reader.output_buffer_size().unwrap()];
    let width = reader.next_frame(&mut rgb).unwrap().width as usize;
    let matching = rgb.chunks(3).enumerate().filter(|(_, pixel)| *pixel == colour.as_array());
    matching.map(|(index, _)| (index % width, index / width)).collect()
}

fn viridis(index: usize) -> colorous::Color {
    colorous::VIRIDIS.eval_rational(index, 256)
}

fn points(count: usize) -> Vec<f64> {
    (0..count).map(|index| index as f64).collect()
}

#[test]
fn x_runs_right_and_y_runs_up_at_any_magnitude() {
    for scale in [1e-30, 1e30] {
        let values = ndarray::array![[0.0, 0.5], [0.5, 1.0]] * scale;
        let picture = field("u", &values, &[points(2), points(2)]).unwrap();
        let [least, greatest] = [0, 255].map(|index| pixels_of(&picture, viridis(index)));
        let (least, greatest) = (least[least.len() / 2], greatest[greatest.len() / 2]);
        assert!(greatest.0 > least.0 && greatest.1 < least.1, "{least:?} {greatest:?}");
    }
}

#[test]
fn constant_fields_and_single_points_fill_the_map() {
    for shape in [&[1, 1][..], &[1, 5], &[3, 1, 2]] {
        let coordinates: Vec<_> = shape.iter().map(|&count| points(count)).collect();
        let picture = field("u", &ArrayD::zeros(shape), &coordinates).unwrap();
        assert!(pixels_of(&picture, viridis(128)).len() > 100_000, "{shape:?}");
    }
}

#[test]
fn a_curve_of_one_point_is_visible() {
    let picture = field("u", &Array1::ones(1), &[points(1)]).unwrap();
    assert!(pixels_of(&picture, colorous::CATEGORY10[0]).len() > 20);
}

#[test]
fn panels_stand_side_by_side_and_skip_what_a_logarithm_cannot_show() {
    let data = [(1.0, 1.0), (2.0, 0.0), (3.0, f64::NAN), (4.0, 1e-9)];
    let panel = |colour| Chart::new("", "x", "y").log_y().with(Series::line("a", data).with_colour(colour));
    let picture = charts(&[panel(0), panel(1)]).unwrap();
    let [left, right] = [0, 1].map(|colour| pixels_of(&picture, colorous::CATEGORY10[colour]));
    assert!(left.len() > 200 && left.iter().max() < right.iter().min());
}

#[test]
fn bad_input_is_refused() {
    assert!(matches!(charts(&[]), Err(Error::Panels(0))));
    assert!(matches!(field("u", &Array1::zeros(0), &[vec![]]), Err(Error::Shape(_))));
    for y in [vec![0.0], vec![1.0, 0.0], vec![0.0, f64::INFINITY]] {
        assert!(matches!(field("u", &Array2::zeros((2, 2)), &[points(2), y]), Err(Error::Coordinates(1))));
    }
}
