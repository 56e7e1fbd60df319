//! The `stencilmg` command: a problem file in; a report, fields and pictures out.

mod arguments;
mod failure;
mod output;
mod progress;
mod report;
mod solve;

use std::io::Write;
use std::process::ExitCode;

use clap::Parser;

use crate::arguments::{Arguments, Command};

fn main() -> ExitCode {
    let Command::Solve(arguments) = Arguments::parse().command;
    match solve::run(&arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            // If standard error is closed, the exit status still tells.
            let _ = writeln!(std::io::stderr(), "error: {failure}");
            failure.exit_code()
        }
    }
}
