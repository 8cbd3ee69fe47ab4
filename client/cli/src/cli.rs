//! The command line, and which module serves each part of it.

use clap::error::{ContextKind, ErrorKind};
use clap::{Parser, Subcommand};

use crate::connect::Connect;
use crate::failure::{Failure, Result};

/// journalctl's flags that are commands here.
const MOVED: [(&str, &str); 4] = [
    ("--rotate", "inkwal rotate"),
    ("--vacuum-size", "inkwal vacuum --size"),
    ("--vacuum-time", "inkwal vacuum --time"),
    ("--verify", "inkwald verify"),
];

/// Append to and read an inkwal journal
///
/// Without a command it reads, and takes journalctl's matches and flags.
#[derive(Debug, Parser)]
#[command(name = "inkwal", version, max_term_width = 100, args_override_self = true)]
#[command(override_usage = "inkwal [OPTIONS] [MATCH]...\n       inkwal <COMMAND> [OPTIONS]")]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    read: crate::read::Args,
    #[command(flatten)]
    connect: Connect,
}

#[derive(Debug, Subcommand)]
enum Command {
    Append(crate::append::Args),
    Run(crate::run::Args),
    Jobs(crate::jobs::Args),
    Put(crate::documents::Put),
    Delete(crate::documents::Delete),
    Get(crate::documents::Get),
    State(crate::documents::State),
    Status(crate::status::Args),
    Rotate(crate::rotate::Args),
    Vacuum(crate::vacuum::Args),
    Forget(crate::forget::Args),
    Checkpoint(crate::checkpoint::Args),
    Prove(crate::read::Prove),
    Verify(crate::read::Verify),
    Bench(crate::bench::Args),
}

impl Cli {
    pub(crate) fn from_args() -> Result<Self> {
        Cli::try_parse().map_err(|error| {
            let typed = error.get(ContextKind::InvalidArg).map(ToString::to_string);
            let typed = typed.filter(|_| error.kind() == ErrorKind::UnknownArgument);
            match MOVED.iter().find(|(flag, _)| typed.as_deref() == Some(flag)) {
                Some((flag, command)) => Failure::usage(format!("for {flag}, run '{command}'")),
                None => error.exit(),
            }
        })
    }

    pub(crate) fn run(self) -> Result {
        let connect = &self.connect;
        let Some(command) = self.command else { return self.read.run(connect) };
        if self.read != crate::read::Args::default() {
            return Err(Failure::usage("a command's flags go after its name"));
        }
        match command {
            Command::Append(args) => args.run(connect),
            Command::Run(args) => args.run(connect),
            Command::Jobs(args) => args.run(connect),
            Command::Put(args) => args.run(connect),
            Command::Delete(args) => args.run(connect),
            Command::Get(args) => args.run(connect),
            Command::State(args) => args.run(connect),
            Command::Status(args) => args.run(connect),
            Command::Rotate(args) => args.run(connect),
            Command::Vacuum(args) => args.run(connect),
            Command::Forget(args) => args.run(connect),
            Command::Checkpoint(args) => args.run(connect),
            Command::Prove(args) => args.run(connect),
            Command::Verify(args) => args.run(),
            Command::Bench(args) => args.run(connect),
        }
    }
}
