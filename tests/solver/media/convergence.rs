//! Cycle counts with default settings, and the accuracy of full multigrid. `--nocapture` prints the figures.

use ndarray::ArrayD;
use stencilmg::Centering::{Cell, Node};
use stencilmg::{Boundary, Data, Grid, Medium, Method, Options, Stencil};

use super::source;
use crate::support::Wall::*;
use crate::support::{
    Case, Faults, Network, Sample, noise, options, peak, rough, solve_from_zero, solve_function, tanh_edges,
};

fn ball([x, y, z]: [f64; 3]) -> bool {
    (x - 0.4).hypot(y - 0.5).hypot(z - 0.5) < 0.2
}

fn plain(name: &str, cells: &[usize]) -> Sample {
    Sample::new(name, Case::poisson(cells, Cell, Dirichlet))
}

fn two_phase(name: &str, phase: ArrayD<bool>, beta: f64) -> Sample {
    Sample { beta: phase.mapv(|inside| if inside { beta } else { 1.0 }), ..plain(name, phase.shape()) }
}

fn layers(cells: &[usize], axis: usize) -> Sample {
    let draws = noise(&[cells[axis]], 4);
    two_phase(&format!("layers across {axis}"), ArrayD::from_shape_fn(cells, |at| draws[at[axis]] > 0.0), 1e6)
}

/// Requires success within so many cycles, and a residual that the reference finds small.
fn require_cycles(faults: &mut Faults, sample: &Sample, solver: &mut stencilmg::Solver<Medium>, most: usize) {
    let (f, mut u) = (source(sample), ArrayD::<f64>::zeros(sample.shape()));
    let cycles = solver.solve(&f, &mut u).map(|report| report.cycles).map_err(|error| error.to_string());
    println!("{} {:?}: {cycles:?}, {} bytes a point", sample.name, sample.shape(), solver.bytes() / f.len());
    faults.require(cycles.as_ref().is_ok_and(|&cycles| cycles <= most), || format!("{sample:?}: {cycles:?}"));
    let network = Network::new(sample);
    if network.regions.iter().all(|(_, floats)| !floats) {
        let (b, x) = (network.right_hand_side(&f), u.flatten().to_owned());
        let (residual, rounding) = (peak(&(&b - network.matrix.times(&x))), peak(&(network.matrix.diagonal() * &x)));
        faults.require(residual < 1e-8 * peak(&b) + 1e-13 * rounding, || format!("{sample:?}: residual {residual:e}"));
    }
}

fn require_all(samples: impl IntoIterator<Item = (Sample, usize)>) {
    let mut faults = Faults::default();
    for (sample, most) in samples {
        require_cycles(&mut faults, &sample, &mut sample.solver(Options::default()), most);
    }
}

#[test]
fn everyday_media_take_few_cycles() {
    let square = plain("", &[255, 255]);
    let (rough, disc) = (rough(square.shape(), 18, 2), square.paint(ball));
    let mut bubble = Sample::new("bubble", Case::poisson(&[36, 40, 30], Cell, NoFlux));
    bubble.beta = bubble.paint(|at| if ball(at) { 816.0 } else { 1.0 });
    let mut robin = Sample::new("alpha and Robin", Case::poisson(&[70, 45], Node, Robin(3.0, 1.0)));
    (robin.alpha, robin.beta) = (robin.paint(|[x, y, _]| 100.0 * x * y), robin.paint(|[x, ..]| 1.0 + x));
    let mut chambers = Sample::new("chambers", Case::poisson(&[64, 32], Cell, NoFlux).with_size(&[2.0, 1.0]));
    chambers.solid = Some(ArrayD::from_shape_fn(chambers.shape(), |at| at[0] == 31));
    let cylinder = Sample::new("cylinder", square.case.clone().with_walls(1, [NoFlux; 2]));
    require_all([
        (Sample { beta: square.paint(|[x, y, _]| 1.0 + 9.0 * x * y), ..plain("smooth", &[255, 255]) }, 7),
        (two_phase("conducting disc", disc.clone(), 1e3), 8),
        (two_phase("insulating disc", disc.clone(), 1e-3), 8),
        (Sample { beta: (&rough * 2.0).exp(), ..plain("log-normal", &[255, 255]) }, 8),
        (two_phase("grains", rough.mapv(|value| value > 0.5), 1e3), 25),
        (two_phase("thin wall", square.paint(|[x, y, _]| (x - 0.37).abs() < 0.6 / 255.0 && y > 0.1), 1e-6), 8),
        (Sample { fixed: Some((disc.clone(), square.beta.clone())), ..plain("electrode", &[255, 255]) }, 8),
        (Sample { solid: Some(disc), ..cylinder }, 8),
        (bubble, 10),
        (robin, 8),
        (chambers, 8),
    ]);
}

