//! The kernels that relax a medium, against their equations written out point by point.

use ndarray::Array3;
use stencilmg_stencils::{Point, points_of};

use super::{Effort, Hierarchy, Level, Target, Task};
use crate::simd::kernel::Links;
use crate::simd::{Simd, View};
use crate::sweep::Field;
use crate::{Boundary, Choice, Grid, InstructionSet, Medium, Options, Precision, Stencil};

fn noise([i, j, k]: Point) -> f64 {
    (43758.5453 * (12.9898 * i as f64 + 78.233 * j as f64 + 37.719 * k as f64 + 1.0).sin()).fract()
}

/// Calls `check` with the levels of rough media, and the error that their precision allows.
fn each_hierarchy(shapes: &[&[usize]], check: impl Fn(&mut Hierarchy, f64)) {
    for (cells, boundary) in
        shapes.iter().flat_map(|cells| [(cells, Boundary::dirichlet(0.0)), (cells, Boundary::periodic())])
    {
        let mut medium = Medium::new(&Grid::cells(*cells), boundary).unwrap();
        let rough = medium.domain().sample(|at| noise(at.map(|x| (1e3 * x) as usize))).unwrap();
        medium.set_beta(&(&rough * 2.0).exp()).unwrap();
        medium.set_alpha(30.0).unwrap();
        medium.set_solid(&rough.mapv(|value| value > 0.9)).unwrap();
        for set in InstructionSet::available() {
            for (precision, tolerance) in [(Precision::F32, 1e-5), (Precision::F64, 1e-6)] {
                let options = Options { precision: Choice::Uniform(precision), ..Options::default() };
                let task = Task { domain: medium.domain(), medium: &medium, shift: [0.0, 1.0], options: &options };
                check(&mut Hierarchy::new(task, Simd::new(Some(set)).unwrap(), None).unwrap(), tolerance);
            }
        }
    }
}

fn links(level: &Level) -> &Links {
    &level.operator.links
}

/// The diagonal at a point, and each link with its offset and the point that it leads to.
fn equation(level: &Level, point: Point) -> (f64, Vec<(f64, [isize; 3], Point)>) {
    let (links, at) = (links(level), [point[0] as isize, point[1] as isize]);
    let mut neighbours = Vec::new();
    for (array, &offset) in links.offsets.iter().enumerate() {
        for (sign, row) in [(1, links.high.row(array, at)), (-1, links.behind(array, at))] {
            let wrapped =
                |axis: usize| (point[axis] as isize + sign * offset[axis]).rem_euclid(level.shape()[axis] as isize);
            neighbours.push((f64::from(row[point[2]]), offset, [0, 1, 2].map(|axis| wrapped(axis) as usize)));
        }
    }
    let leak = f64::from(links.high.row(links.offsets.len(), at)[point[2]]);
    (leak + neighbours.iter().map(|(link, ..)| link).sum::<f64>(), neighbours)
}

fn points(level: &Level) -> impl Iterator<Item = Point> + use<> {
    points_of(level.shape().map(|len| 0..len))
}

fn read(view: View, [plane, row, column]: Point) -> f64 {
    view.plane(plane as isize).get(row as isize, column as isize)
}

/// Noise at the points that have an equation.
fn source(level: &Level) -> Field {
    let mut field = Field::new(&level.operator.mesh);
    field.set_precision(level.plan.cycle).unwrap();
    let view = field.write(1.0).view;
    points(level)
        .filter(|&point| equation(level, point).0 > 0.0)
        .for_each(|point| view.plane(point[0] as isize).set(point[1] as isize, point[2] as isize, noise(point)));
    field.peak = 1.0;
    field
}

fn zeros(level: &Level) -> Field {
    let mut field = Field::new(&level.operator.mesh);
    field.set_precision(level.plan.cycle).unwrap();
    field
}

#[test]
fn line_relaxation_solves_the_equations_within_each_line() {
    each_hierarchy(&[&[37], &[2, 45], &[70, 33], &[9, 18, 21]], |hierarchy, tolerance| {
        hierarchy.try_harder(Effort::Thorough).unwrap();
        let (levels, context) = hierarchy.cycle(false);
        for (level, axis) in levels.0.iter().take(2).flat_map(|level| [0, 1, 2].map(|axis| (level, axis))) {
            if level.shape()[axis] == 1 {
                continue;
            }
            let (defect, mut y) = (source(level), zeros(level));
            level.operator.relax_lines(context.workers, axis, defect.read().view, y.modify().view, 0.5);
            for point in points(level) {
                let ((diagonal, neighbours), y) = (equation(level, point), |point| read(y.read().view, point));
                let along = neighbours.iter().filter(|(_, offset, _)| (0..3).all(|a| (offset[a] != 0) == (a == axis)));
                // Whatever is negative is left out.
                let rest = (diagonal - along.clone().map(|(link, ..)| link).sum::<f64>()).max(0.0);
                let pulls = along.map(|&(link, _, other)| link.max(0.0) * (y(point) - y(other)));
                let applied = rest * y(point) + pulls.sum::<f64>();
                let size =
                    neighbours.iter().fold(y(point).abs(), |most, &(.., other)| most.max(y(other).abs())) * diagonal;
                let error = applied - 0.5 * read(defect.read().view, point);
                assert!(
                    error.abs() <= 10.0 * tolerance * size,
                    "{error:e} at {point:?} of {:?} along {axis}",
                    level.shape()
                );
            }
        }
    });
}

#[test]
fn gauss_seidel_on_links_takes_the_points_in_four_colours() {
    each_hierarchy(&[&[4, 6], &[130, 70], &[6, 4700]], |hierarchy, tolerance| {
        let (levels, mut context) = hierarchy.cycle(false);
        let level = &mut levels.0[0];
        assert!(level.relaxation.is_in_place());
        let (mut y, mut expected) = (zeros(level), Array3::zeros(level.shape()));
        level.rhs = source(level);
        level.ascend(&mut context, None, Target::Store(&mut y));
        for colour in (0..2 * level.schedules[0].after.len()).map(|step| [step / 2 % 2, step % 2]) {
            for point in points(level).filter(|point| [point[1] % 2, point[2] % 2] == colour) {
                let (diagonal, neighbours) = equation(level, point);
                let pull: f64 = neighbours.iter().map(|&(link, _, other)| link * expected[other]).sum();
                let rhs = read(level.rhs.read().view, point) / level.operator.norm;
                expected[point] = if diagonal > 0.0 { (rhs + pull) / diagonal } else { 0.0 };
            }
        }
        let peak = expected.fold(0.0, |peak: f64, value: &f64| peak.max(value.abs()));
        for point in points(level) {
            let error = y.scale * read(y.read().view, point) - expected[point];
            assert!(error.abs() <= tolerance * peak, "{:e} at {point:?} of {:?}", error / peak, level.shape());
        }
    });
}
