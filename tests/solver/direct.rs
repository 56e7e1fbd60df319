//! Fast diagonalisation, against the naive solvers and against multigrid.

use ndarray::{ArrayD, Dimension, s};
use stencilmg::Centering::{Cell, Node};
use stencilmg::{
    Boundary, Choice, Condition, Coordinates, Face, Grid, InstructionSet, Medium, Method, Options, Plate, Precision,
    Smoother, Solver, Status, Stencil,
};

use crate::support::Wall::*;
use crate::support::strategies::{draw, fourth_order, second_order};
use crate::support::{
    Case, Faults, Network, Sample, assert_says, bits, in_pool, multigrid, noise, options, relative_error,
    solve_from_zero, tanh_edges,
};

fn direct() -> Options {
    options(|o| o.method = Method::Direct)
}

fn with_precision(mut options: Options, precision: Choice<Precision>) -> Options {
    options.precision = precision;
    options
}

fn on_every_set() -> impl Iterator<Item = Options> {
    let sets: Vec<_> = InstructionSet::available().collect();
    sets.into_iter().cycle().map(|set| options(|o| (o.method, o.instruction_set) = (Method::Direct, Some(set))))
}

#[test]
fn drawn_boxes_get_the_naive_answer() {
    let mut faults = Faults::default();
    let to_the_floor = options(|o| (o.method, o.rtol) = (Method::Multigrid, 1e-18));
    let mirrored = draw(fourth_order(), 400).into_iter().filter(|case| !case.walls.as_flattened().contains(&Clamped));
    for (case, options) in draw(second_order(), 300).into_iter().chain(mirrored).zip(on_every_set()) {
        let (is_fourth_order, mut solver) = (case.coefficients[2] > 0.0, case.solver(options.clone()));
        if !is_fourth_order || solver.levels().all(|level| level.condition * f64::EPSILON < 1e-8) {
            faults.require_solved(&case, options, if is_fourth_order { 3 } else { 2 });
            continue;
        }
        // The naive solver loses κ ε, which is more than is allowed here. Multigrid has residuals in double-double, and
        // goes on to its floor, since the data of the faces make up nearly all of the first residual.
        let f = noise(&case.shape(), 1) * case.data_scale.max(f64::from(case.data_scale == 0.0));
        let [(u, report), (expected, _)] =
            [&mut solver, &mut case.solver(to_the_floor.clone())].map(|solver| solve_from_zero(solver, &f));
        let error = relative_error(&u, &expected);
        faults.require(error < 1e-8 && report.cycles <= 3, || format!("{case:?}: {error:e}, {report}"));
    }
}

/// Sizes that fold several times or leave a middle point, strips with a short last one, rows of several pieces, and a stretched
/// axis in every place.
fn samples() -> impl Iterator<Item = Sample> {
    let shapes: [(&[usize], &[usize]); 12] = [
        (&[300, 70], &[1]),
        (&[61, 291], &[0]),
        (&[310, 353], &[0]),
        (&[190, 170], &[0, 1]),
        (&[128, 128], &[]),
        (&[5, 2100], &[]),
        (&[3000], &[0]),
        (&[32, 20, 64], &[1]),
        (&[27, 66, 25], &[2]),
        (&[33, 35, 34], &[0, 1, 2]),
        (&[3, 19, 301], &[1]),
        (&[130, 9, 2], &[1]),
    ];
    let walls =
        [(Periodic, NoFlux), (Dirichlet, Dirichlet), (NoFlux, NoFlux), (Robin(2.0, 0.5), NoFlux), (Periodic, Periodic)];
    (0..shapes.len() * walls.len()).map(move |case| {
        let ((cells, stretched), (around, end)) = (shapes[case / walls.len()], walls[case % walls.len()]);
        let ends = |axis: usize| [if end == Periodic || axis == 1 { end } else { NoFlux }, end];
        let plain = Case::poisson(cells, if case % 3 == 2 { Node } else { Cell }, around);
        let mut sample =
            Sample::new("box", stretched.iter().fold(plain, |case, &axis| case.with_walls(axis, ends(axis))));
        for &axis in stretched {
            sample.edges[axis] = Some(tanh_edges(cells[axis], 2.5));
        }
        sample.alpha.fill(if case % 4 == 3 { 40.0 } else { 0.0 });
        sample
    })
}

