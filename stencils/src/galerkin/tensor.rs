//! One level of a constant-coefficient operator.

use std::array;

use super::band::{Band, Classes, Row};
use super::{Double, knots::Knots};
use crate::axis::{Axis, Place, ghost_rule};
use crate::separable::Link;
use crate::terms::DIFFERENCES;
use crate::{Domain, Point, StencilError, Terms, points_of};

/// The volume-weighted central differences along one axis of a level.
#[derive(Clone, Debug)]
pub struct Factors {
    pub(super) knots: Knots,
    /// By order; only those in use.
    pub(super) bands: [Option<Band>; 5],
    /// Which points have the same rows in every band.
    pub classes: Classes,
    /// By class and order: the weights at offsets -2 to 2, then their sum.
    rows: Vec<[[Double; 6]; 5]>,
    /// How far the band of each order reaches.
    pub reach: [usize; 5],
    pub periodic: bool,
    /// By order, on a short axis: the band's quadratic form on a smooth function.
    smooth: Option<[f64; 5]>,
}

impl Factors {
    fn new(knots: Knots, bands: [Option<Band>; 5], periodic: bool) -> Self {
        let widest = |end: fn(&Classes) -> usize| bands.iter().flatten().map(|band| end(&band.classes)).max();
        let classes = Classes::new(knots.unknowns(), widest(|c| c.head).unwrap_or(0), widest(|c| c.tail).unwrap_or(0));
        let mut reach = [0; 5];
        let mut rows = vec![[[Double::default(); 6]; 5]; classes.count()];
        for (class, rows) in rows.iter_mut().enumerate() {
            let index = classes.first_of(class) as isize;
            for (order, band) in bands.iter().enumerate() {
                for (column, weight) in band.iter().flat_map(|band| band.entries(index)) {
                    rows[order][(column - index + 2) as usize] = weight;
                    rows[order][5] = rows[order][5] + weight;
                    reach[order] = reach[order].max(column.abs_diff(index));
                }
            }
        }
        let form = |band: &Band| {
            let entries =
                (0..classes.len as isize).flat_map(|i| band.entries(i).map(move |(j, weight)| (i, j, weight)));
            entries.map(|(i, j, weight)| weight * knots.bubble(i).into() * knots.bubble(j).into()).sum::<Double>().hi
        };
        let smooth = (classes.len <= 16).then(|| bands.each_ref().map(|band| band.as_ref().map_or(0.0, form)));
        Self { knots, bands, classes, rows, reach, periodic, smooth }
    }
}

/// The weights of one row.
#[derive(Clone, Copy)]
pub struct Molecule {
    weights: [[[f64; 5]; 5]; 5],
    /// Their sum, free of cancellation.
    pub sum: f64,
}

impl Molecule {
    pub const ZERO: Self = Self { weights: [[[0.0; 5]; 5]; 5], sum: 0.0 };

    pub fn absolute_sum(&self) -> f64 {
        self.weights.as_flattened().as_flattened().iter().map(|weight| weight.abs()).sum()
    }

    #[inline]
    pub fn at(&self, offset: [isize; 3]) -> f64 {
        let [i, j, k] = offset.map(|along| (along + 2) as usize);
        self.weights[i][j][k]
    }
}

/// The interpolation from the next level along each axis, and its transpose.
#[derive(Clone, Debug)]
pub struct Bands {
    pub interpolation: [Band; 3],
    pub restriction: [Band; 3],
}

/// The factors of every term on one level. The coefficients stay apart, so that they can change cheaply.
#[derive(Clone, Debug)]
pub struct Tensor {
    pub axes: [Factors; 3],
    /// The axis of the domain that each of those is. The methods take terms that are permuted likewise.
    pub(super) order: Point,
    /// The fine spacing of each axis, scaled so that equal values mean equally strong couplings.
    spacing: [f64; 3],
}

impl Tensor {
    /// The level of the domain's unknowns, of which there must be some.
    pub fn finest(domain: &Domain, terms: &Terms, order: Point) -> Result<Self, StencilError> {
        let axes = order.map(|a| {
            let axis = &domain.axes[a];
            let used = |order| terms.iter().any(|(orders, _)| orders[a] == order);
            let bands = array::from_fn(|order| used(order).then(|| difference(axis, order)));
            Factors::new(Knots::finest(axis, terms.reach()), bands, axis.periodic())
        });
        let tensor = Self { axes, order, spacing: order.map(|a| effective_spacing(domain, terms)[a]) };
        super::definite::check_symmetric(&tensor)?;
        Ok(tensor)
    }

    pub fn shape(&self) -> Point {
        self.axes.each_ref().map(|axis| axis.classes.len)
    }

