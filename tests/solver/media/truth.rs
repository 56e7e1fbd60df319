//! With default options a solve succeeds, soon, and its answer is right, whatever the contrast.

use ndarray::{ArrayD, Dimension};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use stencilmg::Centering::{Cell, Node};
use stencilmg::Options;

use super::draw;
use crate::support::Wall::*;
use crate::support::{Case, Faults, Network, Sample, noise, relative_error, rough, tanh_edges};

#[derive(Clone, Copy, Debug)]
enum Pattern {
    Grains,
    Cells,
    Layers,
    TiltedLayers,
    Ball,
    LogUniform,
    Smooth,
}

#[derive(Clone, Copy, Debug)]
enum Feature {
    Nothing,
    /// This share of the cells is solid.
    Holes(f64),
    Electrodes,
    /// A patch that is held by an `alpha` this large.
    Penalty(f64),
    /// The same `alpha` everywhere.
    Reaction(f64),
}

#[derive(Clone, Copy, Debug)]
enum Source {
    Noise,
    Wells,
    BoundaryData,
}

/// Closed, periodic and open boxes, with cells that are square, flat or stretched.
fn any_box() -> impl Strategy<Value = Sample> {
    let cells = prop_oneof![1 => vec(20..2000usize, 1), 4 => vec(8..56usize, 2), 3 => vec(4..13usize, 3)];
    let walls = [[NoFlux; 2], [Periodic; 2], [Dirichlet; 2], [Dirichlet, NoFlux], [Robin(2.0, 0.5), Neumann]];
    let axis =
        (select(walls.to_vec()), select(&[1.0, 1.0, 1.0, 1.0, 0.1, 1e-3][..]), select(&[0.0, 0.0, 0.0, 2.5][..]));
    (cells, select(&[Cell, Node][..]), vec(axis, 3), 0..3).prop_map(|(cells, centering, axes, closed)| {
        let mut case = Case::poisson(&cells, centering, NoFlux);
        for (axis, &(walls, size, _)) in axes.iter().enumerate().take(cells.len()) {
            case.walls[axis] = if closed == 0 && walls[0] != Periodic { [NoFlux; 2] } else { walls };
            case.size[axis] = size;
        }
        let mut sample = Sample::new("", case);
        for (axis, &(_, size, stretch)) in axes.iter().enumerate().take(cells.len()).filter(|(_, axis)| axis.2 > 0.0) {
            sample.edges[axis] = Some(tanh_edges(cells[axis], stretch).iter().map(|edge| size * edge).collect());
            sample.name += &format!("axis {axis} stretched, ");
        }
        sample
    })
}

fn beta(sample: &Sample, pattern: Pattern, contrast: f64, seed: u64) -> ArrayD<f64> {
    let (shape, two_phase) = (sample.shape(), |inside: bool| if inside { 1.0 } else { contrast.recip() });
    let (axis, draws) = (seed as usize % shape.len(), noise(shape, seed));
    match pattern {
        Pattern::Grains => rough(shape, 4, seed).mapv(|value| two_phase(value > 0.3)),
        Pattern::Cells => draws.mapv(|draw| two_phase(draw > 0.0)),
        Pattern::Layers => {
            let (layers, thickness) = (noise(&[shape[axis]], seed), 1 + seed as usize / 3 % 5);
            ArrayD::from_shape_fn(shape, |at| two_phase(layers[at.slice()[axis] / thickness] > 0.0))
        }
        Pattern::TiltedLayers => sample.paint(|[x, y, z]| two_phase((23.0 * x + 9.0 * y + 5.0 * z).sin() > 0.0)),
        Pattern::Ball => {
            sample.paint(|[x, y, z]| two_phase(((x - 0.4).hypot(y - 0.5).hypot(z - 0.5) < 0.25) == (seed & 8 == 0)))
        }
        Pattern::LogUniform => draws.mapv(|draw| contrast.powf(0.5 * draw - 0.5)),
        Pattern::Smooth => sample.paint(|[x, y, z]| contrast.powf(0.5 * (7.0 * x + z).sin() * (5.0 * y).cos() - 0.5)),
    }
}