fn solver(sample: &Sample, options: Options) -> Solver<Medium> {
    Solver::with_options(sample.medium_of_numbers(), options).unwrap()
}

fn in_fortran_order(array: &ArrayD<f64>) -> ArrayD<f64> {
    array.t().as_standard_layout().into_owned().reversed_axes()
}

#[test]
fn larger_boxes_get_the_answer_of_multigrid_in_either_order_and_precision() {
    let mut faults = Faults::default();
    for (sample, options) in samples().zip(on_every_set()) {
        let f = noise(sample.shape(), 1);
        let (expected, _) = solve_from_zero(&mut sample.solver(multigrid()), &f);
        for (f, precision, cycles) in
            [(f.clone(), Choice::Auto, 2), (in_fortran_order(&f), Choice::Uniform(Precision::F32), 6)]
        {
            let (mut solver, mut u) = (solver(&sample, with_precision(options.clone(), precision)), &f * 0.0);
            let (outcome, error) = (solver.solve(&f, &mut u), relative_error(&u, &expected));
            let is_quick =
                outcome.as_ref().is_ok_and(|report| report.cycles <= cycles && report.exact_level == Some(0));
            faults.require(is_quick && error < 1e-8, || format!("{sample:?}: {error:e}, {outcome:?}\n{solver}"));
        }
    }
}

#[test]
fn fourth_order_gets_the_answer_of_multigrid_for_real_double_and_complex_roots() {
    let mut faults = Faults::default();
    let polynomials =
        [[0.0, 0.0, 1.0], [0.0, 30.0, 1.0], [100.0, 20.0, 1.0], [1e7, 3.0, 1.0], [1.0, 1.0, 1e-9], [1e-6, 0.0, 1.0]];
    let boxes = [
        (&[70, 97][..], Periodic),
        (&[64, 90], NoFlux),
        (&[45, 66], Supported),
        (&[12, 33, 16], Periodic),
        (&[900], NoFlux),
        (&[139], Supported),
    ];
    for ((cells, wall), polynomial) in boxes.into_iter().flat_map(|one| polynomials.map(|polynomial| (one, polynomial)))
    {
        let case = Case::plate(cells, if cells[0] % 2 == 0 { Node } else { Cell }, wall).with_coefficients(polynomial);
        let f = noise(&case.shape(), 2);
        let [(u, report), (expected, _)] =
            [direct(), multigrid()].map(|options| solve_from_zero(&mut case.solver(options), &f));
        let error = relative_error(&u, &expected);
        faults.require(error < 1e-8 && report.cycles <= 3, || format!("{case:?}: {error:e}, {report}"));
    }
}

#[test]
fn radii_transfers_and_a_beta_for_each_axis_follow_updates() {
    let transfer = |coefficient: f64| Condition::Transfer { coefficient: coefficient.into(), ambient: 2.0.into() };
    let grids = [
        Grid::cells([40, 150]).with_coordinates(Coordinates::Cylindrical),
        Grid::nodes([150, 33]).with_coordinates(Coordinates::Cylindrical),
        Grid::nodes([200]).with_coordinates(Coordinates::Spherical),
        Grid::cells([9, 36, 11]),
    ];
    for (grid, axes) in grids.into_iter().zip([2, 2, 1, 3]) {
        let walls = (1..axes).fold(Boundary::no_flux(), |walls, axis| walls.with_axis(axis, transfer(3.0)));
        let medium = Medium::new(&grid, walls.with(Face::X_HIGH, transfer(0.5))).unwrap();
        let f = noise(medium.domain().shape(), 3);
        let mut solvers = [direct(), multigrid()].map(|options| Solver::with_options(medium.clone(), options).unwrap());
        for beta in [1.0f64, 7.0, 0.2] {
            let [(u, report), (expected, _)] = solvers.each_mut().map(|solver| {
                let change = |medium: &mut Medium| {
                    (0..axes).try_for_each(|axis| medium.set_axis_beta(axis, beta.powi(axis as i32 + 1)))
                };
                solver.update(change).unwrap();
                solve_from_zero(solver, &f)
            });
            assert!(relative_error(&u, &expected) < 1e-8 && report.cycles <= 2, "{grid:?}, {beta}: {report}");
        }
    }
}

