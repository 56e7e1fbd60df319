//! Drawn problems of second order.

use ndarray::{ArrayD, Dimension};
use stencilmg::Centering::{Cell, Node};
use stencilmg::{Error, Medium, Solver, StencilError};

use super::{Dice, Drawn};
use crate::support::Wall::*;
use crate::support::{Case, Network, Sample, noise, rough, tanh_edges};

fn any_box(dice: &mut Dice, is_large: bool) -> Case {
    let axes = if is_large { 2 } else { dice.pick("axes", &[1, 2, 2, 2, 3]) };
    let [least, most] = if is_large { [256, 300] } else { [[4, 3000], [4, 70], [3, 13]][axes - 1] };
    let cells: Vec<_> = (0..axes).map(|_| dice.count(least, most)).collect();
    let mut case = Case::poisson(&cells, dice.pick("on", &[Cell, Node]), NoFlux);
    let robin = Robin(dice.pick("a", &[1e-12, 1e-5, 1.0, 1e3, 1e5, 1e10, 1e20]), 1.0);
    let closed = [[NoFlux; 2], [Periodic; 2], [Neumann; 2]];
    let others = [[Dirichlet; 2], [Dirichlet, NoFlux], [robin; 2], [NoFlux, robin], [robin, Dirichlet]];
    let walls = if dice.count(0, 2) == 0 { closed.to_vec() } else { [&closed[..], &others].concat() };
    for axis in 0..axes {
        case.walls[axis] = dice.pick("walls", &walls);
        case.size[axis] = dice.pick("size", &[1.0, 1.0, 1.0, 1.0, 0.05]);
    }
    dice.log += &format!(" {cells:?} cells,");
    case.with_data_scale(dice.pick("data", &[0.0, 1.0, 1e6]))
}

fn source(dice: &mut Dice, sample: &Sample, feature: &ArrayD<f64>) -> ArrayD<f64> {
    match dice.pick("source", &["noise", "smooth", "wells", "in the feature", "leak", "none"]) {
        "noise" => noise(sample.shape(), dice.seed()),
        "smooth" => sample.paint(|[x, y, z]| 1.0 + (5.0 * x + z).sin() * (3.0 * y).cos()),
        "wells" => noise(sample.shape(), dice.seed()).mapv(|draw| if draw.abs() > 0.98 { draw.signum() } else { 0.0 }),
        "in the feature" => feature * 10f64.powf(dice.between(-10.0, 0.0)),
        "leak" => feature * &sample.alpha,
        _ => ArrayD::zeros(sample.shape()),
    }
}

/// The distance in cells from a point somewhere within the box.
fn distances(dice: &mut Dice, shape: &[usize]) -> (ArrayD<f64>, ArrayD<f64>) {
    let centre: Vec<_> = shape.iter().map(|&len| dice.between(0.2, 0.8) * len as f64).collect();
    let from_axis = |first: usize| {
        ArrayD::from_shape_fn(shape, |at| {
            at.slice().iter().zip(&centre).skip(first).fold(0.0, |sum, (&at, centre)| (at as f64 - centre).hypot(sum))
        })
    };
    (from_axis(0), from_axis(1))
}

/// A stiff wall beside weak cells can be past the limit on the contrast.
fn within_limits(medium: Medium) -> Option<()> {
    (!matches!(Solver::new(medium), Err(Error::Input(StencilError::NotOffered(_))))).then_some(())
}

pub fn constant(dice: &mut Dice, is_large: bool) -> Option<Drawn> {
    let alpha = dice.pick("alpha", &[0.0, 0.0, 0.0, 1e-12, 1e-5, 10.0, 1e7]);
    let mut sample = Sample::new("", any_box(dice, is_large).with_coefficients([alpha, 1.0, 0.0]));
    sample.alpha.fill(alpha);
    let feature = distances(dice, sample.shape()).0.mapv(|distance| f64::from(distance < 2.0));
    let f = source(dice, &sample, &feature);
    let (expected, sensitivity) = Network::new(&sample).solve_exactly(&f)?;
    Some(Drawn { stencil: sample.case.stencil().unwrap(), f, expected, sensitivity, feature })
}

/// Axes of any grading and of as little as one cell, each with a `beta` of its own.
pub fn separable(dice: &mut Dice, is_large: bool) -> Option<Drawn> {
    let mut case = any_box(dice, is_large);
    for cells in &mut case.cells {
        *cells = dice.pick("cells", &[*cells, *cells, *cells, *cells, *cells, *cells, 1, 2, 3, 4]);
    }
    let mut sample = Sample::new("", case);
    sample.alpha.fill(dice.pick("alpha", &[0.0, 0.0, 0.0, 1e-12, 1e-5, 10.0, 1e7]));
    for (axis, &cells) in sample.case.cells.iter().enumerate() {
        let geometric = |ratio: f64| {
            (0..=cells).map(|index| (ratio.powf(index as f64 / cells as f64) - 1.0) / (ratio - 1.0)).collect()
        };
        sample.edges[axis] = match dice.pick("edges", &["uniform", "uniform", "crowded", "graded", "steep", "rough"]) {
            "crowded" => Some(tanh_edges(cells, 3.0)),
            "graded" => Some(geometric(1e3)),
            "steep" => Some(geometric(1e7)),
            "rough" => Some(
                noise(&[cells + 1], dice.seed())
                    .iter()
                    .zip(0..)
                    .map(|(jitter, index)| (f64::from(index) + 0.49 * jitter) / cells as f64)
                    .collect(),
            ),
            _ => None,
        };
        sample.face_beta[axis] =
            Some(ArrayD::from_elem(sample.face_shape(axis), dice.pick("beta", &[1.0, 1.0, 30.0, 1e-4])));
    }
    let feature = distances(dice, sample.shape()).0.mapv(|distance| f64::from(distance < 2.0));
    within_limits(sample.medium_of_numbers())?;
    let f = source(dice, &sample, &feature);
    let (expected, sensitivity) = Network::new(&sample).solve_exactly(&f)?;
    Some(Drawn { stencil: Box::new(sample.medium_of_numbers()), f, expected, sensitivity, feature })
}

