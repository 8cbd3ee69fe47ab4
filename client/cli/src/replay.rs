//! What `get`, `state` and `jobs` share: whose events count, and saying when some are missing.

use std::io::{self, BufWriter, IsTerminal, Write};

use inkwal::{Client, ReplayError};

use crate::failure::{Exit, Failure, Result};
use crate::terminal::{self, Blocking};

#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub(crate) struct Replay {
    /// Count only the events that this user wrote
    #[arg(long, value_name = "UID", value_parser = parse_uid)]
    uid: Option<u32>,

    /// Answer from what is left when retention or a repair has taken events
    #[arg(long)]
    partial: bool,
}

pub(crate) fn parse_uid(text: &str) -> Result<u32, &'static str> {
    text.parse().map_err(|_| "expected a user's number, as 'id -u NAME' prints it")
}

/// How a replay is to be set up.
#[derive(Debug)]
pub(crate) struct Plan {
    pub(crate) writer: Option<u32>,
    pub(crate) partial: bool,
    loss: Option<ReplayError>,
}

impl Replay {
    /// Looks at the stream's history, and tells a user who sees only part of it.
    pub(crate) fn plan(&self, client: &Client, stream: &str) -> Result<Plan> {
        let history = client.history(stream)?;
        let mut writer = self.uid;
        if history.own_only && writer.is_none() {
            let own = rustix::process::geteuid().as_raw();
            terminal::warn(format_args!(
                "{}; only that is counted. Pass --uid {own} to turn off this warning.",
                ReplayError::Hidden
            ));
            writer = Some(own);
        }
        let is_whole = history.dropped_through.is_none() && history.lost.is_empty();
        let loss = (!is_whole).then_some(ReplayError::Incomplete(history));
        Ok(Plan { writer, partial: self.partial, loss })
    }
}

impl Plan {
    /// Passes an answer on. It never does so in silence if the stream has lost events.
    pub(crate) fn judge<T>(&self, answer: Result<T, ReplayError>) -> Result<T> {
        let answer = answer.map_err(|error| match error {
            ReplayError::Failed(problem) => problem.into(),
            ReplayError::Hidden => Failure::new(Exit::Denied, error),
            ReplayError::Incomplete(_) => Failure::new(Exit::Missing, error)
                .note("To answer from the events that are left, pass --partial."),
            _ => Failure::new(Exit::BadData, error),
        })?;
        if let Some(loss) = &self.loss {
            let effect = if self.partial { "may be wrong" } else { "does not depend on them" };
            terminal::warn(format_args!("{loss}; this answer {effect}"));
        }
        Ok(answer)
    }
}

/// Prints JSON values, one a line. They are escaped further only if a terminal might act on them.
pub(crate) fn print_json(values: impl IntoIterator<Item = String>) -> Result {
    let on_terminal = io::stdout().is_terminal();
    let mut out = BufWriter::new(Blocking(io::stdout()));
    let mut lines =
        values.into_iter().map(|json| if on_terminal { terminal::safe_json(&json) } else { json });
    let printed = lines.try_for_each(|line| writeln!(out, "{line}"));
    printed.and_then(|()| out.flush()).map_err(Failure::output)
}
