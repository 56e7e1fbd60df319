//! Guesses from a solver's earlier solutions.

use ndarray::{ArrayD, s};
use stencilmg::{Boundary, Grid, Medium, Plate, Solver, Stencil};

use crate::support::{assert_says, bits, in_pool, noise, relative_error, solve_from_zero};

fn medium(cells: [usize; 2]) -> Medium {
    let mut medium = Medium::new(&Grid::cells(cells), Boundary::dirichlet(0.0)).unwrap();
    medium.set_beta(&medium.domain().sample(|[x, y, _]| 1.0 + x * y).unwrap()).unwrap();
    medium
}

fn wave(stencil: &impl Stencil, phase: f64) -> ArrayD<f64> {
    stencil.domain().sample(|[x, y, _]| (5.0 * x + phase).sin() * y).unwrap()
}

/// The cycles of each solve from history, and of each from the last solution.
fn cycles<S: Stencil + Clone>(stencil: S, mut step: impl FnMut(usize, &mut S) -> ArrayD<f64>) -> [Vec<usize>; 2] {
    let [mut predicting, mut plain] = [(); 2].map(|()| Solver::new(stencil.clone()).unwrap());
    let mut last = wave(&stencil, 0.0) * 0.0;
    let each = (0..12).map(|index| {
        let f = [&mut predicting, &mut plain].map(|solver| solver.update(|stencil| Ok(step(index, stencil))).unwrap());
        let mut u = &last * f64::NAN;
        let cycles = (
            predicting.solve_from_history(&f[0], &mut u).unwrap().cycles,
            plain.solve(&f[1], &mut last).unwrap().cycles,
        );
        assert!(relative_error(&u, &last) < 1e-7, "step {index}");
        cycles
    });
    each.unzip().into()
}

#[test]
fn a_smooth_sequence_saves_cycles() {
    let plate = Plate::new(&Grid::nodes([90, 80]), Boundary::free().with_axis(0, stencilmg::Condition::Periodic));
    let mut plate = plate.unwrap();
    plate.set_alpha(1e3).unwrap();
    for [predicted, plain] in [
        cycles(medium([70, 60]), |step, medium| wave(medium, 1e-3 * step as f64)),
        cycles(medium([70, 60]), |step, medium| {
            medium.set_beta(&(wave(medium, 1e-3 * step as f64) + 2.0)).unwrap();
            wave(medium, 0.0)
        }),
    ] {
        assert!(predicted[0] == plain[0] && predicted[11] + 2 <= plain[11], "{predicted:?} against {plain:?}");
    }
    let [predicted, plain] = cycles(plate, |step, plate| wave(plate, 1e-3 * step as f64));
    assert!(predicted.iter().sum::<usize>() <= plain.iter().sum(), "{predicted:?} against {plain:?}");
}

#[test]
fn no_sequence_is_much_worse_than_the_last_solution() {
    let phases: [fn(usize) -> f64; 5] = [
        |step| 1e-2 * step.min(6) as f64,
        |step| 1e-4 * (step % 2) as f64,
        |step| 1e-3 * (step / 3) as f64,
        |step| 1e-3 * step.abs_diff(7) as f64,
        |step| 0.01f64.powi(step as i32),
    ];
    let phased = phases.map(|phase| cycles(medium([70, 60]), |step, medium| wave(medium, phase(step))));
    let random = cycles(medium([70, 60]), |step, _| noise(&[70, 60], step as u64) * 1e6f64.powi(step as i32 % 3));
    for [predicted, plain] in phased.into_iter().chain([random]) {
        assert!(predicted.iter().zip(&plain).all(|(own, plain)| *own <= plain + 1), "{predicted:?} against {plain:?}");
    }
}

#[test]
fn points_that_a_solid_leaves_are_guessed_from_their_neighbours() {
    let [predicted, plain] = cycles(medium([200, 160]), |step, medium| {
        let distance = medium.domain().sample(|[x, y, _]| (x - 0.4 - 1e-3 * step as f64).hypot(y - 0.6)).unwrap();
        medium.set_solid(&distance.mapv(|distance| distance < 0.2)).unwrap();
        wave(medium, 0.0)
    });
    assert!(predicted.iter().sum::<usize>() + 5 <= plain.iter().sum(), "{predicted:?} against {plain:?}");
}

#[test]
fn any_layout_and_any_threads_predict_alike() {
    let stencil = medium([150, 130]);
    let run = |u: &mut ndarray::ArrayRefD<f64>| {
        let mut solver = Solver::new(stencil.clone()).unwrap();
        (0..5)
            .map(|step| solver.solve_from_history(&wave(&stencil, 1e-3 * f64::from(step)), u).unwrap().cycles)
            .collect::<Vec<_>>()
    };
    let [mut plain, mut shared, mut turned, mut wide] =
        [[150, 130], [150, 130], [130, 150], [150, 260]].map(|shape| ArrayD::zeros(&shape[..]));
    let expected = in_pool(1, || run(&mut plain));
    assert_eq!(in_pool(3, || run(&mut shared)), expected);
    assert_eq!(run(&mut turned.view_mut().reversed_axes()), expected);
    assert_eq!(run(&mut wide.slice_mut(s![.., ..;2]).into_dyn()), expected);
    assert!(bits(&shared) == bits(&plain) && relative_error(&turned.reversed_axes(), &plain) < 1e-9);
}

#[test]
fn a_refused_source_changes_nothing() {
    let (mut solver, mut u) = (Solver::new(medium([20, 20])).unwrap(), ArrayD::<f32>::zeros(vec![20, 20]));
    let f = wave(solver.stencil(), 0.0);
    solver.solve_from_history(&f, &mut u).unwrap();
    u.fill(7.0);
    assert_says(solver.solve_from_history(&(&f / 0.0), &mut u), &["the source", "[0, 0]"]);
    assert!(u.iter().all(|u| *u == 7.0));
    assert!(solver.solve_from_history(&f, &mut u).unwrap().cycles <= 2);
    assert!(relative_error(&u.mapv(f64::from), &solve_from_zero(&mut solver, &f).0) < 1e-6);
}
