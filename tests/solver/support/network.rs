//! The discrete equations of a medium as a network of conductances, solved directly. It uses nothing of the library.

use ndarray::{Array1, ArrayD, Dimension, IxDyn, indices};
use stencilmg::Centering;

use super::exact::{Answer, Exact, wide};
use super::{Matrix, Sample, Wall};

/// The points of one axis, and how far their control volumes reach below and above them.
struct Ruler {
    points: Vec<f64>,
    reach: Vec<[f64; 2]>,
    walls: [f64; 2],
}

impl Ruler {
    fn new(sample: &Sample, axis: usize) -> Self {
        let (case, count) = (&sample.case, sample.shape()[axis]);
        let cells = case.cells[axis];
        let uniform = || (0..=cells).map(|index| case.size[axis] * index as f64 / cells as f64).collect();
        let edges: Vec<f64> = sample.edges[axis].clone().unwrap_or_else(uniform);
        // Differences of even edges would have as many roundings as there are cells.
        let width = |cell: usize| match sample.edges[axis] {
            Some(_) => edges[cell + 1] - edges[cell],
            None => case.size[axis] / cells as f64,
        };
        let half = |cell: usize| if cell < cells { 0.5 * width(cell) } else { 0.0 };
        let point = |index: usize| match case.centering {
            Centering::Cell => (edges[index] + half(index), [half(index); 2]),
            Centering::Node => (edges[index], [half((index + count - 1) % count), half(index)]),
        };
        let (points, reach) = (0..count).map(point).unzip();
        Self { points, reach, walls: [edges[0], edges[cells]] }
    }
}

/// `matrix x = volume f + load` on all points in C order, with volumes over that of the mean cell.
pub struct Network {
    /// Rows and columns of held points are 0.
    pub matrix: Matrix,
    pub volume: Array1<f64>,
    pub held: Vec<Option<f64>>,
    /// The points that a vector of unknowns has: all but the nodes that walls hold.
    pub unknowns: Vec<usize>,
    /// The points of each connected region, and whether it floats.
    pub regions: Vec<(Vec<usize>, bool)>,
    /// The width of each point's control volume along each axis.
    pub widths: Vec<Vec<f64>>,
    /// The row sums of the matrix, which its diagonal may be too large to show.
    pub leak: Array1<f64>,
    load: Array1<f64>,
}

impl Network {
    pub fn new(sample: &Sample) -> Self {
        Self::shifted(sample, 0.0, 1.0)
    }