#[test]
fn it_reports_its_true_residual_and_has_the_same_bits_on_any_threads() {
    for sample in samples().step_by(2) {
        let (f, network) = (noise(sample.shape(), 1), Network::new(&sample));
        let in_single =
            options(|o| (o.method, o.rtol, o.precision) = (Method::Direct, 1e-2, Choice::Uniform(Precision::F32)));
        let solve = || [direct(), in_single.clone()].map(|options| solve_from_zero(&mut solver(&sample, options), &f));
        let [(exact, _), (u, report)] = solve();
        for [double, single] in [1, 5].map(|threads| in_pool(threads, solve)) {
            assert!(bits(&double.0) == bits(&exact) && bits(&single.0) == bits(&u), "{sample:?}");
        }
        if report.removed_mean.is_none() && sample.case.centering == Cell {
            let b = network.right_hand_side(&f);
            let defect = &b - &network.matrix.times(&u.flatten().to_owned());
            let residual = (defect.dot(&defect) / b.dot(&b)).sqrt();
            let is_true = (residual - report.relative_residual).abs() < 1e-3 * residual + 1e-12;
            assert!(report.status == Status::Converged && is_true, "{sample:?}: {residual:e}, {report}");
        }
    }
}

#[test]
fn its_preconditioner_is_the_symmetric_inverse_of_its_operator() {
    for sample in samples().step_by(3) {
        let mut solver = solver(&sample, direct());
        let [x, y] = [1, 2].map(|seed| noise(&solver.unknowns_shape(), seed));
        let [mut mx, mut my, mut b, mut again] = [(); 4].map(|()| &x * 0.0);
        solver.precondition(&x, &mut mx).and_then(|()| solver.precondition(&y, &mut my)).unwrap();
        let [x_mx, y_mx, x_my] = [(&x, &mx), (&y, &mx), (&x, &my)].map(|(one, other)| (one * other).sum());
        assert!(x_mx > 0.0 && (y_mx - x_my).abs() < 1e-9 * x_mx, "{sample:?}: {y_mx} against {x_my}");
        solver.apply(&mx, &mut b).and_then(|()| solver.precondition(&b, &mut again)).unwrap();
        assert!((&again - &mx).std(0.0) < 1e-8 * mx.std(0.0), "{sample:?}");
    }
}

#[test]
fn strided_arrays_and_f32_give_the_same_answer() {
    for case in [
        Case::poisson(&[40, 37], Node, Dirichlet),
        Case::plate(&[40, 37], Cell, Periodic).with_coefficients([1e4, 0.0, 1.0]),
    ] {
        let (f, mut solver) = (noise(&case.shape(), 1).mapv(|value| f64::from(value as f32)), case.solver(direct()));
        let (expected, _) = solve_from_zero(&mut solver, &f);
        let mut wide = ArrayD::<f64>::ones(vec![f.shape()[0], 2 * f.shape()[1]]);
        let (mut strided, mut single) = (wide.slice_mut(s![..;-1, ..;2]), f.mapv(|_| 0f32));
        solver.solve_from_zero(&in_fortran_order(&f), &mut strided).unwrap();
        solver.solve(&f.mapv(|value| value as f32), &mut single).unwrap();
        assert_eq!(bits(&strided.to_owned().into_dyn()), bits(&expected));
        assert!(relative_error(&single.mapv(f64::from), &expected) < 2e-7);
        assert!(wide.indexed_iter().all(|(index, value)| index.slice()[1] % 2 == 0 || *value == 1.0));
    }
}

#[test]
fn a_step_that_wants_few_digits_is_one_solve_in_f32() {
    let case = Case::poisson(&[90, 80], Cell, NoFlux).with_coefficients([1e3, 1.0, 0.0]);
    let (f, mut solver) = (noise(&case.shape(), 1), case.solver(direct()));
    let (mut u, cold) = solve_from_zero(&mut solver, &f);
    let later = &f + 1e-6 * noise(f.shape(), 2);
    let warm = solver.solve(&later, &mut u).unwrap();
    // Only f32 leaves so much of a residual.
    assert!(cold.cycles == 1 && cold.relative_residual < 1e-14, "{cold}");
    assert!(warm.cycles == 1 && (1e-8..1e-5).contains(&warm.relative_residual), "{warm}");
    assert!((1e3 * u.sum() - later.sum()).abs() < 1e-14 * later.abs().sum());
}

