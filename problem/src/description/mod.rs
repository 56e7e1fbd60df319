//! The checked description of a problem, one module for each table.

mod arrays;
mod boundary;
mod equation;
mod grid;
mod keywords;
mod solver;
mod time;

use std::path::{Path, PathBuf};

pub(crate) use self::boundary::Faces;
pub(crate) use self::equation::{Beta, Equation, Masks, capacity, poisson_ratio, rigidity};
pub(crate) use self::grid::{COORDINATES, Geometry};
use self::solver::Settings;
pub(crate) use self::solver::{Guess, METHODS, PRECISIONS};
pub(crate) use self::time::Pace;
pub use self::time::{Snapshots, Time};
use crate::distributed::digest_of;
use crate::error::{Error, Place};
use crate::field::{Field, Named, Reach, Scope, Unknowns};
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
    pub(crate) names_a_tolerance: bool,
    pub(crate) guess: Guess<'a>,
    /// Both are `None` unless the problem has time.
    time: Option<Time>,
    pub(crate) unknowns: Option<Unknowns>,
    pub(crate) initial: Field<'a>,
    pub(crate) folder: PathBuf,
    /// Ranks that share a problem must have the same.
    pub(crate) digest: u64,
    files: Vec<PathBuf>,
    guess_file: Option<PathBuf>,
    initial_file: Option<PathBuf>,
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
        let problem = Self::with_shape(entries, folder.as_ref(), None, Unknowns::default())?;
        match problem.time().filter(|time| time.until.is_none()) {
            Some(time) => Err(time.place.invalid("`until` is missing, as in until = 10")),
            None => Ok(problem),
        }
    }

    /// If the entries have no `cells`, those follow from this shape, or else from the arrays.
    fn with_shape(
        entries: Vec<Entry<'a>>,
        folder: &Path,
        shape: Option<&[usize]>,
        unknowns: Unknowns,
    ) -> Result<Self, Error> {
        check_version(&entries)?;
        let digest = digest_of(&entries);
        let [_, grid, arrays, equation, boundary, mask, solver, time] = Item::of_keywords(entries)
            .table(["version", "grid", "arrays", "equation", "boundary", "mask", "solver", "time"])?;
        let or_empty = |table: Option<Item<'a>>, key: &str| {
            table.unwrap_or(Item { value: Value::Table(Vec::new()), place: Place::default().child(key, None) })
        };

        let mut on_grid = arrays::collect([&arrays, &equation, &mask, &solver, &time], folder);
        on_grid.retain(|(_, place)| place.key != "time.snapshots");
        let all = [on_grid.clone(), arrays::collect([&grid, &boundary], folder)].concat();
        let files_of = |is_wanted: &dyn Fn(&str) -> bool| -> Vec<PathBuf> {
            all.iter()
                .filter(|(_, place)| is_wanted(&place.key))
                .filter_map(|(source, _)| source.path())
                .map(PathBuf::from)
                .collect()
        };
        let [guess_file, initial_file] =
            ["solver.guess", "time.initial"].map(|wanted| files_of(&|key| key == wanted).pop());
        let files = files_of(&|key| key != "solver.guess");

        let (arrays, unknowns) =
            (arrays::parse(or_empty(arrays, "arrays"), folder)?, time.is_some().then_some(unknowns));
        unknowns.iter().try_for_each(|unknowns| arrays.iter().try_for_each(|array| unknowns.check_apart(array)))?;
        let scope = Scope { axes: 3, folder, arrays: &arrays, unknowns: unknowns.as_ref(), reach: Reach::Space };
        let implied_shape = || shape.map_or_else(|| arrays::implied_shape(&on_grid), |shape| Ok(Some(shape.to_vec())));
        let mut geometry = Geometry::parse(or_empty(grid, "grid"), scope, implied_shape)?;
        let scope = Scope { axes: geometry.axes, ..scope };
        let equation = Equation::parse(or_empty(equation, "equation"), scope)?;
        let faces = Faces::parse(or_empty(boundary, "boundary"), scope, geometry.radial().is_some())?;
        let masks = Masks::parse(or_empty(mask, "mask"), scope)?;
        let Settings { options, names_a_tolerance, guess } = solver::parse(or_empty(solver, "solver"), scope)?;
        let (time, initial) = time.map(|time| Time::parse(time, scope)).transpose()?.unzip();
        if time.is_some() && options.method == stencilmg::Method::Fmg {
            let place = Place::default().child("solver", None).child("method", None);
            return Err(Error::NotOffered {
                place,
                feature: "full multigrid in time steps, whose errors would add up,",
            });
        }
        let steady = geometry.compact.as_ref().map(|place| (place, "order 4 in time steps"));
        let steady = steady.or(faces.first_open().map(|place| (place, "an open face in time steps")));
        if let Some((place, feature)) = steady.filter(|_| time.is_some()) {
            return Err(Error::NotOffered { place: place.clone(), feature });
        }
        geometry.settle_cells(|axis| faces.is_periodic(axis))?;
        Ok(Self {
            geometry,
            equation,
            faces,
            masks,
            arrays,
            options,
            names_a_tolerance,
            guess,
            time,
            unknowns,
            initial: initial.unwrap_or(Field::of_constant(0.0)),
            folder: folder.into(),
            digest,
            files,
            guess_file,
            initial_file,
        })
    }

    /// Its `time` table, if it has one.
    pub fn time(&self) -> Option<&Time> {
        self.time.as_ref()
    }

    /// Refuses one that has such a table, for a use that has no time.
    pub(crate) fn require_steady(&self, feature: &'static str) -> Result<(), Error> {
        self.time().map_or(Ok(()), |time| Err(Error::NotOffered { place: time.place.clone(), feature }))
    }

    /// The file of its initial state, if it has one.
    pub fn initial_file(&self) -> Option<&Path> {
        self.initial_file.as_deref()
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
