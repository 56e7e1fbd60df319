//! The public API as it was released. Add to this file, but never change what is here: users have written the same.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::{ControlFlow, Range};

use stencilmg::imex::{Field, Outcome, Scheme, Stepper, Steps, Work};
use stencilmg::ndarray::{
    Array1, Array2, ArrayD, ArrayRef, ArrayRef1, ArrayView1, ArrayViewMut1, Dimension, Ix1, array,
};
use stencilmg::theory::{self, CycleBound, Discretisation, Level, RefinementBound, Smoothing, Unmet};
use stencilmg::{
    Biharmonic, Boundary, Centering, Choice, Condition, Cycle, Data, Datum, Domain, Error, Face, Grid, InstructionSet,
    Laplacian, LevelInfo, Medium, Method, Options, Point, Precision, Progress, Report, ResidualPrecision, Rim, Scalar,
    Side, Smoother, Solver, Status, Stencil, StencilError, Terms, Traffic, Values, Weights,
};

type Checked = Result<(), Box<dyn std::error::Error>>;

/// Compiles only if each type has the bounds.
macro_rules! implement {
    ([$($bounds:tt)*] $($type:ty),+) => {
        const _: () = {
            const fn check<T: $($bounds)*>() {}
            $(check::<$type>();)+
        };
    };
}

