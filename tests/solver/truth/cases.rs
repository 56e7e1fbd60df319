//! What the stopping rule and the balance of regions promise, case by case.

use ndarray::{Array1, ArrayD};
use stencilmg::Centering::{Cell, Node};
use stencilmg::{
    Boundary, Choice, Condition, Error, Face, Grid, Method, Options, Plate, Precision, Solver, Specimen, Status,
    Stencil, Warning,
};

use crate::plates::reference::Edge::{self, Free};
use crate::plates::reference::{Fields, Reference};
use crate::support::Wall::*;
use crate::support::{
    Case, Network, Sample, assert_says, multigrid, noise, options, peak, relative_error, solve_from_zero,
};

/// A constant operator, a medium and a plate, with `alpha` so large.
fn one_of_each(wall: crate::support::Wall, alpha: f64) -> [Box<dyn Stencil>; 3] {
    let case = Case::poisson(&[70, 60], Node, wall).with_coefficients([alpha, 1.0, 0.0]).with_data_scale(0.0);
    let mut sample = Sample::new("", case.clone());
    (sample.alpha, sample.beta) = (sample.alpha.mapv(|_| alpha), sample.paint(|[x, y, _]| 1.0 + 9.0 * x * y));
    let mut fields = Fields::plain(&case.shape());
    (fields.alpha, fields.gamma) = (sample.alpha.clone(), sample.beta.clone());
    let edge = if wall == Dirichlet { Edge::Supported } else { Free };
    let plate = Reference::with_fields([70, 60], [[edge; 2]; 2], fields).plate;
    [case.stencil().unwrap(), Box::new(sample.medium().unwrap()), Box::new(plate)]
}

#[test]
fn a_good_guess_saves_cycles_and_still_moves() {
    for stencil in one_of_each(Dirichlet, 0.0) {
        let (f, mut solver) =
            (ArrayD::ones(stencil.domain().shape()), Solver::with_options(stencil, multigrid()).unwrap());
        let (first, cold) = solve_from_zero(&mut solver, &f);
        let mut u = first.clone();
        assert!(solver.solve(&f, &mut u).unwrap().cycles <= 2 && cold.cycles >= 5, "{solver}");
        solver.set_tolerances(0.0, 0.0, 100).unwrap();
        solver.solve(&f, &mut u).unwrap();
        solver.set_tolerances(1e-10, 0.0, 100).unwrap();
        let before = u.clone();
        let report = solver.solve(&(&f * (1.0 + 5e-11)), &mut u).unwrap();
        let moved = relative_error(&((&u - &before) / 5e-11), &first);
        assert!((1..=2).contains(&report.cycles) && moved < 0.5, "{moved}, {report:?}\n{solver}");
    }
}

/// Such a guess has no residual, and swallows every correction. Taking its mean off leaves the rounding of that.
#[test]
fn a_huge_constant_is_no_guess_for_a_singular_problem() {
    for options in [Options::default(), multigrid()] {
        let line = Case::poisson(&[2759], Node, NoFlux).stencil().unwrap();
        for stencil in one_of_each(NoFlux, 0.0).into_iter().take(2).chain([line]) {
            let f = stencil.domain().sample(|[x, y, _]| (7.0 * x + y).cos()).unwrap();
            let mut solver = Solver::with_options(stencil, options.clone()).unwrap();
            let expected = solve_from_zero(&mut solver, &f).0;
            for power in [7, 11, 16, 19, 22, 25, 28, 100] {
                let constant = std::f64::consts::PI * 10f64.powi(power) * peak(&expected);
                let mut u = &expected + constant;
                solver.solve(&f, &mut u).unwrap();
                assert!(relative_error(&u, &expected) < 1e-6, "{constant:e}, {solver}");
                u.fill(constant);
                solver.solve(&(&f * 0.0), &mut u).unwrap();
                assert_eq!(peak(&u), 0.0, "{constant:e}, {solver}");
            }
        }
    }
}

