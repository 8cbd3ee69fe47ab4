//! The flags of a read, and what they ask of the daemon.

use std::path::PathBuf;

use clap::ArgGroup;
use inkwal::{Client, Cursor, JOURNAL_STREAM, Query};
use jiff::tz::TimeZone;

use super::bookmark::Bookmark;
use super::directory::PrivateDaemon;
use super::format::{Format, Printer, Style};
use super::listings;
use super::output::{Output, Paging};
use super::selection::Selection;
use super::show::Show;
use crate::connect::Connect;
use crate::failure::{Exit, Failure, Result};

const DEFAULT_LINES: u64 = 10;
const PAGER_END_LINES: u64 = 1000;

#[derive(Debug, Default, PartialEq, clap::Args)]
#[command(about = None, long_about = None)]
#[command(group = ArgGroup::new("start").args(["cursor", "after_cursor", "cursor_file", "consumer"]))]
#[command(group = ArgGroup::new("listing")
    .args(["field", "fields", "list_boots", "disk_usage"])
    .conflicts_with_all(["start", "follow"]))]
pub(crate) struct Args {
    #[command(flatten)]
    selection: Selection,

    /// Show the newest N events (10 without N), the oldest with +N, or all
    ///
    /// From a cursor or a consumer's position, it shows the next N.
    #[arg(short = 'n', long, value_name = "N", num_args = 0..=1, default_missing_value = "10")]
    #[arg(help_heading = "Position")]
    lines: Option<String>,

    /// Show the newest first
    #[arg(short, long, conflicts_with_all = ["follow", "consumer"], help_heading = "Position")]
    reverse: bool,

    /// Show the last 10 events, then each new one, across restarts of the daemon
    #[arg(short, long, help_heading = "Position")]
    follow: bool,

    /// With --follow, start at the oldest event
    #[arg(long, help_heading = "Position")]
    no_tail: bool,

    /// Start with this cursor's event
    #[arg(short, long, help_heading = "Position")]
    cursor: Option<Cursor>,

    /// Start after this cursor's event
    #[arg(long, value_name = "CURSOR", help_heading = "Position")]
    after_cursor: Option<Cursor>,

    /// Start after the cursor in this file, if there is one, and save the new position there
    #[arg(long, value_name = "FILE", help_heading = "Position")]
    cursor_file: Option<PathBuf>,

    /// Start after what this consumer has seen, and save its position in the journal
    ///
    /// An event is acknowledged only after it has been written out. Retention keeps what a
    /// consumer has not seen, until 'inkwal forget' removes the consumer.
    #[arg(long, value_name = "NAME", conflicts_with = "directory", help_heading = "Position")]
    consumer: Option<String>,

    /// End with the cursor of the last event shown
    #[arg(long, help_heading = "Position")]
    show_cursor: bool,

    /// How to show events [default: short]
    #[arg(short, long, value_name = "FORMAT", help_heading = "Output")]
    output: Option<Format>,

    /// Show only these fields, in verbose, cat, json and export
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', help_heading = "Output")]
    output_fields: Vec<String>,

    /// Show times in UTC
    #[arg(long, help_heading = "Output")]
    utc: bool,

    /// Leave out the host's name
    #[arg(long, help_heading = "Output")]
    no_hostname: bool,

    /// Show binary values, as escapes, instead of their size
    #[arg(short, long, help_heading = "Output")]
    all: bool,

    /// Leave out the lines that mark a new boot or an empty result
    #[arg(short, long, help_heading = "Output")]
    quiet: bool,

    /// Open the pager at the end of the last 1,000 events
    #[arg(short = 'e', long, help_heading = "Output")]
    pager_end: bool,

    /// Do not start a pager
    #[arg(long, help_heading = "Output")]
    no_pager: bool,

    /// Does nothing; journalctl's users type -xe
    #[arg(short = 'x', long, hide = true)]
    catalog: bool,

    /// Does nothing: no line is ever shortened
    #[arg(short = 'l', long, hide = true)]
    full: bool,

    /// List the values that this field has among the selected events
    #[arg(short = 'F', long, value_name = "NAME", help_heading = "Listings")]
    field: Option<String>,

    /// List the field names among the selected events
    #[arg(short = 'N', long, help_heading = "Listings")]
    fields: bool,

    /// List the boots that have events
    #[arg(long, help_heading = "Listings")]
    list_boots: bool,

    /// Show how much space the journal takes
    #[arg(long, help_heading = "Listings")]
    disk_usage: bool,

    /// Read a stopped journal, or a copy, from this folder instead of asking a daemon
    #[arg(short = 'D', long, value_name = "DIR", help_heading = "Connection")]
    directory: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Lines {
    All,
    Newest(u64),
    Oldest(u64),
}

impl Args {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        let (query, lines) = self.query_and_lines()?;
        let private = PrivateDaemon::if_asked(self.directory.as_deref(), connect)?;
        let client = private.as_ref().map_or_else(|| connect.client(), PrivateDaemon::client)?;