    /// The next level. Only the axes whose spacing is within √2 of the least are coarsened, since a point smoother
    /// smooths along no others.
    pub fn coarser(&self) -> Option<(Self, Bands)> {
        let spacing = self.spacings();
        let least = spacing.into_iter().fold(f64::INFINITY, f64::min);
        if self.shape() == [1; 3] {
            return None;
        }
        let mut coarse = self.clone();
        let [[px, rx], [py, ry], [pz, rz]] = array::from_fn(|a| {
            let Factors { knots, bands, classes, periodic, .. } = &self.axes[a];
            if classes.len == 1 || spacing[a] > least * std::f64::consts::SQRT_2 {
                return [(); 2].map(|()| Band::identity(classes.len, *periodic));
            }
            let fewer = knots.coarser();
            let interpolation = knots.interpolation(&fewer);
            let restriction = interpolation.transposed();
            let bands =
                bands.each_ref().map(|band| band.as_ref().map(|band| band.galerkin(&restriction, &interpolation)));
            coarse.axes[a] = Factors::new(fewer, bands, *periodic);
            [interpolation, restriction]
        });
        Some((coarse, Bands { interpolation: [px, py, pz], restriction: [rx, ry, rz] }))
    }

    /// The offsets at which some row can have a weight, whatever the coefficients.
    pub fn touches(&self, terms: &Terms, offset: [isize; 3]) -> bool {
        terms.iter().any(|(orders, _)| (0..3).all(|a| offset[a].unsigned_abs() <= self.axes[a].reach[orders[a]]))
    }

    /// The weights in the rows of these classes.
    pub fn row(&self, terms: &Terms, classes: Point) -> Molecule {
        let mut row = Molecule::ZERO;
        for (orders, coefficient) in terms.iter() {
            let [x, y, z] = array::from_fn(|a| &self.axes[a].rows[classes[a]][orders[a]]);
            let [planes, lines] = [0, 1].map(|a| 2 - self.axes[a].reach[orders[a]]..3 + self.axes[a].reach[orders[a]]);
            for i in planes {
                for j in lines.clone() {
                    let outer = coefficient * x[i].hi * y[j].hi;
                    row.weights[i][j].iter_mut().zip(z).for_each(|(weight, z)| *weight += outer * z.hi);
                }
            }
            row.sum += coefficient * x[5].hi * y[5].hi * z[5].hi;
        }
        row
    }

    /// The least and the greatest sum of the magnitudes in a row. Only the walls make rows differ, so it looks at the corners.
    pub fn row_range(&self, terms: &Terms) -> [f64; 2] {
        let last = self.axes.each_ref().map(|axis| axis.classes.count() - 1);
        let corners = points_of(last.map(|last| 0..1 + last.min(1))).map(|ends| array::from_fn(|a| ends[a] * last[a]));
        let sizes = corners.chain([self.centre()]).map(|classes| self.row(terms, classes).absolute_sum());
        sizes.fold([f64::INFINITY, 0.0], |[least, most], size| [least.min(size), most.max(size)])
    }

    /// The sum of all weights, which is the energy of a constant.
    pub fn total(&self, terms: &Terms) -> f64 {
        let along = |Factors { classes, rows, .. }: &Factors, order: usize| {
            let of_class = |class: usize| classes.locate(classes.first_of(class)).1 as f64 * rows[class][order][5].hi;
            (0..classes.count()).map(of_class).sum::<f64>()
        };
        terms.iter().map(|(orders, c)| c * (0..3).map(|a| along(&self.axes[a], orders[a])).product::<f64>()).sum()
    }

    /// The links of an axis, for second order.
    pub fn chain(&self, axis: usize) -> impl Iterator<Item = Link> {
        let Factors { classes, rows, knots, .. } = &self.axes[axis];
        (0..classes.len).map(move |point| {
            let [mass, _, second, ..] = &rows[classes.locate(point).0];
            // The two links of a ring of two points are one.
            let to_next = |row: &[Double; 6]| match (classes.len, point) {
                (2, 0) => (row[1] + row[3]).hi,
                (2, _) => 0.0,
                _ => row[3].hi,
            };
            let leaks = |side: usize| point == side * (classes.len - 1) && !knots.ends[side].floats();
            let leak = if leaks(0) || leaks(1) { -second[5].hi } else { 0.0 };
            Link { coupling: to_next(second), leak, mass: mass[5].hi, overlap: to_next(mass) }
        })
    }

    /// Whether the rows of a class have the same weights on both sides along an axis, whatever the coefficients.
    pub fn is_even(&self, axis: usize, class: usize) -> bool {
        self.axes[axis].rows[class].iter().all(|row| row[0].hi == row[4].hi && row[1].hi == row[3].hi)
    }

    /// The row sum of an axis's mass matrix. On the finest level that is the width of a control volume, in cells.
    pub fn width(&self, axis: usize, class: usize) -> f64 {
        self.axes[axis].rows[class][0][5].hi
    }

