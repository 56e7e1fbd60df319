//! Solves against the direct reference, and what every solver promises.

use ndarray::ArrayD;
use stencilmg::{
    Biharmonic, Boundary, Choice, Grid, InstructionSet, Method, Options, Plate, Precision, Solver, Stencil,
};

use super::reference::Edge::{Clamped, Free, NoFlux, Periodic, Supported};
use super::reference::{Design, Edge, Reference};
use super::{cantilever, field, mask, steel};
use crate::support::{Faults, bits, in_pool, noise, options, peak, relative_error, solve_from_zero, solve_function};

const EDGES: [[[Edge; 2]; 2]; 5] = [
    [[Clamped, Free], [Free, Free]],
    [[Supported, Supported], [Free, NoFlux]],
    [[Free, Supported], [Clamped, Supported]],
    [[Periodic, Periodic], [Clamped, Free]],
    [[Free, Clamped], [Periodic, Periodic]],
];

const RICH: Design = Design { cells: [45, 38], edges: EDGES[2], contrast: 20.0, is_taut: true, has_masks: true };

fn require_solved(faults: &mut Faults, design: Design, options: Options, cycles: usize) {
    let (reference, name) = (Reference::new(design), format!("{design:?} by {:?}", options.method));
    let f = noise(reference.plate.domain().shape(), 1) + 0.5;
    let mut u = ArrayD::zeros(f.shape());
    let outcome =
        Solver::with_options(reference.plate.clone(), options).and_then(|mut solver| solver.solve(&f, &mut u));
    let (error, outcome) = (relative_error(&u, &reference.solve(&f)), outcome.map(|report| report.cycles));
    faults.require(error < 1e-7 && outcome.as_ref().is_ok_and(|&taken| taken <= cycles), || {
        format!("{name}: {error:.1e}, {outcome:?}")
    });
}

#[test]
fn every_mix_of_edges_gives_the_direct_answer() {
    let mut faults = Faults::default();
    for (edges, cells) in
        EDGES.into_iter().flat_map(|edges| [[3, 4], [41, 33], [70, 9], [6, 81]].map(|cells| (edges, cells)))
    {
        let plain = Design { cells, edges, contrast: 1.0, is_taut: false, has_masks: false };
        require_solved(&mut faults, plain, Options::default(), 30);
        require_solved(
            &mut faults,
            Design { cells, edges, has_masks: cells[0].min(cells[1]) > 8, ..RICH },
            Options::default(),
            40,
        );
    }
}

#[test]
fn every_back_end_precision_and_method_gives_the_direct_answer() {
    let mut faults = Faults::default();
    for (set, precision) in InstructionSet::available().flat_map(|set| [(set, Precision::F32), (set, Precision::F64)]) {
        let options =
            options(|options| (options.instruction_set, options.precision) = (Some(set), Choice::Uniform(precision)));
        require_solved(&mut faults, RICH, options, 40);
    }
    require_solved(&mut faults, RICH, options(|options| options.method = Method::Ir), 100);
}

#[test]
fn wide_uniform_plates_give_the_direct_answer() {
    let mut faults = Faults::default();
    for (edges, is_taut) in EDGES.into_iter().zip([false, true].into_iter().cycle()) {
        let design = Design { cells: [40, 97], edges, contrast: 1.0, is_taut, has_masks: false };
        require_solved(&mut faults, design, Options::default(), 16);
    }
}

#[test]
fn the_kernels_for_uniform_weights_agree_with_the_general_ones() {
    for (set, is_taut) in InstructionSet::available().flat_map(|set| [(set, false), (set, true)]) {
        let design = Design { cells: [90, 230], edges: EDGES[0], contrast: 1.0, is_taut, has_masks: false };
        let mut uniform = Reference::new(design).plate;
        uniform.set_solid(&mask(&uniform, |x, y| (0.3..0.6).contains(&x) && y < 0.1)).unwrap();
        let mut uneven = uniform.clone();
        uneven.set_gamma(&(noise(uniform.domain().shape(), 1) * 1e-13 + 1.0)).unwrap();
        for (precision, most) in [(Precision::F64, 1e-8), (Precision::F32, 1e-2)] {
            let [fast, general] = [&uniform, &uneven].map(|plate| {
                let chosen =
                    |all: &mut Options| (all.instruction_set, all.precision) = (Some(set), Choice::Uniform(precision));
                let mut solver = Solver::with_options(plate.clone(), options(chosen)).unwrap();
                let x = noise(&solver.unknowns_shape(), 2);
                let [mut applied, mut cycled] = [&x * 0.0, &x * 0.0];
                solver.apply(&x, &mut applied).unwrap();
                // `A x` tries every level alike, but rounding it to f32 swamps its smooth part.
                solver.precondition(if precision == Precision::F64 { &applied } else { &x }, &mut cycled).unwrap();
                [applied, cycled]
            });
            let errors = [0, 1].map(|result| relative_error(&fast[result], &general[result]));
            assert!(errors[0] < 1e-12 && errors[1] < most, "{set}, {precision}: {errors:?}");
        }
    }
}

#[test]
fn a_jump_of_a_thousand_converges_by_default() {
    let mut faults = Faults::default();
    for edges in EDGES {
        require_solved(
            &mut faults,
            Design { contrast: 1e3, is_taut: false, has_masks: false, edges, ..RICH },
            Options::default(),
            60,
        );
    }
}

