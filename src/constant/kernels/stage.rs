//! The stages that a pass is made of, and how far each must lag behind those before it.

use super::colouring::{Colour, Columns};
use super::combine::Affine;
use super::pass::Pass;
use crate::wavefront::Lag;

/// An array that a stage names. The pass finds it when it runs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operand {
    /// The two vectors that take turns to hold `x`. Only Jacobi's iteration needs the second.
    X,
    OtherX,
    B,
    /// The search direction of conjugate gradients.
    Direction,
    /// The `u` that is being refined.
    Solution,
    /// Another array that the caller of the pass supplies.
    Extra,
    /// On the next level: its `x` and `b`, and its `u` and `f` in full multigrid.
    CoarseX,
    CoarseB,
    CoarseSolution,
    CoarseSource,
}

impl Operand {
    pub const COUNT: usize = 10;

    /// The vector that a step of Jacobi's iteration writes, if it reads this one.
    pub fn other(self) -> Self {
        if self == Self::X { Self::OtherX } else { Self::X }
    }

    /// Whether it is a vector of this level's cycle, which has room for a halo.
    pub(super) fn is_cycle_vector(self) -> bool {
        matches!(self, Self::X | Self::OtherX | Self::B)
    }
}

/// One step of relaxation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    GaussSeidel { colour: Colour, omega: f64 },
    Jacobi { omega: f64 },
}

/// `f - A u` with the exact weights. Either side may be left out.
#[derive(Clone, Copy, Debug)]
pub struct Equation {
    pub u: Option<Operand>,
    pub f: RightSide,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RightSide {
    Zero,
    /// The source of the pass.
    Source,
    /// `b`, times this.
    B(f64),
}

/// `b_scale b - A x`, with the weights of the cycle.
#[derive(Clone, Copy, Debug)]
pub struct Defect {
    pub x: Operand,
    pub b_scale: f64,
    /// Whether relaxation has just solved the equations of the black points, so that only the red ones have a defect.
    pub is_red: bool,
}

/// What a restriction restricts.
#[derive(Clone, Copy, Debug)]
pub enum Restricted {
    /// `b` itself, since `x` is 0.
    B,
    Defect(Defect),
    /// The residual of an equation, times `factor`. It is transferred in f64 if `in_f64`.
    Residual {
        equation: Equation,
        factor: f64,
        in_f64: bool,
    },
}

/// What a stage adds up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Total {
    Values,
    Squares,
}

#[derive(Clone, Copy, Debug)]
pub enum Stage {
    /// One step on `A x = b_scale b`.
    Relax { step: Step, x: Operand, b_scale: f64 },
    /// `to ← keep to + factor P from`.
    Prolong { to: Operand, from: Operand, keep: f64, factor: f64 },
    /// `to ← factor Pᵀ what`. With `measure`, the norms of `what` times that are taken.
    Restrict { to: Operand, what: Restricted, factor: f64, measure: Option<f64> },
    /// `to ← factor (f - A u)`, which is measured.
    Residual { to: Option<Operand>, equation: Equation, factor: f64, total: Total },
    /// Measures `factor defect` as a residual.
    Defect { defect: Defect, factor: f64 },
    /// `to ← map(to, from)`. Its max norms are measured if `measures`, and the product of `from` and `b` if `energy`.
    Combine { to: Option<Operand>, from: Option<Operand>, map: Affine, measures: bool, energy: bool },
    /// The inner products of `x` and of the direction, with `b` and with `-A x`.
    Products { x: Operand },
}

impl Stage {
    /// `to ← 0`.
    pub fn clear(to: Operand) -> Self {
        Self::Combine { to: Some(to), from: None, map: Affine::set(0.0), measures: false, energy: false }
    }

    /// `to ← map(to, from)`, unmeasured.
    pub fn assign(to: Operand, from: Operand, map: Affine) -> Self {
        Self::Combine { to: Some(to), from: Some(from), map, measures: false, energy: false }
    }

    /// The equation whose exact residual it computes.
    pub(super) fn equation(&self) -> Option<Equation> {
        match *self {
            Self::Residual { equation, .. } | Self::Restrict { what: Restricted::Residual { equation, .. }, .. } => {
                Some(equation)
            }
            Self::Products { x } => Some(Equation { u: Some(x), f: RightSide::Zero }),
            _ => None,
        }
    }

