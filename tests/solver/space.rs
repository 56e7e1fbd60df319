//! Open faces and the compact scheme. Python's tests compare them with more closed forms.

use std::f64::consts::PI;

use ndarray::{Array3, ArrayD, s};
use stencilmg::imex::{Field, Scheme, Stepper, Steps};
use stencilmg::{
    Biharmonic, Boundary, Choice, Condition, Data, Error, Face, Grid, InstructionSet, Laplacian, Medium, Method,
    Options, Precision, Solver, Stencil, StencilError,
};

use crate::support::{
    Faults, assert_says, bits, in_pool, multigrid, noise, options, relative_error, solve_from_zero, solve_function,
};

/// The potential of a unit source at its own point of the cubic lattice: Watson's integral over 6.
const WATSON: f64 = 0.252_731_009_858_663;

#[test]
fn a_point_source_has_the_potential_of_the_endless_lattice_even_in_a_corner() {
    for (at, options) in [([0, 0, 0], Options::default()), ([20, 29, 3], Options::default()), ([39, 7, 0], multigrid())]
    {
        let stencil = Laplacian::new(&Grid::cells([40, 30, 4]).with_spacing([1.0]), Boundary::open()).unwrap();
        let (mut solver, mut f) = (Solver::with_options(stencil, options).unwrap(), ArrayD::zeros(vec![40, 30, 4]));
        f[at] = 1.0;
        let (u, _) = solve_from_zero(&mut solver, &f);
        assert!((u[at] / WATSON - 1.0).abs() < 3e-4, "{at:?}: {}", u[at]);
        assert!((solver.boundary_flux(&f, &u).unwrap().total() - 1.0).abs() < 1e-8);
    }
}

/// On the square lattice that is `(γ + 3/2 log 2 - log h) / 2π`.
#[test]
fn in_a_plane_it_has_the_lattices_constant() {
    for spacing in [1e-3, 1.0, 50.0f64] {
        let stencil = Laplacian::new(&Grid::cells([100, 70]).with_spacing([spacing]), Boundary::open()).unwrap();
        let mut f = ArrayD::zeros(vec![100, 70]);
        f[[97, 30]] = spacing.powi(-2);
        let (u, _) = solve_from_zero(&mut Solver::new(stencil).unwrap(), &f);
        let expected = (0.577_215_664_9 + 1.5 * 2f64.ln() - spacing.ln()) / (2.0 * PI);
        assert!((u[[97, 30]] - expected).abs() < 5e-5, "{spacing}: {} against {expected}", u[[97, 30]]);
    }
}

#[test]
fn staged_solves_have_the_same_bits_on_any_threads_and_take_any_arrays() {
    for (order, boundary) in [(2, Boundary::open()), (4, Boundary::open()), (4, Boundary::neumann(1.0))] {
        let stencil = Laplacian::new(&Grid::nodes([45, 38, 33]).with_order(order), boundary).unwrap();
        let stencil = stencil.with_coefficients(2.0, 0.5).unwrap();
        let f = noise(stencil.domain().shape(), 1).mapv(|value| f64::from(value as f32));
        let solve = || solve_from_zero(&mut Solver::new(stencil.clone()).unwrap(), &f).0;
        let expected = in_pool(1, solve);
        assert_eq!(bits(&in_pool(5, solve)), bits(&expected));

        let (mut solver, mut wide) = (Solver::new(stencil).unwrap(), Array3::<f32>::ones((34, 78, 46)).reversed_axes());
        solver.solve(&f.mapv(|value| value as f32), &mut wide.slice_mut(s![..;-1, ..;2, ..])).unwrap();
        assert!(relative_error(&wide.slice(s![..;-1, ..;2, ..]).mapv(f64::from).into_dyn(), &expected) < 1e-6);
        assert!(wide.slice(s![.., 1..;2, ..]).iter().all(|value| *value == 1.0));

        let (mut spoilt, mut u) = (f.clone(), expected.clone());
        spoilt[[0, 5, 6]] = f64::NAN;
        assert_says(solver.solve(&spoilt, &mut u), &["source", "[0, 5, 6]"]);
        assert_eq!(bits(&u), bits(&expected));
        solver.solve(&f, &mut u).unwrap();
        assert!(relative_error(&u, &expected) < 1e-8);
    }
}

