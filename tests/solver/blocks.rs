//! Grids in any blocks, and in slabs, against one process.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{ArrayD, ArrayViewD, Dimension, IxDyn, Order, ShapeBuilder, Slice};
use stencilmg::imex::{Divergence, Field, Scheme, Stepper, Steps};
use stencilmg::probe::{Transport, solver_on};
use stencilmg::{
    Biharmonic, Boundary, Centering, Choice, Condition, Coordinates, Data, Datum, Domain, Face, Grid, Laplacian,
    Medium, Method, Moment, Options, Plate, Precision, Solver, Stencil,
};

use crate::support::ranks::{noise, on_ranks};
use crate::support::{assert_says, options, tanh_edges};

type Team = Option<Arc<dyn Transport>>;

/// How the ranks share a grid: in even slabs, or in so many uneven pieces along each axis, with the first rank last.
#[derive(Clone, Copy, Debug)]
enum Layout {
    Slabs(usize),
    Blocks([usize; 3], Option<Order>),
}

const LAYOUTS: [Layout; 7] = [
    Layout::Slabs(3),
    Layout::Slabs(11),
    Layout::Blocks([1, 1, 1], Some(Order::F)),
    Layout::Blocks([1, 3, 1], None),
    Layout::Blocks([1, 2, 2], Some(Order::F)),
    Layout::Blocks([2, 2, 1], Some(Order::C)),
    Layout::Blocks([5, 1, 1], Some(Order::F)),
];

impl Layout {
    fn ranks(self) -> usize {
        match self {
            Self::Slabs(ranks) => ranks,
            Self::Blocks(pieces, _) => pieces.iter().product(),
        }
    }

    /// A grid of fewer axes leaves the other pieces empty.
    fn part(self, grid: &Grid, shape: &[usize], rank: usize) -> Grid {
        let Self::Blocks(pieces, order) = self else { return grid.clone().split(rank, self.ranks()) };
        let rank = (rank + 1) % self.ranks();
        let index = [rank % pieces[0], rank / pieces[0] % pieces[1], rank / pieces[0] / pieces[1]];
        let edge = |axis: usize, piece: usize| shape[axis] * piece * piece / (pieces[axis] * pieces[axis]);
        let mut block: Vec<_> =
            (0..shape.len()).map(|axis| edge(axis, index[axis])..edge(axis, index[axis] + 1)).collect();
        if index[shape.len()..].iter().any(|&piece| piece > 0) {
            block[0] = 0..0;
        }
        grid.clone().with_block(block, order)
    }
}

/// What a rank has found: arrays, each with the index of its first value in the whole, and numbers that all must have.
#[derive(Default)]
struct Findings {
    arrays: Vec<(&'static str, [usize; 3], ArrayD<f64>)>,
    numbers: Vec<f64>,
}

impl Findings {
    fn add(&mut self, name: &'static str, domain: &Domain, array: ArrayD<f64>) {
        let array = if domain.shape().contains(&0) { ArrayD::zeros(vec![0; array.ndim()]) } else { array };
        self.arrays.push((name, domain.block().map(|own| own.start), array));
    }
}

fn piece<'a>(whole: &'a ArrayD<f64>, first: [usize; 3], shape: &[usize]) -> ArrayViewD<'a, f64> {
    whole.slice_each_axis(|along| {
        let axis = along.axis.index();
        Slice::from(first[axis]..first[axis] + shape[axis])
    })
}

#[track_caller]
fn assert_layouts_agree(grid: &Grid, layouts: &[Layout], work: &(dyn Fn(&Grid, Team) -> Findings + Sync)) {
    let alone = work(grid, None);
    let peak = |values: &mut dyn Iterator<Item = f64>| {
        values.fold(0.0, |peak: f64, value| if value.is_nan() { f64::INFINITY } else { peak.max(value.abs()) })
    };
    for &layout in layouts {
        let shape = alone.arrays[0].2.shape();
        for found in on_ranks(layout.ranks(), |rank, team| work(&layout.part(grid, shape, rank), Some(team))) {
            assert_eq!((found.arrays.len(), found.numbers.len()), (alone.arrays.len(), alone.numbers.len()));
            for ((name, first, own), (_, _, whole)) in found.arrays.iter().zip(&alone.arrays) {
                let error = peak(&mut (own - &piece(whole, *first, own.shape())).into_iter());
                assert!(
                    error <= 1e-7 * peak(&mut whole.iter().copied()),
                    "{name} from {first:?}, of shape {:?}: {error:e} on {grid:?} in {layout:?}",
                    own.shape()
                );
            }
            let error = peak(&mut found.numbers.iter().zip(&alone.numbers).map(|(own, whole)| own - whole));
            let most = 1e-7 * peak(&mut alone.numbers.iter().copied()).max(1e-3);
            assert!(error <= most, "{:?} against {:?} on {grid:?} in {layout:?}", found.numbers, alone.numbers);
        }
    }
}

