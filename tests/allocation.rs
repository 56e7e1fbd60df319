//! What the solver allocates, as a counting allocator sees it.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use ndarray::{Array2, s};
use stencilmg::{
    Biharmonic, Boundary, Condition, Datum, Face, Grid, Laplacian, Medium, Method, Options, Solver, Stencil,
    StencilError,
};

struct Counting;

static BYTES: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Only the threads of the pool under test count, not those of the test harness.
    static COUNTED: Cell<bool> = const { Cell::new(false) };
}

#[expect(unsafe_code, reason = "an allocator cannot be written without it")]
// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if COUNTED.get() {
            BYTES.fetch_add(layout.size(), Relaxed);
        }
        // SAFETY: the caller keeps the contract of `alloc`.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from `System.alloc` with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Runs one test at a time, in a pool of two counted threads.
fn in_counted_pool(test: impl FnOnce() + Send) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
    // A thread allocates once when it first looks for work to steal, which `yield_now` does.
    pool.broadcast(|_| (rayon::yield_now(), COUNTED.set(true)));
    pool.install(test);
    pool.broadcast(|_| COUNTED.set(false));
}

fn allocated_by<T>(work: impl FnOnce() -> T) -> (usize, T) {
    let before = BYTES.load(Relaxed);
    let result = work();
    (BYTES.load(Relaxed) - before, result)
}

const METHODS: &[Method] = &[Method::Auto, Method::Multigrid, Method::Ir, Method::Cg, Method::Fmg];

fn check_reuse<S: Stencil + Clone>(
    stencil: S,
    methods: &[Method],
    change: impl Fn(&mut S, f64) -> Result<(), StencilError>,
) {
    for &method in methods {
        let mut options = Options::default();
        options.method = method;
        let f = stencil.domain().sample(|[x, y, z]| (5.0 * x).sin() + y * z).unwrap();
        let (mut solver, mut u) = (Solver::with_options(stencil.clone(), options).unwrap(), &f * 0.0);
        assert_eq!(allocated_by(|| solver.solve(&f, &mut u).unwrap()).0, 0, "{method:?}: the first solve");
        for step in [1e-12, 1e3, 1e-4] {
            assert_eq!(allocated_by(|| solver.set_shift(1.0, step).unwrap()).0, 0, "{method:?}: a shift by {step}");
            assert_eq!(allocated_by(|| solver.update(|s| change(s, step)).unwrap()).0, 0, "{method:?}: an update");
            assert_eq!(allocated_by(|| solver.solve(&f, &mut u).unwrap()).0, 0, "{method:?}: a solve with {step}");
        }
    }
}

#[test]
fn poisson_solves_and_updates_allocate_nothing() {
    in_counted_pool(|| {
        for grid in [Grid::nodes([500]), Grid::cells([200, 190]), Grid::nodes([30, 33, 40])] {
            check_reuse(Laplacian::new(&grid, Boundary::dirichlet(0.0)).unwrap(), METHODS, |stencil, value| {
                stencil.domain_mut().set_boundary_data(Face::X_LOW, Datum::Value, |[_, y, _]| y + value)?;
                stencil.set_coefficients(value, 2.0)
            });
            check_reuse(Laplacian::new(&grid, Boundary::no_flux()).unwrap(), METHODS, |s, value| {
                s.set_coefficients(value, 1.0)
            });
        }
    });
}

#[test]
fn plate_solves_and_updates_allocate_nothing() {
    in_counted_pool(|| {
        for grid in [Grid::nodes([20_000]), Grid::nodes([130, 120])] {
            check_reuse(Biharmonic::new(&grid, Boundary::clamped()).unwrap(), METHODS, |stencil, value| {
                stencil.domain_mut().set_boundary_data(Face::X_LOW, Datum::Slope, |_| value)?;
                stencil.set_coefficients(value, value, 2.0)
            });
            check_reuse(Biharmonic::new(&grid, Boundary::periodic()).unwrap(), &[Method::Direct], |stencil, value| {
                stencil.set_coefficients(value, 1.0, value.recip())
            });
        }
    });
}

#[test]
fn the_operator_and_the_cycle_allocate_nothing_on_strided_arrays() {
    in_counted_pool(|| {
        let mut solver =
            Solver::new(Laplacian::new(&Grid::cells([150, 150]), Boundary::dirichlet(1.0)).unwrap()).unwrap();
        let (x, mut y) = (Array2::<f64>::ones((150, 300)), Array2::<f32>::zeros((150, 150)));
        let (x, mut y) = (x.slice(s![..;-1, ..;2]), y.view_mut().reversed_axes());
        let (bytes, ()) = allocated_by(|| {
            solver.apply(&x, &mut y).unwrap();
            solver.cycle(&x, &mut y).unwrap();
            solver.precondition(&x, &mut y).unwrap();
            solver.right_hand_side(&x, &mut y).unwrap();
            solver.solve(&x, &mut y).unwrap();
        });
        assert_eq!(bytes, 0);
    });
}

