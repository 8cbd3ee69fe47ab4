//! The command line, and which module serves each part of it.

use clap::{Arg, Parser, Subcommand};

use crate::connect::Connect;
use crate::failure::{Failure, Result};

const EXAMPLES: &str = "\
Examples:
  # Store an event, and show the newest 20
  inkwal append -s payments --field ORDER=41 'order paid'
  inkwal -n 20

  # Show every field of one order's events
  inkwal -s payments ORDER=41 -o verbose

  # Show the errors since yesterday
  inkwal -p err --since yesterday

  # Follow new events that mention a refund
  inkwal -f -g refund

  # Hand a program the events that it has not seen yet
  inkwal --consumer mailer -o json

  # Read a copy of a journal, with no daemon
  inkwal -D /mnt/backup/inkwal --seq 900..950";

/// The arguments for reading that `-h` lists. `--help` lists them all.
const IN_SUMMARY: [&str; 9] =
    ["terms", "streams", "priority", "grep", "since", "lines", "follow", "output", "socket"];

/// Append to and read an inkwal journal
///
/// Without a command it reads, and takes journalctl's matches and flags.
#[derive(Debug, Parser)]
#[command(name = "inkwal", version, max_term_width = 100, args_override_self = true)]
#[command(override_usage = "inkwal [OPTIONS] [MATCH]...\n       inkwal <COMMAND> [OPTIONS]")]
#[command(after_help = "'inkwal --help' lists every flag, with examples.")]
#[command(after_long_help = EXAMPLES, mut_args = summarise)]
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
    pub(crate) fn run(self) -> Result {
        let connect = &self.connect;
        let Some(command) = self.command else { return self.read.run(connect) };
        if self.read != crate::read::Args::default() {
            return Err(Failure::usage(
                "a flag for reading stands before the command. Put the command first, \
                 as in 'inkwal status -o json'.",
            ));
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

fn summarise(argument: Arg) -> Arg {
    let is_listed = IN_SUMMARY.contains(&argument.get_id().as_str());
    argument.hide_short_help(!is_listed)
}