fn any_problem() -> impl Strategy<Value = (Sample, ArrayD<f64>)> {
    use {Feature::*, Pattern::*, Source::*};
    let pattern = select(&[Grains, Cells, Layers, TiltedLayers, Ball, LogUniform, Smooth][..]);
    let contrast = select(&[1.0, 1e2, 1e4, 1e6, 1e8, 1e10, 1e12, 1e14][..]);
    let feature = select(&[Nothing, Nothing, Holes(0.1), Holes(0.45), Electrodes, Penalty(1e10), Reaction(1e-3)][..]);
    let source = select(&[Noise, Wells, BoundaryData][..]);
    (any_box(), pattern, contrast, feature, source, 0..1u64 << 20).prop_map(
        |(mut sample, pattern, contrast, feature, source, seed)| {
            let shape = sample.shape().to_vec();
            sample.name += &format!("{pattern:?} at {contrast:e}, {feature:?}, {source:?}, seed {seed}");
            sample.beta = beta(&sample, pattern, contrast, seed);
            sample.case.data_scale = f64::from(!matches!(source, Wells));
            let mut f = match source {
                Noise => noise(&shape, seed + 1),
                Wells => noise(&shape, seed + 1).mapv(|draw| if draw.abs() > 0.99 { draw.signum() } else { 0.0 }),
                BoundaryData => ArrayD::zeros(&shape[..]),
            };
            let patch = sample.paint(|[x, y, z]| (x - 0.7).hypot(y - 0.4).hypot(z - 0.5) < 0.2);
            match feature {
                Nothing => {}
                Holes(share) => sample.solid = Some(noise(&shape, seed + 2).mapv(|draw| draw < 2.0 * share - 1.0)),
                Electrodes => {
                    sample.fixed =
                        Some((noise(&shape, seed + 2).mapv(|draw| draw > 0.98) | patch, noise(&shape, seed + 3)))
                }
                Penalty(alpha) => {
                    sample.alpha = patch.mapv(|inside| alpha * f64::from(inside));
                    f += &sample.alpha;
                }
                Reaction(alpha) => sample.alpha.fill(alpha),
            }
            (sample, f)
        },
    )
}

/// `TRUTH_CASES=10000 cargo test --release --test solver truth -- --nocapture` draws more, and prints the cycles.
#[test]
fn any_medium_is_solved_to_six_digits_within_fifty_cycles() {
    let count = std::env::var("TRUTH_CASES").map_or(150, |count| count.parse().unwrap());
    let (mut faults, mut cycles, mut worst) = (Faults::default(), Vec::new(), 0.0f64);
    for ((sample, f), shift) in draw((any_problem(), select(&[0.0, 0.0, 0.0, 0.0, 1e-4, 1e2][..])), count) {
        let (mut solver, mut u) = (sample.solver(Options::default()), ArrayD::<f64>::zeros(f.shape()));
        solver.set_shift(shift, 1.0).unwrap();
        let outcome = solver.solve(&f, &mut u);
        let error = relative_error(&u, &Network::shifted(&sample, shift, 1.0).solve(&f));
        let holds = outcome.as_ref().is_ok_and(|report| report.cycles <= 50 && error <= 1e-6);
        let told = outcome
            .as_ref()
            .map(|report| (report.status, report.cycles, report.raised_precision))
            .map_err(ToString::to_string);
        faults.require(holds, || format!("{sample:?}, shifted by {shift}: error {error:.1e}, {told:?}"));
        cycles.extend(outcome.map(|report| report.cycles));
        worst = worst.max(error);
    }
    cycles.sort_unstable();
    let [median, most] = [cycles[cycles.len() / 2], cycles[cycles.len() - 1]];
    println!(
        "{} of {count} succeed, in a median of {median} cycles and at most {most}; largest error {worst:.1e}",
        cycles.len()
    );
}