#[test]
fn default_refinement_takes_at_most_16_bytes_an_unknown() {
    in_counted_pool(|| {
        for grid in [
            Grid::nodes([1024, 1024]),
            Grid::cells([1001, 777]),
            Grid::cells([128; 3]),
            Grid::cells([1 << 20]),
            Grid::cells([1024; 2]).with_size([100.0, 1.0]),
        ] {
            let stencil = Laplacian::new(&grid, Boundary::dirichlet(0.0)).unwrap();
            let (bytes, solver) = allocated_by(|| Solver::new(stencil).unwrap());
            let unknowns: usize = solver.unknowns_shape().iter().product();
            assert!(bytes <= 16 * unknowns, "{grid:?}: {:.1} bytes an unknown", bytes as f64 / unknowns as f64);
            assert!((bytes / 4 * 3..=bytes).contains(&solver.bytes()), "{grid:?}: {} of {bytes}", solver.bytes());
        }
    });
}

#[test]
fn media_updates_allocate_nothing() {
    in_counted_pool(|| {
        for grid in [Grid::cells([150, 130]), Grid::nodes([24, 21, 30])] {
            let mut medium = Medium::new(&grid, Boundary::no_flux()).unwrap();
            let wave = medium.domain().sample(|[x, y, z]| (17.0 * x).sin() * (13.0 * y + 5.0 * z).cos()).unwrap();
            let states = [(1.0, 2.0), (10.0, 0.5), (1e-3, -0.3)].map(|(beta, level)| {
                (
                    wave.mapv(|w| if w > 0.3 { beta } else { 1.0 }),
                    wave.mapv(|w| w > level),
                    wave.mapv(|w| w < -level.abs()),
                )
            });
            let set = |medium: &mut Medium, state: usize| {
                let (beta, solid, fixed) = &states[state];
                medium.set_alpha(beta)?;
                medium.set_alpha(0.0)?;
                medium.set_beta(beta)?;
                medium.set_solid(solid)?;
                medium.set_fixed(fixed, &wave)
            };
            set(&mut medium, 0).unwrap();
            let (mut solver, mut u) = (Solver::new(medium).unwrap(), &wave * 0.0);
            for (state, shift) in [(1, 0.0), (2, 1e9), (0, 1.0), (2, 0.0)] {
                assert_eq!(allocated_by(|| solver.update(|m| set(m, state)).unwrap()).0, 0, "state {state}");
                assert_eq!(allocated_by(|| solver.set_shift(shift, 1.0).unwrap()).0, 0, "a shift of {shift}");
                assert_eq!(allocated_by(|| solver.solve(&wave, &mut u).unwrap()).0, 0, "a solve in state {state}");
            }
        }
    });
}

/// What building a solver allocates, for each point.
fn bytes_a_point(medium: Medium) -> usize {
    let points: usize = medium.domain().shape().iter().product();
    allocated_by(|| Solver::new(medium).unwrap()).0.div_ceil(points)
}

/// Layers that bend, about so many of them.
fn layered(grid: &Grid, layers: f64, contrast: f64, is_masked: bool) -> Medium {
    let mut medium = Medium::new(grid, Boundary::dirichlet(0.0)).unwrap();
    let wave = medium.domain().sample(|[x, y, z]| (layers * (2.5 * x * y + 0.6 * z)).sin()).unwrap();
    medium.set_beta(&wave.mapv(|w| if w > 0.0 { contrast } else { 1.0 })).unwrap();
    if is_masked {
        medium.set_solid(&wave.mapv(|w| w > 0.9)).unwrap();
    }
    medium
}

#[test]
fn a_smooth_medium_takes_at_most_96_bytes_an_unknown_in_3d() {
    in_counted_pool(|| {
        let grid = Grid::cells([128; 3]);
        let bytes = [layered(&grid, 4.0, 1e3, false), layered(&grid, 4.0, 1e6, false), layered(&grid, 4.0, 1e3, true)]
            .map(bytes_a_point);
        assert!(bytes.iter().all(|&bytes| bytes <= 96), "{bytes:?}");
    });
}

