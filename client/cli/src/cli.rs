//! The command line, and which module serves each part of it.

use clap::{Parser, Subcommand};

use crate::connect::Connect;
use crate::failure::Result;

/// Append to and read an inkwal journal
///
/// Without a command it reads, and takes journalctl's matches and flags.
#[derive(Debug, Parser)]
#[command(name = "inkwal", version, max_term_width = 100)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    connect: Connect,
}

#[derive(Debug, Subcommand)]
enum Command {
    Rotate(crate::rotate::Args),
}

impl Cli {
    pub(crate) fn run(self) -> Result {
        let connect = &self.connect;
        match self.command {
            Command::Rotate(args) => args.run(connect),
        }
    }
}