implement!([Copy + Debug + Eq + Hash + Send + Sync] Face, Side, InstructionSet, Precision, ResidualPrecision, Point);
implement!([Copy + Debug + Eq + Send + Sync] Centering, Cycle, Datum, Method, Scheme, Status, Traffic, Work);
implement!([Copy + Debug + PartialEq + Send + Sync] Smoothing, Steps, Terms, Smoother);
implement!([Copy + Debug + PartialEq + Send + Sync] CycleBound, Discretisation, Level, RefinementBound, Unmet);
implement!([Copy + Debug + Send + Sync] Progress, Weights<'static>);
implement!([Clone + Debug + PartialEq + Send + Sync] Choice<Precision>, Grid, LevelInfo, Options, StencilError);
implement!([Clone + Debug + Send + Sync] Boundary, Condition, Data, Domain, Report, Rim, Values<'static>);
implement!([Clone + Debug + Stencil] Biharmonic, Laplacian, Medium, Box<Laplacian>);
implement!([Clone + std::error::Error + Send + Sync + 'static] Error, StencilError, Unmet);
implement!([Debug + Display + Send] Solver<Laplacian>, Solver<Box<dyn Stencil>>);
implement!([Send] Field<Laplacian, Ix1>, Stepper<Laplacian, Ix1>, Stepper<Box<dyn Stencil>, Ix1, 2>);
implement!([Ord] Precision, ResidualPrecision);
implement!([Scalar] f32, f64);
implement!([Outcome] (), Result<(), Error>);

#[track_caller]
fn assert_near<'a>(found: impl IntoIterator<Item = &'a f64>, expected: &[f64]) {
    let found: Vec<f64> = found.into_iter().copied().collect();
    let near = found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-6);
    assert!(near, "found {found:?}, but expected {expected:?}");
}

/// Nodes at 0, 1, 2, 3 and 4.
fn line() -> Grid {
    Grid::nodes([4]).with_size([4.0])
}

fn poisson(cells: usize) -> Laplacian {
    Laplacian::new(&Grid::nodes([cells, cells]), Boundary::dirichlet(0.0)).unwrap()
}

fn options(change: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    change(&mut options);
    options
}

fn solve<S: Stencil>(solver: &mut Solver<S>, source: f64) -> Result<(ArrayD<f64>, Report), Error> {
    let f: ArrayD<f64> = solver.stencil().domain().sample(|_| source)?;
    let mut u: ArrayD<f64> = stencilmg::zeros(f.shape())?;
    solver.solve(&f, &mut u).map(|report| (u, report))
}

fn solution(stencil: impl Stencil, source: f64) -> ArrayD<f64> {
    solve(&mut Solver::new(stencil).unwrap(), source).unwrap().0
}

#[test]
fn grids_and_domains() -> Checked {
    assert_eq!(Grid::new(vec![4, 2], Centering::default()), Grid::nodes([4, 2]));
    assert_eq!(Grid::new(&[4, 2][..], Centering::Cell), Grid::cells([4, 2]));
    assert_eq!(Grid::MAX_POINTS, 1_u64 << 40);
    assert_eq!(line().split(1, 2), line().with_part(2..4));
    assert_eq!(Domain::new(&line().with_part(2..4), Boundary::no_flux())?.part(), 2..5);

    let grid = Grid::nodes([4, 2]).with_size([2.0, 4.0]).with_origin([1.0, 0.0]);
    let domain = Domain::new(&grid, Boundary::dirichlet(0.0))?;
    let unknowns: [Range<usize>; 3] = domain.unknowns();
    assert_eq!((domain.shape(), unknowns, domain.spacing()), (&[5, 3][..], [1..4, 1..2, 0..1], [0.5, 2.0, 1.0]));
    assert_eq!((domain.points(1), domain.wall(Face::X_HIGH)), (vec![0.0, 2.0, 4.0], 3.0));
    assert_eq!(domain.sample(|[x, y, z]| x * y + z)?[[4, 2]], 12.0);
    assert_eq!(domain.faces().collect::<Vec<_>>(), [Face::X_LOW, Face::X_HIGH, Face::Y_LOW, Face::Y_HIGH]);
    assert_eq!(Side::BOTH.map(|side| Face { axis: 2, side }), [Face::Z_LOW, Face::Z_HIGH]);
    assert_eq!((Side::BOTH, Face::Y_HIGH.to_string()), ([Side::Low, Side::High], "y_high".into()));

    let stretched = Grid::new([2], Centering::Node).with_edges(0, [0.0, 1.0, 3.0]);
    assert_eq!(Domain::new(&stretched, Boundary::no_flux())?.points(0), [0.0, 1.0, 3.0]);
    Ok(())
}

#[test]
fn second_order_conditions() -> Checked {
    let ramp = [0.0, 1.0, 2.0, 3.0, 4.0];
    for condition in [
        Condition::Dirichlet(Data::function(|[x, _, _]| x)),
        Condition::Neumann(Data::from(1.0)),
        Condition::Robin { a: 1.0, b: 2.0, value: 6.0.into() },
    ] {
        let boundary = Boundary::unset().with(Face::X_LOW, Condition::Dirichlet(0.0.into()));
        assert_near(&solution(Laplacian::new(&line(), boundary.with(Face::X_HIGH, condition))?, 0.0), &ramp);
    }
    for boundary in [
        Boundary::neumann(0.0),
        Boundary::no_flux(),
        Boundary::periodic(),
        Boundary::all(Condition::NoFlux),
        Boundary::unset().with_axis(0, Condition::Periodic),
    ] {
        let stencil = Laplacian::new(&Grid::cells([3]), boundary)?.with_coefficients(2.0, 1.0)?;
        assert_near(&solution(stencil, 6.0), &[3.0; 3]);
    }

    let boundary = Boundary::no_flux().with(Face::X_LOW, Condition::Dirichlet(array![2.0, 2.0].into()));
    let mut stencil = Laplacian::new(&Grid::cells([2, 2]), boundary)?;
    assert_near(&solution(stencil.clone(), 0.0), &[2.0; 4]);
    stencil.domain_mut().set_boundary_array(Face::X_LOW, Datum::Value, &array![5.0, 5.0])?;
    assert_near(&solution(stencil, 0.0), &[5.0; 4]);

    let (mut stencil, mut fluxes) = (Laplacian::new(&line(), Boundary::dirichlet(0.0))?, Array1::zeros(6));
    stencil.set_coefficients(0.0, 2.0)?;
    stencil.fluxes(&Array1::from(ramp.to_vec()), 0, &mut fluxes)?;
    assert_near(&[fluxes[2], fluxes[3]], &[-2.0; 2]);
    Ok(())
}

#[test]
fn fourth_order_conditions() -> Checked {
    let (square, value) = ([0.0, 1.0, 4.0, 9.0, 16.0], Data::function(|[x, _, _]| x * x));
    let boundary = Boundary::all(Condition::Clamped { value: value.clone(), slope: 0.0.into() })
        .with(Face::X_HIGH, Condition::SimplySupported { value, laplacian: 2.0.into() });
    assert_near(&solution(Biharmonic::new(&line(), boundary)?, 0.0), &square);

    for (boundary, datum, data) in
        [(Boundary::clamped(), Datum::Slope, [0.0, 8.0]), (Boundary::simply_supported(), Datum::Laplacian, [2.0; 2])]
    {
        let mut beam = Biharmonic::new(&line(), boundary)?.with_coefficients(1.0, 1.0, 1.0)?;
        beam.set_coefficients(0.0, 0.0, 3.0)?;
        beam.domain_mut().set_boundary_data(Face::X_HIGH, Datum::Value, |[x, _, _]| x * x)?;
        beam.domain_mut().set_boundary_data(Face::X_LOW, datum, |_| data[0])?;
        beam.domain_mut().set_boundary_data(Face::X_HIGH, datum, |_| data[1])?;
        assert_near(&solution(beam, 0.0), &square);
    }
    Ok(())
}

#[test]
fn media() -> Checked {
    let mut medium = Medium::new(&line(), Boundary::dirichlet(0.0))?;
    medium.domain_mut().set_boundary_data(Face::X_HIGH, Datum::Value, |_| 6.0)?;
    medium.set_face_beta(0, &array![1.0, 1.0, 1.0, 2.0, 2.0, 2.0])?;
    let (u, mut fluxes) = (solution(medium.clone(), 0.0), Array1::zeros(6));
    assert_near(&u, &[0.0, 2.0, 4.0, 5.0, 6.0]);
    medium.fluxes(&u, 0, &mut fluxes)?;
    assert_near(&fluxes, &[-2.0; 6]);

    let ones = Array1::<f64>::ones(5);
    let borrowed: &ArrayRef1<f64> = &ones;
    medium.set_alpha(0.0)?;
    medium.set_solid(&array![false, false, false, true, false])?;
    medium.set_fixed(&array![false, false, true, false, false], 8.0)?;
    for beta in [Values::from(1.0), Values::from(&ones), Values::from(ones.view()), Values::from(borrowed)] {
        medium.set_beta(beta)?;
        assert_near(&solution(medium.clone(), 0.0), &[0.0, 4.0, 8.0, 0.0, 6.0]);
    }
    assert!(matches!(medium.weights(), Weights::Varying(inner) if inner.domain().shape() == [5]));
    Ok(())
}

/// `-u_xx`, with the methods that a stencil must have.
struct Plain(Domain);

impl Stencil for Plain {
    fn domain(&self) -> &Domain {
        &self.0
    }

    fn weights(&self) -> Weights<'_> {
        Terms::new(&self.0).with(-1.0, [2]).into()
    }
}

/// Any constant weights, with a load of 4 at the first unknown in place of the boundary's.
struct Loaded(Domain, Terms);

impl Stencil for Loaded {
    fn domain(&self) -> &Domain {
        &self.0
    }

    fn weights(&self) -> Weights<'_> {
        Weights::Constant(self.1)
    }

    fn boundary_load(&self, load: &mut Rim) {
        load.fill(|point: Point| if point == [1, 0, 0] { 4.0 } else { 0.0 });
    }
}