#[test]
fn with_a_uniform_array_it_is_the_biharmonic_whatever_the_poisson_ratio() {
    let value = stencilmg::Data::function(|[x, y, _]| x * x * y - y * y);
    let boundaries = [
        Boundary::all(stencilmg::Condition::Clamped { value: 0.2.into(), slope: 0.0.into() }),
        Boundary::all(stencilmg::Condition::SimplySupported { value: 0.0.into(), laplacian: value }),
        Boundary::no_flux(),
        Boundary::periodic(),
    ];
    let cells = [Boundary::no_flux(), Boundary::periodic()].map(|boundary| (Grid::cells([37, 50]), boundary));
    for (grid, boundary) in boundaries.map(|boundary| (Grid::nodes([37, 50]), boundary)).into_iter().chain(cells) {
        let mut plate = Plate::new(&grid, boundary.clone()).unwrap();
        // A mask with no point takes it off the constant weights.
        plate.set_poisson_ratio(0.4).and(plate.set_solid(&mask(&plate, |_, _| false))).unwrap();
        let load = |[x, y, _]: [f64; 3]| (9.0 * x * y).sin();
        let (expected, _) = solve_function(Biharmonic::new(&grid, boundary.clone()).unwrap(), Options::default(), load);
        let error = relative_error(&solve_function(plate, Options::default(), load).0, &expected);
        assert!(error < 1e-7, "{boundary:?}: {error:e}");
    }
}

#[test]
fn threads_do_not_change_a_bit() {
    for edges in [EDGES[0], EDGES[3]] {
        let plate = Reference::new(Design { cells: [150, 140], edges, ..RICH }).plate;
        let [one, three] =
            [1, 3].map(|threads| in_pool(threads, || solve_function(plate.clone(), Options::default(), |_| 1.0).0));
        assert_eq!(bits(&one), bits(&three));
    }
}

#[test]
fn the_operator_and_the_preconditioner_are_symmetric() {
    let mut solver = Solver::with_options(
        Reference::new(RICH).plate,
        options(|options| options.precision = Choice::Uniform(Precision::F64)),
    )
    .unwrap();
    let [x, y] = [2, 3].map(|seed| noise(&solver.unknowns_shape(), seed));
    for is_operator in [true, false] {
        let [of_x, of_y] = [&x, &y].map(|input| {
            let mut output = input * 0.0;
            if is_operator { solver.apply(input, &mut output) } else { solver.precondition(input, &mut output) }
                .unwrap();
            output
        });
        let [one, other, size] = [(&of_x * &y).sum(), (&of_y * &x).sum(), (&of_x * &x).sum()];
        assert!(size > 0.0 && (one - other).abs() < 1e-9 * size, "{one} and {other}");
    }
}

#[test]
fn an_update_gives_what_a_new_solver_does() {
    let mut solver = Solver::new(steel(&[60, 50], Boundary::clamped())).unwrap();
    let (gamma, f) = (field(solver.stencil(), |x, y| 1.0 + x * y), field(solver.stencil(), |_, _| 1.0));
    let plain = solve_from_zero(&mut solver, &f).0;
    solver.update(|plate| plate.set_gamma(&gamma)).unwrap();
    let fresh = solve_from_zero(&mut Solver::new(solver.stencil().clone()).unwrap(), &f).0;
    assert_eq!(bits(&solve_from_zero(&mut solver, &f).0), bits(&fresh));
    let limp = field(solver.stencil(), |x, _| f64::from(x < 0.5));
    assert!(solver.update(|plate| plate.set_gamma(&limp)).is_err() && solver.solve(&f, &mut f.clone()).is_err());
    solver.update(|plate| plate.set_gamma(&gamma)).unwrap();
    assert_eq!(bits(&solve_from_zero(&mut solver, &f).0), bits(&fresh));
    solver.update(|plate| plate.set_gamma(2.0)).unwrap();
    assert!(relative_error(&(solve_from_zero(&mut solver, &f).0 * 2.0), &plain) < 1e-8);
}

#[test]
fn units_do_not_matter() {
    let (unit, _) = solve_function(steel(&[70, 70], cantilever()), Options::default(), |_| 1.0);
    for (size, gamma, load) in [(4e5, 1e23, 1e7), (1e-6, 1e-14, 1e-3), (1.0, 1e-200, 1e-250)] {
        let mut plate = Plate::new(&Grid::nodes([70, 70]).with_size([size; 2]), cantilever()).unwrap();
        plate.set_poisson_ratio(0.3).and(plate.set_gamma(gamma)).unwrap();
        let (u, _) = solve_function(plate, Options::default(), |_| load);
        assert!(relative_error(&(u * (gamma / load / size.powi(4))), &unit) < 1e-8, "{size}");
    }
}

#[test]
fn full_multigrid_reaches_the_accuracy_of_the_discretisation() {
    let solve = |cells: usize, method| {
        solve_function(steel(&[cells; 2], cantilever()), options(|options| options.method = method), |_| 1.0).0
    };
    let [coarse, fine, quick] = [solve(64, Method::Cg), solve(128, Method::Cg), solve(128, Method::Fmg)];
    assert!(peak(&(&quick - &fine)) < (coarse[[64, 32]] - fine[[128, 64]]).abs() / 3.0);
}
