//! `inkwal erase`.

use std::io::{self, IsTerminal};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use inkwal::{Entry, ErasurePlan, Field, Seq};

use super::hints;
use super::selection::Selection;
use crate::connect::Connect;
use crate::failure::{Exit, Failure, Result};
use crate::terminal::{self, safe};
use crate::units::show_count;

const SAMPLE_CHARACTERS: usize = 100;

const EXAMPLES: &str = "\
Examples:
  # See what would be erased. On a terminal it then asks
  sudo inkwal erase --seq 4711 --reason 'a password was logged'

  # Erase one person's events without a question
  sudo inkwal erase -s audit user.name=alice --reason 'request 2291' --yes";

const WHAT_REMAINS: &str = "\
What will remain: each event's number, time and size, a hash that reveals nothing, and a signed
record of who erased which numbers and why. The hash of an idempotency key, and a followed file's
path and fingerprints, stay until retention drops them, and can confirm an exact guess.
All files in the journal's quarantine will be deleted, since they may hold copies.
Erasure cannot reach backups, exports, forwarded copies, proofs that were handed out, snapshots of
the file system, or the drive's own spare blocks. Nor does it touch a folder named replaced-NUMBER,
which 'inkwald restore --replace' leaves in the journal's folder: delete that yourself.
";

const UNFINISHED: &str = "\
no event is selected, but an earlier erasure is not finished, so its events are still on disk. \
'inkwal status' says if something stops it. Run this command again to see whether it has finished.";

const FORMAT_1: &str = "\
This journal has format 1. After an erasure, release 0.1.0 can no longer open it, so a downgrade
will not be possible.
";

/// Erase the selected events for good, and leave a signed record of that
///
/// It first shows what it would erase, and then acts on just those events. Every other event,
/// cursor, receipt, checkpoint and proof stays valid. The record never holds the filter.
#[derive(Debug, clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(crate) struct Erase {
    /// Why, for the record. It stays for good, so do not repeat the secret in it
    #[arg(long, value_name = "TEXT")]
    reason: String,

    /// Erase without asking
    #[arg(long)]
    yes: bool,

    #[command(flatten)]
    selection: Selection,
}

impl Erase {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        let query = self.selection.query()?;
        self.selection.warnings(false).iter().for_each(terminal::warn);
        let client = connect.client()?;
        hints::hidden_events(&client, &self.selection.streams).iter().for_each(terminal::warn);
        let plan = client.plan_erasure(query, &self.reason)?;
        if plan.count() == 0 {
            // Hidden events are not selected, so a second try would otherwise pass for a success.
            if client.history("")?.erasing {
                return Err(Failure::new(Exit::Unavailable, UNFINISHED));
            }
            hints::misspelt_fields(&client, &self.selection, &[]);
            return terminal::print("No event is selected, so nothing has changed.\n");
        }
        // A reader that has left must not turn an erasure into a silent success.
        terminal::print(preview(&plan)).map_err(|_| {
            Failure::new(Exit::Other, "cannot show the preview, so nothing has been erased")
        })?;
        if !self.yes && !is_confirmed()? {
            return terminal::print("Nothing has changed. To erase them, add --yes.\n");
        }

        let style = ProgressStyle::with_template("{spinner} erasing: {pos} of {len} segments");
        let bar = ProgressBar::new(0)
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_spinner()));
        bar.enable_steady_tick(Duration::from_millis(100));
        let records = plan.erase_reporting(|done, total| {
            bar.set_length(total);
            bar.set_position(done);
        });
        bar.finish_and_clear();
        let records = Vec::from_iter(records.map_err(Failure::change)?.iter().map(Seq::to_string));
        let count = show_count(plan.count(), "event");
        let outcome = match records.is_empty() {
            true => {
                format!("Erased {count}. 'inkwal -s _journal KIND=erasure' shows the record.\n")
            }
            false => format!(
                "Erased {count}. To accept that against a checkpoint, an auditor passes \
                 --allow-erased {}\n",
                records.join(",")
            ),
        };
        terminal::print_after_change(outcome, format_args!("erased {count}"));
        Ok(())
    }
}

fn preview(plan: &ErasurePlan) -> String {
    let mut text = if plan.prevents_downgrade() { FORMAT_1.to_owned() } else { String::new() };
    text += &list("selected event", plan.count() - plan.earlier_versions(), plan.sample());
    if plan.earlier_versions() > 0 {
        text += &list("earlier document version", plan.earlier_versions(), plan.earlier_sample());
    }
    text + WHAT_REMAINS
}

fn list(what: &str, count: u64, sample: &[Entry]) -> String {
    let lines: String = sample.iter().map(line).collect();
    let rest = count - sample.len() as u64;
    let more = if rest > 0 { format!("  and {rest} more\n") } else { String::new() };
    format!("This erases {}:\n{lines}{more}", show_count(count, what))
}

/// Shows the start of an event's message, or of its fields if it has no message.
fn line(entry: &Entry) -> String {
    let field = |field: Field<'_>| format!("{}={} ", field.name, field.value.to_text());
    let content = match entry.message() {
        Some(message) => safe(message),
        None => safe(entry.event().fields().map(field).collect::<String>()),
    };
    let start: String = content.chars().take(SAMPLE_CHARACTERS).collect();
    format!("  {}  {}  {start}\n", entry.seq(), safe(entry.event().stream()))
}

/// Asks, if there is a person to ask.
fn is_confirmed() -> Result<bool> {
    if !io::stdin().is_terminal() {
        return Ok(false);
    }
    terminal::warn("Erase them for good? Type yes:");
    let mut answer = String::new();
    let unread = |error| Failure::new(Exit::Other, format!("cannot read the answer: {error}"));
    io::stdin().read_line(&mut answer).map_err(unread)?;
    Ok(matches!(answer.trim(), "yes" | "y"))
}
