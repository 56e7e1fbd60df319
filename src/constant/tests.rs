//! What only the inside of the engine shows: its scratch, how it shares out work, and how it raises its precision.

use ndarray::ArrayD;
use stencilmg_stencils::{Biharmonic, Boundary, Grid, Laplacian, Stencil};

use super::Engine;
use super::kernels::{Memory, Source};
use super::problem::Problem;
use crate::options::{Choice, Method, Options, Smoother};
use crate::precision::Precision;
use crate::probe::Pass;
use crate::simd::{Buffer, InstructionSet};
use crate::solve::{self, Solver};

fn engine<S>(solver: &mut Solver<S>) -> &mut Engine {
    let Ok(Some(solve::Engine::Constant(engine))) = &mut solver.engine else { panic!("constant weights") };
    engine
}

fn noise(stencil: &impl Stencil) -> ArrayD<f64> {
    stencil.domain().sample(|[x, y, z]| (43758.5453 * (12.9898 * x + 78.233 * y + 37.719 * z).sin()).fract()).unwrap()
}

fn in_pool<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
}

fn poisson(cells: &[usize]) -> Solver<Laplacian> {
    Solver::new(Laplacian::new(&Grid::nodes(cells), Boundary::dirichlet(0.0)).unwrap()).unwrap()
}

/// Bytes of 255 are NaN in every format.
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
        (Method::Fmg, Smoother::Auto, Choice::Auto),
        (Method::Cg, Smoother::Chebyshev, Choice::Uniform(Precision::F64)),
    ];
    for set in InstructionSet::available() {
        for (method, smoother, precision) in settings.clone() {
            for stencil in [&[61][..], &[37, 70], &[67, 3], &[7, 10, 33]].into_iter().flat_map(stencils) {
                let (f, precision, instruction_set) = (noise(&stencil), precision.clone(), Some(set));
                let options = Options { method, smoother, precision, instruction_set, ..Options::default() };
                let mut solver = Solver::with_options(stencil, options).unwrap();
                let [clean, spoilt] = [0, u8::MAX].map(|byte| {
                    let hierarchy = &mut engine(&mut solver).hierarchy;
                    hierarchy
                        .workers
                        .buffers()
                        .chain([&mut hierarchy.memory])
                        .for_each(|buffer| buffer.bytes_mut().fill(byte));
                    let mut u = &f * 0.0;
                    solver.solve(&f, &mut u).unwrap();
                    u
                });
                assert_eq!(clean, spoilt, "{method:?} with {set} on {:?}", f.shape());
            }
        }
    }
}

/// For each level: how many of 32 threads share a pass, and the part of the time of all 32 that they are busy for.
fn sharing(cells: &[usize], pass: Pass) -> Vec<(usize, f64)> {
    let (mut solver, mut buffer) = (poisson(cells), Buffer::default());
    let hierarchy = &mut engine(&mut solver).hierarchy;
    let storage = hierarchy.finest().mesh.dense();
    buffer.reserve(storage.len() * size_of::<f64>()).unwrap();
    let u = Memory::new(buffer.bytes_mut()).array(0, Precision::F64, storage);
    let (levels, mut context) = hierarchy.start(Problem::new(hierarchy.finest(), u, Source::plain(u, 1.0)));
    let of_level = |index: usize| {
        let [fine, coarse] = levels.get_disjoint_mut([index, index + 1]).unwrap();
        fine.queue_pass(if index == 0 { pass } else { Pass::Cycle }, &context);
        if index > 0 {
            // On a coarse level the longest pass ends with its smoothing.
            fine.queue.pop();
        }
        fine.with_pass(Some(coarse), &mut context, |pass, _| pass.sharing(&fine.queue, 32))
    };
    (0..5).map(of_level).collect()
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
        let scratch = in_pool(32, || engine(&mut poisson(cells)).hierarchy.workers.bytes());
        assert!(scratch <= 32 << 20, "{cells:?}: {scratch} bytes");
    }
}

/// The plan for the worst coefficients leaves room enough, so the room is taken away.
#[test]
fn a_cycle_that_stalls_for_lack_of_precision_is_raised_and_reported() {
    let beam = Biharmonic::new(&Grid::nodes([3000]), Boundary::clamped()).unwrap();
    let (f, mut solver) = (beam.domain().sample(|_| 384.0).unwrap(), Solver::new(beam).unwrap());
    engine(&mut solver).hierarchy.levels.iter_mut().for_each(|level| level.placement.room = Precision::F16);
    solver.set_shift(1e-30, 1.0).unwrap();
    let mut u = &f * 0.0;
    let report = solver.solve(&f, &mut u).unwrap();
    assert_eq!(report.raised_precision, Some(Precision::F32));
    assert!(report.to_string().contains("raised to at least f32") && (u[1500] - 1.0).abs() < 1e-5);
}