#[test]
fn an_update_that_changes_the_count_of_layers_gives_what_a_new_solver_does() {
    for face in [Face::X_LOW, Face::X_HIGH, Face::Y_LOW, Face::Y_HIGH] {
        let (boundary, f) = (Boundary::dirichlet(0.0).with(face, Condition::Open), noise(&[12, 29], 1) + 1.0);
        let boundary = boundary.with_axis(1 - face.axis, Condition::Periodic);
        let stencil =
            |alpha| Laplacian::new(&Grid::cells([12, 29]), boundary.clone()).unwrap().with_coefficients(alpha, 1.0);
        let mut solver = Solver::new(stencil(1.0).unwrap()).unwrap();
        for alpha in [1.0, 0.0, 1e-6, 1e4, 1e-3] {
            solver.update(|stencil| stencil.set_coefficients(alpha, 1.0)).unwrap();
            let expected = solve_from_zero(&mut Solver::new(stencil(alpha).unwrap()).unwrap(), &f).0;
            assert!(relative_error(&solve_from_zero(&mut solver, &f).0, &expected) < 1e-8, "{face}, {alpha}");
        }
    }
}

#[test]
fn a_shift_acts_as_alpha_does() {
    let heated = |flux: f64| Boundary::dirichlet(1.0).with(Face::X_LOW, Condition::Flux(flux.into()));
    for (order, side) in [(2, Condition::Open), (4, Condition::Open), (4, Condition::NoFlux)] {
        let stencil = |flux| {
            Laplacian::new(&Grid::nodes([30, 21]).with_order(order), heated(flux).with(Face::Y_HIGH, side.clone()))
        };
        let mut shifted = Solver::new(stencil(1.0).unwrap()).unwrap();
        shifted.set_shift(7.0, 0.25).unwrap();
        let mut plain = Solver::new(stencil(0.25).unwrap().with_coefficients(7.0, 0.25).unwrap()).unwrap();
        let f = noise(&[31, 22], 1);
        let [(u, _), (expected, _)] = [&mut shifted, &mut plain].map(|solver| solve_from_zero(solver, &f));
        assert!(relative_error(&u, &expected) < 1e-8, "order {order}, {side:?}");
    }
}

#[test]
fn the_compact_scheme_gets_one_answer_from_both_methods() {
    let data = || Data::function(|[x, y, z]| (x + 2.0 * y - z).cos());
    let (held, sloped) = (|| Condition::Dirichlet(data()), || Condition::Neumann(data()));
    let ends = [[held(), held()], [Condition::Periodic, Condition::Periodic], [sloped(), held()], [sloped(), sloped()]];
    let shapes: [&[usize]; 12] = [
        &[1],
        &[2],
        &[700],
        &[3, 1],
        &[37, 64],
        &[5, 1100],
        &[263, 269],
        &[277, 2, 271],
        &[2, 293],
        &[2, 3, 4],
        &[20, 1, 33],
        &[32, 27, 18],
    ];
    let (mut faults, sets) = (Faults::default(), InstructionSet::available().collect::<Vec<_>>());
    for (case, set) in (0..8 * shapes.len()).zip(sets.into_iter().cycle()) {
        let cells = shapes[case / 8];
        let boundary = (0..cells.len()).fold(Boundary::unset(), |boundary, axis| {
            let ends = ends[(case + axis * (case / 4 % 2)) % 4].clone();
            stencilmg::Side::BOTH
                .into_iter()
                .zip(ends)
                .fold(boundary, |all, (side, end)| all.with(Face { axis, side }, end))
        });
        let grid = Grid::nodes(cells).with_size(&[1.0, 1.5, 0.7][..cells.len()]).with_order(4);
        let stencil = Laplacian::new(&grid, boundary)
            .unwrap()
            .with_coefficients([0.0, 24.0 * (cells[0] as f64).powi(2), 1e8][case % 3], 2.0)
            .unwrap();
        let f = noise(stencil.domain().shape(), 1);
        let solve = |options| solve_from_zero(&mut Solver::with_options(stencil.clone(), options).unwrap(), &f);
        let (expected, _) = solve(multigrid());
        for (precision, cycles) in [(Choice::Auto, 2), (Choice::Uniform(Precision::F32), 6)] {
            let (u, report) =
                solve(options(|o| (o.method, o.instruction_set, o.precision) = (Method::Direct, Some(set), precision)));
            let error = relative_error(&u, &expected);
            faults.require(error < 1e-8 && report.cycles <= cycles, || {
                format!("case {case}, {cells:?}: {error:e}, {report}")
            });
        }
    }
}

