//! Gives every rank a whole copy of a level that is too small to be worth its messages.

use stencilmg_stencils::StencilError;

use super::graph::{Edge, Graph};
use super::level::{Level, Role};
use crate::comm::{Communicator, Halo, agree};

impl Level {
    /// Makes this the whole of a split level, as one part.
    pub(super) fn gather(
        &mut self,
        split: &mut Self,
        communicator: &mut Option<Communicator>,
    ) -> Result<(), StencilError> {
        let Some(own) = communicator.as_mut() else { return Ok(()) };
        let (rank, lens) = (own.rank(), own.gather(&[split.len()]));
        let before: usize = lens[..rank].iter().sum();
        split.role = Role::Gathered { before };

        let mut indices: Vec<u32> = (before as u32..).take(split.stored()).collect();
        split.halo.exchange(communicator, &mut indices);
        let (mut edges, mut nodes) = (Vec::new(), Vec::new());
        for part in split.parts() {
            let index = |node: u32| indices[part.first + node as usize];
            part.inner.each(|node, row| {
                edges.extend(row.iter().map(|other| Edge {
                    from: index(node as u32),
                    to: index(other.to),
                    weight: other.weight.into(),
                }));
            });
            edges.extend(part.outer.iter().map(|&edge| Edge {
                from: index(edge.from),
                to: indices[edge.to as usize],
                ..edge
            }));
            nodes.extend(part.row_sums.iter().zip(&part.finest_masses).map(|(&row_sum, &mass)| [row_sum, mass.into()]));
        }
        edges.retain(|edge| edge.to < edge.from);

        let Some(own) = communicator else { return Ok(()) };
        let (edges, nodes) = (own.gather_lists(&edges).concat(), own.gather_lists(&nodes).concat());
        let mut graph = Graph::default();
        graph.set(nodes.iter().map(|&[row_sum, _]| row_sum), |sorter| {
            for &Edge { from, to, weight } in &edges {
                sorter.add(from, to, weight);
                sorter.add(to, from, weight);
            }
        });
        agree(communicator, self.set_part_count(1).and_then(|()| self.all_parts[0].set_graph(&graph)))?;
        let part = &mut self.all_parts[0];
        part.outer.clear();
        (part.first, part.finest_masses) = (0, nodes.iter().map(|&[_, mass]| mass as f32).collect());
        self.halo = Halo::default();
        Ok(())
    }

    /// Takes the right-hand side of the level that this one is a copy of.
    pub(super) fn gather_b(&mut self, own: &[f64], before: usize, communicator: &mut Communicator) {
        let len = self.len();
        let b = &mut self.vectors.b[..len];
        b.fill(0.0);
        b[before..][..own.len()].copy_from_slice(own);
        communicator.reduce(b, |_, own, other| own + other);
    }
}
