//! The stages that only a medium has.

use crate::grid::{Footprint, Slot};

/// A step of relaxation leaves its result in the vector that is not `x`.
#[derive(Clone, Copy)]
pub enum Step {
    /// A step of Jacobi's iteration from 0, to the first vector. Only the 3-, 5- and 7-point stencils have it.
    Start {
        omega: f64,
    },
    Relax {
        x: Slot,
        omega: f64,
    },
    /// Turns the defect of `x` into `x + ω T⁻¹ defect`.
    Lines {
        x: Slot,
        omega: f64,
    },
    /// The first factor of `Pᵀ`, which writes the kept planes. It may work in place.
    RestrictPlanes {
        from: Slot,
        to: Slot,
    },
    /// The other two, to the `b` of the coarse grid.
    RestrictRows {
        from: Slot,
    },
    /// The first factor of `P`, from the `x` of the coarse grid to the kept rows of the kept planes.
    ProlongColumns {
        from: Slot,
        to: Slot,
    },
    /// One of the other two, which fills in the dropped rows or planes.
    Prolong {
        axis: usize,
        vector: Slot,
    },
    /// Adds to `x` the correction of each point's aggregate.
    AddAggregates {
        x: Slot,
    },
}

impl Step {
    pub fn footprint(self) -> Footprint {
        let writing = Footprint::writing;
        match self {
            Self::Start { .. } => writing(&[Slot::X0]).reading(&[Slot::B]),
            Self::Relax { x, .. } => Footprint::of_relaxation(x),
            Self::Lines { x, .. } => Footprint { takes_planes: true, ..writing(&[x.other()]).reading(&[x]) },
            Self::RestrictPlanes { from, to } => writing(&[to]).across(0, from),
            Self::RestrictRows { from } => writing(&[]).across(1, from),
            Self::ProlongColumns { to, .. } => writing(&[to]),
            Self::Prolong { axis, vector } => writing(&[vector]).across(axis, vector),
            Self::AddAggregates { x } => writing(&[x]),
        }
    }
}
