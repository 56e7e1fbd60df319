//! Drawn plates and beams.

use ndarray::ArrayD;
use stencilmg::{Error, Solver, StencilError};

use super::{Dice, Drawn};
use crate::plates::reference::Edge::{Clamped, Free, NoFlux, Periodic, Supported};
use crate::plates::reference::{Fields, Reference};
use crate::support::{noise, rough};

pub fn plate(dice: &mut Dice, is_large: bool) -> Option<Drawn> {
    let (reference, feature) = any_plate(dice, is_large);
    if let Err(Error::Input(StencilError::Unsupported(_))) = Solver::new(reference.plate.clone()) {
        return None;
    }
    let f = match dice.pick("load", &["noise", "even", "on the feature", "foundation"]) {
        "noise" => noise(feature.shape(), dice.seed()),
        "even" => ArrayD::from_shape_fn(feature.shape(), |at| 1.0 + at[0] as f64 / feature.shape()[0] as f64),
        "on the feature" => feature.clone(),
        _ => &reference.fields.alpha * (&feature + 1.0),
    };
    let (expected, sensitivity) = reference.solve_exactly(&f)?;
    Some(Drawn { stencil: Box::new(reference.plate), f, expected, sensitivity, feature })
}

fn any_plate(dice: &mut Dice, is_large: bool) -> (Reference, ArrayD<f64>) {
    let is_beam = !is_large && dice.count(0, 7) == 0;
    let [least, most] = if is_large { [256, 270] } else { [5, 56] };
    let cells = if is_beam { [dice.count(5, 3000), 1] } else { [(); 2].map(|()| dice.count(least, most)) };
    let ends = [
        [Clamped, Free],
        [Free; 2],
        [Free; 2],
        [Supported; 2],
        [Clamped; 2],
        [Supported, Free],
        [NoFlux; 2],
        [Periodic; 2],
    ];
    let edges = [dice.pick("edges", &ends), if is_beam { [Periodic; 2] } else { dice.pick("edges", &ends) }];
    let shape = [0, 1].map(|axis| cells[axis] + usize::from(edges[axis][0] != Periodic));
    dice.log += &format!(" {cells:?} cells,");

    let [x, y] = shape.map(|len| (dice.between(0.25, 0.75) * len as f64).floor());
    let paint = |function: &dyn Fn(f64, f64) -> f64| {
        ArrayD::from_shape_fn(&shape[..], |at| function(at[0] as f64 - x, at[1] as f64 - y))
    };
    let (radius, contrast) = (dice.pick("radius", &[2.0, 5.0, 9.0]), dice.pick("contrast", &[10.0f64, 1e3, 1e5, 1e8]));
    let feature = paint(&|x, y| f64::from(x.abs().max(y.abs()) < radius));
    let frame = paint(&|x, y| f64::from(x.abs().max(y.abs()) == radius));
    let mut fields = Fields::plain(&shape);
    let patterns =
        ["uniform", "uniform", "inclusion", "hinges", "weak zones", "hole", "island", "flap", "cut", "fault"];
    let where_set = |flags: ArrayD<f64>| flags.mapv(|flag| flag > 0.0);
    match dice.pick("pattern", &patterns) {
        "inclusion" => fields.gamma = feature.mapv(|inside| contrast.powf(inside)),
        "hinges" => fields.gamma = frame.mapv(|on| contrast.powf(-on)),
        "weak zones" => {
            fields.gamma =
                rough(&shape, 30, dice.seed()).mapv(|value| if value.abs() < 0.15 { contrast.recip() } else { 1.0 })
        }
        "hole" => fields.solid = where_set(feature.clone()),
        "island" => fields.solid = where_set(frame),
        "flap" => fields.solid = where_set(frame * paint(&|x, y| f64::from(x < 0.0 || !(0.0..2.0).contains(&y)))),
        "cut" => fields.solid = where_set(paint(&|x, _| f64::from(x == 0.0))),
        "fault" => {
            fields.solid =
                where_set(paint(&|x, y| f64::from((x - 0.2 * y).abs() < 0.6 && y.abs() < 0.3 * shape[1] as f64)))
        }
        _ => {}
    }
    let share = dice.pick("fixed", &[0.0, 0.0, 0.0, 0.002, 0.03]);
    fields.fixed = noise(&shape, dice.seed()).mapv(|draw| draw > 1.0 - 2.0 * share);
    fields.values = paint(&|x, y| 1e-3 * (0.05 * x + 0.03 * y).cos());
    let alpha = dice.pick("alpha", &[0.0, 0.0, 0.0, 1e-11, 1e-5, 1.0, 1e4]);
    let is_even = dice.pick("evenly", &[true, true, false]);
    fields.alpha = paint(&|x, _| if is_even { alpha } else { alpha * (1.0 + (0.1 * x).sin()) });
    fields.tension = dice.pick("tension", &[0.0, 0.0, 0.0, 1e-6, 30.0]);
    (Reference::with_fields(cells, edges, fields), feature)
}
