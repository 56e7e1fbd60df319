//! What only the inside of a solver shows: its scratch, how it shares out work, and how it raises its precision.

use ndarray::ArrayD;
use stencilmg::probe::{self, Pass};
use stencilmg::{
    Biharmonic, Boundary, Choice, Condition, Face, Grid, InstructionSet, Laplacian, Medium, Method, Options, Plate,
    Precision, Smoother, Solver, Stencil,
};

use crate::support::{bits, in_pool, multigrid, options, tanh_edges};

fn noise(stencil: &impl Stencil) -> ArrayD<f64> {
    stencil.domain().sample(|[x, y, z]| (43758.5453 * (12.9898 * x + 78.233 * y + 37.719 * z).sin()).fract()).unwrap()
}

fn poisson(cells: &[usize]) -> Solver<Laplacian> {
    Solver::with_options(Laplacian::new(&Grid::nodes(cells), Boundary::dirichlet(0.0)).unwrap(), multigrid()).unwrap()
}

/// Bytes of 255 are NaN in every format. It solves, and then applies the operator and a cycle.
fn assert_ignores_scratch(stencil: impl Stencil, options: Options) {
    let (f, mut solver) = (noise(&stencil), Solver::with_options(stencil, options).unwrap());
    let x = crate::support::noise(&solver.unknowns_shape(), 1);
    let mut results = |byte| {
        let [mut u, mut product, mut cycled] = [&f * 0.0, &x * 0.0, &x * 0.0];
        probe::fill_scratch(&mut solver, byte);
        solver.solve(&f, &mut u).unwrap();
        probe::fill_scratch(&mut solver, byte);
        solver.apply(&x, &mut product).unwrap();
        probe::fill_scratch(&mut solver, byte);
        solver.precondition(&x, &mut cycled).unwrap();
        [u, product, cycled].map(|result| bits(&result))
    };
    // The first solve may move to a stronger cycle.
    let [_, clean, spoilt] = [0, 0, u8::MAX].map(&mut results);
    assert!(clean == spoilt, "{:?} on {:?}", solver.options(), f.shape());
}

#[test]
fn nan_in_all_padding_and_scratch_changes_nothing() {
    let stencils = |cells: &[usize]| -> [Box<dyn Stencil>; 4] {
        let (nodes, cells) = (Grid::nodes(cells), Grid::cells(cells));
        [
            Box::new(Laplacian::new(&nodes, Boundary::dirichlet(1.0)).unwrap()),
            Box::new(Laplacian::new(&cells, Boundary::periodic()).unwrap()),
            Box::new(Biharmonic::new(&nodes, Boundary::clamped()).unwrap()),
            Box::new(Biharmonic::new(&cells, Boundary::periodic()).unwrap()),
        ]
    };
    let settings = [
        (Method::Auto, Smoother::Auto, Choice::Auto),
        (Method::Multigrid, Smoother::Auto, Choice::Auto),
        (Method::Multigrid, Smoother::Auto, Choice::Auto),
        (Method::Fmg, Smoother::Auto, Choice::Auto),
        (Method::Cg, Smoother::Chebyshev, Choice::Uniform(Precision::F64)),
    ];
    for set in InstructionSet::available() {
        for (method, smoother, precision) in settings.clone() {
            for stencil in [&[61][..], &[37, 70], &[67, 3], &[7, 10, 33]].into_iter().flat_map(stencils) {
                let options = options(|o| {
                    (o.method, o.smoother, o.precision) = (method, smoother, precision.clone());
                    o.instruction_set = Some(set);
                });
                assert_ignores_scratch(stencil, options);
            }
        }
    }
}

#[test]
fn nan_in_the_scratch_of_a_direct_solve_changes_nothing() {
    for (set, precision) in InstructionSet::available().zip([Precision::F64, Precision::F32, Precision::F64]) {
        for grid in [Grid::cells([300, 331]), Grid::nodes([35, 33, 50]), Grid::cells([40, 3]), Grid::cells([90])] {
            let options = options(|o| {
                (o.method, o.precision) = (Method::Direct, Choice::Uniform(precision));
                o.instruction_set = Some(set);
            });
            assert_ignores_scratch(Laplacian::new(&grid, Boundary::periodic()).unwrap(), options);
        }
    }
}

/// Each instruction set with the default cycle, and with full multigrid.
fn settings() -> impl Iterator<Item = Options> {
    let with = |set| {
        [Method::Multigrid, Method::Fmg].map(|method| options(|o| (o.instruction_set, o.method) = (Some(set), method)))
    };
    InstructionSet::available().flat_map(with)
}

