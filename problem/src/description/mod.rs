//! The checked description of a problem, one module for each table.

mod arrays;
mod boundary;
mod equation;
mod grid;
mod keywords;
mod solver;

use std::path::{Path, PathBuf};

pub(crate) use self::boundary::Faces;
pub(crate) use self::equation::{Beta, Equation, Masks, poisson_ratio, rigidity};
pub(crate) use self::grid::{COORDINATES, Geometry};
pub(crate) use self::solver::{METHODS, PRECISIONS};
use crate::error::{Error, Place};
use crate::field::{Field, Named, Scope};
use crate::item::Item;
use crate::value::{Entry, Value};
use crate::{text, toml_tree};

/// The newest version of the format that can be read.
const VERSION: usize = 1;

/// A grid, an equation on it, its boundary conditions, and how to solve it.
///
/// Keys, keywords and expressions have been checked. The values of arrays are not read until [`discretize`](Self::discretize).
#[derive(Clone, Debug)]
pub struct Problem<'a> {
    pub(crate) geometry: Geometry<'a>,
    pub(crate) equation: Equation<'a>,
    pub(crate) faces: Faces<'a>,
    pub(crate) masks: Masks<'a>,
    pub(crate) arrays: Vec<Named<'a>>,
    pub(crate) options: stencilmg::Options,
    pub(crate) guess: Field<'a>,
    pub(crate) folder: PathBuf,
    files: Vec<PathBuf>,
    guess_file: Option<PathBuf>,
}

impl<'a> Problem<'a> {
    /// Reads a problem file in UTF-8, or in UTF-16 with a byte-order mark. The paths in it start at its own folder.
    ///
    /// # Errors
    /// If the file cannot be read, or as for [`from_toml`](Self::from_toml).
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        Self::from_toml(&text::read(path).map_err(Error::Read)?, path.parent().unwrap_or(path))
    }

    /// Says whether its solver will serve only one solve. The method is then chosen with all of the set-up counted.
    #[must_use]
    pub fn with_one_solve(mut self, is_one_off: bool) -> Self {
        self.options.is_one_off = is_one_off;
        self
    }

    /// Parses the text of a problem file. The paths in it start at `folder`.
    ///
    /// # Errors
    /// If the text is not TOML, or as for [`from_entries`](Self::from_entries).
    pub fn from_toml(text: &str, folder: impl AsRef<Path>) -> Result<Self, Error> {
        Self::from_entries(toml_tree::parse(text)?, folder)
    }

    /// Checks the tables of a problem, given as they would be in a file. The paths in them start at `folder`.
    ///
    /// # Errors
    /// If a key is unknown or missing, or has a value that does not suit it.
    pub fn from_entries(entries: Vec<Entry<'a>>, folder: impl AsRef<Path>) -> Result<Self, Error> {
        Self::with_shape(entries, folder, None)
    }

    /// If the entries have no `cells`, those follow from this shape, or else from the arrays.
    fn with_shape(entries: Vec<Entry<'a>>, folder: impl AsRef<Path>, shape: Option<&[usize]>) -> Result<Self, Error> {
        check_version(&entries)?;
        let root = Item { value: Value::Table(entries), place: Place::default() };
        let [_, grid, arrays, equation, boundary, mask, solver] =
            root.table(["version", "grid", "arrays", "equation", "boundary", "mask", "solver"])?;
        let or_empty = |table: Option<Item<'a>>, key: &str| {
            table.unwrap_or(Item { value: Value::Table(Vec::new()), place: Place::default().child(key, None) })
        };

        let folder = folder.as_ref();
        let mut on_grid = Vec::new();
        for table in [&arrays, &equation, &mask, &solver].into_iter().flatten() {
            arrays::collect(&table.value, &table.place, folder, &mut on_grid);
        }
        let mut others = Vec::new();
        for table in [&grid, &boundary].into_iter().flatten() {
            arrays::collect(&table.value, &table.place, folder, &mut others);
        }
        let (guesses, inputs): (Vec<_>, Vec<_>) =
            on_grid.iter().chain(&others).partition(|(_, place)| place.key == "solver.guess");
        let files = inputs.iter().filter_map(|(source, _)| source.path()).map(PathBuf::from).collect();
        let guess_file = guesses.first().and_then(|(source, _)| source.path()).map(PathBuf::from);
        let arrays = arrays::parse(or_empty(arrays, "arrays"), folder)?;
        let implied_shape = || shape.map_or_else(|| arrays::implied_shape(&on_grid), |shape| Ok(Some(shape.to_vec())));
        let mut geometry =
            Geometry::parse(or_empty(grid, "grid"), Scope { axes: 3, folder, arrays: &arrays }, implied_shape)?;
        let scope = Scope { axes: geometry.axes, folder, arrays: &arrays };
        let equation = Equation::parse(or_empty(equation, "equation"), scope)?;
        let faces = Faces::parse(or_empty(boundary, "boundary"), scope, geometry.radial().is_some())?;
        let masks = Masks::parse(or_empty(mask, "mask"), scope)?;
        let (options, guess) = solver::parse(or_empty(solver, "solver"), scope)?;
        geometry.settle_cells(|axis| faces.is_periodic(axis))?;
        Ok(Self { geometry, equation, faces, masks, arrays, options, guess, folder: folder.into(), files, guess_file })
    }

    /// The files of the arrays that it reads, but for the guess.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    /// The file of its guess, if it has one.
    pub fn guess_file(&self) -> Option<&Path> {
        self.guess_file.as_deref()
    }

    /// Whether any axis is given by its edges.
    pub fn is_stretched(&self) -> bool {
        self.geometry.first_edges().is_some()
    }
}

/// Comes before all else, because a newer file may have keys that are unknown here.
pub(crate) fn check_version(entries: &[Entry]) -> Result<(), Error> {
    let Some(entry) = entries.iter().find(|entry| entry.key.eq_ignore_ascii_case("version")) else { return Ok(()) };
    let item = Item { value: entry.value.clone(), place: Place::default().child("version", entry.line) };
    match item.count(1)? {
        ..=VERSION => Ok(()),
        newer => {
            Err(item.place.invalid(format!("format version {newer} needs a newer stencilmg; this one reads {VERSION}")))
        }
    }
}
