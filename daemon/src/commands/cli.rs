//! The command line.

use clap::{Parser, Subcommand};
use inkwal_manual::Mistake;

use super::{backup, init, offline, repair, restore, serve, verify};
use crate::os::Failure;

const EXIT_CODES_AND_EXAMPLES: &str = "\
Exit codes:
  0   done
  1   another failure
  2   wrong usage
  65  the journal is damaged, or fails verification
  66  the journal is missing, or is not the expected one
  69  there is no room
  77  not permitted
  78  bad configuration

Examples:
  # Make a journal of your own if there is none, and serve it
  inkwald serve --init

  # Check the packaged journal, while its daemon runs
  sudo inkwald verify";

const INIT_EXAMPLES: &str = "\
Examples:
  # Make a journal in a folder of your choice, and then serve it
  inkwald init --dir /srv/audit
  inkwald serve --dir /srv/audit --socket /srv/audit.sock";

const SERVE_EXAMPLES: &str = "\
Examples:
  # Make a journal of your own if there is none, and serve it
  inkwald serve --init

  # Serve with the settings in a file, and override one of them
  inkwald serve --config audit.toml --set segment_size=16MiB";

const VERIFY_EXAMPLES: &str = "\
Examples:
  # Check the packaged journal
  sudo inkwald verify

  # Check a copy against the public key and a checkpoint that you kept
  inkwald verify --dir copy --key \"$KEY\" --checkpoint monday.checkpoint";

const REPAIR_EXAMPLES: &str = "\
Examples:
  # With the daemon stopped, see what a repair would do, and then do it
  sudo inkwald repair
  sudo inkwald repair --yes

  # After restoring a backup, record that the later events are lost
  sudo inkwald repair --restored --yes";

/// A journal that replies only once an event is durable
#[derive(Debug, Parser)]
#[command(name = "inkwald", version, after_long_help = EXIT_CODES_AND_EXAMPLES)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Make a new journal
    #[command(after_long_help = INIT_EXAMPLES)]
    Init(offline::Location),
    /// Check the journal, then take events and queries on a Unix socket
    #[command(after_long_help = SERVE_EXAMPLES)]
    Serve(serve::Arguments),
    #[command(after_long_help = VERIFY_EXAMPLES)]
    Verify(verify::Arguments),
    /// Keep what is good in a damaged journal, quarantine the rest, and record the loss
    #[command(after_long_help = REPAIR_EXAMPLES)]
    Repair(repair::Arguments),
    Backup(backup::Arguments),
    Restore(restore::Arguments),
}

impl Cli {
    /// What to say of a misplaced argument. `None` leaves it to clap, which suggests similar names.
    pub(crate) fn advise(mistake: &Mistake) -> Option<String> {
        let typed = mistake.typed.as_str();
        match (&mistake.subcommand, mistake.flag_of.iter().find(|name| *name != "init")) {
            (None, Some(command)) => {
                Some(format!("{typed} goes after a command, as in 'inkwald {command} {typed}'."))
            }
            (Some(command), _) if typed == "-D" || !typed.starts_with('-') => Some(format!(
                "'inkwald {command}' does not expect '{typed}'. Name a journal with --dir FOLDER."
            )),
            (None, None) if ["start", "run"].contains(&typed) => Some(
                "to start the daemon, run 'inkwald serve' or 'systemctl start inkwald'.".into(),
            ),
            (None, None) if !typed.starts_with('-') && mistake.similar_subcommands.is_empty() => {
                Some(format!(
                    "there is no command '{typed}'. 'inkwald --help' lists the daemon's commands, \
                     and 'inkwal --help' those that append, read and show the status."
                ))
            }
            _ => None,
        }
    }

    pub(crate) fn run(self) -> Result<(), Failure> {
        match self.command {
            Command::Init(location) => init::run(&location),
            Command::Serve(arguments) => serve::run(&arguments),
            Command::Verify(arguments) => verify::run(&arguments),
            Command::Repair(arguments) => repair::run(&arguments),
            Command::Backup(arguments) => backup::run(&arguments),
            Command::Restore(arguments) => restore::run(&arguments),
        }
    }
}