#[test]
fn tol_is_relative_to_the_right_hand_side_and_rtol_to_the_guess() {
    for stencil in one_of_each(Dirichlet, 0.0) {
        let f = noise(stencil.domain().shape(), 1);
        let mut solver =
            Solver::with_options(stencil, options(|o| (o.method, o.tol) = (Method::Multigrid, Some(1e-5)))).unwrap();
        let (mut u, cold) = solve_from_zero(&mut solver, &f);
        assert!((1e-9..1e-5).contains(&cold.relative_residual), "{cold:?}");
        let warm = solver.solve(&(&f * 1.0001), &mut u).unwrap();
        assert!(
            warm.cycles < cold.cycles
                && warm.initial_residual * warm.relative_residual < 1.0001e-5 * cold.initial_residual
        );

        solver.set_tol(None).and(solver.set_tolerances(1e-3, 0.0, 100)).unwrap();
        let loose = solver.solve(&(&f * 1.0002), &mut u).unwrap();
        assert!((1e-6..1e-3).contains(&loose.relative_residual), "{loose:?}");

        assert_says(solver.set_tol(Some(-1.0)), &["option tol"]);
        solver.set_tol(Some(1e6)).unwrap();
        assert!(
            solve_from_zero(&mut solver, &f).1.warnings().any(|warning| matches!(warning, Warning::LooseTol { .. }))
        );
    }
}

#[test]
fn a_stale_guess_costs_nothing_and_no_source_gives_zero() {
    for stencil in one_of_each(Dirichlet, 0.0) {
        let (f, mut solver) = (ArrayD::ones(stencil.domain().shape()), Solver::new(stencil).unwrap());
        let (expected, cold) = solve_from_zero(&mut solver, &f);
        for size in [1e9, 1e200] {
            let mut u = noise(f.shape(), 1) * size;
            let report = solver.solve(&f, &mut u).unwrap();
            assert!(u == expected && report.cycles == cold.cycles && report.initial_residual > size, "{report:?}");
        }
        for rtol in [1e-10, 0.0] {
            let mut u = expected.clone();
            solver.set_tolerances(rtol, 0.0, 100).and_then(|()| solver.solve(&(&f * 0.0), &mut u)).unwrap();
            assert_eq!(peak(&u), 0.0);
        }
    }
}

#[test]
fn a_sealed_body_keeps_its_heat_at_any_tolerance() {
    for (stencil, method) in [Method::Auto, Method::Multigrid, Method::Fmg]
        .into_iter()
        .flat_map(|method| one_of_each(NoFlux, 3e3).map(|one| (one, method)))
    {
        let mut solver = Solver::with_options(stencil, options(|o| (o.rtol, o.method) = (0.1, method))).unwrap();
        let mut u = noise(solver.stencil().domain().shape(), 1) + 1.0;
        let width = |index: usize, last: usize| if index.is_multiple_of(last) { 0.5 } else { 1.0 };
        let volumes = ArrayD::from_shape_fn(u.shape(), |at| width(at[0], 70) * width(at[1], 60));
        let heat = (&u * &volumes).sum();
        (0..20).for_each(|_| _ = solver.solve(&(&u * 3e3), &mut u).unwrap());
        assert!(((&u * &volumes).sum() / heat - 1.0).abs() < 1e-13, "{solver}");
    }
}

#[test]
fn what_is_made_within_robin_walls_leaves_through_them_at_any_tolerance() {
    for stencil in one_of_each(Robin(0.3, 1.0), 0.0).into_iter().take(2) {
        let f = ArrayD::ones(stencil.domain().shape());
        let mut solver = Solver::with_options(stencil, options(|o| o.rtol = 0.1)).unwrap();
        let u = solve_from_zero(&mut solver, &f).0;
        let flux = solver.boundary_flux(&f, &u).unwrap();
        let out: f64 =
            [Face::X_LOW, Face::X_HIGH, Face::Y_LOW, Face::Y_HIGH].map(|face| flux.through(face)).iter().sum();
        assert!((out - 1.0).abs() < 1e-12, "{out}");
    }
}

