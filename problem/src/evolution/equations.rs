//! The equation of each field, as an integrator sees it.

use ndarray::ArrayD;
use stencilmg::imex::{Divergence, System};
use stencilmg::{Solver, Stencil};

use super::term::Term;
use super::{Call, Host, Key};
use crate::description::Problem;
use crate::distributed::Share;
use crate::error::Error;
use crate::field::Field;
use crate::item::Item;
use crate::model::Model;
use crate::operator::Operator;
use crate::value::Entry;

pub(super) struct Equation {
    /// What errors call the field, if there are several.
    pub name: Option<String>,
    pub model: Model,
    source: Term,
    potential: Term,
    /// If there is a potential: its Laplacian, and room for its values.
    divergence: Option<(Divergence, ArrayD<f64>)>,
    names_a_tolerance: bool,
}

impl Equation {
    pub fn new(problem: &Problem, name: Option<String>, share: &Share) -> Result<Self, Error> {
        let model = problem.any_model(share)?;
        let [source, potential] =
            [&problem.equation.source, &problem.equation.potential].map(|field| share.agree(Term::new(field, &model)));
        let names_a_tolerance = problem.names_a_tolerance;
        let mut equation =
            Self { name, source: source?, potential: potential?, divergence: None, names_a_tolerance, model };
        equation.follow_solids().map(|()| equation)
    }

    pub fn update(&mut self, keywords: Vec<Entry>) -> Result<(), Error> {
        let (terms, rest) = keywords.into_iter().partition(|keyword| ["source", "potential"].contains(&&*keyword.key));
        let term = |item: Item| self.model.term(item).and_then(|field: Field| Term::new(&field, &self.model));
        let [source, potential] =
            Item::of_keywords(terms).table(["source", "potential"])?.map(|item| item.map(term).transpose());
        let (source, potential) = (source?, potential?);
        self.model.update(rest)?;
        source.into_iter().for_each(|source| self.source = source);
        potential.into_iter().for_each(|potential| self.potential = potential);
        self.follow_solids()
    }

    fn follow_solids(&mut self) -> Result<(), Error> {
        let operator = self.model.solver.stencil();
        self.divergence = None;
        if !self.potential.is_zero() {
            let refused = |error| self.potential.place().library_error(error);
            let divergence = Divergence::new(&self.model.solver).map_err(refused)?;
            let values = self.model.share.agree(stencilmg::zeros(operator.domain().shape()).map_err(refused))?;
            self.divergence = Some((divergence, values));
        }
        Ok(())
    }

    /// `n ← source + div(grad potential)`.
    fn explicit(&mut self, call: Call, host: &mut dyn Host, n: &mut ArrayD<f64>) -> Result<(), Error> {
        let (lattice, operator, share) = (&self.model.lattice(), self.model.solver.stencil(), &self.model.share);
        share.agree(self.source.evaluate(call, (lattice, operator.masked_points()), host, n))?;
        let Some((divergence, values)) = &mut self.divergence else { return Ok(()) };
        let call = Call { key: Key::Potential, ..call };
        share.agree(self.potential.evaluate(call, (lattice, operator.solid_points()), host, values))?;
        Ok(divergence.add(values, n)?)
    }
}

pub(super) struct Equations<'a> {
    pub each: &'a mut [Equation],
    pub host: &'a mut dyn Host,
}

impl System for Equations<'_> {
    type Stencil = Operator;
    type Error = Error;

    fn solver(&mut self, field: usize) -> &mut Solver<Operator> {
        &mut self.each[field].model.solver
    }

    fn explicit(&mut self, time: f64, state: &[ArrayD<f64>], n: &mut [ArrayD<f64>]) -> Result<(), Error> {
        self.each.iter_mut().zip(n).enumerate().try_for_each(|(field, (equation, n))| {
            let outcome = equation.explicit(Call { field, key: Key::Source, time, state }, self.host, n);
            outcome.map_err(|error| error.of_field(equation.name.as_deref()))
        })
    }

    fn set_time(&mut self, field: usize, time: f64) -> Result<(), Error> {
        let Equation { model, name, .. } = &mut self.each[field];
        model.set_time(time).map_err(|error| error.of_field(name.as_deref()))
    }

    fn capacity(&self, field: usize) -> f64 {
        self.each[field].model.capacity
    }

    fn tolerance_follows_steps(&self, field: usize) -> bool {
        !self.each[field].names_a_tolerance
    }
}