#[test]
fn a_rough_medium_takes_at_most_160_bytes_an_unknown() {
    in_counted_pool(|| {
        let edges: Vec<_> = (0..=128).map(|i| (2.5 * (f64::from(i) / 64.0 - 1.0)).tanh()).collect();
        let stretched = (0..3).fold(Grid::cells([128; 3]), |grid, axis| grid.with_edges(axis, edges.clone()));
        let media = [
            layered(&Grid::cells([128; 3]), 16.0, 1e3, true),
            layered(&stretched, 100.0, 1e12, false),
            layered(&Grid::cells([1024; 2]), 500.0, 1e6, false),
        ];
        let bytes = media.map(bytes_a_point);
        assert!(bytes.iter().all(|&bytes| bytes <= 160), "{bytes:?}");
    });
}

#[test]
fn small_grains_stay_within_172_bytes_an_unknown_through_a_solve() {
    in_counted_pool(|| {
        let mut grains = Medium::new(&Grid::cells([72; 3]), Boundary::dirichlet(0.0)).unwrap();
        let f = grains.domain().sample(|[x, y, z]| (4e4 * (13.0 * x + 78.0 * y + 37.0 * z).sin()).fract()).unwrap();
        grains.set_beta(&f.mapv(|draw| if draw > 0.6 { 1e6 } else { 1.0 })).unwrap();
        let ((built, mut solver), mut u) = (allocated_by(|| Solver::new(grains).unwrap()), &f * 0.0);
        assert_eq!(allocated_by(|| solver.solve(&f, &mut u).unwrap()).0, 0);
        assert!(built <= 172 * f.len(), "{} bytes an unknown\n{solver}", built / f.len());
    });
}

#[test]
fn a_channel_solves_and_updates_with_no_allocation() {
    in_counted_pool(|| {
        let edges: Vec<_> = (0..=40).map(|i| (2.5 * (f64::from(i) / 20.0 - 1.0)).tanh()).collect();
        let channel = Medium::new(&Grid::cells([37, 40, 50]).with_edges(1, edges), Boundary::dirichlet(0.0)).unwrap();
        check_reuse(channel, &[Method::Auto], |medium, value| medium.set_alpha(value));
        let transfer = Condition::Transfer { coefficient: 3.0.into(), ambient: 1.0.into() };
        let cooled = Medium::new(&Grid::cells([37, 40, 50]), Boundary::all(transfer)).unwrap();
        check_reuse(cooled, &[Method::Direct], |medium, value| medium.set_beta(value));
    });
}

#[test]
fn a_medium_makes_room_for_its_graphs_once() {
    in_counted_pool(|| {
        let mut medium = Medium::new(&Grid::cells([90, 90]), Boundary::no_flux()).unwrap();
        medium.set_solid(&Array2::from_elem((90, 90), false)).unwrap();
        let (mut solver, pores) =
            (Solver::new(medium).unwrap(), Array2::from_shape_fn((90, 90), |(i, j)| i % 3 == 0 || j % 3 == 0));
        let open = pores.mapv(|_| false);
        let bytes =
            [&pores, &open, &pores, &open].map(|mask| allocated_by(|| solver.update(|m| m.set_solid(mask)).unwrap()).0);
        assert_eq!(bytes[2..], [0, 0], "{bytes:?}");
    });
}

#[test]
fn solves_on_a_rough_medium_allocate_nothing() {
    in_counted_pool(|| {
        let mut medium = Medium::new(&Grid::cells([400, 400]), Boundary::dirichlet(0.0)).unwrap();
        let conducts = |i: usize| (1.7 * (i * i) as f64).sin() > 0.0;
        medium.set_beta(&Array2::from_shape_fn((400, 400), |(i, _)| if conducts(i) { 1e6 } else { 1.0 })).unwrap();
        let f = medium.domain().sample(|[x, y, _]| (900.0 * x * y).sin()).unwrap();
        let (mut solver, mut u) = (Solver::new(medium).unwrap(), &f * 0.0);
        assert_eq!(allocated_by(|| solver.solve(&f, &mut u).unwrap()).0, 0);
        assert_eq!(allocated_by(|| solver.set_shift(1e-3, 1.0).unwrap()).0, 0);
        u.fill(0.0);
        assert_eq!(allocated_by(|| solver.solve(&f, &mut u).unwrap()).0, 0);
    });
}

/// A solver that starts with coarse grids, however rough the medium is. It names the precision that the solution has anyway.
fn on_grids(medium: Medium, mut options: Options) -> Solver<Medium> {
    options.solution_precision = stencilmg::Choice::Uniform(stencilmg::Precision::F64);
    Solver::with_options(medium, options).unwrap()
}

