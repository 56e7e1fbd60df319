//! A solver that is described and changed in the text of a problem file, with arrays in memory beside it.

use ndarray::ArrayD;
use stencilmg::Stencil;

use crate::array::into_standard;
use crate::description::{Guess, Problem, check_version};
use crate::distributed::{Share, digest_of};
use crate::error::{Error, Place, excerpt};
use crate::field::Field;
use crate::item::{Item, normalised};
use crate::model::Model;
use crate::toml_tree;
use crate::value::{Entry, Value};

/// No key has more parts.
const MOST_PARTS: usize = 4;

/// A model, with the source and the guess of its description. Its paths start at the working directory.
#[non_exhaustive]
pub struct Described {
    /// The left-hand side.
    pub model: Model,
    /// `equation.source`, unless it is 0.
    pub source: Option<ArrayD<f64>>,
    /// `solver.guess`, unless it is 0.
    pub guess: Option<ArrayD<f64>>,
    /// Whether that is `"history"`.
    pub guesses_from_history: bool,
}

impl Described {
    /// Takes the text of a problem file, and more values under dotted keys such as `equation.beta`.
    ///
    /// # Errors
    /// As for [`Problem::from_toml`] and [`Problem::model`].
    pub fn new(text: &str, values: Vec<Entry>) -> Result<Self, Error> {
        Self::shared(text, values, &Share::default())
    }

    /// The same for this rank's share of the grid. Its updates are then collective too.
    ///
    /// # Errors
    /// As above.
    pub fn shared(text: &str, values: Vec<Entry>, share: &Share) -> Result<Self, Error> {
        let problem = share.agree(merged(text, values).and_then(|entries| {
            let has_key = |entries: &[Entry], key: &str| entries.iter().position(|entry| normalised(&entry.key) == key);
            let grid = has_key(&entries, "grid").map(|index| &entries[index].value);
            match !share.is_split() || matches!(grid, Some(Value::Table(keys)) if has_key(keys, "cells").is_some()) {
                true => Problem::from_entries(entries, ""),
                false => Err(Place::default()
                    .child("grid", None)
                    .invalid("`cells` is missing, and no rank's arrays can give it")),
            }
        }))?;
        let model = problem.model_in(share)?;
        let (source, guess) = (sampled(&problem.equation.source, &model), sampled(&problem.guess.first(), &model));
        let (source, guess) = share.agree(source.and_then(|source| Ok((source, guess?))))?;
        Ok(Self { model, source, guess, guesses_from_history: matches!(problem.guess, Guess::History) })
    }

    /// Takes new values in the same form: any of `equation`, `boundary` and `mask`, and the guess and the tolerances.
    ///
    /// # Errors
    /// As for [`Model::update`].
    pub fn update(&mut self, text: &str, values: Vec<Entry>) -> Result<(), Error> {
        let entries = self.model.share.agree(merged(text, values))?;
        self.model.share.check_alike(|| digest_of(&entries))?;
        check_version(&entries)?;
        let [_, equation, boundary, mask, solver] =
            Item::of_keywords(entries).table(["version", "equation", "boundary", "mask", "solver"])?;
        let [source, coefficients @ ..] = keys_of(equation, ["source", "alpha", "beta", "gamma", "poisson_ratio"])?;
        let masks = keys_of(mask, ["fixed", "level_set", "value", "solid"])?;
        let [tol, rtol, atol, max_cycles, guess] = keys_of(solver, ["tol", "rtol", "atol", "max_cycles", "guess"])?;

        let options = self.model.solver.options();
        let tol = tol.map_or(Ok(options.tol), |tol| tol.non_negative().map(Some))?;
        let rtol = rtol.map_or(Ok(options.rtol), |rtol| rtol.non_negative())?;
        let atol = atol.map_or(Ok(options.atol), |atol| atol.non_negative())?;
        let max_cycles = max_cycles.map_or(Ok(options.max_cycles), |cycles| cycles.count(0))?;
        let source =
            source.map(|item| self.model.share.agree(sampled(&self.model.field(item)?, &self.model))).transpose()?;
        let guess = guess.map(|item| self.model.guess(item)).transpose()?;
        let first_guess =
            guess.as_ref().map(|guess| self.model.share.agree(sampled(&guess.first(), &self.model))).transpose()?;

        let keyword = |Item { value, place }| Entry {
            key: place.key.rsplit('.').next().unwrap_or_default().into(),
            value,
            line: place.line,
        };
        self.model.update(coefficients.into_iter().chain(masks).chain([boundary]).flatten().map(keyword).collect())?;
        source.into_iter().for_each(|source| self.source = source);
        first_guess.into_iter().for_each(|guess| self.guess = guess);
        guess.into_iter().for_each(|guess| self.guesses_from_history = matches!(guess, Guess::History));
        self.model.solver.set_tol(tol)?;
        Ok(self.model.solver.set_tolerances(rtol, atol, max_cycles)?)
    }

    /// The points along each axis.
    pub fn shape(&self) -> &[usize] {
        self.model.solver.stencil().domain().shape()
    }
}

/// A later mask may hide a value that is not finite, so those are left for the solve to find.
fn sampled(field: &Field, model: &Model) -> Result<Option<ArrayD<f64>>, Error> {
    (!field.is_zero()).then(|| into_standard(field.values(&model.lattice())?)).transpose()
}

fn keys_of<'a, const N: usize>(table: Option<Item<'a>>, keys: [&str; N]) -> Result<[Option<Item<'a>>; N], Error> {
    table.map_or(Ok([const { None }; N]), |table| table.table(keys))
}

/// The tree of a text, with some values added under their dotted keys.
fn merged<'a>(text: &str, values: Vec<Entry<'a>>) -> Result<Vec<Entry<'a>>, Error> {
    let mut root = toml_tree::parse(text)?;
    for Entry { key, value, .. } in values {
        let (parts, place) = (key.split('.').collect::<Vec<_>>(), Place::default().child(&excerpt(&key), None));
        let Some((last, tables)) = parts.split_last().filter(|_| parts.len() <= MOST_PARTS) else {
            return Err(place.invalid("there is no such key"));
        };
        let mut table = &mut root;
        for &name in tables {
            let index =
                table.iter().position(|entry| normalised(&entry.key) == normalised(name)).unwrap_or(table.len());
            table.extend((index == table.len()).then(|| Entry::new(name, Value::Table(Vec::new()))));
            let Value::Table(inner) = &mut table[index].value else {
                return Err(place.invalid(format!("`{}` is given twice", excerpt(name))));
            };
            table = inner;
        }
        table.push(Entry::new(*last, value));
    }
    Ok(root)
}