#[test]
fn auto_follows_shifts_and_leaves_for_multigrid_when_given_an_array() {
    let mut sample = samples().nth(37).unwrap();
    let (f, mut solver) = (noise(sample.shape(), 1), solver(&sample, Options::default()));
    for shift in [1e-9, 1.0, 1e9] {
        solver.set_shift(shift, 1.0).unwrap();
        sample.alpha.fill(shift);
        let [(u, report), (expected, _)] =
            [&mut solver, &mut sample.solver(multigrid())].map(|solver| solve_from_zero(solver, &f));
        assert!(report.method == Method::Direct && relative_error(&u, &expected) < 1e-7, "{shift}: {solver}");
    }
    solver.set_shift(0.0, 1.0).unwrap();
    solver.update(|medium| sample.fill(medium)).unwrap();
    let [(u, report), (expected, _)] =
        [&mut solver, &mut sample.solver(multigrid())].map(|solver| solve_from_zero(solver, &f));
    assert!(report.method == Method::Multigrid && bits(&u) == bits(&expected), "{solver}");
}

#[test]
fn the_planner_counts_the_set_up_of_a_single_solve() {
    let grid = (0..2).fold(Grid::cells([1500; 2]), |grid, axis| grid.with_edges(axis, tanh_edges(1500, 0.5)));
    let medium = Medium::new(&grid, Boundary::no_flux().with(Face::X_LOW, Condition::Dirichlet(0.0.into()))).unwrap();
    let one_off = Solver::with_options(medium, options(|o| o.is_one_off = true)).unwrap().to_string();
    assert!(one_off.starts_with("multigrid"), "{one_off}");
    let small = Case::poisson(&[64, 64], Cell, Dirichlet).solver(options(|o| o.is_one_off = true)).to_string();
    assert!(small.starts_with("direct") && small.contains("exact"), "{small}");
}

#[test]
fn multigrid_ends_in_an_exact_level_and_the_papers_methods_do_not() {
    for wall in [Dirichlet, NoFlux, Periodic, Robin(2.0, 0.5)] {
        let case = Case::poisson(&[201, 190], Cell, wall);
        let f = noise(&case.shape(), 1);
        let (expected, _) = solve_from_zero(&mut case.solver(direct()), &f);
        for (method, ends_exactly) in [(Method::Multigrid, true), (Method::Ir, false)] {
            let mut solver = case.solver(options(|o| o.method = method));
            let (u, report) = solve_from_zero(&mut solver, &f);
            let last = Some(solver.levels().count() - 1).filter(|&last| last > 0 && ends_exactly);
            assert!(
                (report.method, report.exact_level) == (method, last) && last.is_some() == ends_exactly,
                "{report}\n{solver}"
            );
            assert!(relative_error(&u, &expected) < 1e-8, "{report}");
        }
    }
}

#[test]
fn what_is_not_separable_is_refused_by_its_cause() {
    let (square, grid) = (Case::poisson(&[8, 8], Node, Dirichlet), Grid::nodes([8, 8]));
    let build = |case: Case, options| Solver::with_options(case.stencil().unwrap(), options);
    assert_says(build(Case::plate(&[8, 8], Node, Clamped), direct()), &["direct", "simply supported"]);
    assert_says(build(Case::sheared(&[8, 8], Dirichlet), direct()), &["direct", "stencil"]);
    assert_says(
        build(square.clone(), options(|o| (o.method, o.smoother) = (Method::Direct, Smoother::Chebyshev))),
        &["direct", "smoother"],
    );
    assert_says(build(square.clone(), with_precision(direct(), Choice::Uniform(Precision::F16))), &["direct", "f16"]);
    assert_says(Solver::with_options(Plate::new(&grid, Boundary::free()).unwrap(), direct()), &["direct", "plate"]);
    let sample = Sample::new("", square);
    assert_says(
        solver(&sample, direct()).update(|medium| medium.set_beta(&noise(sample.shape(), 1).exp())),
        &["direct", "varies"],
    );
}
