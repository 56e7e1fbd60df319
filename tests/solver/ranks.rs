//! Every kind of level and method on a grid in slabs, against one process.

use std::ops::ControlFlow;
use std::sync::Arc;

use ndarray::{ArrayD, Axis};
use stencilmg::probe::{Transport, check_fits, solver_on, specimen_on};
use stencilmg::{
    Biharmonic, Boundary, Centering, Choice, Condition, Coordinates, Cycle, Data, Error, Face, Grid, Laplacian, Medium,
    Method, Options, Plate, Precision, Report, Solver, Status, Stencil, effective_conductivity,
};

use crate::support::ranks::{noise, on_ranks};
use crate::support::{multigrid, options};

type Build<'a> = &'a (dyn Fn(&Grid) -> Box<dyn Stencil> + Sync);

fn solve(grid: &Grid, build: Build, options: Options, team: Option<Arc<dyn Transport>>) -> (ArrayD<f64>, Report) {
    let stencil = build(grid);
    let f = stencil
        .domain()
        .sample(|at| if options.method == Method::Fmg { 1.0 + at[0] } else { 0.1 + noise(at) })
        .unwrap();
    let mut u = ArrayD::zeros(f.shape());
    let report = solver_on(stencil, options, team).unwrap().solve(&f, &mut u).unwrap();
    (u, report)
}

fn assert_ranks_agree(grid: &Grid, build: Build, method: Method) {
    assert_ranks_agree_with(grid, build, options(|o| o.method = method), within_one);
}

/// Naming a precision asks for coarse grids, however rough the medium is.
fn on_grids(method: Method) -> Options {
    options(|o| {
        o.solution_precision = Choice::Uniform(Precision::F64);
        o.method = method;
    })
}

fn within_one(split: usize, alone: usize) -> bool {
    split.abs_diff(alone) <= 1
}

/// No aggregate has points from two ranks, so graphs may take 30% more cycles.
fn within_30_percent(split: usize, alone: usize) -> bool {
    within_one(split, alone) || 10 * split <= 13 * alone
}

fn assert_ranks_agree_with(grid: &Grid, build: Build, options: Options, is_near: fn(usize, usize) -> bool) {
    let (method, options) = (options.method, || options.clone());
    let (whole, alone) = solve(grid, build, options(), None);
    for ranks in [1, 2, 3, 7] {
        let parts = on_ranks(ranks, |rank, team| solve(&grid.clone().split(rank, ranks), build, options(), Some(team)));
        let joined = ndarray::concatenate(Axis(0), &parts.iter().map(|(u, _)| u.view()).collect::<Vec<_>>()).unwrap();
        let peak = |u: &ArrayD<f64>| u.fold(0.0f64, |peak, value| peak.max(value.abs()));
        let (error, case) =
            (peak(&(&joined - &whole)) / peak(&whole).max(1e-300), format!("{grid:?} by {method:?} on {ranks}"));
        assert!(error < if method == Method::Fmg { 1e-4 } else { 1e-8 }, "{case}: {error:e}");
        for (_, report) in &parts {
            assert!(is_near(report.cycles, alone.cycles), "{case}: {report:?} against {alone:?}");
            assert_eq!(report.residual_history(), parts[0].1.residual_history(), "{case}");
            assert_eq!(report.removed_mean.is_some(), alone.removed_mean.is_some(), "{case}");
        }
    }
}

fn grids(centering: Centering) -> impl Iterator<Item = Grid> {
    let shapes: [&[usize]; 7] = [&[1, 5], &[3, 4], &[300], &[150, 131], &[5, 9000], &[41, 36, 38], &[2, 3, 2]];
    shapes.into_iter().map(move |cells| Grid::new(cells, centering))
}

fn boundaries() -> [Boundary; 3] {
    let data = || Data::function(|[x, y, z]| x + y * y - z);
    let mixed = Boundary::dirichlet(data()).with(Face::X_HIGH, Condition::Robin { a: 2.0, b: 1.0, value: data() });
    [mixed, Boundary::periodic(), Boundary::no_flux()]
}

