//! The command line.

use clap::{Parser, Subcommand};

use super::{init, offline, repair, serve, verify};
use crate::os::Failure;

const EXIT_CODES: &str = "\
Exit codes:
  0   done
  1   another failure
  2   wrong usage
  65  the journal is damaged, or fails verification
  66  the journal is missing, or is not the expected one
  69  there is no room
  77  not permitted
  78  bad configuration";

/// A journal that replies only once an event is durable
#[derive(Debug, Parser)]
#[command(name = "inkwald", version, after_long_help = EXIT_CODES)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Make a new journal
    Init(offline::Location),
    /// Check the journal, then take events and queries on a Unix socket
    Serve(serve::Arguments),
    Verify(verify::Arguments),
    /// Keep what is good in a damaged journal, quarantine the rest, and record the loss
    Repair(repair::Arguments),
}

impl Cli {
    pub(crate) fn run(self) -> Result<(), Failure> {
        match self.command {
            Command::Init(location) => init::run(&location),
            Command::Serve(arguments) => serve::run(&arguments),
            Command::Verify(arguments) => verify::run(&arguments),
            Command::Repair(arguments) => repair::run(&arguments),
        }
    }
}