#[test]
fn stencils_of_ones_own() -> Checked {
    let domain = Domain::new(&line(), Boundary::dirichlet(1.0))?;
    let boxed: Box<dyn Stencil> = Box::new(Plain(domain.clone()));
    assert_near(&solution(boxed, 2.0), &[1.0, 4.0, 5.0, 4.0, 1.0]);
    let terms = Terms::from_weights(&domain, &array![-1.0, 2.0, -1.0]);
    assert_near(&solution(Loaded(domain, terms), 0.0), &[1.0, 3.0, 2.0, 1.0, 1.0]);
    Ok(())
}

#[test]
fn every_option_gives_the_same_answer() -> Checked {
    let default = Options::default();
    assert_eq!((default.rtol, default.atol, default.max_cycles), (1e-10, 0.0, 100_usize));
    assert_eq!((default.method, default.cycle, default.smoother), (Method::Auto, Cycle::V, Smoother::Auto));
    assert_eq!((Method::default(), Cycle::default(), Smoother::default()), (Method::Auto, Cycle::V, Smoother::Auto));
    assert_eq!((default.precision, default.solution_precision), (Choice::Auto, Choice::default()));
    assert_eq!((default.residual_precision, default.instruction_set), (Choice::Auto, None));
    assert_eq!((default.sweeps, default.fmg_cycles), (None, None));

    let mut all = vec![
        options(|o| o.method = Method::Ir),
        options(|o| o.method = Method::Cg),
        options(|o| (o.method, o.fmg_cycles) = (Method::Fmg, Some(12))),
        options(|o| o.cycle = Cycle::TwoGrid),
        options(|o| o.cycle = Cycle::InexactTwoGrid(2)),
        options(|o| o.precision = Choice::PerLevel(vec![Precision::F32, Precision::F16])),
        options(|o| o.solution_precision = Choice::Uniform(Precision::F64)),
        options(|o| o.residual_precision = Choice::Uniform(ResidualPrecision::DoubleDouble)),
    ];
    let smoothers = [
        Smoother::GaussSeidel(1.0),
        Smoother::Richardson(1.3),
        Smoother::Jacobi(1.3),
        Smoother::DoubleSweep(1.0, 1.5),
        Smoother::Chebyshev,
    ];
    all.extend(smoothers.map(|smoother| options(|o| (o.smoother, o.sweeps) = (smoother, Some([2, 2])))));
    all.extend(InstructionSet::available().map(|set| options(|o| o.instruction_set = Some(set))));
    let expected = solution(poisson(8), 1.0);
    for options in all {
        let mut solver = Solver::with_options(poisson(8), options.clone())?;
        assert_eq!(solver.options(), &options);
        assert!(options.instruction_set.is_none_or(|set| set == solver.instruction_set()));
        assert_near(&solve(&mut solver, 1.0)?.0, expected.as_slice().unwrap());
    }
    Ok(())
}