#[test]
fn full_multigrid_reaches_the_error_of_fourth_order() {
    let exact = |[x, y, _]: [f64; 3]| (3.0 * PI * x).sin() * (2.0 * PI * y).sin();
    let errors = [Method::Direct, Method::Fmg].map(|method| {
        let stencil = Laplacian::new(&Grid::nodes([300, 250]).with_order(4), Boundary::dirichlet(0.0)).unwrap();
        let expected = stencil.domain().sample(exact).unwrap();
        relative_error(
            &solve_function(stencil, options(|o| o.method = method), |at| 13.0 * PI * PI * exact(at)).0,
            &expected,
        )
    });
    assert!(errors[0] < 4e-9 && errors[1] < 2.0 * errors[0], "{errors:?}");
}

#[test]
fn labelled_balls_in_free_space_have_their_capacitances() {
    let grid = Grid::nodes([60, 28, 28]).with_spacing([0.1]).with_origin([-3.0, -1.4, -1.4]);
    let mut medium = Medium::new(&grid, Boundary::open()).unwrap();
    let level = medium.domain().sample(|[x, y, z]| (x.abs() - 1.5).hypot(y).hypot(z) - 1.0).unwrap();
    let is_right = medium.domain().sample(|[x, ..]| f64::from(x > 0.0)).unwrap();
    let labels = ndarray::Zip::from(&level)
        .and(&is_right)
        .map_collect(|level, side| i32::from(*level <= 0.0) * (1 + *side as i32));
    medium.set_electrodes(&labels, &is_right).and_then(|()| medium.set_level_set(&level, &is_right)).unwrap();
    let mut solver = Solver::new(medium).unwrap();
    let (u, _) = solve_from_zero(&mut solver, &(&level * 0.0));
    let (fluxes, angle) = (solver.electrode_flux(&u).unwrap(), 1.5f64.acosh());
    for (label, sign) in [(1, 1.0), (2, -1.0)] {
        let images: f64 = (1..30).map(|index| angle.sinh() / (angle * f64::from(2 * index + 1 - label)).sinh()).sum();
        assert!((fluxes[&label] / (sign * 4.0 * PI * images) - 1.0).abs() < 5e-3, "{fluxes:?}");
    }
}

#[test]
fn what_is_not_offered_is_refused() {
    let (grid, compact) = (Grid::nodes([8, 8]), Grid::nodes([8, 8]).with_order(4));
    assert_says(Medium::new(&compact, Boundary::no_flux()), &["order 4", "Laplacian"]);
    assert_says(Biharmonic::new(&compact, Boundary::no_flux()), &["order 4", "gamma"]);
    assert_says(Biharmonic::new(&grid, Boundary::open()), &["x_low", "fourth-order"]);
    assert_says(Laplacian::new(&grid.clone().with_order(6), Boundary::open()), &["order", "2 or 4"]);
    assert_says(Laplacian::new(&Grid::cells([8, 1]), Boundary::open()), &["y_low", "two cells"]);

    let (f, mut u) = (noise(&[9, 8], 1) + 1.0, ArrayD::<f64>::zeros(vec![9, 8]));
    let mut solver =
        Solver::new(Laplacian::new(&grid, Boundary::open().with_axis(1, Condition::Periodic)).unwrap()).unwrap();
    assert!(matches!(solver.solve(&f, &mut u), Err(Error::Input(StencilError::NetSource { .. }))));
    assert_says(solver.apply(&f, &mut u), &["open face"]);
    let mut stepper = Stepper::new(Scheme::Euler, [Field::new(solver, &f).unwrap()]).unwrap();
    assert_says(stepper.advance_to(1.0, Steps::fixed(0.1), |_, _, _| ()), &["time stepping", "open face"]);
}