fn tight() -> Options {
    options(|o| o.rtol = 1e-13)
}

fn source(domain: &Domain) -> ArrayD<f64> {
    domain.sample(|at| 0.1 + noise(at)).unwrap()
}

/// The solution, in Fortran order, and all that follows from it.
fn solve_into<S: Stencil>(
    found: &mut Findings,
    solver: &mut Solver<S>,
    f: &ArrayD<f64>,
    has_fluxes: bool,
) -> ArrayD<f64> {
    let (domain, mut u) = (solver.stencil().domain().clone(), ArrayD::from_elem(IxDyn(f.shape()).f(), 0.5));
    solver.solve(f, &mut u).unwrap();
    found.add("u", &domain, u.clone());
    for axis in (0..u.ndim()).filter(|_| has_fluxes) {
        let mut shape = u.raw_dim();
        shape[axis] += 1;
        let mut fluxes = ArrayD::from_elem(shape, f64::NAN);
        solver.fluxes(&u, axis, &mut fluxes).unwrap();
        found.add("fluxes", &domain, fluxes);
    }
    if has_fluxes {
        let flux = solver.boundary_flux(f, &u).unwrap();
        found.numbers.extend(flux.faces().map(|(_, flux)| flux).chain([flux.fixed()]));
        found
            .numbers
            .extend(solver.electrode_flux(&u).unwrap().into_iter().flat_map(|(label, flux)| [label.into(), flux]));
    }
    u
}

fn solved(stencil: impl Stencil, options: Options, team: Team, has_fluxes: bool) -> Findings {
    let (f, mut found) = (source(stencil.domain()), Findings::default());
    solve_into(&mut found, &mut solver_on(stencil, options, team).unwrap(), &f, has_fluxes);
    found
}

fn data() -> Data {
    Data::function(|[x, y, z]| (6.0 * x).cos() + y * y - z)
}

/// Their data disagree where two faces meet.
fn boundaries() -> [Boundary; 3] {
    let walls = Boundary::dirichlet(data()).with(Face::X_LOW, Condition::Dirichlet(3.0.into()));
    [
        walls.clone().with(Face::X_HIGH, Condition::Flux(data())),
        walls.with_axis(0, Condition::Periodic),
        Boundary::periodic().with_axis(0, Condition::Neumann(data())),
    ]
}

fn grids() -> [Grid; 4] {
    [Grid::nodes([14, 12, 17]), Grid::cells([9, 23, 21]), Grid::nodes([90, 70]).with_size([1.0, 1.5]), Grid::cells([7])]
}

#[test]
fn a_laplacian_and_its_fluxes() {
    for (grid, boundary) in grids().into_iter().flat_map(|grid| boundaries().map(|boundary| (grid.clone(), boundary))) {
        assert_layouts_agree(&grid, &LAYOUTS, &|grid, team| {
            solved(
                Laplacian::new(grid, boundary.clone()).unwrap().with_coefficients(0.5, 2.0).unwrap(),
                options(|o| (o.method, o.rtol) = (Method::Multigrid, 1e-13)),
                team,
                true,
            )
        });
    }
}

/// Its coarse levels read the data of faces. It has the same answer only if the axes are in the same order.
#[test]
fn full_multigrid() {
    for (grid, boundary) in grids().into_iter().zip(boundaries().into_iter().cycle()) {
        assert_layouts_agree(&grid, &LAYOUTS[..2], &|grid, team| {
            let stencil = Laplacian::new(grid, boundary.clone()).unwrap().with_coefficients(1.0, 1.0).unwrap();
            solved(stencil, options(|o| (o.method, o.fmg_cycles) = (Method::Fmg, Some(8))), team, false)
        });
    }
}

