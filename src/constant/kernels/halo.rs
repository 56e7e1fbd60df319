//! A pass over a level that is split among ranks.
//!
//! A rank is a band of the wavefront that starts wider than its own planes or rows, in a halo that the other ranks have
//! sent, and has shrunk to its own by the last stage. So a run of smoothing stages needs one halo exchange.

use super::array::{Array, Memory, Order, Storage};
use super::combine::{Affine, copy};
use super::pass::{Measured, Pass};
use super::source::Halo;
use super::stage::{Equation, Operand, Stage};
use super::transfer::support;
use super::workers::{Crew, Reductions, Worker};
use crate::comm::{Communicator, Slices};
use crate::constant::mesh::{HALO_DEPTH, Mesh, Partition};
use crate::precision::Precision;
use crate::simd::{Buffer, Region, Span};
use crate::workers::Workers;

/// Whole planes or rows of a level, which ranks send to each other.
struct Exchange<'a> {
    mesh: &'a Mesh,
    axis: usize,
    owners: &'a [Span],
    /// What a rank needs, its own included, unless that is all of them.
    needs: Option<&'a dyn Fn(usize) -> Span>,
}

impl Exchange<'_> {
    fn region(&self, slices: Span) -> Region {
        let mut region = [self.mesh.shape[0], self.mesh.shape[1], self.mesh.blocks()].map(Span::of);
        region[self.axis] = slices;
        region
    }

    /// Some slices, without gaps. Rows in halves keep their padding, and so their ghost columns.
    fn storage(&self, slices: Span, order: Order) -> Storage {
        let [planes, rows, _] = self.region(slices);
        let mut wraps = [self.mesh.periodic[0], self.mesh.periodic[1]];
        wraps[self.axis] = false;
        let storage = match order {
            Order::Natural => Storage::dense([planes, rows], self.mesh.shape[2]),
            _ => Storage::halves(Order::Halves, [planes, rows], self.mesh.blocks()),
        };
        storage.wrapping(wraps)
    }

    /// `pack` writes a region that this rank owns to an array, and `unpack` reads one that it needs.
    fn run(
        &self,
        communicator: &mut Communicator,
        (precision, order): (Precision, Order),
        pack: &mut dyn FnMut(&Array, Region),
        unpack: &mut dyn FnMut(&Array, Region),
    ) {
        let bytes = (self.storage(Span::of(1), order).len() * precision.bytes()).next_multiple_of(size_of::<f64>());
        let period = self.mesh.periodic[self.axis].then_some(self.mesh.shape[self.axis]);
        let with_array = |index: isize, bytes: &mut [u8], work: &mut dyn FnMut(&Array, Region)| {
            let slice = Span::single(index);
            work(&Memory::new(bytes).array(0, precision, self.storage(slice, order)), self.region(slice));
        };
        let slices = Slices { owners: self.owners, period, bytes };
        let pack = &mut |index, bytes: &mut [u8]| with_array(index, bytes, pack);
        let unpack = &mut |index, bytes: &mut [u8]| with_array(index, bytes, unpack);
        match self.needs {
            Some(needs) => communicator.exchange(slices, needs, pack, unpack),
            None => communicator.complete(slices, pack, unpack),
        }
    }
}

impl Mesh {
    /// A rank's planes or rows, and so many more on each side as there are.
    fn around(&self, partition: &Partition, rank: usize, depth: usize) -> Span {
        let grown = partition.owners[rank].grown(depth);
        if self.periodic[partition.axis] { grown } else { grown.meet(Span::of(self.shape[partition.axis])) }
    }
}