#[test]
fn names_and_roundoffs() {
    let statuses = [Status::Converged, Status::PrecisionFloor, Status::MaxCycles, Status::Diverged, Status::Cancelled];
    let names = ["converged", "precision_floor", "max_cycles", "diverged", "cancelled"];
    assert_eq!(statuses.map(|status| status.to_string()), names);
    assert_eq!(statuses.map(Status::is_success), [true, true, false, false, false]);

    let sets = [InstructionSet::Portable, InstructionSet::Avx2, InstructionSet::Avx512];
    assert_eq!(sets.map(|set| set.to_string()), ["portable", "avx2", "avx512"]);

    let formats = [Precision::F16, Precision::F32, Precision::F64];
    assert_eq!(formats.map(|format| format.to_string()), ["f16", "f32", "f64"]);
    assert_eq!(formats.map(|format| format.unit_roundoff().log2()), [-11.0, -24.0, -53.0]);
    assert!(formats.is_sorted() && Precision::default() == Precision::F64);

    let formats = [ResidualPrecision::F32, ResidualPrecision::F64, ResidualPrecision::DoubleDouble];
    assert_eq!(formats.map(|format| format.to_string()), ["f32", "f64", "double-double"]);
    assert_eq!(formats.map(|format| format.unit_roundoff().log2()), [-24.0, -53.0, -104.0]);
    assert!(formats.is_sorted());
}

#[test]
fn reports_and_levels() -> Checked {
    let mut solver = Solver::new(poisson(8))?;
    let (f, mut u, mut seen) = (Array2::<f32>::ones((9, 9)), Array2::<f64>::zeros((9, 9)), Vec::new());
    let report: Report = solver.solve_watched(&f.t(), &mut u.view_mut(), |progress: &Progress| {
        seen.push((progress.cycle, progress.relative_residual));
        ControlFlow::Continue(())
    })?;
    let history: &[f64] = report.residual_history();
    assert_eq!((seen[0], seen.last()), ((0, 1.0), Some(&(report.cycles, report.relative_residual))));
    assert_eq!((report.status, history.len()), (Status::Converged, report.cycles + 1));
    assert_near(&[report.initial_residual], &[7.0]);
    assert!(report.algebraic_error.is_some_and(|error| error < 1e-8) && report.discretisation_error.is_none());
    assert_eq!((report.removed_mean, report.raised_precision, report.traffic), (None, None::<Precision>, None));
    assert!(report.solve_seconds.is_finite() && solver.setup_seconds().is_finite());
    assert!(report.to_string().contains("converged") && solver.to_string().contains("49"));
    let Traffic { messages, bytes, collectives, .. } = report.traffic.unwrap_or_default();
    assert_eq!([messages, bytes, collectives], [0_usize; 3]);

    let finest: LevelInfo = solver.levels().next().unwrap();
    assert_eq!((finest.shape, finest.stencil_points), (vec![7, 7], 5));
    assert!(finest.condition > 1.0 && finest.steps != [0, 0] && (1..=solver.bytes()).contains(&finest.bytes));
    assert!(Some(finest.precision) <= finest.solution_precision);
    assert!(finest.residual_precision >= Some(ResidualPrecision::F64));

    let mut singular = Solver::new(Laplacian::new(&line(), Boundary::periodic())?)?;
    assert_near(&solve(&mut singular, 3.0)?.1.removed_mean, &[3.0]);
    let mut full = Solver::with_options(poisson(16), options(|o| o.method = Method::Fmg))?;
    assert!(solve(&mut full, 1.0)?.1.discretisation_error.is_some_and(|error| error > 0.0));
    Ok(())
}

