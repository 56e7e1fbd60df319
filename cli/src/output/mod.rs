//! Output files. Each is written beside its destination and then renamed, so it is never seen half done.

mod npy;
mod solution;
mod vtk;

use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

#[cfg(feature = "mpi")]
pub use self::solution::Sink;
pub use self::solution::Solution;
use crate::failure::Failure;

#[derive(Clone, Copy)]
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
}

/// A complete file that has yet to take its name. Dropping it removes it.
pub struct Staged {
    file: NamedTempFile,
    path: PathBuf,
}

fn failure_at(path: &Path) -> impl Fn(io::Error) -> Failure {
    move |source| Failure::Output { path: path.into(), source }
}

impl Output {
    pub fn check(path: &Path, name: &'static str, is_stretched: bool) -> Result<Self, Failure> {
        let failure = failure_at(path);
        let format = match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("npy") => Format::Npy,
            Some("vti") if is_stretched => {
                return Err(failure(io::Error::other("a .vti file cannot hold a stretched grid; use .vtr")));
            }
            Some("vti") => Format::Vti,
            Some("vtr") => Format::Vtr,
            Some("png") => Format::Png,
            _ => return Err(failure(io::Error::other("the name must end in .npy, .vti, .vtr or .png"))),
        };
        // A symbolic link is written through, not replaced.
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.into());
        temporary_beside(&path).map_err(failure)?;
        Ok(Self { path, format, name })
    }

    pub fn stage(&self, solution: &dyn Solution, points: &[Vec<f64>]) -> Result<Staged, Failure> {
        let file =
            temporary_beside(&self.path).and_then(|file| self.write(file.as_file(), solution, points).map(|()| file));
        Ok(Staged { file: file.map_err(failure_at(&self.path))?, path: self.path.clone() })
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
        writer.flush()
    }
}

impl Staged {
    pub fn commit(self) -> Result<(), Failure> {
        self.file.persist(&self.path).map(drop).map_err(|error| failure_at(&self.path)(error.error))
    }
}

/// An empty file that can replace `path`, with the permissions that writing to `path` would have left.
fn temporary_beside(path: &Path) -> io::Result<NamedTempFile> {
    let permissions = match fs::metadata(path) {
        Ok(old) if !old.is_file() => return Err(io::Error::other("it exists and is not a regular file")),
        Ok(old) if old.permissions().readonly() => return Err(io::Error::other("it is read-only")),
        Ok(old) => Some(old.permissions()),
        Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
        Err(_) if path.to_string_lossy().ends_with(std::path::is_separator) => {
            return Err(io::Error::other("it is the name of a folder"));
        }
        Err(_) => None,
    };
    let folder = path.parent().unwrap_or(path);
    let file = tempfile::Builder::new().prefix(".stencilmg-").make_in(folder, |name| fs::File::create_new(name))?;
    permissions.map_or(Ok(()), |permissions| file.as_file().set_permissions(permissions))?;
    Ok(file)
}