#[test]
fn stretched_grids_take_few_cycles() {
    let stretched = |cells: &[usize], axes: &[usize], strength: f64| {
        let mut sample = plain(&format!("stretched by {strength} along {axes:?}"), cells);
        axes.iter().for_each(|&axis| sample.edges[axis] = Some(tanh_edges(cells[axis], strength)));
        (sample, 11)
    };
    let grids = [(&[256, 256][..], &[0, 1][..]), (&[48; 3], &[1]), (&[48; 3], &[0, 1]), (&[48; 3], &[0, 1, 2])];
    require_all([stretched(&[640, 520], &[0, 1], 3.0)]);
    require_all([Periodic, NoFlux].into_iter().flat_map(|wall| {
        grids.map(|(cells, axes)| {
            let (mut sample, most) = stretched(cells, axes, 3.0);
            (sample.case, sample.name) = (Case::poisson(cells, Cell, wall), format!("{}, {wall:?}", sample.name));
            (sample, most)
        })
    }));
    require_all(grids.into_iter().flat_map(|(cells, axes)| [1e-3, 2.5, 4.0].map(|by| stretched(cells, axes, by))));
}

#[test]
fn contrasts_of_a_million_work_with_default_settings() {
    let of = |cells: &[usize]| {
        let (inside, grains) = (plain("", cells).paint(ball), rough(cells, 8, 2).mapv(|value| value > 0.5));
        let board = ArrayD::from_shape_fn(cells, |at| (0..cells.len()).map(|a| at[a] / 7).sum::<usize>() % 2 == 0);
        let mut samples = vec![
            two_phase("conducting ball", inside.clone(), 1e6),
            two_phase("insulating ball", inside, 1e-6),
            two_phase("conducting grains", grains.clone(), 1e6),
            two_phase("insulating grains", grains, 1e-6),
            two_phase("checkerboard", board, 1e6),
        ];
        samples.extend((0..cells.len()).map(|axis| layers(cells, axis)));
        samples
    };
    require_all([of(&[255, 255]), of(&[40; 3])].concat().into_iter().map(|sample| (sample, 28)));
}

#[test]
fn contrasts_of_a_million_from_each_cell_to_the_next_work_with_default_settings() {
    let of = |cells: &[usize], most_solid: f64| {
        let draws = (noise(cells, 5) + 1.0) / 2.0;
        let tilted = plain("", cells).paint(|[x, y, _]| (1.1 * cells[0] as f64 * (x + 0.4 * y)).sin() > 0.0);
        [
            two_phase("a fifth of the cells", draws.mapv(|draw| draw < 0.2), 1e6),
            two_phase("half of the cells", draws.mapv(|draw| draw < 0.5), 1e6),
            two_phase("tilted layers", tilted, 1e6),
            Sample { beta: draws.mapv(|draw| 1e6f64.powf(draw)), ..plain("log-uniform cells", cells) },
            Sample { solid: Some(draws.mapv(|draw| draw < most_solid)), ..plain("barely open", cells) },
        ]
    };
    require_all(of(&[255, 255], 0.38).into_iter().chain(of(&[40; 3], 0.65)).map(|sample| (sample, 28)));
}