    /// Of `shift + scale A`.
    pub fn shifted(sample: &Sample, shift: f64, scale: f64) -> Self {
        let (case, shape, count) = (&sample.case, sample.shape(), sample.beta.len());
        let rulers: Vec<_> = (0..shape.len()).map(|axis| Ruler::new(sample, axis)).collect();
        let cell: f64 = rulers.iter().zip(&case.cells).map(|(r, &n)| (r.walls[1] - r.walls[0]) / n as f64).product();
        let widths: Vec<Vec<f64>> = rulers.iter().map(|r| r.reach.iter().map(|[a, b]| a + b).collect()).collect();
        let flat = |at: &IxDyn| at.slice().iter().zip(shape).fold(0, |flat, (at, len)| flat * len + at);
        let solid = |at: &IxDyn| sample.solid.as_ref().is_some_and(|solid| solid[at]);
        let [mut volume, mut leak, mut load] = [(); 3].map(|()| Array1::<f64>::zeros(count));
        let (mut held, mut links) = (vec![None; count], vec![Vec::new(); count]);
        let mut unknowns = Vec::new();
        for (i, at) in indices(shape).into_iter().enumerate() {
            volume[i] = (0..shape.len()).map(|axis| widths[axis][at[axis]]).product::<f64>() / cell;
            leak[i] = volume[i] * (shift + scale * sample.alpha[&at]);
            for (axis, ruler) in rulers.iter().enumerate() {
                let (area, faces) = (scale * volume[i] / widths[axis][at[axis]], &sample.face_beta[axis]);
                let mut next = at.clone();
                next[axis] = (at[axis] + 1) % shape[axis];
                let joined = next[axis] > 0 || case.walls[axis][0] == Wall::Periodic;
                if joined && next != at && !solid(&at) && !solid(&next) {
                    let (above, below) = (ruler.reach[at[axis]][1], ruler.reach[next[axis]][0]);
                    let harmonic = above / sample.beta[&at] + below / sample.beta[&next];
                    let link = area / faces.as_ref().map_or(harmonic, |faces| (above + below) / faces[&next]);
                    links[i].push((flat(&next), link));
                    links[flat(&next)].push((i, link));
                }
                for side in (0..2).filter(|side| at[axis] == side * (shape[axis] - 1)) {
                    let mut position = [0, 1, 2].map(|along| rulers.get(along).map_or(0.0, |r| r.points[at[along]]));
                    position[axis] = ruler.walls[side];
                    let value = case.datum(axis, side, false)(position);
                    let (a, b) = match case.walls[axis][side] {
                        Wall::Dirichlet => (1.0, 0.0),
                        Wall::Neumann => (0.0, 1.0),
                        Wall::Robin(a, b) => (a, b),
                        _ => continue,
                    };
                    if case.centering == Centering::Node && b == 0.0 {
                        held[i] = Some(value / a);
                        continue;
                    }
                    let mut face = at.clone();
                    face[axis] += side;
                    let beta = faces.as_ref().map_or(sample.beta[&at], |faces| faces[&face]);
                    let weight = beta * area / (a * ruler.reach[at[axis]][side] + b);
                    leak[i] += weight * a;
                    load[i] += weight * value;
                }
            }
            unknowns.extend(held[i].is_none().then_some(i));
            let fixed = sample.fixed.as_ref().filter(|(mask, _)| mask[&at]).map(|(_, values)| values[&at]);
            held[i] = solid(&at).then_some(0.0).or(fixed).or(held[i]);
        }
        for (i, links) in links.iter_mut().enumerate() {
            for (link, value) in links.iter().filter_map(|&(j, link)| Some((link, held[j]?))) {
                leak[i] += link;
                load[i] += link * value;
            }
            links.retain(|&(j, link)| link > 0.0 && held[i].is_none() && held[j].is_none());
            if held[i].is_some() {
                leak[i] = 0.0;
            }
        }
        let row =
            |i: usize| links[i].iter().flat_map(|&(j, link)| [(i, link), (j, -link)]).chain([(i, leak[i])]).collect();
        let matrix = Matrix::from_fn(count, row);
        let regions = components(&matrix, &held).into_iter().map(|points| {
            let floats = points.iter().all(|&i| leak[i] == 0.0);
            (points, floats)
        });
        Self { regions: regions.collect(), matrix, volume, held, unknowns, widths, leak, load }
    }

    /// It is 0 at points that have no equation.
    pub fn right_hand_side(&self, f: &ArrayD<f64>) -> Array1<f64> {
        (&f.flatten() * &self.volume + &self.load) * self.matrix.diagonal().mapv(|entry| f64::from(entry > 0.0))
    }

    /// The sum of some values over the volume of their points.
    pub fn density(&self, values: &Array1<f64>, points: &[usize]) -> f64 {
        let total = |values: &Array1<f64>| points.iter().fold(wide(0.0), |sum, &i| sum + wide(values[i])).0;
        total(values) / total(&self.volume)
    }

    /// The right-hand side, with each floating region's mean taken off.
    pub fn balanced(&self, f: &ArrayD<f64>) -> Array1<f64> {
        let mut b = self.right_hand_side(f);
        for points in self.floating() {
            let mean = self.density(&b, points);
            points.iter().for_each(|&i| b[i] -= mean * self.volume[i]);
        }
        b
    }

    fn floating(&self) -> impl Iterator<Item = &Vec<usize>> {
        self.regions.iter().filter(|(_, floats)| *floats).map(|(points, _)| points)
    }

    /// The leaks, with each floating region tied down at its strongest point.
    fn pinned_leaks(&self) -> Array1<f64> {
        let (mut leak, diagonal) = (self.leak.clone(), self.matrix.diagonal());
        for points in self.floating() {
            let strongest = *points.iter().max_by(|&&i, &&j| diagonal[i].total_cmp(&diagonal[j])).unwrap();
            leak[strongest] = diagonal[strongest];
        }
        leak
    }