#[test]
fn rounding_in_a_balanced_source_stays_out_of_weak_cells() {
    let mut sample = Sample::new("", Case::poisson(&[64, 64], Cell, NoFlux));
    sample.beta = sample.paint(|[x, y, _]| if (x - 0.4).hypot(y - 0.5) < 0.15 { 1e-20 } else { 1.0 });
    let phase = sample.paint(|[x, y, _]| 30.0 * (6.0 * x).sin() * (5.0 * y).cos());
    let (mut solver, mut f) = (sample.solver(Options::default()), &phase * 0.0);
    solver.apply(&phase, &mut f).unwrap();
    let u = solve_from_zero(&mut solver, &f).0;
    assert!(relative_error(&u, &(&phase - phase.mean().unwrap())) < 1e-6);
}

#[test]
fn a_pocket_of_a_few_cells_is_seen_on_a_large_grid_by_every_method() {
    let mut sample = Sample::new("", Case::poisson(&[192, 192], Cell, Dirichlet));
    let radius = sample.paint(|[x, y, _]| (x - 0.31).hypot(y - 0.43));
    sample.beta = radius.mapv(|r| if 0.015 < r && r < 0.026 { 1.2e-9 } else { 1.0 });
    let f = radius.mapv(|r| if r <= 0.015 { 1.5e-5 } else { 0.0 });
    let expected = Network::new(&sample).solve_exactly(&f).unwrap().0;
    for (method, most) in [(Method::Auto, 1e-6), (Method::Ir, 1e-6), (Method::Fmg, 1e-5)] {
        let error =
            relative_error(&solve_from_zero(&mut sample.solver(options(|o| o.method = method)), &f).0, &expected);
        assert!(error < most, "{method:?}: {error:e}");
    }
}

#[test]
fn a_conductivity_has_the_accuracy_asked_for_or_says_that_it_cannot() {
    let series = |k: &Array1<f64>| k.mapv(f64::recip).mean().unwrap().recip();
    for (seed, accuracy) in (0..100).flat_map(|seed| [(seed, 1e-2), (seed, 1e-5)]) {
        let draws = noise(&[13], seed);
        let k = Array1::from_shape_fn(39, |i| 10f64.powf(6.0 * draws[i / 3] - 6.0));
        let found = Specimen::new(&k).unwrap().with_accuracy(accuracy).conductivity(0).unwrap().conductivity;
        assert!((found / series(&k) - 1.0).abs() <= accuracy, "seed {seed}: {found:e} for {:e}", series(&k));
    }
    let k = Array1::from_shape_fn(40, |i| if i % 13 == 5 { 1e-26 } else { 1.0 + i as f64 / 40.0 });
    match Specimen::new(&k).unwrap().with_accuracy(1e-12).conductivity(0) {
        Ok(found) => assert!((found.conductivity / series(&k) - 1.0).abs() <= 1e-12, "{found:?}"),
        refusal => assert_says(refusal, &["accuracy", "f64"]),
    }
}

fn cantilever(cells: usize) -> Plate {
    let root = Condition::Clamped { value: 0.0.into(), slope: 0.0.into() };
    Plate::new(&Grid::nodes([cells]), Boundary::free().with(Face::X_LOW, root)).unwrap()
}