#[test]
fn the_laplacian_does_not_depend_on_the_ranks() {
    for (grid, method) in grids(Centering::Node)
        .zip([Method::Ir, Method::Cg, Method::Fmg].into_iter().cycle())
        .chain(grids(Centering::Cell).map(|grid| (grid, Method::Ir)))
    {
        for boundary in boundaries() {
            assert_ranks_agree(&grid, &|grid| Box::new(Laplacian::new(grid, boundary.clone()).unwrap()), method);
        }
    }
}

#[test]
fn the_plate_does_not_depend_on_the_ranks() {
    let clamped = Boundary::all(Condition::Clamped { value: Data::function(|[x, y, _]| x * y), slope: 0.5.into() });
    for (cells, method) in
        [(&[3, 4][..], Method::Cg), (&[150, 131], Method::Cg), (&[150, 131], Method::Fmg), (&[20, 19, 18], Method::Cg)]
    {
        for boundary in [clamped.clone(), Boundary::simply_supported().with_axis(0, Condition::Periodic)] {
            assert_ranks_agree(
                &Grid::nodes(cells),
                &|grid| Box::new(Biharmonic::new(grid, boundary.clone()).unwrap()),
                method,
            );
        }
    }
}

#[test]
fn plates_with_free_edges_and_masks_do_not_depend_on_the_ranks() {
    let clamped = || Condition::Clamped { value: Data::function(|[x, y, _]| x * y), slope: 0.5.into() };
    let boundaries =
        [Boundary::free().with(Face::X_LOW, clamped()), Boundary::simply_supported().with_axis(0, Condition::Periodic)];
    for (cells, varies) in [(&[4, 5][..], false), (&[300], true), (&[150, 131], false), (&[150, 131], true)] {
        for boundary in boundaries.iter().take(cells.len()) {
            let build = |grid: &Grid| -> Box<dyn Stencil> {
                let mut plate = Plate::new(grid, boundary.clone()).unwrap();
                let field = |function: fn([f64; 3]) -> f64| plate.domain().sample(function).unwrap();
                let solid = field(|[x, y, _]| (x - 0.5).hypot(y - 0.5)).mapv(|distance| distance < 0.2);
                let (gamma, fixed) = (field(|[x, y, _]| 1.0 + 5.0 * x + y), field(noise).mapv(|value| value > 0.99));
                plate.set_poisson_ratio(0.3).unwrap();
                if varies {
                    plate.set_gamma(&gamma).and(plate.set_solid(&solid)).and(plate.set_fixed(&fixed, 0.1)).unwrap();
                }
                Box::new(plate)
            };
            assert_ranks_agree(&Grid::nodes(cells), &build, Method::Cg);
        }
    }
}

#[test]
fn media_and_sealed_regions_do_not_depend_on_the_ranks() {
    let stretched =
        Grid::cells([120, 60]).with_edges(0, (0..=120).map(|i| (f64::from(i) / 120.0).powi(2)).collect::<Vec<_>>());
    for (grid, masked) in grids(Centering::Cell)
        .chain([stretched, Grid::nodes([140, 150])])
        .flat_map(|grid| [(grid.clone(), false), (grid, true)])
    {
        for boundary in boundaries() {
            let build = |grid: &Grid| -> Box<dyn Stencil> {
                let mut medium = Medium::new(grid, boundary.clone()).unwrap();
                let mask = |medium: &Medium, test: &dyn Fn([f64; 3]) -> bool| {
                    medium.domain().sample(|at| f64::from(test(at))).unwrap().mapv(|value| value > 0.0)
                };
                medium.set_beta(&medium.domain().sample(|at| (1.0 + at[0] + 0.3 * noise(at)).exp()).unwrap()).unwrap();
                if masked {
                    medium
                        .set_solid(&mask(&medium, &|[x, y, _]| {
                            (y - 0.4).abs() < 0.04 || (x - 0.52).abs() < 0.02 && y < 0.4
                        }))
                        .unwrap();
                    medium.set_fixed(&mask(&medium, &|[x, y, _]| (x - 0.33).abs() < 0.03 && y > 0.8), 2.0).unwrap();
                }
                Box::new(medium)
            };
            assert_ranks_agree_with(&grid, &build, on_grids(Method::Multigrid), within_one);
            assert_ranks_agree_with(&grid, &build, multigrid(), within_30_percent);
        }
    }
}