        let mut output = Output::open(self.paging());
        let format = self.output.unwrap_or_default();
        if let Some(name) = &self.field {
            listings::lines(client.values(name, query)?, &mut output)
        } else if self.fields {
            listings::lines(client.names(query)?, &mut output)
        } else if self.list_boots {
            let table = listings::Table { format, reverse: self.reverse, header: !self.quiet };
            listings::boots(&client.boots()?, table, self.zone(), &mut output)
        } else if self.disk_usage {
            listings::disk_usage(&client.status()?, &mut output)
        } else {
            self.show(&client, query, lines, output)
        }
    }

    fn query_and_lines(&self) -> Result<(Query, Option<Lines>)> {
        let query = self.selection.query()?;
        let own_records = self.selection.streams.iter().any(|stream| stream == JOURNAL_STREAM);
        if own_records && self.follow && self.consumer.is_some() {
            let why = "each acknowledgement is an event there";
            return Err(Failure::usage(format!(
                "a consumer cannot follow {JOURNAL_STREAM}: {why}"
            )));
        }
        let Some(text) = self.lines.as_deref() else { return Ok((query, None)) };
        let lines = match text.parse() {
            _ if text == "all" => Lines::All,
            Ok(_) if text.starts_with('+') && (self.reverse || self.follow) => {
                return Err(Failure::usage("--lines=+N goes with neither --reverse nor --follow"));
            }
            Ok(count) if text.starts_with('+') => Lines::Oldest(count),
            Ok(count) => Lines::Newest(count),
            Err(_) => {
                let query = self.selection.with_stray_match(query, "--lines", text)?;
                return Ok((query, Some(Lines::Newest(DEFAULT_LINES))));
            }
        };
        Ok((query, Some(lines)))
    }

    fn show(&self, client: &Client, query: Query, lines: Option<Lines>, output: Output) -> Result {
        let bookmark = Bookmark::new(client, self.cursor_file.as_deref(), self.consumer.as_deref());
        let after = self.after_cursor.or(bookmark.load()?);
        let query = self.cursor.into_iter().fold(query, Query::at);
        let query = after.into_iter().fold(query, Query::after);
        let query = self.consumer.as_deref().into_iter().fold(query, Query::consumer);
        let resumes = self.cursor.or(after).is_some() || self.consumer.is_some();

        let style = Style {
            format: self.output.unwrap_or_default(),
            fields: self.output_fields.clone(),
            terminal: output.is_terminal(),
            colour: output.has_colour(),
            all: self.all,
            quiet: self.quiet,
            hostname: !self.no_hostname,
        };
        let printer = Printer::new(style, self.zone());
        let mut show = Show::new(printer, output, bookmark, self.follow);
        if lines == Some(Lines::Newest(0)) && !resumes && !self.follow {
            // `-n 0 --show-cursor` is how a script marks the present end.
            show.skip(client.read(query.last(1)))?;
        } else {
            show.all(client, self.bounded(query, lines, resumes), self.open_below(lines))?;
        }
        let last = show.finish(self.show_cursor, after)?;
        match (&self.selection.grep, last) {
            (Some(_), None) => Err(Failure::silent(Exit::Other)),
            _ => Ok(()),
        }
    }

    /// Adds the direction, the count and whether to follow.
    fn bounded(&self, query: Query, lines: Option<Lines>, resumes: bool) -> Query {
        let implied = match (self.pager_end, self.follow && !self.selection.has_start()) {
            _ if resumes || self.no_tail => Lines::All,
            (true, _) => Lines::Newest(PAGER_END_LINES),
            (_, true) => Lines::Newest(DEFAULT_LINES),
            _ => Lines::All,
        };
        let query = match lines.unwrap_or(implied) {
            Lines::All => query,
            // To skip what follows a saved position would lose it.
            Lines::Newest(_) if self.follow && resumes => query,
            Lines::Newest(count) if !resumes && !self.reverse => query.last(count),
            Lines::Newest(count) | Lines::Oldest(count) => query.limit(count),
        };
        let query = if self.reverse { query.reverse() } else { query };
        if self.follow { query.follow() } else { query }
    }

    /// How many entries a read must stay below to have given every match up to the journal's end.
    fn open_below(&self, lines: Option<Lines>) -> u64 {
        match lines {
            _ if self.reverse || self.selection.has_end() => 0,
            Some(Lines::Newest(count) | Lines::Oldest(count)) if !self.follow => count,
            _ => u64::MAX,
        }
    }

    fn paging(&self) -> Paging {
        // What a pager has swallowed may never be seen, and so must not count as read.
        let saves_position = self.cursor_file.is_some() || self.consumer.is_some();
        match self.pager_end {
            _ if self.no_pager || self.follow || self.disk_usage || saves_position => Paging::Off,
            true => Paging::FromEnd,
            false => Paging::FromStart,
        }
    }

    fn zone(&self) -> TimeZone {
        if self.utc { TimeZone::UTC } else { TimeZone::system() }
    }
}
