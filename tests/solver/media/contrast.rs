//! What the judge allows for the contrast of a smooth medium, against the modes that its cycle really misses.

use ndarray::{ArrayD, Axis, Dimension, Slice};
use stencilmg::probe::{solver_on, understatement};
use stencilmg::{Boundary, Grid, Medium, Method, Options, Solver, Stencil};

use crate::support::ranks::on_ranks;
use crate::support::{noise, options, peak, rough};

fn on_grids() -> Options {
    options(|o| o.method = Method::Ir)
}

/// Cycles leave only their slowest mode. Returns that over its correction.
fn missed(solver: &mut Solver<Medium>) -> f64 {
    let mut error = noise(&solver.unknowns_shape(), 1) + 1.0;
    let (mut product, mut correction) = (error.clone(), error.clone());
    for _ in 0..30 {
        error /= peak(&error);
        solver.apply(&error, &mut product).and_then(|()| solver.cycle(&product, &mut correction)).unwrap();
        error -= &correction;
    }
    peak(&error) / peak(&correction)
}

#[test]
fn no_mode_is_understated_by_more_than_is_allowed_for() {
    let mut most_missed = 0f64;
    for (cells, contrast) in [(&[300, 280][..], 1e4f64), (&[300, 280], 1e8), (&[60, 56, 52], 1e5)] {
        let (field, centre) = (rough(cells, 100, 1), 0.47 * cells[0] as f64);
        let radius =
            ArrayD::from_shape_fn(cells, |at| at.slice().iter().fold(0.0, |r, &i| (i as f64 - centre).hypot(r)));
        let shell = radius.mapv(|r| -(-((r - 0.6 * centre) / (0.8 * contrast.ln())).powi(2)).exp());
        let veins = field.mapv(|value| (-value * value).exp());
        for (pattern, logs) in [&field / 8.0, shell, -&veins, veins].into_iter().enumerate() {
            let mut medium = Medium::new(&Grid::cells(cells), Boundary::dirichlet(0.0)).unwrap();
            medium.set_beta(&logs.mapv(|log| contrast.powf(log))).unwrap();
            let mut solver = Solver::with_options(medium, on_grids()).unwrap();
            let (allowed, missed) = (10.0 * understatement(&mut solver).max(1.0), missed(&mut solver));
            assert!(2.0 * missed < allowed, "{cells:?} at {contrast:e}, pattern {pattern}: {missed:e} for {allowed:e}");
            most_missed = most_missed.max(missed);
        }
    }
    assert!(most_missed > 10.0, "no medium has a slow mode");
}

/// It lies between the lines on which the survey looks for jumps.
#[test]
fn a_tiny_island_counts_in_full_wherever_it_lies() {
    for offset in 0..4 {
        let radius =
            ArrayD::from_shape_fn(vec![300, 300], |at| at[0].abs_diff(98 + offset).max(at[1].abs_diff(99 + offset)));
        for rings in [&[1e3, 1e3, 1e-3][..], &[1e3, 1e3, 1.0, 1e-3], &[1e3, 1e3, 1e3, 1.0, 1e-3, 1e-3]] {
            let mut medium = Medium::new(&Grid::cells([300, 300]), Boundary::dirichlet(0.0)).unwrap();
            medium.set_beta(&radius.mapv(|ring| rings.get(ring).copied().unwrap_or(1.0))).unwrap();
            let mut solver = Solver::with_options(medium, on_grids()).unwrap();
            let (allowed, missed) = (10.0 * understatement(&mut solver), missed(&mut solver));
            assert!(allowed > 1e5 && 2.0 * missed < allowed, "{rings:?} at {offset}: {missed:e} for {allowed:e}");
        }
    }
}

/// No block has both the peak and the trough, so only boxes that reach to another rank, or around the period, see their contrast.
#[test]
fn only_extremes_that_lie_near_each_other_count_on_any_ranks() {
    for cells in [&[336, 300][..], &[48, 40, 45]] {
        let allowed = |planes: [usize; 2], ranks: usize| {
            let mut beta = ArrayD::ones(cells);
            for (plane, value) in planes.into_iter().zip([1e4, 1e-4]) {
                let span = |first: usize| Slice::from(first..first + 3);
                beta.slice_each_axis_mut(|axis| span(if axis.axis == Axis(0) { plane } else { 0 })).fill(value);
            }
            on_ranks(ranks, |rank, team| {
                let mut medium = Medium::new(&Grid::cells(cells).split(rank, ranks), Boundary::periodic()).unwrap();
                medium.set_beta(&beta.slice_axis(Axis(0), medium.domain().part().into()).to_owned()).unwrap();
                understatement(&mut solver_on(medium, on_grids(), Some(team)).unwrap())
            })[0]
        };
        let (half, last) = (cells[0] / 2, cells[0] - 4);
        for ranks in [1, 2, 3, 7] {
            let apart = allowed([1, half + 1], ranks);
            assert!((100.0..2e3).contains(&apart), "{cells:?} on {ranks}: {apart}");
            for planes in [[half - 4, half + 1], [half + 1, half - 4], [last, 1], [1, last]] {
                let near = allowed(planes, ranks);
                assert!(near > 10.0 * apart, "{cells:?} on {ranks}, at {planes:?}: {near} beside {apart}");
            }
        }
    }
}