    /// The row sum of the mass matrix at the centre: how many fine points a point of this level stands for.
    pub fn mass(&self) -> f64 {
        self.centre().into_iter().enumerate().map(|(axis, class)| self.width(axis, class)).product()
    }

    /// The longest side of the box over the shortest spacing of this level.
    pub fn aspect(&self) -> f64 {
        let longest = (0..3).map(|a| self.spacing[a] * self.axes[a].knots.length()).fold(0.0, f64::max);
        (longest / self.spacings().into_iter().fold(f64::INFINITY, f64::min)).max(1.0)
    }

    /// The spacing of each axis that has more than one point.
    fn spacings(&self) -> [f64; 3] {
        array::from_fn(|a| match self.axes[a].classes.len {
            1 => f64::INFINITY,
            _ => self.spacing[a] * self.axes[a].knots.spacing(),
        })
    }

    /// The classes of the central point.
    pub fn centre(&self) -> Point {
        self.axes.each_ref().map(|axis| axis.classes.locate(axis.classes.len / 2).0)
    }

    /// One weight of such a row, in double-double.
    pub fn exact_weight(&self, terms: &Terms, classes: Point, offset: [isize; 3]) -> Double {
        let factor = |a: usize, order: usize| self.axes[a].rows[classes[a]][order][(offset[a] + 2) as usize];
        terms.iter().map(|(orders, c)| (0..3).fold(Double::from(c), |product, a| product * factor(a, orders[a]))).sum()
    }

    /// On a small level, the Rayleigh quotient of a smooth function: a closer bound than the next at clamped walls.
    pub fn smooth_quotient(&self, terms: &Terms) -> Option<f64> {
        let forms = [self.axes[0].smooth?, self.axes[1].smooth?, self.axes[2].smooth?];
        let term =
            |(orders, c): (Point, f64)| (0..3).fold(c, |product, a| product * (forms[a][orders[a]] / forms[a][0]));
        Some(terms.iter().map(term).sum()).filter(|quotient| *quotient > 0.0)
    }

    /// The Rayleigh quotient of the central basis function: a bound from above on the least eigenvalue of the
    /// finest level, which is close on the coarsest ones.
    pub fn central_quotient(&self, terms: &Terms) -> f64 {
        let centre = self.centre();
        let diagonal = |a: usize, order: usize| self.axes[a].rows[centre[a]][order][2].hi;
        let term = |(orders, coefficient): (Point, f64)| {
            (0..3).fold(coefficient, |product, a| product * (diagonal(a, orders[a]) / diagonal(a, 0)))
        };
        terms.iter().map(term).sum()
    }
}

/// The central difference of an order on the unknowns of an axis, with ghosts eliminated and rows weighted by volume.
fn difference(axis: &Axis, order: usize) -> Band {
    fn spread(axis: &Axis, row: &mut Row, index: isize, weight: Double) {
        let unknowns = axis.unknowns();
        match axis.place(index, ghost_rule) {
            Place::Point(_) if axis.periodic() => row.add(if unknowns.len() == 1 { 0 } else { index }, weight),
            Place::Point(at) if unknowns.contains(&at) => row.add((at - unknowns.start) as isize, weight),
            Place::Point(_) => {}
            Place::Ghost(ghost) => {
                spread(axis, row, ghost.mirror, weight);
                spread(axis, row, ghost.anchor, weight * (-ghost.leak).into());
            }
        }
    }
    let unknowns = axis.unknowns();
    Band::from_fn([unknowns.len(); 2], [1, 1], axis.periodic(), |unknown| {
        let (point, mut row) = (unknowns.start + unknown as usize, Row::default());
        for (offset, weight) in (-2..).zip(DIFFERENCES[order]) {
            spread(axis, &mut row, point as isize + offset, (weight * axis.width(point)).into());
        }
        row
    })
}

/// The spacing at which an isotropic operator would couple each axis as strongly as the highest derivatives do.
fn effective_spacing(domain: &Domain, terms: &Terms) -> [f64; 3] {
    let order = 2 * terms.reach();
    let strength = |a: usize| {
        let pure = array::from_fn(|b| if a == b { order } else { 0 });
        terms.iter().find(|(orders, _)| *orders == pure).map_or(0.0, |(_, coefficient)| coefficient.abs())
    };
    let strongest = (0..3).map(strength).fold(0.0, f64::max);
    if (0..domain.shape().len()).any(|a| strength(a) == 0.0) {
        return domain.spacing();
    }
    // Rounded, so that scaling the coefficients cannot tip a tie.
    array::from_fn(|a| {
        if strength(a) > 0.0 { (strongest / strength(a)).powf(1.0 / order as f64) as f32 as f64 } else { 1.0 }
    })
}