#[test]
fn rough_media_take_hardly_more_cycles_at_ten_times_the_size() {
    for cells in [[&[120, 120][..], &[380, 380]], [&[24; 3], &[52; 3]]] {
        let [small, large] = cells.map(|cells| {
            let sample = two_phase("half of the cells", noise(cells, 5).mapv(|draw| draw > 0.0), 1e6);
            solve_from_zero(&mut sample.solver(Options::default()), &source(&sample)).1.cycles
        });
        assert!(large <= small + 4, "{cells:?}: {small} and {large} cycles");
    }
}

/// Thousands of grains each shrink to a node that hangs on the one conductor.
#[test]
fn many_insulating_grains_leave_few_levels() {
    let grains = ArrayD::from_shape_fn(vec![300, 300], |at| at[0] % 5 < 3 && at[1] % 5 < 3);
    let levels = two_phase("grains", grains, 1e-8).solver(Options::default()).levels().count();
    assert!(levels <= 9, "{levels} levels");
}

#[test]
fn half_solid_stretched_grids_succeed_with_a_small_residual() {
    let mut residuals = Vec::new();
    for (seed, contrast) in (0..8).zip([1.0, 1e3f64].into_iter().cycle()) {
        let mut sample = Sample::new(
            &format!("seed {seed}"),
            Case::poisson(&[200, 200], Node, Dirichlet).with_walls(1, [NoFlux; 2]),
        );
        (0..2).for_each(|axis| sample.edges[axis] = Some((0..=200).map(|i| (f64::from(i) / 200.0).powi(2)).collect()));
        sample.beta = sample.paint(|[x, y, _]| contrast.powf(0.5 + 0.5 * (5.0 * x + 3.0 * y).sin()));
        sample.solid = Some(noise(sample.shape(), seed).mapv(|draw| draw > 0.0));
        let outcome =
            sample.solver(Options::default()).solve(&source(&sample), &mut ArrayD::<f64>::zeros(sample.shape()));
        residuals.extend(outcome.map(|report| report.relative_residual));
    }
    assert!(residuals.len() == 8 && residuals.iter().all(|&residual| residual < 1e-8), "{residuals:?}");
}

/// Rounding the coarse links of very flat cells to f32 would swamp those of the weak layers.
#[test]
fn flat_cells_work_with_a_contrast() {
    let case = Case::poisson(&[8, 8, 600], Cell, NoFlux).with_walls(0, [Dirichlet, NoFlux]);
    require_all([1e2, 1e4, 1e6].map(|contrast| {
        let mut sample = Sample::new(&format!("flat cells, {contrast:e}"), case.clone());
        sample.beta = sample.paint(|[x, ..]| if (7.0 * x) as usize % 2 == 1 { contrast } else { 1.0 });
        (sample, 38)
    }));
}

/// Aggregates are chains here, on which the K-cycle is at its weakest.
#[test]
fn very_flat_stretched_cells_stay_well_within_fifty_cycles() {
    require_all([[127, 181], [300, 400]].map(|cells| {
        let mut sample = Sample::new("chains", Case::poisson(&cells, Cell, NoFlux).with_walls(0, [Periodic; 2]));
        sample.edges[0] = Some(tanh_edges(cells[0], 3.0).iter().map(|edge| 0.01 * edge).collect());
        sample.beta = (rough(&cells, 10, 3) * 2.5).exp();
        (sample, 35)
    }));
}

#[test]
fn a_constant_source_in_a_closed_stretched_box_is_all_mean() {
    for (cells, strength) in
        [[23, 54, 21], [9, 31, 40]].into_iter().flat_map(|cells| [1.0, 2.0, 3.0].map(|by| (cells, by)))
    {
        let grid = Grid::cells(cells).with_edges(1, tanh_edges(cells[1], strength));
        let (u, report) = solve_function(Medium::new(&grid, Boundary::no_flux()).unwrap(), Options::default(), |_| 1.1);
        assert!(peak(&u) < 1e-12 && (report.removed_mean.unwrap() - 1.1).abs() < 1e-14, "{report:?}");
    }
}