#[test]
fn the_direct_solver() {
    let direct = |precision| options(|o| (o.method, o.rtol, o.precision) = (Method::Direct, 1e-13, precision));
    let precisions = [Choice::Auto, Choice::Uniform(Precision::F32)].into_iter().cycle();
    let channel = Grid::cells([33, 20, 12]).with_edges(1, tanh_edges(20, 2.0));
    let others = [channel, Grid::cells([1, 30]), Grid::nodes([2, 3, 40]), Grid::cells([600, 8, 40])];
    let cooled = Boundary::all(Condition::Transfer { coefficient: 3.0.into(), ambient: data() });
    let boundaries: Vec<_> = boundaries().into_iter().chain([Boundary::periodic(), cooled]).collect();
    let cases = grids().into_iter().chain(others).flat_map(|grid| boundaries.iter().map(move |it| (grid.clone(), it)));
    for ((grid, boundary), precision) in cases.zip(precisions) {
        assert_layouts_agree(&grid, &LAYOUTS[..5], &|grid, team| {
            solved(Medium::new(grid, boundary.clone()).unwrap(), direct(precision.clone()), team, true)
        });
    }
    let supported = Boundary::all(Condition::SimplySupported { value: data(), laplacian: 0.3.into() });
    for (cells, boundary) in
        [(&[9, 12, 10][..], supported), (&[31, 20], Boundary::periodic()), (&[15], Boundary::no_flux())]
    {
        assert_layouts_agree(&Grid::nodes(cells), &LAYOUTS, &|grid, team| {
            let stencil = Biharmonic::new(grid, boundary.clone()).unwrap().with_coefficients(1.0, 0.1, 0.01).unwrap();
            solved(stencil, direct(Choice::Auto), team, false)
        });
    }
}

/// `beta` on the faces across an axis, as a function of their index.
fn on_faces(domain: &Domain, axis: usize) -> ArrayD<f64> {
    let (mut shape, first) = (domain.shape().to_vec(), domain.block().map(|own| own.start));
    shape[axis] += 1;
    ArrayD::from_shape_fn(shape, |index| {
        let at =
            |along: usize| index.slice().get(along).map_or(0, |at| (at + first[along]) % domain.axes()[along].count());
        2.0 + noise([0, 1, 2].map(|along| at(along) as f64))
    })
}

fn medium(grid: &Grid, boundary: &Boundary, has_masks: bool) -> Medium {
    let mut medium = Medium::new(grid, boundary.clone()).unwrap();
    let domain = medium.domain().clone();
    let field = |function: &dyn Fn([f64; 3]) -> f64| domain.sample(function).unwrap();
    if has_masks {
        let labels =
            field(&|[x, y, _]| if (y - 0.7).abs() < 0.1 && (0.25..0.8).contains(&x) { (5.0 * x).floor() } else { 0.0 });
        medium.set_solid(&field(&|[x, y, _]| (x - 0.8).hypot(y - 0.3)).mapv(|distance| distance < 0.1)).unwrap();
        medium
            .set_level_set(&field(&|[x, y, _]| (x - 0.4).hypot(y - 0.35) - 0.17), &field(&|[x, y, z]| x * x + y + z))
            .unwrap();
        medium.set_electrodes(&labels.mapv(|label| label as i32), &labels).unwrap();
    }
    medium.set_alpha(&field(&|[x, y, _]| 1.0 + x * y)).unwrap();
    medium.set_beta(&field(&|[x, y, z]| (x - y + z).exp())).unwrap();
    let last = domain.shape().len() - 1;
    medium.set_face_beta(last, &on_faces(&domain, last)).unwrap();
    medium
}

