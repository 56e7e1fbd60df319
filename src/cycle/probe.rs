//! The passes of a medium's finest level, one at a time.

use std::mem;

use crate::cycle::blocks::{Block, WEIGHT};
use crate::cycle::smoother::Schedule;
use crate::cycle::{Effort, Hierarchy, Target, Task};
use crate::probe::{Anatomy, Pass};
use crate::simd::kernel::{Affine, Tally};
use crate::simd::{Simd, Span, View};
use crate::sweep::{COLOURS, Field, Mesh, Problem, Source, Transfer};
use crate::{Error, Precision};

/// A hierarchy of two levels or more, and vectors of noise to run its passes on.
pub struct Probe {
    hierarchy: Hierarchy,
    u: Field,
    f: Field,
    y: Field,
    /// They stand in for the finest level's own schedule.
    one_sweep: Schedule,
    no_sweep: Schedule,
    anatomy: Anatomy,
}

impl Probe {
    pub fn new(task: Task, vectors: Precision) -> Result<Self, Error> {
        let simd = Simd::new(None).expect("the portable back end runs everywhere");
        let mut hierarchy = Hierarchy::new(task, simd, None)?;
        // This makes room for lines and islands.
        hierarchy.try_harder(Effort::Thorough)?;
        hierarchy.effort = Effort::Quick;
        let [top, coarse, ..] = hierarchy.levels() else { panic!("a probe needs two levels") };

        let (operator, Schedule { before, after }) = (&top.operator, &top.schedules[0]);
        let in_place = top.relaxation.is_in_place();
        let steps_per_sweep = if in_place { COLOURS } else { 1 };
        let sweep = before.iter().chain(after).take(if in_place { steps_per_sweep } else { 2 });
        let anatomy = Anatomy {
            unknowns: [top, coarse].map(|level| level.operator.mesh.points()),
            precisions: [top, coarse].map(|level| level.rhs.precision()),
            vectors,
            stencil_points: operator.stencil_points(),
            sweeps: [before, after].map(|steps| steps.len() / steps_per_sweep),
            in_place,
            weight_bytes: [operator.links.high.bytes(), operator.links.low.as_ref().map_or(0, |low| low.bytes())],
            transfer_bytes: operator.transfer.as_ref().map_or(0, Transfer::bytes),
        };
        let [u, f, y] = [operator.norm.recip(), 1.0, 1.0].map(|scale| noise(simd, &operator.mesh, vectors, scale));
        let (one_sweep, no_sweep) = (Schedule { after: sweep.copied().collect(), before: vec![] }, Schedule::default());
        let mut probe = Self { hierarchy, u: u?, f: f?, y: y?, one_sweep, no_sweep, anatomy };

        // One cycle leaves real values in every vector of the levels.
        probe.run(Pass::Descent);
        let (mut levels, mut context) = probe.hierarchy.cycle(false);
        levels.correct(&mut context, Target::Store(&mut probe.y));
        Ok(probe)
    }

    /// The sizes and formats.
    pub fn anatomy(&self) -> Anatomy {
        self.anatomy
    }

    /// Runs a pass in the caller's pool, and returns the size of its result, or of a point of it.
    pub fn run(&mut self, pass: Pass) -> f64 {
        self.swap_schedule(pass);
        let Self { hierarchy, u, f, y, .. } = self;
        let ((levels, mut context), source) = (hierarchy.cycle(false), Source::plain(f.read()));
        let [top, coarse, ..] = levels.0 else { unreachable!("it was built with two levels") };
        let size = match pass {
            Pass::Apply | Pass::Residual => {
                let problem = Problem { solution: Some(u.read()), source: (pass == Pass::Residual).then_some(&source) };
                let (simd, y, map) = (context.workers.simd, y.modify().view, Affine::set(1.0));
                let Tally { squares, .. } = top.operator.residual(context.workers, problem, &|chunk, plane, rect| {
                    simd.assign_tallied(y.plane(plane), chunk, rect, map)
                });
                squares.sqrt()
            }
            Pass::Sweep => top.ascend(&mut context, None, Target::Store(y)).solution_norm,
            Pass::Restriction => {
                top.descend(&mut context, coarse);
                coarse.rhs.peak
            }
            Pass::Interpolation => top.ascend(&mut context, Some(coarse), Target::Store(y)).solution_norm,
            Pass::Descent => {
                let problem = Problem { solution: Some(u.read()), source: Some(&source) };
                top.descend_from_residual(&mut context, problem, top.operator.residual_lanes(), Some(coarse))
            }
            Pass::Ascent => top.ascend(&mut context, Some(coarse), Target::Add(u.modify())).solution_norm,
            Pass::Cycle | Pass::Refinement => panic!("a medium has no such pass"),
            Pass::Lines | Pass::Rows | Pass::Islands => {
                let block = match pass {
                    Pass::Lines => Block::Lines(usize::from(top.shape()[0] == 1)),
                    Pass::Rows => Block::Lines(2),
                    _ => Block::Islands(0),
                };
                top.relax_block(context.workers, (block, WEIGHT), y);
                y.read().view.plane(0).get(0, 0).abs()
            }
        };
        self.swap_schedule(pass);
        size
    }

    fn swap_schedule(&mut self, pass: Pass) {
        let stand_in = match pass {
            Pass::Sweep => &mut self.one_sweep,
            Pass::Restriction | Pass::Interpolation => &mut self.no_sweep,
            _ => return,
        };
        mem::swap(&mut self.hierarchy.cycle(false).0.0[0].schedules[0], stand_in);
    }
}

/// A field whose stored numbers lie between -1 and 1.
fn noise(simd: Simd, mesh: &Mesh, precision: Precision, scale: f64) -> Result<Field, Error> {
    let (mut field, [planes, rows, columns]) = (Field::new(mesh), mesh.region());
    field.set_precision(precision)?;
    (field.scale, field.peak) = (scale, scale);
    let hash = |index: u64| index.wrapping_mul(index).wrapping_mul(0x9e37_79b9_7f4a_7c15) as i64;
    let values: Vec<_> = (0..rows.len() * columns.len()).map(|i| hash(i as u64) as f64 / i64::MAX as f64).collect();
    let (from, to) = (View::of_slice(&values, [Span::of(1), rows, columns]).plane(0), field.modify().view);
    planes.into_iter().for_each(|plane| simd.assign(to.plane(plane), from, [rows, columns], Affine::set(1.0)));
    Ok(field)
}
