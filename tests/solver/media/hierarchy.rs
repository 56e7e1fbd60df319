//! Which coarse levels a medium gets, and how they follow it.

use ndarray::{ArrayD, Dimension};
use stencilmg::Centering::{Cell, Node};
use stencilmg::{Choice, Cycle, InstructionSet, Medium, Method, Options, Precision, Smoother, Solver};

use super::{require_solved, source};
use crate::support::Wall::*;
use crate::support::{
    Case, Faults, Network, Sample, bits, in_pool, noise, options, relative_error, solve_from_zero, tanh_edges,
};

fn has_graphs(solver: &Solver<Medium>) -> bool {
    solver.levels().last().is_some_and(|level| level.solution_precision.is_none() && level.shape.len() == 1)
}

fn cycles(solver: &mut Solver<Medium>, sample: &Sample) -> usize {
    solve_from_zero(solver, &source(sample)).1.cycles
}

fn smooth(case: Case) -> Sample {
    let mut sample = Sample::new("smooth", case);
    sample.beta = sample.paint(|[x, y, z]| (2.0 * (5.0 * x + z).sin() * (4.0 * y).cos()).exp());
    sample
}

fn grains(case: Case) -> Sample {
    let mut sample = Sample::new("grains", case);
    sample.beta = noise(sample.shape(), 5).mapv(|draw| if draw > 0.0 { 1e6 } else { 1.0 });
    sample
}

#[test]
fn an_update_takes_a_medium_to_graphs_and_back() {
    let case = Case::poisson(&[70, 60], Cell, Dirichlet);
    let samples = [smooth(case.clone()), grains(case)];
    for first in 0..2 {
        let mut solver = samples[first].solver(Options::default());
        for turn in first..first + 4 {
            let sample = &samples[turn % 2];
            solver.update(|medium| sample.fill(medium)).unwrap();
            assert_eq!(has_graphs(&solver), turn % 2 == 1, "{sample:?}");
            assert_eq!(
                cycles(&mut solver, sample),
                cycles(&mut sample.solver(Options::default()), sample),
                "{sample:?}"
            );
        }
    }
}

#[test]
fn an_update_that_turns_the_strong_axis_takes_new_grids() {
    let strong_along = |axis: usize| {
        let mut sample = Sample::new(&format!("strong along {axis}"), Case::poisson(&[96, 80], Cell, Dirichlet));
        sample.face_beta = (0..2)
            .map(|other| Some(ArrayD::from_elem(sample.face_shape(other), if other == axis { 300.0 } else { 1.0 })))
            .collect();
        sample
    };
    let (mut solver, turned) = (strong_along(0).solver(Options::default()), strong_along(1));
    solver.update(|medium| turned.fill(medium)).unwrap();
    assert_eq!(solver.levels().nth(1).unwrap().shape, [96, 40]);
    assert!(cycles(&mut solver, &turned) <= 8 && !has_graphs(&solver), "{solver}");
}

#[test]
fn an_update_on_thin_cells_takes_the_grids_of_a_new_solver() {
    let thin = |mut sample: Sample| {
        sample.edges[1] = Some(tanh_edges(150, 3.0));
        sample
    };
    let case = Case::poisson(&[140, 150], Cell, Dirichlet);
    let mut steep = thin(smooth(case.clone()));
    steep.beta = steep.beta.powi(4);
    let samples = [thin(grains(case.clone())), thin(Sample::new("uniform", case)), steep];
    let mut solver = samples[0].solver(Options::default());
    for sample in &samples[1..] {
        solver.update(|medium| sample.fill(medium)).unwrap();
        let shapes = |solver: &Solver<Medium>| solver.levels().map(|level| level.shape).collect::<Vec<_>>();
        assert_eq!(shapes(&solver), shapes(&sample.solver(Options::default())), "{sample:?}");
    }
}