#[test]
fn a_medium_with_masks_and_electrodes() {
    let cooled = Boundary::all(Condition::Transfer { coefficient: Data::function(|[x, y, _]| x + y), ambient: data() });
    let stretched =
        Grid::cells([20, 31]).with_edges(1, (0..=31).map(|i| (f64::from(i) / 31.0).powi(2)).collect::<Vec<_>>());
    let cylinder = Grid::nodes([21, 26]).with_coordinates(Coordinates::Cylindrical);
    let cases = grids()
        .into_iter()
        .zip(boundaries().into_iter().cycle())
        .chain([(stretched, cooled.clone()), (cylinder, cooled)]);
    for (grid, boundary) in cases {
        for has_masks in [false, true] {
            assert_layouts_agree(&grid, &LAYOUTS, &|grid, team| {
                solved(medium(grid, &boundary, has_masks), tight(), team, true)
            });
        }
    }
}

#[test]
fn plates_and_their_moments() {
    let clamped = || Condition::Clamped { value: Data::function(|[x, y, _]| x * y + y * y), slope: data() };
    let supported = Condition::SimplySupported { value: data(), laplacian: 0.3.into() };
    let boundaries =
        [Boundary::free().with(Face::Y_LOW, clamped()), Boundary::all(supported).with(Face::X_HIGH, clamped())];
    for (boundary, varies) in boundaries.iter().flat_map(|boundary| [(boundary, false), (boundary, true)]) {
        assert_layouts_agree(&Grid::nodes([9, 33]), &LAYOUTS, &|grid, team| {
            let mut plate = Plate::new(grid, boundary.clone()).unwrap();
            let domain = plate.domain().clone();
            plate.set_poisson_ratio(0.3).unwrap();
            if varies {
                plate.set_gamma(&domain.sample(|[x, y, _]| 1.0 + 5.0 * x + y).unwrap()).unwrap();
            }
            let (mut solver, mut found) = (solver_on(plate, tight(), team).unwrap(), Findings::default());
            let u = solve_into(&mut found, &mut solver, &source(&domain), false);
            for moment in [Moment::Xx, Moment::Yy, Moment::Xy] {
                let mut moments = ArrayD::from_elem(u.shape(), f64::NAN);
                solver.moments(&u, moment, &mut moments).unwrap();
                found.add("moments", &domain, moments);
            }
            found
        });
    }
    assert_layouts_agree(&Grid::nodes([10, 13, 9]), &LAYOUTS, &|grid, team| {
        solved(Biharmonic::new(grid, boundaries[1].clone()).unwrap(), tight(), team, false)
    });
}

#[test]
fn open_faces() {
    let open = Boundary::all(Condition::Open);
    let grounded = open.clone().with(Face::Y_LOW, Condition::Dirichlet(data()));
    let cases = [
        (Grid::cells([9, 14, 12]), open.clone()),
        (Grid::nodes([9, 22]), open.clone()),
        (Grid::nodes([25, 13]), grounded.clone()),
        (Grid::cells([20, 16]), grounded.with_axis(0, Condition::Periodic)),
        (Grid::nodes([17, 15]).with_coordinates(Coordinates::Cylindrical), open),
    ];
    for ((grid, boundary), has_conductor) in cases.iter().flat_map(|case| [(case, false), (case, true)]) {
        assert_layouts_agree(grid, &LAYOUTS, &|grid, team| {
            let mut medium = Medium::new(grid, boundary.clone()).unwrap();
            let distances = medium
                .domain()
                .sample(|[x, y, z]| (x - 0.5).hypot(y - 0.5).hypot(if z > 0.0 { z - 0.5 } else { 0.0 }) - 0.25)
                .unwrap();
            if has_conductor {
                medium.set_fixed(&distances.mapv(|distance| distance < -0.05), 2.0).unwrap();
                medium.set_beta(&distances.mapv(|distance| if distance < 0.1 { 3.0 } else { 1.0 })).unwrap();
            }
            solved(medium, tight(), team, true)
        });
    }
}

#[test]
fn fourth_order() {
    let open = Boundary::all(Condition::Open);
    let shapes: [&[usize]; 3] = [&[9, 12, 10], &[40, 31], &[8]];
    for (cells, boundary) in
        shapes.into_iter().flat_map(|cells| boundaries().into_iter().chain([open.clone()]).map(move |it| (cells, it)))
    {
        assert_layouts_agree(&Grid::nodes(cells).with_order(4), &LAYOUTS, &|grid, team| {
            solved(
                Laplacian::new(grid, boundary.clone()).unwrap().with_coefficients(0.7, 1.0).unwrap(),
                tight(),
                team,
                true,
            )
        });
    }
}

