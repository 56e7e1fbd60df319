//! How the time of a solve depends on the grid, the equation and the threads.

use stencilmg::{Boundary, Centering, Grid, Laplacian};

use crate::row::Target::{AtLeast, AtMost};
use crate::row::{Effort, Row, Target, solve};
use crate::shared::case::{Case, Equation, System, multigrid};
use crate::shared::timing::{Job, pool};

pub fn variants(effort: Effort) -> Vec<Row> {
    let rows = |(dimensions, cells, awkward): (usize, usize, [usize; 2])| {
        let plain = effort.poisson(dimensions, cells);
        let centred = Case { centering: Centering::Cell, ..plain };
        let variants = [
            ("nodes, Dirichlet", plain),
            ("cells, Dirichlet", centred),
            ("nodes, Neumann", Case { boundary: Boundary::no_flux, ..plain }),
            ("cells, Neumann", Case { boundary: Boundary::no_flux, ..centred }),
            ("periodic", Case { boundary: Boundary::periodic, ..plain }),
            ("nodes, Dirichlet", effort.poisson(dimensions, awkward[0])),
            ("nodes, Dirichlet", effort.poisson(dimensions, awkward[1])),
        ];
        let times = effort.per_unknown(variants.map(|(_, case)| case));
        let best = times.into_iter().fold(f64::INFINITY, f64::min);
        variants.into_iter().zip(times).map(move |((kind, case), time)| {
            Row::ratio(format!("{kind}, {} over the best case, per unknown", case.size()), [time, best], AtMost(1.3))
        })
    };
    [(2, 4096, [3001, 4000]), (3, 256, [211, 250])].into_iter().flat_map(rows).collect()
}

/// Long, flat and thin boxes of cubic cells, each beside a cube with the same boundary and about as many unknowns.
pub fn shapes(effort: Effort) -> Vec<Row> {
    let row = |(cells, boundary): (&[usize], &Boundary)| {
        let shrunk = |&count: &usize| if effort.quick && count > 100 { count / 10 } else { count };
        let cells: Vec<_> = cells.iter().map(shrunk).collect();
        let unknowns = cells.iter().product::<usize>();
        let side = (unknowns as f64).cbrt().round() as usize;
        let job = |cells: &[usize]| {
            let grid = Grid::cells(cells).with_size(cells.iter().map(|&count| count as f64).collect::<Vec<_>>());
            let mut system = System::new(Laplacian::new(&grid, boundary.clone()).expect("a valid case"), multigrid());
            Box::new(move || system.solve_seconds()) as Job
        };
        let [odd, cube] = effort.race([job(&cells), job(&[side; 3])]);
        let times = [odd / unknowns as f64, cube / side.pow(3) as f64];
        let shape = cells.iter().map(usize::to_string).collect::<Vec<_>>().join(" x ");
        Row::ratio(format!("{shape} over {side}³, per unknown"), times, AtMost(3.0))
    };
    let (held, periodic) = (&Boundary::dirichlet(0.0), &Boundary::periodic());
    let boxes: [(&[usize], _); 6] = [
        (&[2_000_000], held),
        (&[300_000, 8], held),
        (&[1000, 1000, 4], held),
        (&[350, 350, 17], held),
        (&[3, 3, 100_000], periodic),
        (&[100_000, 3, 3], periodic),
    ];
    boxes.map(row).into()
}

fn per_unknown(effort: Effort, cases @ [above, below]: [Case; 2], target: Target) -> Row {
    Row::ratio(format!("{above} over {}, per unknown", below.size()), effort.per_unknown(cases), target)
}

pub fn scale(effort: Effort) -> Vec<Row> {
    vec![per_unknown(effort, [640, 256].map(|cells| effort.poisson(3, cells)), AtMost(1.3))]
}

pub fn small(effort: Effort) -> Vec<Row> {
    vec![per_unknown(effort, [64, 1024].map(|cells| effort.poisson(2, cells)), AtMost(3.0))]
}

pub fn plate(effort: Effort) -> Vec<Row> {
    let [large, plate] = [4096, 1024].map(|cells| effort.case(Equation::Biharmonic, 2, cells));
    let times = effort.race([plate, effort.poisson(2, 1024)].map(|case| solve(case, multigrid())));
    vec![
        Row::ratio(format!("clamped plate over Poisson, {}", plate.size()), times, AtMost(8.0)),
        per_unknown(effort, [large, plate], AtMost(2.0)),
    ]
}

/// Each solve is timed from inside its pool.
fn speed_up(effort: Effort, case: Case, target: Target) -> Row {
    let job = |threads| {
        let pool = pool(threads);
        let mut solve = pool.install(|| solve(case, multigrid()));
        Box::new(move || pool.install(&mut solve)) as Job
    };
    Row::ratio(format!("one thread over two, {case}"), effort.race([1, 2].map(job)), target)
}

/// These solves work on about 6 MB.
pub fn threads(effort: Effort) -> Vec<Row> {
    [effort.poisson(2, 512), effort.poisson(3, 64)].map(|case| speed_up(effort, case, AtLeast(1.7))).into()
}

pub fn small_threads(effort: Effort) -> Vec<Row> {
    [32, 64, 128, 256].map(|cells| speed_up(effort, effort.poisson(2, cells), AtLeast(1.0))).into()
}
