//! The ways in which a run fails, and the exit status of each.

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{path}: {source}")]
    Problem { path: PathBuf, source: Box<stencilmg_problem::Error> },
    #[error(transparent)]
    Image(Box<stencilmg_problem::Error>),
    #[error("{0}")]
    Arguments(String),
    #[error(transparent)]
    NotConverged(Box<stencilmg::Error>),
    #[error(transparent)]
    Step(Box<stencilmg_problem::Error>),
    #[error("cannot write {path}: {source}")]
    Output { path: PathBuf, source: io::Error },
    #[error("cannot print the report: {0}")]
    Report(io::Error),
    #[error(transparent)]
    Threads(Box<stencilmg_problem::Error>),
    #[cfg(feature = "mpi")]
    #[error(transparent)]
    OtherRank(Box<stencilmg::Error>),
}

impl Failure {
    pub fn exit_code(&self) -> ExitCode {
        ExitCode::from(if matches!(self, Self::NotConverged(_) | Self::Step(_)) { 1 } else { 2 })
    }
}
