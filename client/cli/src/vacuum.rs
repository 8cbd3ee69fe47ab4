//! `inkwal vacuum`.

use std::time::Duration;

use clap::ArgGroup;
use inkwal::{Seq, Vacuum};

use crate::connect::Connect;
use crate::failure::{Failure, Result};
use crate::terminal;
use crate::units::{parse_size, parse_span, show_count, show_size};

const EXAMPLES: &str = "\
Examples:
  # Drop the segments whose events are all older than 90 days
  sudo inkwal vacuum --time 90d

  # Shrink the journal to 10 GiB, even if a consumer is behind
  sudo inkwal vacuum --size 10G --force";

/// Drop the oldest segments for good
///
/// Only whole segments go, as far as any one bound asks, and never the one being written: run
/// 'inkwal rotate' first to seal that. What was dropped is recorded in the stream _journal.
#[derive(Debug, clap::Args)]
#[command(group = ArgGroup::new("bound").args(["size", "time", "before"]).required(true).multiple(true))]
#[command(after_long_help = EXAMPLES)]
pub(crate) struct Args {
    /// Until the journal takes no more than this, such as 10G; a bare number is bytes
    #[arg(long, value_parser = parse_size)]
    size: Option<u64>,

    /// Those whose events are all older than this, such as 90d; a bare number is seconds
    #[arg(long, value_parser = parse_span)]
    time: Option<Duration>,

    /// Those whose events all come before this sequence number
    #[arg(long, value_name = "SEQ")]
    before: Option<Seq>,

    /// Drop even what a named consumer has not seen
    #[arg(long)]
    force: bool,
}

impl Args {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        let bounds = if self.force { Vacuum::new().force() } else { Vacuum::new() };
        let bounds = self.size.into_iter().fold(bounds, Vacuum::max_bytes);
        let bounds = self.time.into_iter().fold(bounds, Vacuum::max_age);
        let bounds = self.before.into_iter().fold(bounds, Vacuum::before);
        let done = connect.client()?.vacuum(bounds).map_err(Failure::change)?;

        done.warnings.iter().for_each(terminal::warn);
        for consumer in &done.held_by {
            terminal::warn(format!(
                "the vacuum kept what consumer {consumer:?} has not seen. \
                 Let it read, remove it with 'inkwal forget', or pass --force."
            ));
        }
        let (segments, size) = (show_count(done.segments, "segment"), show_size(done.bytes));
        let first = done.first_seq;
        let outcome = format!("Dropped {segments} ({size}). The journal starts at {first}.\n");
        terminal::print_after_change(outcome, format_args!("the vacuum dropped {segments}"));
        Ok(())
    }
}
