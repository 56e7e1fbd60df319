//! Wherever memory runs out, that is an error. An allocation that is not checked would abort this test.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use ndarray::ArrayD;
use stencilmg::{
    Biharmonic, Boundary, Condition, Error, Face, Grid, Laplacian, Medium, Options, Plate, Solver, Specimen, Stencil,
    StencilError,
};

/// Only allocations of at least this size count. The smaller ones do not grow with these grids.
const LARGE: usize = 48 << 10;

static IN_USE: AtomicUsize = AtomicUsize::new(0);
static BUDGET: AtomicUsize = AtomicUsize::new(usize::MAX);
/// The least budget that would have allowed an allocation which was refused.
static WANTED: AtomicUsize = AtomicUsize::new(usize::MAX);

struct Limited;

#[expect(unsafe_code, reason = "an allocator cannot be written without it")]
// SAFETY: every call that is not refused goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Limited {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.size() >= LARGE {
            let total = IN_USE.load(Relaxed) + layout.size();
            if total > BUDGET.load(Relaxed) {
                WANTED.fetch_min(total, Relaxed);
                return std::ptr::null_mut();
            }
            IN_USE.fetch_add(layout.size(), Relaxed);
        }
        // SAFETY: the caller keeps the contract of `alloc`.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        IN_USE.fetch_sub(if layout.size() >= LARGE { layout.size() } else { 0 }, Relaxed);
        // SAFETY: the pointer came from `System.alloc` with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Limited = Limited;

/// Runs a job with a budget that grows by just one allocation each time, until it is enough.
fn starve(name: &str, job: impl Fn() -> Result<(), Error>) {
    println!("{name}");
    let mut budget = IN_USE.load(Relaxed);
    for refusals in 0.. {
        WANTED.store(usize::MAX, Relaxed);
        BUDGET.store(budget, Relaxed);
        let outcome = job();
        BUDGET.store(usize::MAX, Relaxed);
        match outcome {
            Err(Error::Input(StencilError::OutOfMemory { needed, available, .. })) => assert!(needed > available),
            Ok(()) | Err(Error::NotConverged { .. }) => return assert!(refusals > 2, "{name}"),
            Err(error) => panic!("{name}: {error}"),
        }
        budget = WANTED.load(Relaxed);
    }
}

fn solve(stencil: impl Stencil) -> Result<(), Error> {
    let mut options = Options::default();
    options.max_cycles = 1;
    let mut solver = Solver::with_options(stencil, options)?;
    let (f, mut u) = (stencilmg::zeros(solver.stencil().domain().shape())?, solver.stencil().domain().sample(noise)?);
    solver.solve(&f, &mut u).map(drop)
}

fn noise([x, y, z]: [f64; 3]) -> f64 {
    (43758.5453 * (12.9898 * x + 78.233 * y + 37.719 * z).sin()).fract().abs()
}

fn field(grid: &Grid, function: impl Fn([f64; 3]) -> f64) -> ArrayD<f64> {
    Medium::new(grid, Boundary::no_flux()).unwrap().domain().sample(function).unwrap()
}

#[test]
fn every_allocation_that_grows_with_the_grid_fails_as_an_error() {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let shapes: [&[usize]; 4] = [&[20_000], &[7000, 4], &[170, 150], &[3, 7000, 3]];
    pool.install(|| {
        for cells in shapes {
            let (grid, held) = (Grid::nodes(cells), || Boundary::dirichlet(1.0));
            let (smooth, rough) = (field(&grid, |[x, ..]| 1.0 + x), field(&grid, |at| 1e4f64.powf(noise(at))));
            let solid = rough.mapv(|beta| beta > 200.0);
            let medium = |beta: &ArrayD<f64>, solid: Option<&ArrayD<bool>>| {
                let mut medium = Medium::new(&grid, held())?;
                solid.map_or(Ok(()), |solid| medium.set_solid(solid))?;
                medium.set_beta(beta).map_err(Error::from).and_then(|()| solve(medium))
            };
            starve(&format!("Poisson on {cells:?}"), || solve(Laplacian::new(&grid, held())?));
            starve("a ring", || solve(Biharmonic::new(&grid, Boundary::periodic())?));
            starve("the biharmonic", || solve(Biharmonic::new(&grid, Boundary::clamped())?));
            starve("a smooth medium", || medium(&smooth, None));
            starve("a rough one", || medium(&rough, Some(&solid)));
            starve("an image", || Specimen::new(&smooth)?.with_accuracy(0.5).conductivity(0).map(drop));

            let edges: Vec<_> = (0..=cells[0]).map(|index| (index as f64 / cells[0] as f64).exp()).collect();
            let stretched = grid.clone().with_edges(0, edges);
            starve("a channel", || solve(Medium::new(&stretched, held())?));
            if cells.len() < 3 {
                let root = Condition::Clamped { value: 0.0.into(), slope: 0.0.into() };
                let tip = smooth.mapv(|value| value > 1.9);
                starve("a plate", || {
                    let mut plate = Plate::new(&grid, Boundary::free().with(Face::X_LOW, root.clone()))?;
                    plate.set_solid(&tip).and_then(|()| plate.set_gamma(&smooth))?;
                    solve(plate)
                });
            }
        }
    });
}