#[test]
fn updates_and_the_operator_alone() -> Checked {
    fn apply<T: Scalar, D: Dimension>(solver: &mut Solver<Laplacian>, x: &ArrayRef<T, D>) -> Array1<f64> {
        let mut y = Array1::zeros(3);
        solver.apply(x, &mut y).unwrap();
        y
    }
    let mut solver = Solver::new(Laplacian::new(&line(), Boundary::dirichlet(1.0))?)?;
    assert_eq!(solver.unknowns_shape(), vec![3]);
    let (x, mut b, mut y) = (array![3.0, 4.0, 3.0], Array1::<f64>::zeros(3), Array1::<f64>::zeros(3));
    assert_near(&apply(&mut solver, &x), &[2.0; 3]);
    solver.right_hand_side(&Array1::<f64>::ones(5), &mut b)?;
    assert_near(&b, &[2.0, 1.0, 2.0]);

    let r = Array1::from_elem(3, 2.0);
    solver.cycle(&r, &mut y)?;
    assert!((&y - &x).iter().all(|error| error.abs() < 1.0), "{y}");
    y.fill(0.0);
    solver.precondition(&r, &mut y)?;
    assert!((&y - &x).iter().all(|error| error.abs() < 1.0), "{y}");

    assert_eq!(solver.update(|stencil| stencil.set_coefficients(0.0, 2.0).map(|()| 7))?, 7);
    solver.set_shift(1.0, 0.5)?;
    assert_near(&apply(&mut solver, &array![3_f32, 4.0, 3.0]), &[5.0, 6.0, 5.0]);
    Ok(())
}

#[test]
fn refused_inputs() -> Checked {
    let refusal = |grid: Grid, boundary| Laplacian::new(&grid, boundary).unwrap_err();
    assert!(matches!(refusal(Grid::nodes([0]), Boundary::no_flux()), StencilError::Grid(why) if why.contains("cells")));
    let error = refusal(Grid::cells([1 << 20; 3]), Boundary::no_flux());
    assert!(matches!(error, StencilError::TooLarge { points, .. } if points > 1e18));
    let error = refusal(line(), Boundary::unset());
    assert!(matches!(error, StencilError::Boundary { face: Face::X_LOW, reason, .. } if !reason.is_empty()));
    let error = poisson(2).with_coefficients(-1.0, 1.0).unwrap_err();
    assert!(matches!(&error, StencilError::Coefficient { name: "alpha", value: -1.0, index, .. } if index.is_empty()));
    assert_eq!(Error::from(error.clone()).to_string(), error.to_string());

    let mut solver = Solver::new(Laplacian::new(&line(), Boundary::dirichlet(0.0))?)?;
    let mut refusal = |f: Array1<f64>| match solver.solve(&f, &mut Array1::<f64>::zeros(5)) {
        Err(Error::Input(error)) => error,
        other => panic!("{other:?}"),
    };
    let StencilError::Shape { name, expected, found, .. } = refusal(array![1.0]) else { panic!("another error") };
    assert!(name.contains("source") && expected == [5] && found == [1]);
    let error = refusal(array![0.0, 0.0, f64::NAN, 0.0, 0.0]);
    let StencilError::NotFinite { name, value, index, .. } = error else { panic!("{error}") };
    assert!(name.contains("source") && value.is_nan() && index == [2]);

    let domain = Domain::new(&line(), Boundary::dirichlet(0.0))?;
    let build = |order| Solver::new(Loaded(domain.clone(), Terms::new(&domain).with(1.0, [order])));
    assert!(matches!(build(1), Err(Error::Input(StencilError::Asymmetric(why))) if !why.is_empty()));
    assert!(matches!(build(2), Err(Error::Input(StencilError::Indefinite(why))) if !why.is_empty()));
    assert!(StencilError::NotOffered("advection".into()).to_string().contains("advection"));

    // These depend on the machine, or need MPI, so only their fields are pinned.
    let _: fn(StencilError) -> Option<[u64; 2]> = |error| match error {
        StencilError::OutOfMemory { needed, available, .. } => Some([needed, available]),
        _ => None,
    };
    let _: fn(StencilError) -> Option<(usize, String)> = |error| match error {
        StencilError::OnRank { rank, message, .. } => Some((rank, message)),
        _ => None,
    };
    Ok(())
}

#[test]
fn failed_solves() -> Checked {
    let error = Solver::with_options(poisson(8), options(|o| o.rtol = -1.0)).unwrap_err();
    assert!(matches!(error, Error::Option { name: "rtol", reason, .. } if !reason.is_empty()));

    let mut solver = Solver::with_options(poisson(16), options(|o| (o.method, o.max_cycles) = (Method::Ir, 1)))?;
    let Err(Error::NotConverged { report, needs, .. }) = solve(&mut solver, 1.0) else { panic!("another outcome") };
    assert_eq!((report.status, report.cycles, needs), (Status::MaxCycles, 1, None::<Precision>));

    let (f, mut u) = (Array2::<f32>::ones((17, 17)), Array2::<f32>::zeros((17, 17)));
    let outcome = solver.solve_watched(&f, &mut u, |_| ControlFlow::Break(()));
    assert!(matches!(outcome, Err(Error::NotConverged { report, .. }) if report.status == Status::Cancelled));
    Ok(())
}

