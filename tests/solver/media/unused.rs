//! A value that no equation uses may be anything.

use ndarray::{Array2, ArrayD, Zip};
use stencilmg::{Boundary, Grid, Mask, Medium, Options, Solver};

use crate::support::{assert_says, bits, noise, solve_from_zero};

const SHAPE: (usize, usize) = (50, 41);

fn disc(centre: f64) -> Array2<f64> {
    Array2::from_shape_fn(SHAPE, |(i, j)| (i as f64 - centre).hypot(j as f64 - 20.3) - 5.5)
}

fn hidden(values: &Array2<f64>, mask: &Array2<bool>, junk: Option<f64>) -> Array2<f64> {
    Zip::from(values).and(mask).map_collect(|&value, &is_hidden| junk.filter(|_| is_hidden).unwrap_or(value))
}

/// A solid, a fixed disc and a level set, with `junk` wherever a value is not used.
fn solution(junk: Option<f64>, on_faces: bool) -> (Vec<u64>, usize) {
    let [solid, fixed, inside] = [8.0, 24.0, 40.0].map(|centre| disc(centre).mapv(|level| level <= 0.0));
    let values = Array2::from_shape_fn(SHAPE, |(i, j)| 1.0 + (0.1 * i as f64).sin().powi(2) + 0.01 * j as f64);
    let (empty, masked) = (&solid | &inside, &(&solid | &inside) | &fixed);
    let mut medium = Medium::new(&Grid::cells([SHAPE.0, SHAPE.1]), Boundary::dirichlet(0.0)).unwrap();
    medium.set_solid(&solid).unwrap();
    medium.set_level_set(&hidden(&disc(40.0), &solid, junk), &hidden(&values, &!&inside, junk)).unwrap();
    medium.set_fixed(&fixed, &hidden(&values, &!&fixed, junk)).unwrap();
    medium.set_alpha(&hidden(&values, &masked, junk)).unwrap();
    medium.set_beta(&hidden(&values, &empty, junk)).unwrap();
    medium.set_axis_beta(1, &hidden(&(&values * 2.0), &empty, junk)).unwrap();
    if on_faces {
        let beside = |mask: &Array2<bool>, i: usize, j| [i.wrapping_sub(1), i].map(|i| mask.get((i, j)) == Some(&true));
        let is_shut = |(i, j)| beside(&solid, i, j).contains(&true) || beside(&inside, i, j) == [true; 2];
        let is_shut = Array2::from_shape_fn((SHAPE.0 + 1, SHAPE.1), is_shut);
        medium.set_face_beta(0, &hidden(&is_shut.mapv(|_| 1.5), &is_shut, junk)).unwrap();
    }
    let (mut solver, f) = (Solver::new(medium).unwrap(), hidden(&values, &masked, junk).into_dyn());
    let ((u, report), mut fluxes) = (solve_from_zero(&mut solver, &f), ArrayD::zeros(vec![SHAPE.0 + 1, SHAPE.1]));
    solver.stencil().fluxes(&u, 0, &mut fluxes).unwrap();
    let total = solver.boundary_flux(&f, &u).unwrap().total();
    ([bits(&u), bits(&(fluxes + 0.0)), vec![total.to_bits()]].concat(), report.cycles)
}

#[test]
fn what_lies_under_a_mask_changes_no_bit() {
    for on_faces in [false, true] {
        let wanted = solution(None, on_faces);
        for junk in [f64::NAN, -9999.0, 0.0, 3.4e38, f64::INFINITY, 1e-300] {
            assert!(solution(Some(junk), on_faces) == wanted, "{junk}, on faces: {on_faces}");
        }
    }
}

#[test]
fn a_mask_that_uncovers_a_bad_value_is_refused_until_that_is_mended() {
    let (solid, ones) = (disc(8.0).mapv(|level| level <= 0.0), Array2::ones(SHAPE));
    let mut medium = Medium::new(&Grid::cells([SHAPE.0, SHAPE.1]), Boundary::dirichlet(0.0)).unwrap();
    medium.set_solid(&solid).unwrap();
    medium.set_beta(&hidden(&ones, &solid, Some(-9999.0))).unwrap();
    let (mut solver, f) = (Solver::with_options(medium, Options::default()).unwrap(), noise(&[SHAPE.0, SHAPE.1], 1));
    let moved = disc(9.0).mapv(|level| level <= 0.0);
    assert_says(solver.update(|medium| medium.set_solid(&moved)), &["beta", "-9999", "[3, 19]"]);
    assert_says(solver.solve(&f, &mut f.clone()), &["beta", "-9999"]);
    solver.update(|medium| medium.set_beta(&hidden(&ones, &moved, Some(f64::NAN)))).unwrap();
    solve_from_zero(&mut solver, &f);

    let mut source = hidden(&ones, &moved, Some(f64::NAN));
    source[[30, 2]] = f64::INFINITY;
    assert_says(solver.solve(&source, &mut f.clone()), &["source", "[30, 2]"]);
    let uncover = |medium: &mut Medium| {
        medium.remove_mask(Mask::Solid);
        Ok(())
    };
    assert_says(solver.update(uncover), &["beta", "NaN"]);
}
