//! `inkwald`: the daemon, and the tools that work on a journal's files.
//!
//! An event travels one way. `commands` accepts its connection, `ingest` reads and checks it,
//! `journal` decides on it and has the log write it, and `ingest` replies. `query` reads it back.
//! docs/internals/architecture.md shows which module may import which.

mod access;
mod admin;
mod clock;
mod commands;
mod committer;
mod config;
mod health;
mod index;
mod ingest;
mod journal;
mod maintenance;
mod metrics;
mod net;
mod os;
mod query;
mod retention;
mod shares;
mod state;
#[cfg(test)]
mod tests;

use std::panic;
use std::process::{self, ExitCode};

fn main() -> ExitCode {
    // In any profile: a panic half-way through a commit must not leave other threads acknowledging.
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |cause| {
        report(cause);
        process::abort();
    }));
    if let Some(code) = inkwal_manual::write_if_asked::<commands::Cli>() {
        return code;
    }
    let result = match commands::ReadOnly::if_asked() {
        Some(read_only) => read_only.run(),
        None => match inkwal_manual::parse::<commands::Cli>(commands::Cli::advise) {
            Ok(cli) => cli.run(),
            Err(code) => return code,
        },
    };
    result.map_or_else(|failure| failure.report(), |()| ExitCode::SUCCESS)
}