#[test]
fn a_long_beam_of_many_segments_is_factored_in_little_memory() {
    let cells = 200_000;
    let (mut beam, place) = (cantilever(cells), |i: usize| i as f64 / cells as f64);
    let gamma = ArrayD::from_shape_fn(vec![cells + 1], |at| if at[0] / 5000 % 2 == 1 { 1e4 } else { 1.0 });
    beam.set_gamma(&gamma).unwrap();
    let mut solver = Solver::new(beam).unwrap();
    let (u, report) = solve_from_zero(&mut solver, &ArrayD::ones(gamma.shape()));
    // The moment of a unit load, times that of a unit force at the tip, over the rigidity.
    let work = |i: usize| (1.0 - place(i)).powi(3) / 2.0 / gamma[i] * if i == 0 { 0.5 } else { 1.0 };
    let tip = (0..cells).map(work).sum::<f64>() / cells as f64;
    assert!((u[cells] / tip - 1.0).abs() < 1e-9 && report.cycles <= 4, "{} for {tip}: {report:?}", u[cells]);
    assert!(solver.levels().count() == 1 && solver.bytes() < 200 * cells, "{solver}");
}

#[test]
fn a_beam_that_f64_cannot_hold_is_refused_by_its_cause() {
    let mut beam = cantilever(300);
    beam.set_gamma(&ArrayD::from_shape_fn(vec![301], |at| f64::from(at[0] != 100))).unwrap();
    let (f, mut u) = (ArrayD::<f64>::ones(vec![301]), ArrayD::<f64>::zeros(vec![301]));
    assert_says(Solver::new(beam).and_then(|mut solver| solver.solve(&f, &mut u)), &["hinge", "f64"]);
    assert_eq!(peak(&u), 0.0);
}

#[test]
fn a_plate_that_splines_cannot_follow_is_factored_soon() {
    for contrast in [1e6, 1e14] {
        let mut fields = Fields::plain(&[65, 65]);
        fields.gamma =
            ArrayD::from_shape_fn(vec![65, 65], |at| if at[0] % 9 < 4 && at[1] % 11 < 5 { contrast } else { 1.0 });
        let reference = Reference::with_fields([64, 64], [[Edge::Clamped, Free], [Free; 2]], fields);
        let (f, mut solver) = (ArrayD::ones(vec![65, 65]), Solver::new(reference.plate.clone()).unwrap());
        let (u, report) = solve_from_zero(&mut solver, &f);
        assert!(report.cycles <= 8 && solver.levels().count() == 1, "{report:?}\n{solver}");
        assert!(relative_error(&u, &reference.solve(&f)) < 1e-6, "{contrast:e}");
    }
}

#[test]
fn a_plate_that_fails_leaves_the_iterate_that_it_reports_and_none_worse_than_its_guess() {
    let mut fields = Fields::plain(&[91, 81]);
    fields.fixed = noise(&[91, 81], 3).mapv(|draw| draw > 0.99);
    let reference = Reference::with_fields([90, 80], [[Free; 2]; 2], fields);
    let f = ArrayD::<f64>::ones(vec![91, 81]);
    let (expected, mut went_back) = (reference.solve(&f), false);
    for (method, max_cycles) in
        [Method::Ir, Method::Cg].into_iter().flat_map(|method| (1..4).map(move |most| (method, most)))
    {
        let chosen = |o: &mut Options| {
            (o.method, o.max_cycles, o.precision) = (method, max_cycles, Choice::Uniform(Precision::F32))
        };
        let mut solver = Solver::with_options(reference.plate.clone(), options(chosen)).unwrap();
        let [mut u, mut b, mut product] = [(); 3].map(|()| &f * 0.0);
        let Err(Error::NotConverged { report, .. }) = solver.solve(&f, &mut u) else {
            panic!("it cannot be done so soon")
        };
        solver.right_hand_side(&f, &mut b).and_then(|()| solver.apply(&u, &mut product)).unwrap();
        let residual = ((&b - &product).pow2().sum() / b.pow2().sum()).sqrt();
        assert!(
            report.status == Status::MaxCycles && (residual / report.relative_residual - 1.0).abs() < 1e-6,
            "{report:?}"
        );
        assert!(relative_error(&u, &expected) <= 1.0, "{method:?}, {max_cycles}");
        went_back |= report.relative_residual < report.residual_history()[max_cycles];
    }
    assert!(went_back, "no iterate was worse than an earlier one");
}