#[test]
fn updates_history_and_the_operator_alone() {
    assert_layouts_agree(&Grid::nodes([24, 19]), &LAYOUTS, &|grid, team| {
        let mut solver = solver_on(medium(grid, &boundaries()[0], true), tight(), team).unwrap();
        let (domain, mut found) = (solver.stencil().domain().clone(), Findings::default());
        let (f, mut u) = (source(&domain), ArrayD::<f32>::zeros(domain.shape()));
        for step in 1..4 {
            // A block gives its own points of a face, and a slab all of them.
            let rows = if domain.is_in_blocks() { domain.part() } else { 0..25 };
            let values = ndarray::Array1::from_iter(rows.map(|row| (row * step) as f64 / 9.0));
            let change = |medium: &mut Medium| {
                medium.domain_mut().set_boundary_array(Face::Y_HIGH, Datum::Value, &values)?;
                medium.remove_mask(stencilmg::Mask::Solid);
                if step == 2 { medium.set_beta(&f.pow2().exp()) } else { Ok(()) }
            };
            solver.update(change).and_then(|()| solver.set_shift(step as f64, 1.0)).unwrap();
            solver.solve_from_history(&f, &mut u).unwrap();
            let exact = solve_into(&mut found, &mut solver, &f, true);
            assert!(u.iter().zip(&exact).all(|(single, double)| (f64::from(*single) - double).abs() < 1e-5));
        }
        let (mut b, mut product) =
            (ArrayD::<f64>::zeros(solver.unknowns_shape()), ArrayD::zeros(solver.unknowns_shape()));
        solver.right_hand_side(&f, &mut b).and_then(|()| solver.apply(&b, &mut product)).unwrap();
        let first = [0, 1, 2].map(|axis| domain.block()[axis].start.saturating_sub(domain.unknowns()[axis].start));
        if product.is_empty() {
            product = ArrayD::zeros(vec![0, 0]);
        }
        found.arrays.push(("A b", if product.is_empty() { [0; 3] } else { first }, product));
        found
    });
}

#[test]
fn time_steps() {
    let schemes = [
        (Scheme::Sbdf2, Steps::fixed(2e-3)),
        (Scheme::Ark3, Steps::relative(1e-4)),
        (Scheme::Ark3, Steps::adaptive(1e-4, 1e-6)),
    ];
    for ((scheme, steps), boundary) in schemes.into_iter().zip(boundaries()) {
        for (layouts, has_potential) in [(&LAYOUTS[..2], true), (&LAYOUTS[2..], false)] {
            assert_layouts_agree(&Grid::nodes([9, 16]), layouts, &|grid, team| {
                let solver = solver_on(medium(grid, &boundary, true), tight(), team).unwrap();
                let (domain, mut found) = (solver.stencil().domain().clone(), Findings::default());
                let mut divergence = has_potential.then(|| Divergence::new(&solver).unwrap());
                let mut stepper = Stepper::new(scheme, [Field::new(solver, &source(&domain)).unwrap()]).unwrap();
                let explicit = |_, [u]: [ArrayViewD<f64>; 1], [mut n]: [ndarray::ArrayViewMutD<f64>; 1]| {
                    n.assign(&u.sin());
                    divergence.iter_mut().try_for_each(|divergence| divergence.add(&(1e-2 * u.pow2()), &mut n))
                };
                stepper.advance_to(0.01, steps, explicit).unwrap();
                found.add("u", &domain, stepper.values()[0].to_owned());
                found.numbers.push(stepper.work().steps as f64);
                found
            });
        }
    }
}

fn in_block(block: [Range<usize>; 2], team: Arc<dyn Transport>) -> Result<Solver<Medium>, stencilmg::Error> {
    solver_on(Medium::new(&Grid::cells([8, 9]).with_block(block, None), Boundary::dirichlet(0.0))?, tight(), Some(team))
}

#[test]
fn blocks_that_overlap_or_leave_a_gap_are_refused_on_every_rank() {
    for (second, words) in [([3..8, 0..5], "overlaps"), ([5..8, 0..5], "gap")] {
        let blocks = [[0..4, 0..5], second, [0..8, 5..9]];
        on_ranks(3, |rank, team| assert_says(in_block(blocks[rank].clone(), team), &[words]));
    }
    assert_says(
        Domain::new(&Grid::cells([8, 9]).with_block([0..8, 4..10], None), Boundary::no_flux()),
        &["block", "4..10"],
    );
}

