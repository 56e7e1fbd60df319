//! How a solver prints.

use std::fmt;

use stencilmg_stencils::{Bytes, Stencil};

use super::Solver;
use crate::driver::Hierarchy;
use crate::options::Method;

impl<S: Stencil> fmt::Display for Solver<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let method = match self.core.hierarchy() {
            _ if self.options().method == Method::Fmg => "full multigrid",
            Some(hierarchy) if hierarchy.uses_conjugate_gradients() => "conjugate gradients",
            _ => "iterative refinement",
        };
        let (unknowns, bytes) =
            (self.stencil.domain().unknowns().iter().map(|range| range.len()).product::<usize>(), self.bytes());
        write!(
            f,
            "{}: {method} on {unknowns} unknowns with {}, in {}",
            self.core.method(),
            self.instruction_set(),
            Bytes(bytes as u64)
        )?;
        if unknowns == 0 {
            return Ok(());
        }
        match self.stencil.domain().is_split() {
            true => writeln!(f, " on this rank")?,
            false => writeln!(f, " ({:.1} bytes an unknown)", bytes as f64 / unknowns as f64)?,
        }
        write!(
            f,
            "level  unknowns            stencil  steps        κ  cycle  sqrt(κ)·ε  solution  residual          bytes"
        )?;
        for (index, level) in self.levels().enumerate() {
            let shape = level.shape.iter().map(usize::to_string).collect::<Vec<_>>().join(" x ");
            let ([before, after], tau) = (level.steps, level.condition.sqrt() * level.precision.unit_roundoff());
            let is_exact = self.core.hierarchy().and_then(Hierarchy::exact_level) == Some(index);
            let steps = if is_exact { "exact".into() } else { format!("{before:>2}+{after:<2}") };
            let solution = level.solution_precision.map_or("-".into(), |precision| precision.to_string());
            let residual = level.residual_precision.map_or("-".into(), |precision| precision.to_string());
            write!(f, "\n{index:>5}  {shape:<18}  {:>7}  {steps}  {:>7.1e}", level.stencil_points, level.condition)?;
            write!(
                f,
                "  {:<5}  {tau:>9.1e}  {solution:<8}  {residual:<13}  {:>8}",
                level.precision,
                Bytes(level.bytes as u64)
            )?;
        }
        Ok(())
    }
}

impl<S: Stencil> fmt::Debug for Solver<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