#[test]
fn lines_do_not_depend_on_the_ranks() {
    let edges = |cells: usize| (0..=cells).map(|i| (i as f64 / cells as f64).powi(3)).collect::<Vec<_>>();
    for cells in [&[5, 2000][..], &[90, 101], &[30, 20, 24]] {
        let grid = (0..2).fold(Grid::cells(cells), |grid, axis| grid.with_edges(axis, edges(cells[axis])));
        for boundary in boundaries() {
            assert_ranks_agree(
                &grid,
                &|grid| Box::new(Medium::new(grid, boundary.clone()).unwrap()),
                Method::Multigrid,
            );
        }
    }
}

#[test]
fn every_method_on_coarse_grids_does_not_depend_on_the_ranks() {
    let channel =
        Grid::cells([61, 40, 36]).with_edges(1, (0..=40).map(|i| (f64::from(i) / 40.0).powi(2)).collect::<Vec<_>>());
    let two_grid = options(|o| o.cycle = Cycle::TwoGrid);
    let methods = [Method::Cg, Method::Ir, Method::Fmg].map(|method| options(|o| o.method = method));
    // Left to choose, one rank takes separable levels for a channel, so only the answers can be compared.
    for boundary in boundaries() {
        let build: Build = &|grid| Box::new(Medium::new(grid, boundary.clone()).unwrap());
        assert_ranks_agree_with(&channel, build, multigrid(), |split, alone| split.max(alone) <= 8);
    }
    for (grid, varies) in
        [(channel.clone(), false), (channel, true), (Grid::nodes([9, 70]), true), (Grid::cells([150, 140]), false)]
    {
        for (options, boundary) in
            methods.iter().chain([&two_grid]).zip(boundaries().into_iter().cycle().skip(usize::from(varies)))
        {
            let build = |grid: &Grid| -> Box<dyn Stencil> {
                let mut medium = Medium::new(grid, boundary.clone()).unwrap();
                if varies {
                    medium
                        .set_beta(&medium.domain().sample(|[x, y, z]| (3.0 * x + y - z).sin().exp()).unwrap())
                        .unwrap();
                }
                Box::new(medium)
            };
            assert_ranks_agree_with(&grid, &build, options.clone(), within_one);
        }
    }
}

#[test]
fn the_move_from_grids_to_graphs_does_not_depend_on_the_ranks() {
    let shells: Build = &|grid| {
        let mut medium = Medium::new(grid, Boundary::dirichlet(0.0)).unwrap();
        let wave = medium.domain().sample(|[x, y, z]| (17.0 * x).sin() * (13.0 * y + 5.0 * z).cos()).unwrap();
        medium.set_beta(&wave.mapv(|wave| if wave > 0.3 { 1e6 } else { 1.0 })).unwrap();
        medium.set_solid(&wave.mapv(|wave| wave > 0.5)).unwrap();
        Box::new(medium)
    };
    let grid = Grid::cells([25, 22, 31]);
    let options = on_grids(Method::Cg);
    let (mut solver, mut u) =
        (Solver::with_options(shells(&grid), options.clone()).unwrap(), ArrayD::<f64>::zeros(vec![25, 22, 31]));
    solver.solve(&solver.stencil().domain().sample(|at| 0.1 + noise(at)).unwrap(), &mut u).unwrap();
    assert!(solver.levels().skip(1).all(|graph| graph.shape.len() == 1), "it has found no need for graphs");
    assert_ranks_agree_with(&grid, shells, options, within_30_percent);
    assert_ranks_agree_with(&grid, shells, crate::support::options(|o| o.method = Method::Cg), within_30_percent);
}

