//! `inkwald`: the daemon, and the tools that work on a journal's files.
//!
//! An event travels one way. `serve` accepts its connection, `intake` reads and checks it,
//! `commit` decides on it and has the log write it, and `intake` replies. `query` reads it back.

mod access;
mod background;
mod cli;
mod commit;
mod config;
mod failure;
mod index;
mod init;
mod intake;
mod log;
mod offline;
mod peer;
mod query;
mod repair;
mod retention;
mod scrub;
mod serve;
mod service;
#[cfg(test)]
mod sim;
mod stats;
mod status;
mod sys;
mod systemd;
mod verify;

use std::panic;
use std::process::{self, ExitCode};

use clap::Parser;

fn main() -> ExitCode {
    // In any profile: a panic half-way through a commit must not leave other threads acknowledging.
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |cause| {
        report(cause);
        process::abort();
    }));
    if let Some(code) = inkwal_manual::write_if_asked::<cli::Cli>() {
        return code;
    }
    let result = match serve::ReadOnly::if_asked() {
        Some(read_only) => read_only.run(),
        None => cli::Cli::parse().run(),
    };
    result.map_or_else(|failure| failure.report(), |()| ExitCode::SUCCESS)
}
