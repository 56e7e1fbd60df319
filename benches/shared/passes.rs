//! The passes of the finest level, and the formats that they are timed in.

use stencilmg::probe::{Pass, Probe};
use stencilmg::{Choice, Precision};

use super::case::{Case, Equation};
use super::timing::seconds;

pub const PRECISIONS: [Precision; 3] = [Precision::F16, Precision::F32, Precision::F64];

/// Passes that share a probe.
#[derive(Clone, Copy)]
pub enum Family {
    /// Every vector is stored in the precision named, but with constant weights `u`, `f` and `A u` are at least f32. The
    /// solver's own residual is the one in f64. In a medium `u` and `f` are always f64, and the precision is that of the
    /// couplings.
    Single,
    /// As iterative refinement runs them: `u`, `f` and the residual's lanes are f64, and the cycle has the precision named.
    Fused,
    /// Those of a direct solve: `u` and `f` are f64, and the modes have the precision named.
    Direct,
}

impl Family {
    /// Each in each precision.
    pub fn all() -> impl Iterator<Item = (Self, Precision)> {
        let all = [Self::Single, Self::Fused].into_iter().flat_map(|family| PRECISIONS.map(|p| (family, p)));
        all.chain([(Self::Direct, Precision::F32), (Self::Direct, Precision::F64)])
    }

    pub fn passes(self, equation: Equation) -> &'static [Pass] {
        match self {
            Self::Direct if equation.is_separable() => &[Pass::Analysis, Pass::Lines, Pass::Synthesis],
            Self::Direct => &[],
            _ if equation == Equation::Stretched => &[],
            Self::Single => &[Pass::Apply, Pass::Residual, Pass::Sweep, Pass::Restriction, Pass::Interpolation],
            Self::Fused if equation == Equation::Medium => &[Pass::Descent, Pass::Ascent],
            Self::Fused => &[Pass::Descent, Pass::Cycle, Pass::Refinement],
        }
    }

    pub fn probe(self, case: &Case, precision: Precision) -> Probe {
        if let Self::Direct = self {
            return Probe::direct(&case.stencil(), precision).expect("a valid case");
        }
        let vectors = if let Self::Fused = self { Precision::F64 } else { precision };
        Probe::new(&case.stencil(), Choice::Uniform(precision), vectors).expect("a valid case")
    }
}

pub fn name(pass: Pass) -> String {
    format!("{pass:?}").to_lowercase()
}

/// A grid on which even the passes in f16 move about 100 MB or more, but for a medium's transfers.
pub fn out_of_cache(equation: Equation, dimensions: usize) -> Case {
    let cells = match equation {
        Equation::Medium => [3072, 208],
        Equation::Stretched => [2048, 208],
        _ => [6144, 336],
    };
    Case::new(equation, dimensions, cells[dimensions - 2])
}

/// Times one run. Numbers that overflowed or vanished would not time the real thing.
pub fn pass_seconds(probe: &mut Probe, pass: Pass) -> f64 {
    probe.prepare(pass);
    seconds(|| assert!(probe.run(pass).is_normal(), "{pass:?} left the range of its format"))
}