    /// With a mean of 0 in each floating region, and the held values.
    fn finished(&self, mut x: Array1<f64>, shape: &[usize]) -> ArrayD<f64> {
        for points in self.floating() {
            let mean = self.density(&(&x * &self.volume), points);
            points.iter().for_each(|&i| x[i] -= mean);
        }
        ArrayD::from_shape_vec(shape, self.held.iter().zip(x).map(|(held, x)| held.unwrap_or(x)).collect()).unwrap()
    }

    pub fn solve(&self, f: &ArrayD<f64>) -> ArrayD<f64> {
        self.finished(eliminate(&self.matrix, self.pinned_leaks(), self.balanced(f)), f.shape())
    }

    /// The same in double-double, and how far rounding the source could move that.
    pub fn solve_exactly(&self, f: &ArrayD<f64>) -> Option<(ArrayD<f64>, f64)> {
        let (mut system, diagonal) = (Exact::new(self.balanced(f), self.right_hand_side(f)), self.matrix.diagonal());
        for (i, (row, leak)) in self.matrix.rows.iter().zip(self.pinned_leaks()).enumerate() {
            system.add(i, i, wide(if diagonal[i] > 0.0 { leak } else { 1.0 }));
            for &(j, entry) in row.iter().filter(|entry| entry.0 != i) {
                system.add(i, j, wide(entry));
                system.add(i, i, wide(-entry));
            }
        }
        let Answer { values, sensitivity } = system.solve()?;
        Some((self.finished(values.into(), f.shape()), sensitivity))
    }
}

/// Gaussian elimination on the links and the leaks, after Grassmann, Taksar and Heyman (Oper. Res. 33, 1985). Each pivot is
/// a sum of those, and nothing is subtracted, so no contrast costs it a digit.
fn eliminate(matrix: &Matrix, mut leak: Array1<f64>, mut b: Array1<f64>) -> Array1<f64> {
    // The links from each point to later ones, in order.
    let later = |i: usize| matrix.rows[i].iter().filter(|entry| entry.0 > i).map(|&(j, entry)| (j, -entry)).collect();
    let mut links: Vec<Vec<(usize, f64)>> = (0..b.len()).map(later).collect();
    let (mut merged, mut pivots) = (Vec::new(), vec![0.0; b.len()]);
    for i in 0..b.len() {
        let own = std::mem::take(&mut links[i]);
        pivots[i] = leak[i] + own.iter().map(|link| link.1).sum::<f64>();
        for (place, &(j, link)) in own.iter().enumerate() {
            let (share, old, mut next) = (link / pivots[i], &links[j], 0);
            (leak[j], b[j]) = (leak[j] + share * leak[i], b[j] + share * b[i]);
            for &(k, other) in &own[place + 1..] {
                while next < old.len() && old[next].0 < k {
                    merged.push(old[next]);
                    next += 1;
                }
                let is_linked = next < old.len() && old[next].0 == k;
                merged.push((k, share * other + if is_linked { old[next].1 } else { 0.0 }));
                next += usize::from(is_linked);
            }
            merged.extend_from_slice(&old[next..]);
            std::mem::swap(&mut links[j], &mut merged);
            merged.clear();
        }
        links[i] = own;
    }
    for i in (0..b.len()).rev() {
        let pulled = b[i] + links[i].iter().map(|&(j, link)| link * b[j]).sum::<f64>();
        b[i] = if pivots[i] > 0.0 { pulled / pivots[i] } else { 0.0 };
    }
    b
}

fn components(matrix: &Matrix, held: &[Option<f64>]) -> Vec<Vec<usize>> {
    let (mut seen, mut all): (Vec<bool>, _) = (held.iter().map(Option::is_some).collect(), Vec::new());
    for start in 0..matrix.len() {
        let (mut points, mut stack) = (Vec::new(), vec![start]);
        while let Some(i) = stack.pop() {
            if !std::mem::replace(&mut seen[i], true) {
                points.push(i);
                stack.extend(matrix.rows[i].iter().map(|entry| entry.0));
            }
        }
        all.extend((!points.is_empty()).then_some(points));
    }
    all
}