#[test]
fn rough_media_do_not_depend_on_the_ranks() {
    let shapes: [&[usize]; 5] = [&[25, 22, 31], &[330, 300], &[2000], &[2, 400], &[5, 70, 66]];
    for (cells, boundary) in shapes.into_iter().flat_map(|cells| boundaries().map(|boundary| (cells, boundary))) {
        let pores: Build = &|grid| {
            let mut medium = Medium::new(grid, boundary.clone()).unwrap();
            let draws = medium.domain().sample(|at| noise(at).abs()).unwrap();
            medium.set_beta(&draws.mapv(|draw| if draw > 0.6 { 1e4 } else { 1.0 })).unwrap();
            medium.set_solid(&draws.mapv(|draw| draw < 0.3)).unwrap();
            Box::new(medium)
        };
        let grid = Grid::cells(cells);
        assert!(Solver::new(pores(&grid)).unwrap().levels().skip(1).all(|graph| graph.shape.len() == 1), "{cells:?}");
        // Each count of ranks has other graphs, so the solves agree only as far as they have converged.
        assert_ranks_agree_with(&grid, pores, options(|o| o.rtol = 1e-13), within_30_percent);
    }
}

/// A level set whose values vary, a `beta` for each axis, and NaN wherever a solid hides it.
fn electrode(grid: &Grid, boundary: &Boundary) -> Medium {
    let mut medium = Medium::new(grid, boundary.clone()).unwrap();
    let domain = medium.domain().clone();
    let is_solid = |[x, y, _]: [f64; 3]| (x - 0.6).abs() < 0.1 && y > 0.8;
    let open =
        |value: &dyn Fn([f64; 3]) -> f64| domain.sample(|at| if is_solid(at) { f64::NAN } else { value(at) }).unwrap();
    medium.set_solid(&open(&|_| 0.0).is_nan()).unwrap();
    medium
        .set_level_set(&open(&|[x, y, _]| (x - 0.3).hypot(y - 0.4) - 0.33), &open(&|[x, y, z]| x * x + y + z))
        .unwrap();
    medium.set_axis_beta(0, &open(&|[x, y, _]| 2.0 + x * y)).unwrap();
    medium
}

#[test]
fn surfaces_radii_and_their_fluxes_do_not_depend_on_the_ranks() {
    let cooled =
        Boundary::all(Condition::Transfer { coefficient: Data::function(|[x, y, _]| x + y), ambient: 1.0.into() });
    let heated = Boundary::dirichlet(0.5).with(Face::Y_LOW, Condition::Flux(2.0.into()));
    let cylinder = Grid::nodes([40, 33]).with_coordinates(Coordinates::Cylindrical);
    let grids = [Grid::nodes([9, 30]), Grid::cells([50, 41]), Grid::nodes([14, 12, 10])];
    let boundaries = boundaries().into_iter().chain([cooled.clone(), heated.clone()]);
    let cases = boundaries.flat_map(|boundary| grids.clone().map(|grid| (grid, boundary.clone())));
    for (grid, boundary) in cases.chain([(cylinder.clone(), cooled), (cylinder, heated)]) {
        let options = options(|o| o.rtol = 1e-13);
        assert_ranks_agree_with(
            &grid,
            &|grid| Box::new(electrode(grid, &boundary)),
            options.clone(),
            within_30_percent,
        );
        let fluxes = |grid: &Grid, team| {
            let mut solver = solver_on(electrode(grid, &boundary), options.clone(), team).unwrap();
            let f = solver.stencil().domain().sample(noise).unwrap();
            let mut u = &f * 0.0;
            solver.solve(&f, &mut u).unwrap();
            let flux = solver.boundary_flux(&f, &u).unwrap();
            flux.faces().map(|(_, flux)| flux).chain([flux.fixed()]).collect::<Vec<_>>()
        };
        let alone = fluxes(&grid, None);
        for found in [3, 11]
            .into_iter()
            .flat_map(|ranks| on_ranks(ranks, |rank, team| fluxes(&grid.clone().split(rank, ranks), Some(team))))
        {
            assert!(
                found.iter().zip(&alone).all(|(a, b)| (a - b).abs() < 1e-7),
                "{grid:?}: {found:?} against {alone:?}"
            );
        }
    }
}