#[test]
fn thin_conducting_shells_work_with_default_settings() {
    let wave = plain("", &[25, 22, 31]).paint(|[x, y, z]| (17.0 * x).sin() * (13.0 * y + 5.0 * z).cos());
    let shells = two_phase("shells", wave.mapv(|w| w > 0.3), 1e6);
    require_all([(Sample { solid: Some(wave.mapv(|w| w > 0.5)), ..shells }, 24)]);
}

#[test]
fn an_update_may_turn_the_layers() {
    let (mut faults, cells) = (Faults::default(), [127, 127]);
    for first in [plain("uniform", &cells), layers(&cells, 0)] {
        let (mut solver, mut turned) = (first.solver(Options::default()), layers(&cells, 1));
        turned.name += &format!(" after {}", first.name);
        solver.update(|medium| turned.fill(medium)).unwrap();
        require_cycles(&mut faults, &turned, &mut solver, 27);
    }
}

#[test]
fn a_medium_that_is_zero_everywhere_is_refused() {
    let mut medium = Medium::new(&Grid::cells([9, 9]), Boundary::dirichlet(0.0)).unwrap();
    medium.set_beta(0.0).unwrap();
    let error = stencilmg::Solver::new(medium).unwrap_err().to_string();
    assert!(error.contains("beta lets no flux through"), "{error}");
}

#[test]
fn a_medium_on_a_swapped_domain_is_refused() {
    let [mut medium, larger] = [4, 9].map(|n| Medium::new(&Grid::cells([n, n]), Boundary::no_flux()).unwrap());
    *medium.domain_mut() = larger.domain().clone();
    let error = stencilmg::Solver::new(medium).unwrap_err().to_string();
    assert!(error.contains("a change of a medium's grid"), "{error}");
}

#[test]
fn full_multigrid_is_within_the_discretisation_error() {
    let mut faults = Faults::default();
    // With beta = exp(x), the source is beta (|k|² u - du/dx).
    let exact = |[x, y, z]: [f64; 3]| (4.0 * x + 3.0 * y + 2.0 * z + 0.7).sin();
    for cells in [&[1000][..], &[64, 64], &[255, 201], &[32, 29, 32]] {
        let square: f64 = [16.0, 9.0, 4.0][..cells.len()].iter().sum();
        let f =
            |at @ [x, y, z]: [f64; 3]| x.exp() * (square * exact(at) - 4.0 * (4.0 * x + 3.0 * y + 2.0 * z + 0.7).cos());
        for (centering, masked, stretch) in
            [(Node, false, 1e-3), (Cell, false, 1e-3), (Node, true, 1e-3), (Cell, true, 2.0)]
        {
            let grid = Grid::new(cells, centering).with_edges(0, tanh_edges(cells[0], stretch));
            let mut medium =
                Medium::new(&grid, Boundary::all(stencilmg::Condition::Dirichlet(Data::function(exact)))).unwrap();
            let domain = medium.domain().clone();
            let wave = domain.sample(exact).unwrap();
            medium.set_beta(&domain.sample(|[x, ..]| x.exp()).unwrap()).unwrap();
            let distance = domain.sample(|[x, y, z]| (x - 0.4).hypot(y - 0.1).hypot(z)).unwrap();
            medium.set_fixed(&distance.mapv(|distance| masked && distance < 0.2), &wave).unwrap();
            let (discrete, _) = solve_function(medium.clone(), options(|o| o.rtol = 1e-13), f);
            let (u, report) = solve_function(medium, options(|o| o.method = Method::Fmg), f);
            let ratio = peak(&(&u - &discrete)) / peak(&(&discrete - &wave));
            let name = format!("{cells:?} {centering:?}, masked {masked}: {ratio:.3} after {} cycles", report.cycles);
            println!("full multigrid {name}");
            faults.require(ratio < 1.0 && report.cycles <= 8, || name);
        }
    }
}
