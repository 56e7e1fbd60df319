//! The order of elimination on a grid: nested dissection, after George (SIAM J. Numer. Anal. 10, 1973).

/// A part of at most so many points is not cut.
const SMALLEST: usize = 24;

/// A grid that is at most so many points wide is taken as a band.
const NARROW: usize = 8;

/// The normals of the lines that may cut a part. If a stencil is a diamond, a diagonal cut has fewer points for its length.
const NORMALS: [[i64; 2]; 4] = [[1, 0], [0, 1], [1, 1], [1, -1]];

/// A row and a column.
pub type Node = [u32; 2];

/// Sorts some points of a grid into an order that keeps the factors sparse, for a stencil with these offsets.
pub fn dissect(nodes: &mut [Node], (shape, periodic): ([usize; 2], [bool; 2]), offsets: &[[isize; 2]]) {
    let reach = |[a, b]: [i64; 2]| offsets.iter().map(|&[i, j]| a * i as i64 + b * j as i64).max().unwrap_or(0);
    let widths = NORMALS.map(reach);
    let is_on_seam = |node: &Node, axis: usize| periodic[axis] && i64::from(node[axis]) < widths[axis];
    if shape[0].min(shape[1]) <= NARROW {
        let long = usize::from(shape[1] > shape[0]);
        return nodes.sort_unstable_by_key(|node| (is_on_seam(node, long), node[long], node[1 - long]));
    }
    // The seam of a period is a separator too, and comes last.
    let inside = partition(nodes, |node| !is_on_seam(node, 0) && !is_on_seam(node, 1));
    bisect(&mut nodes[..inside], widths);
}

/// The two halves, and then the shortest separator through the centre.
fn bisect(nodes: &mut [Node], widths: [i64; 4]) {
    if nodes.len() <= SMALLEST {
        return;
    }
    let height = |&[row, column]: &Node, [a, b]: [i64; 2]| a * i64::from(row) + b * i64::from(column);
    let sums = nodes.iter().fold([0; 2], |sums, node| [0, 1].map(|axis| sums[axis] + i64::from(node[axis])));
    let cuts = NORMALS.into_iter().zip(widths).map(|(normal @ [a, b], width)| {
        let start = (a * sums[0] + b * sums[1]).div_euclid(nodes.len() as i64) - (width - 1) / 2;
        let size = nodes.iter().filter(|node| (start..start + width).contains(&height(node, normal))).count();
        (size, normal, start..start + width)
    });
    let (_, normal, separator) = cuts.min_by_key(|cut| cut.0).expect("there are four");
    let outside = partition(nodes, |node| !separator.contains(&height(node, normal)));
    let below = partition(&mut nodes[..outside], |node| height(node, normal) < separator.start);
    let (below, above) = nodes[..outside].split_at_mut(below);
    bisect(below, widths);
    bisect(above, widths);
}

/// Moves those that pass a test to the front, in their order, and returns their number.
fn partition(nodes: &mut [Node], test: impl Fn(&Node) -> bool) -> usize {
    let mut passed = 0;
    for place in 0..nodes.len() {
        if test(&nodes[place]) {
            nodes.swap(passed, place);
            passed += 1;
        }
    }
    passed
}