/// A medium with no jump, whose contrast is high but may be far lower in any neighbourhood.
pub fn smooth(dice: &mut Dice, is_large: bool) -> Option<Drawn> {
    let mut case = any_box(dice, is_large);
    let longest = *case.cells.iter().max()?;
    for (cells, size) in case.cells.iter_mut().zip(&mut case.size) {
        *cells = *cells / 4 + 3 * longest / 4;
        *size = 1.0;
    }
    let mut sample = Sample::new("", case);
    let (shape, contrast) = (sample.shape().to_vec(), 10f64.powf(dice.between(3.5, 9.0)));
    let ((distance, _), (other, _)) = (distances(dice, &shape), distances(dice, &shape));
    // Neighbours differ by about as much as counts as smooth.
    let (radius, width) = (dice.between(0.05, 0.4) * longest as f64, dice.between(0.6, 1.5) * contrast.ln());
    let bell = |distance: f64| (-(distance / width).powi(2)).exp();
    let field = rough(&shape, dice.pick("passes", &[20, 60, 200]), dice.seed());
    // On a tiny grid so many passes leave a constant, and no deviation to scale by.
    let field = (&field - field.mean().filter(|mean| mean.is_finite())?).clamp(-3.5, 3.5);
    let logs = match dice.pick("pattern", &["log-normal", "log-normal", "shell", "two grains", "veins", "cracks"]) {
        "log-normal" => field / 7.0,
        "shell" => distance.mapv(|r| -bell(r - radius)),
        "two grains" => (&distance - &other).mapv(|gap| -bell(gap)) * distance.mapv(|r| bell(r / 4.0)),
        "veins" => field.mapv(|value| (-value * value).exp()),
        _ => field.mapv(|value| -(-value * value).exp()),
    };
    sample.beta = logs.mapv(|log| contrast.powf(log));
    sample.alpha.fill(dice.pick("alpha", &[0.0, 0.0, 0.0, 1e-5]));
    let feature = distance.mapv(|r| f64::from(r < radius));
    finish_medium(dice, &sample, feature)
}

pub fn medium(dice: &mut Dice, is_large: bool) -> Option<Drawn> {
    let mut sample = Sample::new("", any_box(dice, is_large));
    let (shape, weak) = (sample.shape().to_vec(), dice.pick("weak", &[1e-2, 1e-4, 1e-6, 1.2e-9, 1e-13]));
    let ((distance, from_axis), radius) = (distances(dice, &shape), dice.pick("radius", &[1.2, 3.0, 7.0]));
    let wall = radius + dice.pick("wall", &[1.5, 3.0, 12.0]);
    let (feature, shell) = (distance.mapv(|r| f64::from(r < radius)), distance.mapv(|r| radius <= r && r < wall));
    let two_phase = |is_weak: bool| if is_weak { weak } else { 1.0 };
    let patterns =
        ["shell", "soft shell", "grain", "pocket", "pocket with a neck", "electrode", "grains", "smooth", "uniform"];
    match dice.pick("pattern", &patterns) {
        "shell" => sample.beta = shell.mapv(two_phase),
        "soft shell" => sample.beta = distance.mapv(|r| weak.powf((-((r - wall) / (wall - radius)).powi(2)).exp())),
        "grain" => sample.beta = feature.mapv(|inside| two_phase(inside == 0.0)),
        "pocket" => sample.solid = Some(shell),
        "pocket with a neck" => sample.solid = Some(shell & from_axis.mapv(|r| r > 0.75)),
        "electrode" => {
            sample.beta = shell.mapv(two_phase);
            sample.fixed = Some((distance.mapv(|r| r < 1.0), ArrayD::ones(&shape[..])));
        }
        "grains" => sample.beta = rough(&shape, 6, dice.seed()).mapv(|value| two_phase(value < 0.8)),
        "smooth" => {
            sample.beta = sample.paint(|[x, y, z]| weak.powf(0.5 + 0.5 * (11.0 * x + z).sin() * (7.0 * y).cos()))
        }
        _ => sample.beta = sample.paint(|[x, y, _]| 1.0 + x * y),
    }
    let alpha = dice.pick("alpha", &[0.0, 0.0, 0.0, 1e-10, 1e-5, 1e-2, 1e4]);
    sample.alpha = match dice.pick("alpha is", &["uniform", "uneven"]) {
        "uniform" => ArrayD::from_elem(&shape[..], alpha),
        _ => sample.paint(|[x, ..]| alpha * (x - 0.3).max(0.0)),
    };
    if dice.pick("stretched", &[false, false, false, true]) {
        sample.edges[0] =
            Some(tanh_edges(sample.case.cells[0], 2.0).iter().map(|edge| edge * sample.case.size[0]).collect());
    }
    finish_medium(dice, &sample, feature)
}

fn finish_medium(dice: &mut Dice, sample: &Sample, feature: ArrayD<f64>) -> Option<Drawn> {
    within_limits(sample.medium().unwrap())?;
    let f = source(dice, sample, &feature);
    let (expected, sensitivity) = Network::new(sample).solve_exactly(&f)?;
    Some(Drawn { stencil: Box::new(sample.medium().unwrap()), f, expected, sensitivity, feature })
}