/// A field of ones, on which `A` is 0.
fn ones() -> Result<Field<Laplacian, Ix1>, Error> {
    Field::new(Solver::new(Laplacian::new(&Grid::cells([2]), Boundary::no_flux())?)?, &Array1::ones(2))
}

#[test]
fn every_scheme_steps() -> Checked {
    let grow = |_: f64, _: [ArrayView1<f64>; 1], [mut n]: [ArrayViewMut1<f64>; 1]| n.fill(1.0);
    for scheme in [Scheme::Euler, Scheme::Sbdf2, Scheme::Ark2, Scheme::Ark3] {
        let mut stepper: Stepper<Laplacian, Ix1> = Stepper::new(scheme, [ones()?])?;
        assert_eq!(stepper.work(), Work::default());
        stepper.set_time(1.0)?;
        stepper.step(0.25, grow)?;
        stepper.step_towards(2.0, Steps::fixed(0.25), grow)?;
        assert_eq!(stepper.time(), 1.5);
        stepper.advance_to(2.0, Steps::fixed(1.0).at_most(0.25), grow)?;
        assert_near(stepper.values()[0], &[2.0; 2]);
        let Work { steps, rejected, solves, cycles, .. } = stepper.work();
        assert!((steps, rejected) == (4, 0) && solves >= 4 && cycles <= 100 * solves);
    }
    Ok(())
}

#[test]
fn coupled_fields_with_moving_boundaries() -> Checked {
    let solver = Solver::new(Laplacian::new(&Grid::nodes([2]), Boundary::dirichlet(0.0))?)?;
    let driven = Field::new(solver, &Array1::zeros(3))?.with_boundary(|t, stencil: &mut Laplacian| {
        stencil.domain().faces().try_for_each(|face| stencil.domain_mut().set_boundary_data(face, Datum::Value, |_| t))
    });
    let mut stepper = Stepper::new(Scheme::Ark3, [driven, ones()?])?;
    stepper.values_mut()[1].fill(5.0);
    stepper.solvers_mut()[1].update(|stencil| stencil.set_coefficients(0.0, 2.0))?;
    stepper.advance_to(1.0, Steps::adaptive(1e-6, 1e-8), |_, [u, _], [mut n_u, mut n_v]| {
        n_u.fill(1.0);
        n_v.fill(2.0 * u[1]);
        Ok::<(), Error>(())
    })?;
    assert_near(stepper.values().into_iter().flatten(), &[1.0, 1.0, 1.0, 6.0, 6.0]);
    assert_eq!(stepper.solvers().map(Solver::unknowns_shape), [[1], [2]]);
    Ok(())
}

#[test]
fn failed_steps() -> Checked {
    let mut stepper = Stepper::new(Scheme::Ark3, [ones()?])?;
    let error = stepper.step(-1.0, |_, _, _| ()).unwrap_err();
    assert!(matches!(error, Error::Time { name: "dt", value: -1.0, rule, .. } if !rule.is_empty()));
    // u_t = u² blows up at t = 1.
    let outcome = stepper.advance_to(2.0, Steps::adaptive(1e-3, 1e-3), |_, [u], [mut n]| n.assign(&(&u * &u)));
    let Err(Error::StepTooSmall { time, dt, .. }) = outcome else { panic!("{outcome:?}") };
    assert!((time - 1.0).abs() < 0.1 && dt < 1e-10);
    Ok(())
}

#[test]
fn bounds_of_a_solver() -> Checked {
    let options = options(|o| {
        (o.smoother, o.sweeps) = (Smoother::Richardson(1.3), Some([1, 0]));
        o.precision = Choice::Uniform(Precision::F64);
    });
    let levels: Vec<Level> = theory::levels_of(&Solver::with_options(poisson(16), options)?);
    for CycleBound { rate, perturbation, .. } in [theory::two_grid(&levels, 0.5)?, theory::v_cycle(&levels, 0.5)?] {
        assert!(perturbation > 0.0 && (rate - 0.5).abs() < 1e-6);
    }
    let bound: RefinementBound = theory::refinement(&levels[0], 0.5)?;
    assert_near(&[bound.rate, bound.perturbation, bound.error_after(2, 1.0)], &[0.5, 0.0, 0.25]);
    assert!(bound.floor() > bound.limiting_accuracy);

    let discretisation = Discretisation::new(1.0, 1.0, 2);
    assert_near(&[discretisation.error(&Level::new(100.0, 3))], &[0.1]);
    let least: usize = theory::least_fmg_cycles(&levels, 0.5, discretisation)?;
    assert!(theory::fmg_condition(&levels, 0.5, discretisation, least)?);
    assert!(!theory::fmg_condition(&levels, 0.5, discretisation, least - 1)?);
    Ok(())
}

