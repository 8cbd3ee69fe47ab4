//! The flags of `inkwal stats`, and what they ask of the daemon.

use std::collections::HashSet;
use std::time::{Duration, SystemTime};

use inkwal::{Client, Group, Grouping, Query};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use super::report::{Format, Report};
use crate::connect::Connect;
use crate::failure::Result;
use crate::read::directory::Directory;
use crate::read::hints;
use crate::read::output::{Output, Paging};
use crate::read::selection::Selection;
use crate::units::parse_span;
use crate::zone;

/// An event's own time may lie in the future. The daemon learns of clock changes this far ahead.
const CLOCK_CHANGES_AHEAD: SignedDuration = SignedDuration::from_hours(30 * 366 * 24);

const EXAMPLES: &str = "\
Examples:
  # Count today's errors
  inkwal stats -p err --since today

  # Show the ten users who deleted the most
  inkwal stats verb=delete --by user.name -n 10

  # Count each hour's requests by their result, for a spreadsheet
  inkwal stats -s api --every 1h --by response.code -o csv > hourly.csv";

/// Count the selected events, by the values of fields or over time
///
/// The counts are exact. The most frequent values come first, or with --every the earliest
/// interval. An event with an array in a field counts once for each distinct element.
#[derive(Debug, clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(crate) struct Stats {
    /// Count each value of this field apart; may be repeated
    #[arg(long, value_name = "FIELD", value_delimiter = ',')]
    by: Vec<String>,

    /// Count each interval of this length apart, such as 15min, 1h or 1d
    ///
    /// Intervals line up with local midnight, and whole weeks with Monday. An interval without
    /// events is left out.
    #[arg(long, value_name = "TIME", value_parser = parse_interval)]
    every: Option<Duration>,

    /// Show only the first N rows
    #[arg(short = 'n', long, value_name = "N")]
    lines: Option<u64>,

    /// How to show the counts
    #[arg(short, long, value_name = "FORMAT", default_value = "table")]
    output: Format,

    /// Line intervals up with UTC, and show their times in it
    #[arg(long, hide_short_help = true)]
    utc: bool,

    /// Leave out the header and the hints
    #[arg(short, long, hide_short_help = true)]
    quiet: bool,

    /// Do not start a pager
    #[arg(long, hide_short_help = true)]
    no_pager: bool,

    #[command(flatten)]
    selection: Selection,

    #[command(flatten)]
    directory: Directory,
}

impl Stats {
    pub(crate) fn run(mut self, connect: &Connect) -> Result {
        // A JSON object cannot hold a name twice.
        let mut seen = HashSet::new();
        self.by.retain(|name| seen.insert(name.clone()));
        let query = self.selection.query()?;
        self.selection.warnings(self.every.is_some()).iter().for_each(crate::terminal::warn);
        self.directory.with_client(connect, |client| self.count(client, query))
    }

    fn count(&self, client: &Client, query: Query) -> Result {
        let zone = zone::utc_or_local(self.utc);
        let groups = client.stats(query, self.grouping(&zone))?;

        let mut output = Output::open(if self.no_pager { Paging::Off } else { Paging::FromStart });
        let zone = self.every.map(|_| zone);
        let report = Report { groups: &groups, by: &self.by, zone, header: !self.quiet };
        let written = report.write(self.output, &mut output);
        output.close(written)?;

        if !self.quiet {
            hints::give(client, &self.selection, self.lacks_values(&groups), &self.by);
        }
        Ok(())
    }

    fn grouping(&self, zone: &TimeZone) -> Grouping {
        let grouping = self.by.iter().fold(Grouping::new(), |grouping, name| grouping.by(name));
        let grouping = self.lines.into_iter().fold(grouping, Grouping::limit);
        let Some(length) = self.every else { return grouping };

        let first = zone.to_offset(Timestamp::UNIX_EPOCH).seconds();
        let grouping = grouping.every(length).utc_offset(SystemTime::UNIX_EPOCH, first);
        let end = Timestamp::now().checked_add(CLOCK_CHANGES_AHEAD).unwrap_or(Timestamp::MAX);
        let changes = zone.following(Timestamp::UNIX_EPOCH);
        changes.take_while(|change| change.timestamp() < end).fold(grouping, |grouping, change| {
            let from = Duration::from_secs(change.timestamp().as_second().unsigned_abs());
            grouping.utc_offset(SystemTime::UNIX_EPOCH + from, change.offset().seconds())
        })
    }

    /// Whether nothing was counted, or a field of `--by` never had a value.
    fn lacks_values(&self, groups: &[Group]) -> bool {
        let is_empty = |at| groups.iter().all(|group| group.values().nth(at).flatten().is_none());
        groups.iter().all(|group| group.count() == 0) || (0..self.by.len()).any(is_empty)
    }
}

fn parse_interval(text: &str) -> Result<Duration, String> {
    let length = parse_span(text)?;
    let mut units = text.split(|character: char| !character.is_alphabetic());
    if units.any(|unit| unit.starts_with(['M', 'y']) || unit.starts_with("month")) {
        return Err("months and years differ in length. Use days or weeks, such as 30d".into());
    }
    if length.is_zero() { Err("an interval must be longer than zero".into()) } else { Ok(length) }
}