#[test]
fn a_gentle_medium_keeps_its_rate_with_couplings_in_f16() {
    // The portable back end keeps f32 unless it is asked.
    for cells in [&[200, 180][..], &[40, 36, 44]] {
        let sample = smooth(Case::poisson(cells, Cell, Dirichlet));
        let [mut half, mut single] =
            [Precision::F16, Precision::F32].map(|low| sample.solver(options(|o| o.precision = Choice::Uniform(low))));
        assert_eq!(cycles(&mut half, &sample), cycles(&mut single, &sample), "{cells:?}");
        // The finest couplings are rounded within the bytes of the exact ones, so only the next level shows their format.
        let [half_bytes, single_bytes] =
            [&half, &single].map(|solver| solver.levels().map(|level| level.bytes).collect::<Vec<_>>());
        assert!(half_bytes[0] <= single_bytes[0] && half_bytes[1] < single_bytes[1], "{half}\n{single}");
    }
}

#[test]
fn every_method_solves_a_rough_medium_by_moving_to_graphs() {
    let (mut faults, sample) = (Faults::default(), grains(Case::poisson(&[50, 44], Cell, Dirichlet)));
    let (network, f) = (Network::new(&sample), source(&sample));
    let changes: [fn(&mut Options); 4] = [
        |o| o.method = Method::Ir,
        |o| o.cycle = Cycle::InexactTwoGrid(2),
        |o| o.smoother = Smoother::Jacobi(1.6),
        |o| o.solution_precision = Choice::Uniform(Precision::F64),
    ];
    for options in changes.map(options) {
        let mut solver = sample.solver(options.clone());
        faults.require(!has_graphs(&solver), || format!("{options:?} starts on graphs"));
        let report = require_solved(&mut faults, &format!("{options:?}"), &mut solver, &network, &f);
        faults.require(has_graphs(&solver) && report.is_some_and(|report| report.cycles <= 35), || {
            format!("{options:?}: {solver}")
        });
    }
}

#[test]
fn the_papers_cycles_and_smoothers_stay_on_grids_if_the_medium_is_smooth() {
    let (mut faults, sample) = (Faults::default(), smooth(Case::poisson(&[40, 33], Node, Dirichlet)));
    let (network, f) = (Network::new(&sample), source(&sample));
    let smoothers = [Smoother::Auto, Smoother::Chebyshev, Smoother::Jacobi(1.6), Smoother::DoubleSweep(1.1, 1.9)];
    for (cycle, smoother) in
        [Cycle::V, Cycle::TwoGrid, Cycle::InexactTwoGrid(2)].into_iter().flat_map(|c| smoothers.map(|s| (c, s)))
    {
        for (method, sweeps) in [(Method::Ir, None), (Method::Cg, Some([2, 0]))] {
            let mut solver = sample
                .solver(options(|o| (o.method, o.cycle, o.smoother, o.sweeps) = (method, cycle, smoother, sweeps)));
            let name = format!("{method:?}, {cycle:?}, {smoother:?}, {sweeps:?}");
            require_solved(&mut faults, &name, &mut solver, &network, &f);
            faults.require(!has_graphs(&solver), || format!("{name} has moved to graphs"));
        }
    }
}

/// The survey looks along a few lines, and these miss them all.
#[test]
fn specks_that_the_survey_misses_do_not_spoil_the_answer() {
    let mut faults = Faults::default();
    for (wall, data) in [(Dirichlet, 1.0), (Dirichlet, 0.0), (NoFlux, 0.0), (Periodic, 0.0)] {
        for (contrast, size) in
            [1e-8, 1e-4, 1e4, 1e6, 9e8].into_iter().flat_map(|contrast| [1, 2, 5].map(|size| (contrast, size)))
        {
            let case = Case::poisson(&[96, 96], Cell, wall).with_data_scale(data);
            let mut sample = Sample::new(&format!("specks of {size} at {contrast:e}"), case);
            let is_speck = |at: &[usize]| {
                at.iter().all(|index| (index + 2) % 8 < size) && (at[0] / 8 + 2 * (at[1] / 8)).is_multiple_of(3)
            };
            sample.beta = ArrayD::from_shape_fn(sample.shape(), |at| if is_speck(at.slice()) { contrast } else { 1.0 });
            let (f, name) = (noise(sample.shape(), 1) * (1.0 - data), format!("{sample:?}"));
            let report =
                require_solved(&mut faults, &name, &mut sample.solver(Options::default()), &Network::new(&sample), &f);
            faults.require(report.as_ref().is_none_or(|report| report.cycles <= 50), || format!("{name}: {report:?}"));
        }
    }
}

