//! Plates with free edges, varying rigidity and masks, beside the clamped one. Every time includes set-up.

use stencilmg::{Boundary, Condition, Face, Grid, Plate, Solver, Stencil};

use crate::row::Target::AtMost;
use crate::row::{Effort, Row};
use crate::shared::timing::{Job, seconds};

#[derive(Clone, Copy)]
enum Kind {
    Clamped,
    Cantilever,
    Varying,
    Held,
    Cut,
}

/// A job under a uniform load.
fn job(kind: Kind, cells: usize) -> Job<'static> {
    let root = Condition::Clamped { value: 0.0.into(), slope: 0.0.into() };
    let boundary =
        if matches!(kind, Kind::Cantilever) { Boundary::free().with(Face::X_LOW, root) } else { Boundary::clamped() };
    let mut plate = Plate::new(&Grid::nodes([cells; 2]), boundary).expect("a valid case");
    let field = |function: fn([f64; 3]) -> f64| plate.domain().sample(function).expect("room for the field");
    let (f, mut u) = (field(|_| 1.0), field(|_| 0.0));
    let disc = field(|[x, y, _]| (x - 0.4).hypot(y - 0.55)).mapv(|distance| distance < 0.15);
    match kind {
        Kind::Varying => plate.set_gamma(&field(|[x, y, _]| (2.0 * (6.0 * x).sin() * (5.0 * y).cos()).exp())),
        Kind::Held => plate.set_fixed(&disc, 0.0),
        Kind::Cut => plate.set_solid(&disc),
        _ => Ok(()),
    }
    .and(plate.set_poisson_ratio(0.3))
    .expect("valid values");
    Box::new(move || {
        let plate = plate.clone();
        seconds(|| Solver::new(plate).and_then(|mut solver| solver.solve_from_zero(&f, &mut u)).expect("it converges"))
    })
}

pub fn real_plates(effort: Effort) -> Vec<Row> {
    let cells = if effort.quick { 64 } else { 1024 };
    let kinds = [
        (Kind::Cantilever, "free edges", 1.5),
        (Kind::Varying, "varying rigidity", 5.0),
        (Kind::Held, "a fixed disc", 5.0),
        (Kind::Cut, "a round hole", 5.0),
    ];
    let rows = |(kind, name, most): (Kind, &str, f64)| {
        let [own, clamped] = effort.race([kind, Kind::Clamped].map(|kind| job(kind, cells)));
        let [large] = effort.race([job(kind, 4 * cells)]);
        let per_unknown = [large / (16 * cells * cells) as f64, own / (cells * cells) as f64];
        [
            Row::ratio(format!("{name} over the clamped plate, {cells}²"), [own, clamped], AtMost(most)),
            Row::ratio(format!("{name}, {}² over {cells}², per unknown", 4 * cells), per_unknown, AtMost(2.0)),
        ]
    };
    kinds.into_iter().flat_map(rows).collect()
}