#[test]
fn bounds_of_levels_made_by_hand() -> Checked {
    let mut level = Level::new(100.0, 3);
    assert_eq!((level.condition, level.stencil_points, level.absolute_norm), (100.0, 3, 1.0));
    assert!(level.transfer_points >= 2 && level.transfer_condition >= 1.0);
    let roundoffs = [level.cycle_roundoff, level.solution_roundoff, level.residual_roundoff];
    assert_eq!(roundoffs, [Precision::F64.unit_roundoff(); 3]);

    let richardson = Smoothing::richardson(1.0);
    assert_eq!((level.smoothing, richardson.norm, richardson.rounding), (Some(richardson), 1.0, 1.0));
    assert_eq!(Smoothing::jacobi(1.0, 1.0), richardson);
    assert!(Smoothing::double_sweep(richardson, richardson, &level)?.norm > 1.0);
    assert!(Smoothing::chebyshev(0.25, &level)?.norm > 1.0);

    assert!(matches!(theory::refinement(&level, f64::NAN), Err(Unmet::Input(name)) if !name.is_empty()));
    assert_eq!(theory::v_cycle(&[level; 3], 0.5), Err(Unmet::Coarsening));
    level.smoothing = None;
    assert_eq!(theory::two_grid(&[level; 2], 0.5), Err(Unmet::Smoother));
    level.solution_roundoff = 0.5;
    assert_eq!(theory::refinement(&level, 0.5), Err(Unmet::Precision));
    assert!(Unmet::Rate(2.0).to_string().contains('2') && Unmet::Accuracy(7).to_string().contains('7'));
    Ok(())
}

#[test]
fn solves_from_zero() -> Checked {
    let mut solver = Solver::new(Laplacian::new(&Grid::nodes([16]), Boundary::dirichlet(1.0))?)?;
    let (f, mut u) = (stencilmg::zeros(&[17])?, stencilmg::zeros(&[17])? + f64::NAN);
    let report: Report = solver.solve_from_zero(&f, &mut u)?;
    assert!(report.status.is_success() && (u[[8]] - 1.0).abs() < 1e-9);
    let watched = solver.solve_from_zero_watched(&f, &mut u, |_: &Progress| ControlFlow::Continue(()))?;
    assert_eq!(watched.cycles, report.cycles);
    Ok(())
}

/// What the second release added.
mod second_release {
    use stencilmg::{BoundaryFlux, Conductivity, Coordinates, Mask, Moment, Plate, Specimen, Warning};

    use super::*;

