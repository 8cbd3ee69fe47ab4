//! `inkwald repair`: shows the log's plan for a repair, and applies it if asked to.

use std::fs;
use std::io::{self, ErrorKind, Write};

use inkwal_proto::Seq;
use inkwal_wal::Error;
use inkwal_wal::raw::{Goal, Host, Repair};

use super::offline::{self, Location};
use super::progress;
use crate::journal::notes_through;
use crate::os::{Exit, Failure, own_sender};

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    location: Location,
    /// Also cut every event after this one
    #[arg(long, value_name = "SEQ")]
    drop_after: Option<Seq>,
    /// The files are a restored backup: record the loss of all later events, and skip their numbers
    #[arg(long)]
    restored: bool,
    /// Carry the plan out. Without this, nothing changes
    #[arg(long)]
    yes: bool,
}

pub(crate) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let Arguments { ref location, drop_after, restored, yes } = *arguments;
    let store = offline::open_store(location)?;
    let host = Host { sender: own_sender(), ..Host::real()? };
    let goal = Goal { drop_after, restored, notes_through };

    let bar = progress::bar("log");
    let planned = Repair::plan(store.clone(), &goal, host, &mut |done, total| {
        progress::show(&bar, done, total);
    });
    bar.finish_and_clear();
    let Some(repair) = planned.map_err(refusal)? else {
        let cut = drop_after.map(|last| format!(", and has no event after {last}"));
        return say(&format!(
            "Nothing to repair: the journal in {} will start as it is{}.",
            store.dir.display(),
            cut.unwrap_or_default()
        ));
    };
    say(repair.to_string().trim_end())?;
    if !yes {
        return say("Nothing has changed. To carry this out, run the same command with --yes.");
    }

    // An index may name events that are about to go.
    let index = store.dir.join("index");
    match fs::remove_dir_all(&index) {
        Ok(()) => store.sync_parent(&index)?,
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        Err(error) => return Err(Failure::io(format!("delete {}", index.display()), error)),
    }
    let needed_bytes = repair.needed_bytes();
    repair.apply().map_err(|error| match error {
        Error::Full => Failure::new(
            Exit::Unavailable,
            format!(
                "the repair needs about {} MiB free in {}. The log is unchanged: make room, and run \
                 it again.",
                (needed_bytes >> 20) + 2,
                store.dir.display()
            ),
        ),
        error => {
            let Failure { exit, message } = error.into();
            Failure::new(exit, format!("{message}. The repair is not finished: run it again."))
        }
    })?;
    say(&format!("Repaired. What was removed is in {}.", store.quarantine().display()))
}

fn refusal(error: Error) -> Failure {
    match error {
        Error::Refused(problem) => Failure::new(Exit::Usage, problem),
        Error::Locked(_) => Failure::new(Exit::Other, format!("{error}. Stop the daemon first.")),
        error => error.into(),
    }
}

/// A plan that cannot be shown is not carried out.
fn say(text: &str) -> Result<(), Failure> {
    writeln!(inkwal_manual::Blocking(io::stdout()), "{text}")
        .map_err(|error| Failure::io("write the output", error))
}