#[test]
fn a_fault_in_one_block_is_named_by_its_own_rank_and_index() {
    on_ranks(2, |rank, team| {
        let mut solver = in_block([0..8, [4..9, 0..4][rank].clone()], team).unwrap();
        let mut f = source(solver.stencil().domain());
        let mut u = &f * 0.0 + 7.0;
        f[[6, 1]] = if rank == 1 { f64::NAN } else { 0.0 };
        assert_says(solver.solve(&f, &mut u), &["rank 1", "own part of the source", "[6, 1]"]);
        assert!(u.iter().all(|&u| u == 7.0));
        let faces = ArrayD::from_elem(vec![8, 6 - rank], 1.0 + rank as f64);
        assert_says(solver.update(|medium| medium.set_face_beta(1, &faces)), &["blocks that meet"]);
        solver.update(|medium| medium.set_beta(2.0)).unwrap();
        solver.solve(&f.mapv(|_| 1.0), &mut u).unwrap();
    });
}

#[test]
fn ranks_with_different_problems_are_told_so() {
    for (case, words) in ["grid", "kinds of boundary", "boundary data", "equation", "options"].into_iter().enumerate() {
        on_ranks(3, |rank, team| {
            let differs = |own: usize| f64::from(case == own && rank == 2);
            let grid = Grid::cells([9, 8]).with_size([1.0 + differs(0), 1.0]).split(rank, 3);
            let wall = Condition::Robin {
                a: 1.0,
                b: differs(1),
                value: Data::function({
                    let slope = differs(2);
                    move |[x, ..]| slope * x
                }),
            };
            let stencil =
                Laplacian::new(&grid, Boundary::all(wall)).unwrap().with_coefficients(differs(3), 1.0).unwrap();
            assert_says(
                solver_on(stencil, options(|o| o.atol = differs(4)), Some(team)),
                &["different problems", words],
            );
        });
    }
    on_ranks(2, |rank, team| {
        let mut solver = in_block([0..8, [0..4, 4..9][rank].clone()], team).unwrap();
        let f = source(solver.stencil().domain());
        solver.set_tolerances(1e-6, 0.0, 50 + rank).unwrap();
        assert_says(solver.solve(&f, &mut f.clone()), &["different problems", "tolerances"]);
    });
}

#[test]
fn blocks_that_are_slabs_along_any_axis_send_what_slabs_along_x_do() {
    let grid = Grid::cells([24; 3]);
    let traffic = |part: &(dyn Fn(usize) -> Grid + Sync)| {
        let bytes = on_ranks(3, |rank, team| {
            let mut solver =
                solver_on(Laplacian::new(&part(rank), Boundary::dirichlet(0.0)).unwrap(), tight(), Some(team)).unwrap();
            let f = ArrayD::from_elem(solver.stencil().domain().shape(), 1.0);
            solver.solve(&f, &mut f.clone()).unwrap().traffic.unwrap().bytes
        });
        bytes.into_iter().sum::<usize>()
    };
    let least = traffic(&|rank| grid.clone().split(rank, 3));
    for axis in 0..3 {
        let slab =
            |rank: usize| [0, 1, 2].map(|along| if along == axis { 16 - 8 * rank..24 - 8 * rank } else { 0..24 });
        assert_eq!(traffic(&|rank| grid.clone().with_block(slab(rank), None)), least, "along {axis}");
    }
    let pencils = [[0..24, 0..12, 0..12], [0..24, 12..24, 0..12], [0..24, 0..24, 12..24]];
    assert!(traffic(&|rank| grid.clone().with_block(&pencils[rank], None)) > least);
}

#[test]
fn a_slab_keeps_only_the_boundary_data_near_it() {
    let bytes = |grid: Grid| Domain::new(&grid, Boundary::dirichlet(data())).unwrap().bytes();
    let grid = Grid::new([256; 3], Centering::Cell);
    assert!(20 * bytes(grid.clone().split(30, 64)) < bytes(grid));
}
