//! The command line, and which module serves each part of it.

use clap::{Arg, CommandFactory, Parser, Subcommand};

use crate::advice;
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
const IN_SUMMARY: [&str; 8] =
    ["terms", "streams", "priority", "grep", "since", "lines", "follow", "output"];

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
    Stats(crate::read::Stats),
    Append(crate::append::Args),
    Run(crate::run::Args),
    Jobs(crate::jobs::Args),
    Put(crate::documents::Put),
    Delete(crate::documents::Delete),
    Get(crate::documents::Get),
    State(crate::documents::State),
    Status(crate::status::Args),
    Rotate(crate::rotate::Args),
    Compact(crate::compact::Args),
    Vacuum(crate::vacuum::Args),
    Erase(crate::read::Erase),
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
            return Err(Failure::usage(advice::command_comes_first(&Cli::command())));
        }
        match command {
            Command::Stats(args) => args.run(connect),
            Command::Append(args) => args.run(connect),
            Command::Run(args) => args.run(connect),
            Command::Jobs(args) => args.run(connect),
            Command::Put(args) => args.run(connect),
            Command::Delete(args) => args.run(connect),
            Command::Get(args) => args.run(connect),
            Command::State(args) => args.run(connect),
            Command::Status(args) => args.run(connect),
            Command::Rotate(args) => args.run(connect),
            Command::Compact(args) => args.run(connect),
            Command::Vacuum(args) => args.run(connect),
            Command::Erase(args) => args.run(connect),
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

#[cfg(test)]
mod tests {
    use super::*;

    /// The words of the call of `inkwal` in a line for the shell.
    fn call_in(line: &str) -> Vec<String> {
        let (mut words, mut quote) = (vec![String::new()], None);
        for character in line.chars() {
            match character {
                '\'' | '"' if quote.is_none() => quote = Some(character),
                _ if quote == Some(character) => quote = None,
                ' ' if quote.is_none() => words.push(String::new()),
                _ => words.last_mut().unwrap().push(character),
            }
        }
        let call = words.into_iter().filter(|word| !word.is_empty());
        let call = call.skip_while(|word| word != "inkwal");
        call.take_while(|word| !word.starts_with(['|', '>', '<', '&'])).collect()
    }

    #[test]
    fn every_example_is_a_command_line_that_parses() {
        let root = Cli::command();
        for command in root.get_subcommands().chain([&root]) {
            let examples = command.get_after_long_help().map(ToString::to_string);
            let examples = examples.unwrap_or_default().replace("\\\n", "");
            let (_, examples) = examples.split_once("Examples:").unwrap_or_default();
            let lines = examples.lines().filter(|line| !line.trim_start().starts_with('#'));
            let calls = Vec::from_iter(lines.map(call_in).filter(|call| !call.is_empty()));
            assert!(!calls.is_empty(), "{}", command.get_name());
            for call in calls {
                let error = Cli::try_parse_from(&call).err().map(|error| error.to_string());
                // What a shell variable holds is not known here.
                assert!(error.as_ref().is_none_or(|error| error.contains("value '$")), "{error:?}");
            }
        }
    }
}
