//! Keeps an input that an output is about to replace.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};

use super::destination::temporary_beside;

/// So many bytes of an `.npy` file lie in its header, which tells ours from NumPy's.
const HEADER: u64 = 128;

/// What a file is to the run that reads it.
#[derive(Clone, Copy, PartialEq)]
pub enum Input {
    Data,
    Guess,
}

fn with(path: &Path, ending: &str) -> PathBuf {
    OsString::from_iter([path.as_os_str(), ending.as_ref()]).into()
}

/// Fails if the name leaves no room for the ending of a backup.
pub fn check_name(path: &Path) -> io::Result<()> {
    match with(path, ".bak.1").symlink_metadata() {
        Err(error) if error.kind() == io::ErrorKind::InvalidFilename => {
            Err(io::Error::other("it is an input too, and its name is too long to keep it with .bak added"))
        }
        _ => Ok(()),
    }
}

/// Copies `path` to `path.bak`, and says so. An earlier `.bak` moves on to the next free number.
///
/// A loop must not fill the disk, so two files are not kept if they have the header of the `new` one, and so are earlier
/// solutions: a guess, and a `.bak` once there is an older one.
pub fn keep(path: &Path, input: Input, new: &mut File) -> io::Result<Option<String>> {
    new.rewind()?;
    let ours = header(new)?;
    let is_solution =
        |path: &Path| File::open(path).and_then(|mut file| header(&mut file)).is_ok_and(|its| its == ours);
    if input == Input::Guess && is_solution(path) {
        return Ok(None);
    }
    let is_taken = |path: &Path| path.symlink_metadata().is_ok();
    let (backup, mut copy) = (with(path, ".bak"), temporary_beside(path)?);
    io::copy(&mut File::open(path)?, &mut copy)?;
    copy.as_file().sync_all()?;

    let mut said = format!("the old one is kept as {}", backup.display());
    if backup.is_file() && is_solution(&backup) && is_taken(&with(path, ".bak.1")) {
        said += ", in place of the earlier solution there";
    } else if is_taken(&backup) {
        let mut names = (1..).map(|number| with(path, &format!(".bak.{number}")));
        let older = names.find(|name| !is_taken(name)).expect("some is free");
        fs::rename(&backup, &older)?;
        said += &format!(", and the one before as {}", older.display());
    }
    copy.persist(&backup)?;
    Ok(Some(said))
}

fn header(file: &mut File) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.take(HEADER).read_to_end(&mut bytes).map(|_| bytes)
}
