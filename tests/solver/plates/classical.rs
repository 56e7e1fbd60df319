//! Closed forms, and the classical values for square plates.

use ndarray::ArrayD;
use stencilmg::{Boundary, Condition, Data, Face, Moment, Options, Plate};

use super::{cantilever, field, mask, steel, supported};
use crate::support::{assert_second_order, peak, relative_error, solve_function};

fn under_unit_load(plate: &Plate) -> ArrayD<f64> {
    let (u, report) = solve_function(plate.clone(), Options::default(), |_| 1.0);
    assert!(report.cycles <= 30, "{report}");
    u
}

fn moments(plate: &Plate, u: &ArrayD<f64>, moment: Moment) -> ArrayD<f64> {
    let mut moments = u * f64::NAN;
    plate.moments(u, moment, &mut moments).unwrap();
    moments
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!((found / expected - 1.0).abs() < 1e-3, "{found} for {expected}");
}

#[test]
fn a_cantilever_beam_sags_by_an_eighth() {
    let errors = [32, 64, 128, 4096].map(|cells| {
        let beam = steel(&[cells], cantilever());
        let u = under_unit_load(&beam);
        assert!(relative_error(&moments(&beam, &u, Moment::Xx), &field(&beam, |x, _| -0.5 * (1.0 - x).powi(2))) < 1e-6);
        (u[[cells]] - 0.125).abs()
    });
    assert_second_order("a beam", &errors[..3]);
    assert!(errors[3] < 1e-8, "{errors:?}");
}

#[test]
fn a_cantilever_a_bridge_and_a_table_have_their_classical_deflections() {
    let u = under_unit_load(&steel(&[128, 128], cantilever()));
    assert_near(u[[128, 64]], 0.12907);
    assert_near(u[[128, 0]], 0.12723);

    let bridge = steel(&[128, 128], Boundary::free().with_axis(0, supported()));
    let u = under_unit_load(&bridge);
    assert_near(u[[64, 64]], 0.013094);
    assert_near(u[[64, 0]], 0.015011);
    assert_near(moments(&bridge, &u, Moment::Xx)[[64, 64]], 0.1225);
    assert_eq!(moments(&bridge, &u, Moment::Yy)[[64, 0]], 0.0);

    let mut table = steel(&[128, 128], Boundary::free());
    table.set_fixed(&mask(&table, |x, y| x.fract() == 0.0 && y.fract() == 0.0), 0.0).unwrap();
    let u = under_unit_load(&table);
    assert_near(u[[64, 64]], 0.025506);
}

#[test]
fn a_twisted_plate_has_one_twisting_moment_everywhere() {
    let mut plate = steel(&[40, 30], Boundary::free());
    let twisted = field(&plate, |x, y| x * y);
    plate.set_fixed(&mask(&plate, |x, y| x.fract() == 0.0 && y.fract() == 0.0), &twisted).unwrap();
    let (u, _) = solve_function(plate.clone(), Options::default(), |_| 0.0);
    assert!(relative_error(&u, &twisted) < 1e-8);
    assert!(peak(&(moments(&plate, &u, Moment::Xy) + 0.7)) < 1e-6);
}

#[test]
fn the_edge_of_a_cut_out_is_free() {
    let whole = under_unit_load(&steel(&[48, 48], cantilever()));
    let mut wider = Plate::new(&stencilmg::Grid::nodes([48, 64]).with_size([1.0, 4.0 / 3.0]), cantilever()).unwrap();
    wider.set_poisson_ratio(0.3).and(wider.set_solid(&mask(&wider, |_, y| y > 1.001))).unwrap();
    assert!(relative_error(&under_unit_load(&wider).slice(ndarray::s![.., ..49]).into_dyn(), &whole) < 1e-8);
}

#[test]
fn a_varying_plate_with_boundary_data_is_of_second_order() {
    // With D = exp(x), `u = x² y + y³` has the moments below, and the load follows from them.
    let exact = |x: f64, y: f64| x * x * y + y.powi(3);
    let load = |[x, y, _]: [f64; 3]| x.exp() * (2.0 + 6.0 * 0.3) * y;
    let errors = [16, 32, 64].map(|cells| {
        let value = || Data::function(move |[x, y, _]| exact(x, y));
        let boundary = Boundary::all(Condition::SimplySupported {
            value: value(),
            laplacian: Data::function(|[_, y, _]| 8.0 * y),
        });
        let slope = Data::function(|[x, y, _]| x * x + 3.0 * y * y);
        let mut plate = steel(&[cells; 2], boundary.with(Face::Y_HIGH, Condition::Clamped { value: value(), slope }));
        plate.set_gamma(&field(&plate, |x, _| x.exp())).unwrap();
        relative_error(&solve_function(plate.clone(), Options::default(), load).0, &field(&plate, exact))
    });
    assert_second_order("a varying plate", &errors);
}
