//! ParaView's list of files and their times, `.pvd`.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};

use stencilmg_problem::Problem;

use super::series::Numbered;
use super::{destination, failure_at};
use crate::failure::Failure;

const HEAD: &str = "<?xml version=\"1.0\"?>\n<VTKFile type=\"Collection\" version=\"1.0\">\n  <Collection>";
const ENTRY: &str = "    <DataSet timestep=\"";
const TAIL: &str = "  </Collection>\n</VTKFile>";

pub(super) struct Collection {
    path: PathBuf,
    /// How many of the entries in that file stay.
    kept: usize,
}

impl Collection {
    /// With the names of its files, which lie beside it. A run that starts from a file keeps the entries up to its start.
    pub fn new(path: PathBuf, problem: &Problem) -> io::Result<(Numbered, Self)> {
        let time = problem.time().expect("it has time");
        let is_earlier = |entry: &String| {
            let own = entry[ENTRY.len()..].split('"').next().and_then(|own| own.parse::<f64>().ok());
            own.is_some_and(|own| own <= time.start() && Some(own) < time.snapshots().time(0))
        };
        let kept =
            problem.initial_file().map_or(0, |_| entries(&path).map_while(Result::ok).take_while(is_earlier).count());
        let stem = path.file_stem().and_then(|stem| stem.to_str()).filter(|stem| !stem.contains(char::is_control));
        let stem = stem.ok_or_else(|| io::Error::other("XML cannot hold its name"))?;
        let around = [format!("{stem}-"), if problem.is_stretched() { ".vtr" } else { ".vti" }.into()];
        Ok((Numbered::new(&path, around, kept, time.snapshots().count()), Self { path, kept }))
    }

    pub fn add(&mut self, time: f64, name: &str) -> Result<(), Failure> {
        let name = name.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;");
        let written = destination::replace(&self.path, |file| {
            writeln!(file, "{HEAD}")?;
            entries(&self.path).take(self.kept).try_for_each(|entry| writeln!(file, "{}", entry?))?;
            writeln!(file, "{ENTRY}{time:?}\" file=\"{name}\"/>\n{TAIL}")
        });
        written.map(|()| self.kept += 1).map_err(failure_at(&self.path))
    }
}

/// The lines that an earlier snapshot has written.
fn entries(path: &Path) -> impl Iterator<Item = io::Result<String>> {
    let lines = File::open(path).into_iter().flat_map(|file| BufReader::new(file).lines());
    lines.filter(|line| line.as_ref().map_or(true, |line| line.starts_with(ENTRY)))
}