impl Pass<'_> {
    pub(super) fn run_on_ranks(&self, partition: &Partition, mut stages: &[Stage], crew: &mut Crew) -> Measured {
        let Crew { workers: Workers { communicator, each: threads, .. }, lags, halos } = crew;
        let communicator = communicator.as_mut().expect("a level is split only among ranks");
        let (mut total, mut measures) = (Reductions::default(), false);
        while !stages.is_empty() {
            let group;
            (group, stages) = stages.split_at(self.fusable(partition, stages));
            let last = &group[group.len() - 1];
            let [solution, residual] = halos;
            let [solution, residual] = match last.equation() {
                Some(equation) => {
                    let solution = self.solution_halo(partition, communicator, equation, solution);
                    let pass = Pass { halos: [solution.as_ref(), None], ..*self };
                    let restricts = matches!(last, Stage::Restrict { .. });
                    let worker = &mut threads[0];
                    let residual =
                        restricts.then(|| pass.residual_halo(partition, communicator, equation, worker, residual));
                    [solution, residual]
                }
                None => {
                    self.exchange_inputs(partition, communicator, group);
                    [None; 2]
                }
            };
            total.merge(
                &Pass { halos: [solution.as_ref(), residual.as_ref()], ..*self }.run_wavefront(group, lags, threads),
            );
            if let Stage::Restrict { to, .. } = *last {
                self.gather(partition, communicator, self.array(to));
            }
            measures |=
                !matches!(last, Stage::Relax { .. } | Stage::Prolong { .. } | Stage::Combine { measures: false, .. });
        }
        if measures { reduce(communicator, total.measured()) } else { Measured::default() }
    }

    /// How many stages can run on one exchange. Only `x` is worked on in the halo, and only as deep as that is.
    fn fusable(&self, partition: &Partition, stages: &[Stage]) -> usize {
        let writes_x = |stage: &Stage| matches!(stage.output(), Some(Operand::X | Operand::OtherX));
        let within_halo = self.lags(stages).take_while(|lag| lag[partition.axis] <= HALO_DEPTH).count();
        let follows = |pair: &[Stage]| writes_x(&pair[0]) && pair[1].equation().is_none();
        1 + stages[..within_halo].windows(2).take_while(|pair| follows(pair)).count()
    }

    /// Fills the halos of the vectors that these stages read before they write them.
    fn exchange_inputs(&self, partition: &Partition, communicator: &mut Communicator, stages: &[Stage]) {
        let axis = partition.axis;
        let depth = self.lags(stages).last().map_or(0, |lag| lag[axis]);
        let (mut depths, mut written) = ([0; Operand::COUNT], [false; Operand::COUNT]);
        for (stage, lag) in stages.iter().zip(self.lags(stages)) {
            for (operand, reach) in self.inputs(stage).filter(|(operand, _)| !written[*operand as usize]) {
                depths[operand as usize] = depths[operand as usize].max(depth - lag[axis] + reach[axis]);
            }
            stage.output().into_iter().for_each(|operand| written[operand as usize] = true);
            if let (Stage::Prolong { from, .. }, Some((mesh @ Mesh { partition: Some(coarse), .. }, transfer))) =
                (stage, self.coarse)
            {
                let fine = |rank| self.mesh.around(partition, rank, depth - lag[axis]);
                let needs = |rank| support(&transfer.bands.interpolation[axis], fine(rank));
                self.complete(
                    communicator,
                    Exchange { mesh, axis, owners: &coarse.owners, needs: Some(&needs) },
                    self.array(*from),
                );
            }
        }
        for operand in
            [Operand::X, Operand::OtherX, Operand::B].into_iter().filter(|operand| depths[*operand as usize] > 0)
        {
            let needs = |rank| self.mesh.around(partition, rank, depths[operand as usize]);
            let exchange = Exchange { mesh: self.mesh, axis, owners: &partition.owners, needs: Some(&needs) };
            self.complete(communicator, exchange, self.array(operand));
        }
    }

    /// After a restriction to a level that is not split, gives every rank all of it.
    fn gather(&self, partition: &Partition, communicator: &mut Communicator, coarse: &Array) {
        if let Some((mesh @ Mesh { partition: None, .. }, _)) = self.coarse {
            let (axis, owners) = (partition.axis, &partition.coarse_shares[..]);
            self.complete(communicator, Exchange { mesh, axis, owners, needs: None }, coarse);
        }
    }

    /// Fills in what an array lacks, in place.
    fn complete(&self, communicator: &mut Communicator, exchange: Exchange, array: &Array) {
        assert!(array.is_writable());
        // SAFETY: no other thread is at work, and both arrays have whole rows of the level.
        let copy = |to: &Array, from: &Array, region| unsafe { copy(self.simd, to, from, Affine::set(1.0), region) };
        exchange.run(
            communicator,
            (array.precision(), array.storage().order),
            &mut |packed, region| copy(packed, array, region),
            &mut |packed, region| copy(array, packed, region),
        );
    }

    /// The rows of `u` within the stencil's reach. The caller's arrays have no room for them.
    fn solution_halo<'h>(
        &self,
        partition: &Partition,
        communicator: &mut Communicator,
        equation: Equation,
        buffer: &'h mut Buffer,
    ) -> Option<Halo<'h>> {
        let (u, depth) = (self.array(equation.u?), self.weights.footprint.reach[partition.axis]);
        // SAFETY: no other thread is at work, and both arrays have whole rows of the level.
        let pack = &mut |packed: &Array, region| unsafe { copy(self.simd, packed, u, Affine::set(1.0), region) };
        Some(self.halo(partition, communicator, depth, u.precision().arithmetic(), buffer, pack))
    }

    /// The exact residual within the reach of a restriction. Only its owner has the source to compute it from.
    fn residual_halo<'h>(
        &self,
        partition: &Partition,
        communicator: &mut Communicator,
        equation: Equation,
        worker: &mut Worker,
        buffer: &'h mut Buffer,
    ) -> Halo<'h> {
        let mut scratch = worker.scratch();
        scratch.invalidate();
        // SAFETY: no other thread is at work, and the arrays have whole rows of the level.
        let pack = &mut |packed: &Array, region| unsafe {
            self.exact_residual(&mut scratch, equation, region, &mut |_, _, (residual, scale), region| {
                copy(self.simd, packed, residual, Affine::set(scale), region);
            });
        };
        self.halo(partition, communicator, self.transfer().reach()[partition.axis], Precision::F64, buffer, pack)
    }

    fn halo<'h>(
        &self,
        partition: &Partition,
        communicator: &mut Communicator,
        depth: usize,
        precision: Precision,
        buffer: &'h mut Buffer,
        pack: &mut dyn FnMut(&Array, Region),
    ) -> Halo<'h> {
        let (axis, own) = (partition.axis, partition.owners[partition.rank]);
        let needs = |rank| self.mesh.around(partition, rank, depth);
        let exchange = Exchange { mesh: self.mesh, axis, owners: &partition.owners, needs: Some(&needs) };
        let [below, above] = needs(partition.rank).around(own).map(|slices| exchange.storage(slices, Order::Natural));
        buffer.grow((below.len() + above.len()) * precision.bytes());
        let memory = Memory::new(buffer.bytes_mut());
        let sides =
            [memory.array(0, precision, below), memory.array(below.len() * precision.bytes(), precision, above)];
        exchange.run(communicator, (precision, Order::Natural), pack, &mut |packed, region| {
            let side = &sides[usize::from(region[axis].start >= own.end)];
            // SAFETY: no other thread is at work, and both arrays have whole rows of the level.
            unsafe { copy(self.simd, side, packed, Affine::set(1.0), region) }
        });
        Halo { axis, own, sides }
    }
}

/// Combines what the ranks have measured.
fn reduce(communicator: &mut Communicator, own: Measured) -> Measured {
    const MAX_NORMS: usize = 4;
    let [[xb, pb], [xax, pax]] = own.products;
    let mut values = [
        own.residual_max,
        own.solution_max,
        own.input_max,
        own.restricted_max,
        own.residual_total,
        own.energy,
        xb,
        pb,
        xax,
        pax,
    ];
    communicator.reduce(&mut values, |index, a, b| if index < MAX_NORMS { a.max(b) } else { a + b });
    let [residual_max, solution_max, input_max, restricted_max, residual_total, energy, xb, pb, xax, pax] = values;
    Measured {
        residual_max,
        residual_total,
        solution_max,
        input_max,
        energy,
        restricted_max,
        products: [[xb, pb], [xax, pax]],
    }
}