    implement!([Copy + Debug + Eq + Send + Sync] Coordinates, Mask, Moment);
    implement!([Copy + Debug + PartialEq + Send + Sync] BoundaryFlux, Conductivity, Warning);
    implement!([Display] BoundaryFlux, Mask, Warning);
    implement!([Clone + Debug + Stencil] Plate);
    implement!([Send] Specimen<'static>);

    #[test]
    fn spacings_and_radii() -> Checked {
        assert_eq!(Grid::nodes([4]).with_spacing([1.0]).with_coordinates(Coordinates::default()), line());
        for (coordinates, source) in
            [(Coordinates::Cartesian, 2.0), (Coordinates::Cylindrical, 4.0), (Coordinates::Spherical, 6.0)]
        {
            let boundary = Boundary::no_flux().with(Face::X_HIGH, Condition::Dirichlet(0.0.into()));
            let medium = Medium::new(&line().with_coordinates(coordinates), boundary)?;
            assert_near(&solution(medium, source), &[16.0, 15.0, 12.0, 7.0, 0.0]);
        }
        Ok(())
    }

    #[test]
    fn fluxes_and_transfers() -> Checked {
        let cooled = Condition::Transfer { coefficient: 4.0.into(), ambient: 1.0.into() };
        let mut medium = Medium::new(&line(), Boundary::all(Condition::Flux(2.0.into())).with(Face::X_HIGH, cooled))?;
        medium.set_axis_beta(0, 2.0)?;
        medium.domain_mut().set_boundary_data(Face::X_HIGH, Datum::Coefficient, |_| 2.0)?;
        let mut solver = Solver::new(medium)?;
        solver.set_tolerances(1e-12, 0.0, 50)?;
        let (u, _) = solve(&mut solver, 0.0)?;
        assert_near(&u, &[6.0, 5.0, 4.0, 3.0, 2.0]);
        let flux: BoundaryFlux = solver.boundary_flux(&(&u * 0.0), &u)?;
        assert_near(&[flux.through(Face::X_LOW), flux.fixed(), flux.total()], &[-2.0, 0.0, 0.0]);
        assert_eq!(flux.faces().map(|(face, _): (Face, f64)| face).collect::<Vec<_>>(), [Face::X_LOW, Face::X_HIGH]);
        Ok(())
    }

    #[test]
    fn level_sets_and_warnings() -> Checked {
        let mut medium =
            Medium::new(&line(), Boundary::no_flux().with(Face::X_HIGH, Condition::Dirichlet(6.0.into())))?;
        medium.set_level_set(&array![-1.5, -0.5, 0.5, 1.5, 2.5], 1.0)?;
        medium.set_solid(&Array1::from_elem(5, false))?;
        let (u, report) = solve(&mut Solver::new(medium.clone())?, 0.0)?;
        assert_near(&u, &[1.0, 1.0, 2.0, 4.0, 6.0]);
        assert_eq!(report.warnings().collect::<Vec<Warning>>(), [Warning::EmptyMask(Mask::Solid)]);
        [Mask::Solid, Mask::LevelSet, Mask::Fixed].into_iter().for_each(|mask| medium.remove_mask(mask));

        let (_, report) = solve(&mut Solver::with_options(medium, options(|o| o.rtol = 2.0))?, 1.0)?;
        let figure = |warning| match warning {
            Warning::BalancedSource { regions: count, .. } => count as f64,
            Warning::CutOff { points, .. } | Warning::TooThin { points, .. } => points as f64,
            Warning::LooseTolerance { rtol, .. } => rtol,
            _ => f64::NAN,
        };
        assert_eq!(report.warnings().map(figure).collect::<Vec<_>>(), [2.0]);
        Ok(())
    }

    #[test]
    fn plates() -> Checked {
        let mut beam = Plate::new(&line(), Boundary::free().with(Face::X_HIGH, Condition::Free))?;
        assert!(matches!(Solver::new(beam.clone()), Err(Error::Input(StencilError::Unsupported(_)))));
        beam.set_gamma(&Array1::from_elem(5, 2.0)).and(beam.set_poisson_ratio(0.3)).and(beam.set_alpha(0.0))?;
        beam.set_beta(0.0).and(beam.set_axis_beta(0, 0.0)).and(beam.set_solid(&Array1::from_elem(5, false)))?;
        beam.remove_mask(Mask::Solid);
        beam.set_fixed(&array![true, false, false, false, true], 0.0)?;
        assert_eq!(beam.domain_mut().shape(), [5]);
        let (u, mut moments) = (solution(beam.clone(), 1.0), Array1::zeros(5));
        beam.moments(&u, Moment::Xx, &mut moments)?;
        assert_near(&moments, &[0.0, 1.5, 2.0, 1.5, 0.0]);
        assert!([Moment::Yy, Moment::Xy].into_iter().all(|moment| beam.moments(&u, moment, &mut moments).is_err()));
        Ok(())
    }

    #[test]
    fn conductivities() -> Checked {
        let k = array![[1.0, 1.0], [3.0, 3.0]];
        let Conductivity { conductivity, tortuosity, percolates, volume_fraction, cycles, .. } =
            stencilmg::effective_conductivity(&k, 0)?;
        assert_near(&[conductivity, tortuosity.unwrap_or(0.0), volume_fraction], &[1.5, 4.0 / 3.0, 1.0]);
        assert!(percolates && cycles < 100_usize);

        let (mut specimen, mut flux) = (Specimen::new(&k)?.with_accuracy(1e-7), Array2::zeros((2, 2)));
        let watched = specimen.conductivity_watched(1, Some(&mut flux), |_: &Progress| ControlFlow::Continue(()))?;
        assert_near(
            &[watched.conductivity, specimen.conductivity(1)?.conductivity, specimen.volume_fraction()],
            &[2.0, 2.0, 1.0],
        );
        assert_near(&flux, &[1.0, 1.0, 3.0, 3.0]);
        Ok(())
    }

    /// It has only to compile. `tests/mpi.rs` runs these.
    #[cfg(feature = "mpi")]
    fn _on_ranks(
        world: &impl stencilmg::mpi::rsmpi::traits::Communicator,
        k: &Array2<f64>,
    ) -> Result<[usize; 2], Error> {
        let _guard: stencilmg::mpi::AbortOnPanic = stencilmg::mpi::AbortOnPanic::new();
        stencilmg::mpi::check_fits(world, stencilmg::mpi::serialized(|| 1_u64))?;
        Specimen::distributed(k, world)?.conductivity(0)?;
        stencilmg::mpi::rank_and_size(world)
    }
}
