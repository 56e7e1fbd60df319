//! Constant coefficients with a stretched axis, whose levels are never coarsened along that.

use ndarray::ArrayD;
use stencilmg::Centering::{Cell, Node};
use stencilmg::{Choice, InstructionSet, Medium, Options, Precision, Solver, Status};

use super::source;
use crate::support::Wall::*;
use crate::support::{
    Case, Faults, Network, Sample, bits, in_pool, noise, options, relative_error, solve_from_zero, tanh_edges,
};

/// Even and odd counts with every kind of wall, and each other axis in turn as the stronger.
fn channels() -> impl Iterator<Item = (Sample, usize)> {
    let shapes: [(&[usize], usize); 9] = [
        (&[300, 70], 1),
        (&[61, 291], 0),
        (&[32, 20, 64], 1),
        (&[50, 21, 33], 1),
        (&[27, 26, 25], 2),
        (&[30, 7, 97], 0),
        (&[3, 19, 301], 1),
        (&[130, 9, 25], 1),
        (&[19, 5, 290], 1),
    ];
    let walls = [
        (Periodic, NoFlux),
        (Dirichlet, Dirichlet),
        (NoFlux, NoFlux),
        (Robin(2.0, 0.5), NoFlux),
        (Periodic, Dirichlet),
    ];
    (0..shapes.len() * walls.len()).map(move |case| {
        let ((cells, axis), (around, ends)) = (shapes[case / walls.len()], walls[case % walls.len()]);
        let centering = if case % 3 == 2 && around != Dirichlet { Node } else { Cell };
        let mut sample =
            Sample::new("channel", Case::poisson(cells, centering, around).with_walls(axis, [NoFlux, ends]));
        sample.edges[axis] = Some(tanh_edges(cells[axis], 4.0));
        sample.alpha.fill(if case % 4 == 3 { 40.0 } else { 0.0 });
        (sample, axis)
    })
}

fn solver(sample: &Sample, options: Options) -> Solver<Medium> {
    let mut medium = Medium::new(&sample.grid(), sample.case.boundary()).unwrap();
    medium.set_alpha(sample.alpha.first().copied().unwrap()).unwrap();
    Solver::with_options(medium, options).unwrap()
}

fn is_separable(solver: &Solver<Medium>, axis: usize) -> bool {
    solver.levels().all(|level| level.stencil_points <= 7 && level.shape[axis] == solver.unknowns_shape()[axis])
}

#[test]
fn channels_get_the_answer_of_arrays_in_ten_cycles_on_every_instruction_set() {
    let (mut faults, mut separable) = (Faults::default(), 0);
    for (sample, axis) in channels() {
        let f = source(&sample);
        let (expected, _) = solve_from_zero(&mut sample.solver(Options::default()), &f);
        for (set, precision) in
            InstructionSet::available().flat_map(|set| [(set, Choice::Auto), (set, Choice::Uniform(Precision::F64))])
        {
            let mut solver =
                solver(&sample, options(|o| (o.instruction_set, o.precision) = (Some(set), precision.clone())));
            let (u, report) = solve_from_zero(&mut solver, &f);
            let error = relative_error(&u, &expected);
            separable += usize::from(is_separable(&solver, axis));
            faults.require(error < 1e-8 && report.cycles <= 10, || {
                format!("{sample:?}, {set}: {error:e}, {report:?}\n{solver}")
            });
        }
    }
    assert!(separable >= 2 * 35 * InstructionSet::available().count(), "only {separable} have separable levels");
}

#[test]
fn a_channel_reports_its_true_residual_and_has_the_same_bits_on_any_threads() {
    for (sample, _) in channels().step_by(2) {
        let (f, network) = (source(&sample), Network::new(&sample));
        let solve = || solve_from_zero(&mut solver(&sample, options(|o| o.rtol = 1e-7)), &f);
        let (u, report) = solve();
        assert!([1, 5].into_iter().all(|threads| bits(&in_pool(threads, solve).0) == bits(&u)), "{sample:?}");
        if report.removed_mean.is_none() && sample.case.centering == Cell {
            let b = network.right_hand_side(&f);
            let defect = &b - &network.matrix.times(&u.flatten().to_owned());
            let residual = (defect.dot(&defect) / b.dot(&b)).sqrt();
            assert!(
                report.status == Status::Converged && (residual / report.relative_residual - 1.0).abs() < 1e-3,
                "{sample:?}: {residual:e}, {report}"
            );
        }
    }
}

#[test]
fn a_channel_preconditioner_is_symmetric_and_positive() {
    for (sample, _) in channels().step_by(3) {
        let mut solver = solver(&sample, options(|o| o.precision = Choice::Uniform(Precision::F64)));
        let [x, y] = [1, 2].map(|seed| noise(&solver.unknowns_shape(), seed));
        let [mx, my] = [&x, &y].map(|r| {
            let mut z = ArrayD::<f64>::zeros(r.shape());
            solver.precondition(r, &mut z).unwrap();
            z
        });
        let [x_mx, y_mx, x_my] = [(&x, &mx), (&y, &mx), (&x, &my)].map(|(one, other)| (one * other).sum());
        assert!(x_mx > 0.0 && (y_mx - x_my).abs() < 1e-10 * x_mx, "{sample:?}: {y_mx} against {x_my}");
    }
}

#[test]
fn a_channel_follows_shifts_and_takes_grids_for_an_array() {
    let (mut sample, axis) = channels().nth(10).unwrap();
    let (f, mut solver) = (source(&sample), solver(&sample, Options::default()));
    for shift in [1e-9, 1.0, 1e9] {
        solver.set_shift(shift, 1.0).unwrap();
        sample.alpha.fill(shift);
        let [u, expected] =
            [&mut solver, &mut sample.solver(Options::default())].map(|solver| solve_from_zero(solver, &f).0);
        assert!(is_separable(&solver, axis) && relative_error(&u, &expected) < 1e-7, "{shift}: {solver}");
    }
    solver.set_shift(0.0, 1.0).unwrap();
    solver.update(|medium| sample.fill(medium)).unwrap();
    let expected = solve_from_zero(&mut sample.solver(Options::default()), &f).0;
    assert!(bits(&solve_from_zero(&mut solver, &f).0) == bits(&expected), "{solver}");
}
