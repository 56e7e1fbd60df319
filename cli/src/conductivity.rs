//! The `conductivity` subcommand.

use std::ops::Range;

use ndarray::ArrayD;
use serde_json::{Map, json};
use stencilmg::{Conductivity, Error};
use stencilmg_stencils::memory;

use crate::arguments::{self, Phase};
use crate::failure::Failure;
use crate::output::{self, Inputs, Output};
use crate::progress;
use crate::ranks::Ranks;
use crate::report::warn;

const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];

/// About the least memory that a voxel takes, with its conductivity, its potential and the solver.
const BYTES_PER_VOXEL: u64 = 100;

/// Sides that differ by less than this share were rounded from one number, as ImageJ writes a resolution.
const SAME_SIDE: f64 = 1e-5;

/// A warning lists at most so many of an image's labels.
const MOST_LISTED: usize = 8;

pub fn run(arguments: &arguments::Conductivity, ranks: &impl Ranks) -> Result<(), Failure> {
    check_labels_differ(&arguments.phases)?;
    let inputs = Inputs { data: std::slice::from_ref(&arguments.image), guess: None };
    let outputs = ranks.on_first(|| Output::check_all(&arguments.outputs, "flux", &inputs, false))?;
    let Image { values: mut k, shape, part } = Image::read(arguments, ranks)?;
    let axes = chosen_axes(arguments, shape.len())?;
    let mut warnings = paint(&mut k, &arguments.phases, ranks);
    let spacing = ranks.agree(spacing(arguments, shape.len(), &mut warnings))?;
    warnings.iter().for_each(|warning| warn(warning, ranks));

    let failure = |error: Error| match error {
        Error::NotConverged { .. } => Failure::NotConverged(error.into()),
        _ => Failure::Problem { path: arguments.image.clone(), source: Box::new(error.into()) },
    };
    let mut specimen = ranks.specimen(&k).map_err(failure)?.with_accuracy(arguments.accuracy).with_spacing(&spacing);
    let flux = (!arguments.outputs.is_empty()).then(|| stencilmg::zeros(k.shape()));
    let mut flux = ranks.agree(flux.transpose().map_err(failure))?;
    let mut results = Vec::new();
    for axis in axes {
        let (prefix, flux) = (format!("{}: ", AXIS_NAMES[axis]), flux.as_deref_mut().filter(|_| results.is_empty()));
        let result = specimen.conductivity_watched(axis, flux, progress::watcher(ranks.log(), &prefix));
        results.push((AXIS_NAMES[axis], result.map_err(failure)?));
    }

    let text = match arguments.common.json {
        true => json(specimen.volume_fraction(), &spacing, &results, &warnings),
        false => summary(&shape, &spacing, specimen.volume_fraction(), &results),
    };
    let centres = shape
        .iter()
        .zip(&spacing)
        .map(|(&len, side)| memory::collect((0..len).map(|index| (index as f64 + 0.5) * side)));
    let centres = ranks.agree(centres.collect::<Result<Vec<_>, _>>().map_err(|error| failure(error.into())))?;
    let stage = |flux: ArrayD<f64>| {
        ranks
            .with_whole(flux.view(), part, &centres, |flux| outputs.iter().map(|to| to.stage(flux, &centres)).collect())
    };
    let staged: Vec<_> = flux.map_or(Ok(Vec::new()), stage)?;
    ranks.on_first(|| output::finish(&text, staged))
}

/// This rank's planes of an image.
struct Image {
    values: ArrayD<f64>,
    shape: Vec<usize>,
    part: Range<usize>,
}

impl Image {
    /// It is collective. Nothing is decoded unless the solve would fit in memory.
    fn read(arguments: &arguments::Conductivity, ranks: &impl Ranks) -> Result<Self, Failure> {
        let shape = stencilmg_problem::read_shape(&arguments.image, |found| {
            if !(2..=3).contains(&found.len()) || found.contains(&0) {
                return Err(format!("its shape is {found:?}, but an image has 2 or 3 axes, none of them empty"));
            }
            Ok(())
        });
        let unreadable = |error: stencilmg_problem::Error| Failure::Image(error.into());
        let shape = ranks.agree(shape.map_err(unreadable))?;
        let edge = |rank: usize| (shape[0] as u128 * rank as u128 / ranks.count() as u128) as usize;
        let part = edge(ranks.rank())..edge(ranks.rank() + 1);
        let voxels = shape[1..].iter().fold(part.len() as u64, |voxels, &len| voxels.saturating_mul(len as u64));
        let too_large =
            |error: Error| Failure::Problem { path: arguments.image.clone(), source: Box::new(error.into()) };
        ranks.check_fits(voxels.saturating_mul(BYTES_PER_VOXEL)).map_err(too_large)?;
        let has_changed = || "it has changed while it was being read".to_owned();
        let values = stencilmg_problem::read_planes(&arguments.image, |found| {
            (found == shape).then(|| part.clone()).ok_or_else(has_changed)
        });
        Ok(Self { values: ranks.agree(values.map_err(unreadable))?, shape, part })
    }
}