#[test]
fn a_medium_takes_at_most_104_bytes_an_unknown_in_3d() {
    in_counted_pool(|| {
        let grid = Grid::cells([128; 3]);
        let wave = Medium::new(&grid, Boundary::no_flux())
            .unwrap()
            .domain()
            .sample(|[x, y, z]| (40.0 * x * y + 9.0 * z).sin());
        let wave = wave.unwrap();
        let cases = [(1e3, false), (1e6, false), (1e3, true)].map(|(contrast, masked)| {
            let mut medium = Medium::new(&grid, Boundary::dirichlet(0.0)).unwrap();
            medium.set_beta(&wave.mapv(|w| if w > 0.0 { contrast } else { 1.0 })).unwrap();
            if masked {
                medium.set_solid(&wave.mapv(|w| w > 0.9)).unwrap();
            }
            (contrast, masked, allocated_by(|| on_grids(medium, Options::default())).0 as f64 / wave.len() as f64)
        });
        assert!(cases.iter().all(|case| case.2 <= 96.0), "{cases:?}");
    });
}

#[test]
fn a_stretched_axis_with_constant_coefficients_takes_no_weights_a_point() {
    in_counted_pool(|| {
        let edges: Vec<_> = (0..=128).map(|i| (2.5 * (f64::from(i) / 64.0 - 1.0)).tanh()).collect();
        let channel =
            |axis| Medium::new(&Grid::cells([128; 3]).with_edges(axis, edges.clone()), Boundary::no_flux()).unwrap();
        let bytes = [0, 1, 2].map(channel).map(bytes_a_point);
        assert!(bytes.iter().all(|&bytes| bytes <= 48), "{bytes:?}");
    });
}

#[test]
fn a_stretched_axis_adds_little_to_a_smooth_medium() {
    in_counted_pool(|| {
        let edges = |cells: u32| {
            (0..=cells).map(|i| (2.5 * (2.0 * f64::from(i) / f64::from(cells) - 1.0)).tanh()).collect::<Vec<_>>()
        };
        let grids =
            [Grid::cells([128; 3]).with_edges(1, edges(128)), Grid::cells([1024; 2]).with_edges(1, edges(1024))];
        let bytes = grids.map(|grid| bytes_a_point(layered(&grid, 2.0, 2.0, false)));
        assert!(bytes.iter().all(|&bytes| bytes <= 104), "{bytes:?}");
    });
}

#[test]
fn a_medium_makes_room_for_many_regions_once() {
    in_counted_pool(|| {
        let mut medium = Medium::new(&Grid::cells([90, 90]), Boundary::no_flux()).unwrap();
        medium.set_solid(&Array2::from_elem((90, 90), false)).unwrap();
        let (mut solver, pores) =
            (on_grids(medium, Options::default()), Array2::from_shape_fn((90, 90), |(i, j)| i % 3 == 0 || j % 3 == 0));
        let open = pores.mapv(|_| false);
        let bytes =
            [&pores, &open, &pores].map(|mask| allocated_by(|| solver.update(|m| m.set_solid(mask)).unwrap()).0);
        assert!(bytes[0] <= 8 * pores.len() && bytes[1..] == [0, 0], "{bytes:?}");
    });
}

#[test]
fn a_medium_that_is_slow_on_grids_trades_them_for_graphs_once() {
    in_counted_pool(|| {
        let mut medium = Medium::new(&Grid::cells([400, 400]), Boundary::dirichlet(0.0)).unwrap();
        let conducts = |i: usize| (1.7 * (i * i) as f64).sin() > 0.0;
        medium.set_beta(&Array2::from_shape_fn((400, 400), |(i, _)| if conducts(i) { 1e6 } else { 1.0 })).unwrap();
        let f = medium.domain().sample(|[x, y, _]| (900.0 * x * y).sin()).unwrap();
        let (mut solver, mut u) = (on_grids(medium, Options::default()), &f * 0.0);
        let first = allocated_by(|| solver.solve(&f, &mut u).unwrap()).0;
        assert!(first > 0 && solver.bytes() <= 160 * f.len(), "{first} bytes, to {} in all", solver.bytes());
        assert_eq!(allocated_by(|| solver.set_shift(1e-3, 1.0).unwrap()).0, 0);
        u.fill(0.0);
        assert_eq!(allocated_by(|| solver.solve(&f, &mut u).unwrap()).0, 0);
    });
}