#[test]
fn a_conductivity_does_not_depend_on_the_ranks() {
    // In the maze a path goes to and fro between the ranks.
    let maze = ArrayD::from_shape_fn(vec![20, 21], |at| {
        f64::from(at[1] % 2 == 0 || at[0] == if at[1] % 4 == 1 { 19 } else { 0 })
    });
    let pores = ArrayD::from_shape_fn(vec![5, 24, 22], |at| noise([0, 1, 2].map(|axis| at[axis] as f64)).max(0.0));
    for (k, axis) in [(&maze, 0), (&maze, 1), (&pores, 0), (&pores, 2)] {
        let alone = effective_conductivity(k, axis).unwrap();
        for ranks in [2, 7] {
            for found in on_ranks(ranks, |rank, team| {
                let planes = k.shape()[0] * rank / ranks..k.shape()[0] * (rank + 1) / ranks;
                specimen_on(&k.slice_axis(Axis(0), planes.into()), team).unwrap().conductivity(axis).unwrap()
            }) {
                let is_alike = (found.conductivity / alone.conductivity - 1.0).abs() < 1e-5;
                assert!(is_alike && found.volume_fraction == alone.volume_fraction, "{found:?} against {alone:?}");
            }
        }
    }
}

#[test]
fn trouble_on_one_rank_ends_the_same_way_on_all() {
    let outcomes = on_ranks(3, |rank, team| {
        let stencil = Laplacian::new(&Grid::cells([30, 20]).split(rank, 3), Boundary::dirichlet(0.0)).unwrap();
        let mut solver = solver_on(stencil, multigrid(), Some(team)).unwrap();
        let (mut f, mut u) = (ndarray::Array2::<f64>::ones((10, 20)), ndarray::Array2::<f64>::zeros((10, 20)));
        let shape =
            solver.solve(&f.slice(ndarray::s![..10 - usize::from(rank == 2), ..]), &mut u).unwrap_err().to_string();
        let update = solver
            .update(|stencil| stencil.set_coefficients(if rank == 0 { -1.0 } else { 0.0 }, 1.0))
            .unwrap_err()
            .to_string();
        let cancelled = solver.solve_watched(&f, &mut u, |progress| {
            if rank == 1 && progress.cycle == 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        assert!(
            matches!(cancelled, Err(Error::NotConverged { report, .. }) if report.status == Status::Cancelled && report.cycles == 2)
        );
        f[[4, 5]] = if rank == 1 { f64::NAN } else { 1.0 };
        [shape, update, solver.solve(&f, &mut u).unwrap_err().to_string()]
    });
    assert!(outcomes.iter().all(|messages| *messages == outcomes[0]));
    for (message, words) in outcomes[0].iter().zip([["rank 2", "shape"], ["rank 0", "alpha"], ["rank 1", "NaN"]]) {
        assert!(words.iter().all(|word| message.contains(word)), "{message}");
    }
}

#[test]
fn parts_must_cover_the_grid_in_order() {
    let build = |grid: Grid, team| {
        solver_on(Laplacian::new(&grid, Boundary::dirichlet(0.0)).unwrap(), Options::default(), team)
    };
    let errors =
        on_ranks(2, |rank, team| build(Grid::cells([8, 8]).split(1 - rank, 2), Some(team)).unwrap_err().to_string());
    assert!(errors.iter().all(|error| error.contains("parts")), "{errors:?}");
    assert!(build(Grid::cells([8, 8]).split(0, 2), None).unwrap_err().to_string().contains("distributed"));
}

#[test]
fn ranks_that_share_a_limit_count_together() {
    use stencilmg_stencils::memory::Limit;
    // Two ranks are on one host, and the third on another. Each has a limit of its own too.
    let outcomes = |bytes: [u64; 3]| {
        on_ranks(3, |rank, team| {
            let limits = [
                Limit { shared: Some(rank as u64 / 2), available: 1 << 30 },
                Limit { shared: None, available: 900 << 20 },
            ];
            check_fits(team, bytes[rank] << 20, &limits).map_err(|error| error.to_string())
        })
    };
    assert!(outcomes([500, 500, 800]).iter().all(Result::is_ok));
    for (bytes, words) in
        [([600, 500, 1], "1.15 GB more, and 1.07 GB are available, for the 2 ranks"), ([1, 1, 901], "945 MB more")]
    {
        assert!(
            outcomes(bytes).iter().all(|outcome| outcome.as_ref().is_err_and(|said| said.contains(words))),
            "{bytes:?}"
        );
    }
}