#[test]
fn nan_in_the_scratch_of_a_medium_changes_nothing() {
    let stretched = || Grid::cells([130, 129]).with_edges(0, tanh_edges(130, 2.5));
    for options in settings() {
        for (grid, boundary) in [
            (Grid::nodes([61]), Boundary::dirichlet(1.0)),
            (Grid::cells([37, 70]), Boundary::periodic()),
            (Grid::cells([7, 10, 33]), Boundary::no_flux()),
            (stretched(), Boundary::dirichlet(0.0)),
        ] {
            // The medium is uniform, smooth, masked and then rough.
            let mut medium = Medium::new(&grid, boundary).unwrap();
            let (smooth, rough) = (medium.domain().sample(|[x, y, _]| 1.0 + x * y).unwrap(), noise(&medium));
            assert_ignores_scratch(medium.clone(), options.clone());
            medium.set_beta(&smooth).unwrap();
            assert_ignores_scratch(medium.clone(), options.clone());
            medium.set_solid(&smooth.mapv(|beta| beta > 1.7)).unwrap();
            assert_ignores_scratch(medium.clone(), options.clone());
            medium.set_beta(&rough.mapv(|draw| if draw > 0.3 { 1e4 } else { 1.0 })).unwrap();
            assert_ignores_scratch(medium, options.clone());
        }
    }
}

#[test]
fn nan_in_the_scratch_of_a_plate_changes_nothing() {
    let cantilever = || Boundary::free().with(Face::X_LOW, Condition::Clamped { value: 0.5.into(), slope: 0.0.into() });
    for options in settings() {
        for (grid, boundary) in [
            (Grid::nodes([61]), cantilever()),
            (Grid::nodes([97, 70]), cantilever()),
            (Grid::nodes([20, 9]), cantilever()),
            (Grid::cells([80, 96]), Boundary::periodic()),
        ] {
            let mut plate = Plate::new(&grid, boundary).unwrap();
            let rigidity = plate.domain().sample(|[x, _, _]| if x < 0.5 { 1.0 } else { 1.0 + x }).unwrap();
            plate.set_gamma(&rigidity).unwrap();
            assert_ignores_scratch(plate, options.clone());
        }
    }
}

/// For each level: how many of 32 threads share a pass, and the part of the time of all 32 that they are busy for.
fn sharing(cells: &[usize], pass: Pass) -> Vec<(usize, f64)> {
    let stencil = Laplacian::new(&Grid::nodes(cells), Boundary::dirichlet(0.0)).unwrap();
    let mut solver = Solver::with_options(stencil, options(|o| o.method = Method::Ir)).unwrap();
    (0..5)
        .map(|level| probe::sharing(&mut solver, level, if level == 0 { pass } else { Pass::Cycle }, 32).unwrap())
        .collect()
}

#[test]
fn thirty_two_threads_are_kept_busy() {
    for cells in [&[128; 3][..], &[1024; 2]] {
        for pass in [Pass::Descent, Pass::Cycle, Pass::Refinement] {
            let (_, busy) = sharing(cells, pass)[0];
            assert!(busy >= 0.7, "{pass:?} on {cells:?} keeps {busy:.2} of them busy");
        }
    }
}

#[test]
fn coarse_levels_are_shared_as_far_as_pays() {
    for (cells, least) in [(&[128; 3][..], [8, 2, 1]), (&[1024; 2], [16, 8, 4])] {
        let levels = sharing(cells, Pass::Cycle);
        for (&(threads, busy), least) in levels[1..].iter().zip(least) {
            assert!(threads >= least && 32.0 * busy >= 0.7 * threads as f64, "{cells:?}: {levels:?}");
        }
        assert!(levels[4].0 <= 2, "{cells:?}: {levels:?}");
    }
}

#[test]
fn the_scratch_of_a_thread_does_not_grow_with_the_grid() {
    for cells in [&[1 << 21][..], &[3, 1 << 19], &[2048, 1024], &[128; 3], &[8, 500, 500]] {
        let scratch = in_pool(32, || probe::scratch_bytes(&mut poisson(cells)));
        assert!(scratch <= 32 << 20, "{cells:?}: {scratch} bytes");
    }
}

/// The plan for the worst coefficients leaves room enough, so the room is taken away.
#[test]
fn a_cycle_that_stalls_for_lack_of_precision_is_raised_and_reported() {
    let beam = Biharmonic::new(&Grid::nodes([3000]), Boundary::clamped()).unwrap();
    let (f, mut solver) = (beam.domain().sample(|_| 384.0).unwrap(), Solver::new(beam).unwrap());
    probe::take_room_away(&mut solver);
    solver.set_shift(1e-30, 1.0).unwrap();
    let mut u = &f * 0.0;
    let report = solver.solve(&f, &mut u).unwrap();
    assert_eq!(report.raised_precision, Some(Precision::F32));
    assert!(report.to_string().contains("raised to at least f32") && (u[1500] - 1.0).abs() < 1e-5);
}