/// The sides of a voxel: as they are given, or else in the ratios that the file states.
fn spacing(arguments: &arguments::Conductivity, axes: usize, warnings: &mut Vec<String>) -> Result<Vec<f64>, Failure> {
    let unclear = |what: String| Failure::Arguments(format!("{what}; give the {axes} sides of a voxel with --spacing"));
    match arguments.spacing[..] {
        [] => {}
        [side] => return Ok(vec![side; axes]),
        ref sides if sides.len() == axes => return Ok(sides.to_vec()),
        ref sides => return Err(unclear(format!("--spacing has {} numbers", sides.len()))),
    }
    let stated = stencilmg_problem::read_voxel(&arguments.image).map_err(|error| unclear(error.to_string()))?;
    let (stated, path) = (&stated[3 - axes..], arguments.image.display());
    let known: Vec<f64> = stated.iter().flatten().copied().collect();
    let shortest = known.iter().copied().fold(f64::INFINITY, f64::min);
    let are_equal = known.iter().all(|side| side / shortest < 1.0 + SAME_SIDE);
    if known.len() == axes && !are_equal {
        return Ok(known.iter().map(|side| side / shortest).collect());
    } else if !are_equal {
        return Err(unclear(format!("{path} states sides of {known:?}, but not along every axis")));
    } else if (1..axes).contains(&known.len()) {
        warnings.push(
            "The file states only some sides of a voxel, so it is taken for a cube; --spacing says otherwise.".into(),
        );
    }
    Ok(vec![1.0; axes])
}

fn check_labels_differ(phases: &[Phase]) -> Result<(), Failure> {
    let repeated =
        (1..phases.len()).find(|&index| phases[..index].iter().any(|other| other.label == phases[index].label));
    repeated.map_or(Ok(()), |index| {
        Err(Failure::Arguments(format!("--phase names the label {} twice", phases[index].label)))
    })
}

fn chosen_axes(arguments: &arguments::Conductivity, dimensions: usize) -> Result<Vec<usize>, Failure> {
    let mut axes = Vec::new();
    for axis in arguments.axes.iter().map(|&axis| axis as usize) {
        if axis >= dimensions {
            let (name, path) = (AXIS_NAMES[axis], arguments.image.display());
            return Err(Failure::Arguments(format!("--axis {name}: {path} has {dimensions} axes, x and y")));
        }
        axes.extend((!axes.contains(&axis)).then_some(axis));
    }
    Ok(if axes.is_empty() { (0..dimensions).collect() } else { axes })
}

/// Replaces each label by its conductivity. Returns a warning for each phase that no rank has found.
fn paint(image: &mut ArrayD<f64>, phases: &[Phase], ranks: &impl Ranks) -> Vec<String> {
    let (mut is_found, mut others) = (vec![false; phases.len()], Vec::new());
    for voxel in image.iter_mut() {
        // An image in f32 has its labels rounded.
        let has = |phase: &Phase| {
            *voxel == phase.label || (phase.label.fract() != 0.0 && *voxel == f64::from(phase.label as f32))
        };
        let index = phases.iter().position(has);
        if let Some(index) = index {
            is_found[index] = true;
        } else if others.len() < MOST_LISTED && voxel.is_finite() && !others.contains(voxel) {
            others.push(*voxel);
        }
        *voxel = index.map_or(0.0, |index| phases[index].conductivity);
    }
    others.sort_by(f64::total_cmp);
    let others: Vec<_> = others.iter().map(f64::to_string).collect();
    let hint =
        if others.is_empty() { String::new() } else { format!("; its other labels include {}", others.join(", ")) };
    let missing = phases.iter().zip(is_found).filter(|(_, is_found)| ranks.greatest([f64::from(*is_found)]) == [0.0]);
    missing.map(|(phase, _)| format!("No voxel has the label {} of --phase{hint}.", phase.label)).collect()
}

fn json(volume_fraction: f64, spacing: &[f64], results: &[(&str, Conductivity)], warnings: &[String]) -> String {
    let mut report = Map::from_iter([("volume_fraction".into(), volume_fraction.into())]);
    for (name, Conductivity { conductivity, tortuosity, percolates, cycles, .. }) in results {
        let result = json!({ "conductivity": conductivity, "tortuosity": tortuosity, "percolates": percolates, "cycles": cycles });
        report.insert((*name).into(), result);
    }
    report.insert("spacing".into(), spacing.into());
    report.insert("warnings".into(), warnings.into());
    serde_json::Value::from(report).to_string()
}

fn summary(shape: &[usize], spacing: &[f64], volume_fraction: f64, results: &[(&str, Conductivity)]) -> String {
    let shape = shape.iter().map(usize::to_string).collect::<Vec<_>>().join(" x ");
    let lines = results.iter().map(|(name, Conductivity { conductivity, tortuosity, .. })| match tortuosity {
        Some(tortuosity) => format!("\n{name}: conductivity {conductivity:.5e}, tortuosity {tortuosity:.5}"),
        None => format!("\n{name}: blocked, since no path of conducting voxels joins the two faces; conductivity 0"),
    });
    let sides = if spacing.iter().all(|side| *side == spacing[0]) {
        String::new()
    } else {
        format!(" with sides {spacing:.4?}")
    };
    format!("{shape} voxels{sides}, of which a fraction of {volume_fraction:.6} conduct{}", lines.collect::<String>())
}
