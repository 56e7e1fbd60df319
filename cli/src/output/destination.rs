//! How a file that has no name takes the place of another.

use std::fs::{self, File};
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use tempfile::{NamedTempFile, TempPath};

/// As many as Linux follows.
const MOST_LINKS: usize = 40;

/// A symbolic link is written through, even if it leads to no file yet.
fn behind_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        let Ok(target) = fs::read_link(&path) else { return Ok(path) };
        path = path.parent().unwrap_or(&path).join(target);
    }
    Err(io::Error::other("it is a loop of symbolic links"))
}

/// The file that writing to a path would replace, if it can be.
pub fn writable(path: &Path) -> io::Result<PathBuf> {
    let path = behind_links(path)?;
    temporary_beside(&path).map(|_| path)
}

/// Writes a file that takes the place of another only once it is whole.
pub fn replace(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let mut writer = BufWriter::new(unnamed_beside(path)?);
    write(&mut writer)?;
    let file = writer.into_inner()?;
    file.sync_all()?;
    Ok(named_beside(path, file)?.persist(path)?)
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(".".as_ref())
}

/// Whether two paths lead to one file, which need not exist yet.
pub fn is_same(one: &Path, other: &Path) -> bool {
    let is_same = |one, other| same_file::is_same_file(one, other).unwrap_or(false);
    is_same(one, other) || (one.file_name() == other.file_name() && is_same(folder_of(one), folder_of(other)))
}

fn hidden<F>(path: &Path, make: impl FnMut(&Path) -> io::Result<F>) -> io::Result<NamedTempFile<F>> {
    tempfile::Builder::new().prefix(".stencilmg-").make_in(folder_of(path), make)
}

/// An empty file that can replace `path`, with the permissions that writing to `path` would have left.
pub fn temporary_beside(path: &Path) -> io::Result<NamedTempFile> {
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
    let file = hidden(path, |name| File::create_new(name))?;
    permissions.map_or(Ok(()), |permissions| file.as_file().set_permissions(permissions))?;
    Ok(file)
}

/// The system removes it when it is closed, however the process ends.
pub fn unnamed_beside(path: &Path) -> io::Result<File> {
    tempfile::tempfile_in(folder_of(path))
}

/// Gives a file that has been synced a hidden name beside `path`, and the permissions that it is to have there.
pub fn named_beside(path: &Path, mut file: File) -> io::Result<TempPath> {
    file.rewind()?;
    let mut copy = temporary_beside(path)?;
    match file.set_permissions(copy.as_file().metadata()?.permissions()).and_then(|()| name(&file, path)) {
        Ok(named) => Ok(named.into_temp_path()),
        Err(_) => {
            io::copy(&mut file, &mut copy).and_then(|_| copy.as_file().sync_all()).map(|()| copy.into_temp_path())
        }
    }
}

/// Gives a file a hidden name without copying it, if the file system can.
#[cfg(target_os = "linux")]
fn name(file: &File, beside: &Path) -> io::Result<NamedTempFile<()>> {
    use rustix::fs::{AtFlags, CWD, linkat};
    let handle = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file));
    hidden(beside, |name| Ok(linkat(CWD, &handle, CWD, name, AtFlags::SYMLINK_FOLLOW)?))
}

#[cfg(not(target_os = "linux"))]
fn name(_: &File, _: &Path) -> io::Result<NamedTempFile<()>> {
    Err(io::ErrorKind::Unsupported.into())
}