    /// Whether it keeps to the directions of the transfers, and does not write the `u` of its own residual.
    pub(super) fn is_well_formed(&self) -> bool {
        let is_fine = |operand: Operand| (operand as usize) < Operand::CoarseX as usize;
        let has_fine_u =
            self.equation().and_then(|equation| equation.u).is_none_or(|u| is_fine(u) && Some(u) != self.output());
        has_fine_u
            && match *self {
                Self::Relax { x, .. } => matches!(x, Operand::X | Operand::OtherX),
                Self::Prolong { to, from, .. } => {
                    is_fine(to) && matches!(from, Operand::CoarseX | Operand::CoarseSolution)
                }
                Self::Restrict { to, .. } => matches!(to, Operand::CoarseB | Operand::CoarseSource),
                Self::Combine { to, from, .. } => to.is_none_or(is_fine) && from.is_none_or(is_fine),
                _ => self.output().is_none_or(is_fine),
            }
    }

    /// The array that it writes.
    pub(super) fn output(&self) -> Option<Operand> {
        match *self {
            Self::Relax { step: Step::GaussSeidel { .. }, x, .. } => Some(x),
            Self::Relax { step: Step::Jacobi { .. }, x, .. } => Some(x.other()),
            Self::Prolong { to, .. } | Self::Restrict { to, .. } => Some(to),
            Self::Residual { to, .. } | Self::Combine { to, .. } => to,
            Self::Defect { .. } | Self::Products { .. } => None,
        }
    }
}

impl Pass<'_> {
    /// The arrays of this level that a stage reads, and how far from the point that it visits.
    pub(super) fn inputs(&self, stage: &Stage) -> impl Iterator<Item = (Operand, Lag)> + use<> {
        let [planes, rows, columns] = self.weights.footprint.reach;
        let around = if let Stage::Restrict { .. } = stage { self.transfer().reach() } else { [0; 3] };
        let stencil = [around[0] + planes, around[1] + rows, around[2] + columns.min(1)];
        let near = |operand: Operand| Some((operand, stencil));
        let here = |operand: Operand| Some((operand, around));
        let of_equation =
            |Equation { u, f }| [u.and_then(near), here(Operand::B).filter(|_| matches!(f, RightSide::B(_))), None];
        let inputs = match *stage {
            Stage::Relax { x, .. }
            | Stage::Defect { defect: Defect { x, .. }, .. }
            | Stage::Restrict { what: Restricted::Defect(Defect { x, .. }), .. } => [near(x), here(Operand::B), None],
            Stage::Restrict { what: Restricted::B, .. } => [here(Operand::B), None, None],
            Stage::Restrict { what: Restricted::Residual { equation, .. }, .. } | Stage::Residual { equation, .. } => {
                of_equation(equation)
            }
            Stage::Prolong { to, keep, .. } => [here(to).filter(|_| keep != 0.0), None, None],
            Stage::Combine { to, from, map, energy, .. } => [
                from.and_then(here),
                to.and_then(here).filter(|_| map.keep != 0.0),
                here(Operand::B).filter(|_| energy),
            ],
            Stage::Products { x } => [near(x), here(Operand::B), here(Operand::Direction)],
        };
        inputs.into_iter().flatten()
    }

    /// The least lags at which each stage reads only what is finished, and overwrites only what is no longer needed.
    /// Whatever the pass starts with counts as written at a lag of 0.
    pub(super) fn lags(&self, stages: &[Stage]) -> impl Iterator<Item = Lag> {
        // The wedge over the seam of a periodic row holds its last two blocks and its first from the start.
        let mut lag = [0, 0, if self.mesh.periodic[2] { 2 } else { 0 }];
        let mut written = [lag; Operand::COUNT];
        let mut needed = written;
        let mut previous = None;
        stages.iter().map(move |stage| {
            let mut next = lag;
            let mut wait = |earlier: Lag, reach: Lag| (0..3).for_each(|a| next[a] = next[a].max(earlier[a] + reach[a]));
            self.inputs(stage).for_each(|(operand, reach)| wait(written[operand as usize], reach));
            stage.output().into_iter().for_each(|operand| wait(needed[operand as usize], [0; 3]));
            let colour = match *stage {
                Stage::Relax { step: Step::GaussSeidel { colour, .. }, .. } => Some(colour),
                _ => None,
            };
            // Two colours in the same planes, or in the same rows, do not touch across them.
            if let Some((before, colour)) = std::mem::replace(&mut previous, colour).zip(colour) {
                if self.weights.colouring.share_planes(before, colour) {
                    next[0] = lag[0];
                }
                if before.index == colour.index && colour.columns != Columns::RedBlack {
                    next[..2].copy_from_slice(&lag[..2]);
                }
            }
            lag = next;
            for (operand, reach) in self.inputs(stage) {
                needed[operand as usize] = [0, 1, 2].map(|a| needed[operand as usize][a].max(lag[a] + reach[a]));
            }
            stage.output().into_iter().for_each(|operand| written[operand as usize] = lag);
            lag
        })
    }
}
