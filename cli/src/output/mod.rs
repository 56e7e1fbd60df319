//! Output files. Each is written with no name, and takes its own once all are on the disk. So none is ever seen half done, and
//! a run that is killed leaves nothing behind.

mod backup;
mod collection;
mod destination;
mod npy;
mod series;
mod solution;
mod vtk;

use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ndarray::ArrayD;
use signal_hook::consts::{SIGINT, SIGTERM};
use stencilmg_problem::Operator;

use self::backup::Input;
pub use self::series::Series;
#[cfg(feature = "mpi")]
pub use self::solution::Sink;
pub use self::solution::Solution;
use crate::failure::Failure;
use crate::report::print;

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Npy,
    Vti,
    Vtr,
    Png,
}

/// A destination that has been found writable.
pub struct Output {
    path: PathBuf,
    format: Format,
    /// Of the field that it will hold.
    name: &'static str,
    read_as: Option<Input>,
}

/// The files that a run reads.
pub struct Inputs<'a> {
    pub data: &'a [PathBuf],
    pub guess: Option<&'a Path>,
}

impl Inputs<'_> {
    /// What the run reads a file as, if it does.
    fn find(&self, path: &Path) -> Option<Input> {
        let data = self.data.iter().map(|file| (file.as_path(), Input::Data));
        let mut files = data.chain(self.guess.map(|file| (file, Input::Guess)));
        files.find(|(file, _)| file.is_file() && destination::is_same(file, path)).map(|(_, input)| input)
    }
}

/// A complete file that has yet to take its name. Dropping it removes it.
pub struct Staged<'a> {
    file: fs::File,
    output: &'a Output,
}

fn failure_at(path: &Path) -> impl Fn(io::Error) -> Failure {
    move |source| Failure::Output { path: path.into(), source }
}

/// In lower case.
fn ending(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

/// They become NaN, which no range or colour scale counts.
pub fn hide_solid_points(operator: &Operator, solution: &mut ArrayD<f64>) {
    if operator.medium().is_some() {
        solution
            .iter_mut()
            .zip(operator.solid_points())
            .filter(|(_, is_solid)| *is_solid)
            .for_each(|(u, _)| *u = f64::NAN);
    }
}

impl Output {
    /// The destinations of a field of this name. One that is given twice counts once.
    pub fn check_all(
        paths: &[PathBuf],
        name: &'static str,
        inputs: &Inputs,
        is_stretched: bool,
    ) -> Result<Vec<Self>, Failure> {
        let mut outputs: Vec<Self> = Vec::new();
        for path in paths {
            let output = Self::check(path, name, is_stretched)?;
            match outputs.iter().find(|earlier| destination::is_same(&earlier.path, &output.path)) {
                Some(earlier) if earlier.format == output.format => (),
                Some(_) => {
                    return Err(failure_at(path)(io::Error::other("it leads to the same file as another output")));
                }
                None => {
                    let read_as = inputs.find(&output.path);
                    read_as.map_or(Ok(()), |_| backup::check_name(&output.path)).map_err(failure_at(path))?;
                    outputs.push(Self { read_as, ..output });
                }
            }
        }
        Ok(outputs)
    }

    fn check(path: &Path, name: &'static str, is_stretched: bool) -> Result<Self, Failure> {
        let failure = failure_at(path);
        let refuse = |reason| Err(failure(io::Error::other(reason)));
        let format = match &*ending(path) {
            "npy" => Format::Npy,
            "vti" if is_stretched => return refuse("a .vti file cannot hold a stretched grid; use .vtr"),
            "vti" => Format::Vti,
            "vtr" => Format::Vtr,
            "png" => Format::Png,
            "pvd" | "apng" => {
                return refuse("it holds all snapshots, so it needs a problem with a `time` table, and no {}");
            }
            _ => return refuse("the name must end in .npy, .vti, .vtr or .png"),
        };
        let path = destination::writable(path).map_err(failure)?;
        Ok(Self { path, format, name, read_as: None })
    }

    pub fn stage(&self, solution: &dyn Solution, points: &[Vec<f64>]) -> Result<Staged<'_>, Failure> {
        let file =
            destination::unnamed_beside(&self.path).and_then(|file| self.write(&file, solution, points).map(|()| file));
        Ok(Staged { file: file.map_err(failure_at(&self.path))?, output: self })
    }

    fn write(&self, file: &fs::File, solution: &dyn Solution, points: &[Vec<f64>]) -> io::Result<()> {
        let mut writer = BufWriter::with_capacity(1 << 16, file);
        match self.format {
            Format::Npy => npy::write(&mut writer, solution)?,
            Format::Vti => vtk::write_image(&mut writer, self.name, solution, points)?,
            Format::Vtr => vtk::write_rectilinear(&mut writer, self.name, solution, points)?,
            Format::Png => {
                let (values, points) = solution.preview(points);
                writer.write_all(stencilmg_plot::field(self.name, &values, &points).map_err(io::Error::other)?.png())?
            }
        }
        writer.flush()?;
        file.sync_all()
    }
}

/// Prints the report, and gives the files their names. That ends the run, so it is not interrupted.
pub fn finish(report: &str, staged: Vec<Staged>) -> Result<(), Failure> {
    print(report)?;
    #[cfg(unix)]
    let signals = [SIGINT, SIGTERM, signal_hook::consts::SIGHUP];
    #[cfg(not(unix))]
    let signals = [SIGINT, SIGTERM];
    signals.into_iter().for_each(|signal| drop(signal_hook::flag::register(signal, Arc::default())));
    publish(staged)
}

/// Gives the files their names.
fn publish(staged: Vec<Staged>) -> Result<(), Failure> {
    let named = staged.into_iter().map(|Staged { mut file, output: Output { path, read_as, .. } }| {
        let kept = read_as.map_or(Ok(None), |input| backup::keep(path, input, &mut file));
        if let Some(kept) = kept.map_err(failure_at(path))? {
            let _ = writeln!(io::stderr(), "warning: {} is an input too; {kept}", path.display());
        }
        Ok((destination::named_beside(path, file).map_err(failure_at(path))?, path))
    });
    let named = named.collect::<Result<Vec<_>, Failure>>()?;
    named.into_iter().try_for_each(|(file, path)| file.persist(path).map_err(|error| failure_at(path)(error.error)))
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    /// This device takes every write, and refuses to sync.
    #[test]
    fn a_file_that_cannot_be_synced_is_a_failure() {
        let output = Output { path: "u.npy".into(), format: Format::Npy, name: "u", read_as: None };
        let write = |file| output.write(&file, &ndarray::ArrayD::zeros(vec![2]), &[vec![0.0, 1.0]]);
        assert!(write(tempfile::tempfile().unwrap()).is_ok());
        assert!(write(fs::OpenOptions::new().write(true).open("/dev/null").unwrap()).is_err());
    }
}