/// Grids with one thin axis, which are relaxed along lines.
fn channels() -> Vec<Sample> {
    let of = |cells: &[usize], axis: usize, wall| {
        let mut sample = Sample::new(
            &format!("thin along {axis}"),
            Case::poisson(cells, Cell, wall).with_walls(axis, [NoFlux, Dirichlet]),
        );
        sample.edges[axis] = Some(tanh_edges(cells[axis], 3.0));
        sample
    };
    vec![
        of(&[300, 70], 1, Periodic),
        of(&[61, 290], 0, NoFlux),
        of(&[50, 21, 33], 1, Periodic),
        of(&[27, 26, 25], 2, Dirichlet),
    ]
}

#[test]
fn constant_coefficients_give_the_same_answer_as_arrays_of_them() {
    let boxes = [(&[41, 38][..], Node), (&[23, 34, 19], Cell), (&[32, 17, 40], Node)].into_iter().flat_map(
        |(cells, centering)| {
            [Periodic, Robin(2.0, 0.5)].map(|wall| Sample::new("uniform", Case::poisson(cells, centering, wall)))
        },
    );
    for (mut sample, set) in
        channels().into_iter().chain(boxes).zip(InstructionSet::available().collect::<Vec<_>>().into_iter().cycle())
    {
        sample.alpha.fill(0.5);
        let (f, options) = (source(&sample), options(|o| (o.method, o.instruction_set) = (Method::Cg, Some(set))));
        let mut medium = Medium::new(&sample.grid(), sample.case.boundary()).unwrap();
        medium.set_alpha(0.5).unwrap();
        let [mut shared, mut pointwise] =
            [Solver::with_options(medium, options.clone()).unwrap(), sample.solver(options)];
        let [(u, report), (expected, with_arrays)] =
            [&mut shared, &mut pointwise].map(|solver| solve_from_zero(solver, &f));
        assert!(
            report.cycles == with_arrays.cycles && report.cycles <= 8,
            "{sample:?}: {report:?} against {with_arrays:?}"
        );
        assert!(relative_error(&u, &expected) < 1e-12, "{sample:?}: {:e}", relative_error(&u, &expected));

        // An array takes it from one to the other.
        shared.update(|medium| sample.fill(medium)).unwrap();
        assert!(bits(&solve_from_zero(&mut shared, &f).0) == bits(&expected), "{sample:?}");
    }
}

#[test]
fn lines_cope_with_masks_and_give_the_same_bits_on_any_threads() {
    let mut faults = Faults::default();
    for mut sample in channels() {
        sample.beta = smooth(sample.case.clone()).beta;
        sample.fixed =
            Some((sample.paint(|[x, y, z]| (x - 0.4).hypot(y - 0.5).hypot(z - 0.5) < 0.2), sample.beta.clone()));
        let (f, mut solver) = (source(&sample), sample.solver(Options::default()));
        let coarse: Vec<usize> = solver.levels().skip(1).map(|level| level.shape.iter().product()).collect();
        let shrinks = 5 * coarse[0] <= 2 * f.len() && coarse.iter().sum::<usize>() < f.len() / (f.ndim() - 1);
        let (u, report) = solve_from_zero(&mut solver, &f);
        faults.require(shrinks && report.cycles <= 10, || format!("{sample:?}: {report}\n{solver}"));
        let (network, x) = (Network::new(&sample), u.flatten().to_owned());
        let error = relative_error(&network.matrix.times(&x), &network.right_hand_side(&f));
        faults.require(error < 1e-8, || format!("{sample:?}: a residual of {error:e}"));
        let solve = || bits(&solve_from_zero(&mut sample.solver(Options::default()), &f).0);
        faults.require([1, 5].into_iter().all(|threads| in_pool(threads, solve) == bits(&u)), || {
            format!("{sample:?}: other bits")
        });
    }
}
