//! Carries out a read: what its flags ask of the daemon, and where the answer goes.

use inkwal::{Client, JOURNAL_STREAM, Query};

use super::args::Args;
use super::bookmark::Bookmark;
use super::format::{Format, Printer, Style};
use super::output::{Output, Paging};
use super::selection::Selection;
use super::show::Show;
use super::{hints, listings};
use crate::connect::Connect;
use crate::failure::{Exit, Failure, Result};
use crate::{terminal, zone};

const DEFAULT_LINES: u64 = 10;
const PAGER_END_LINES: u64 = 1000;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Lines {
    All,
    Newest(u64),
    Oldest(u64),
}

impl Args {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        let (query, lines) = self.query_and_lines()?;
        self.directory.with_client(connect, |client| self.read(client, query, lines))
    }

    fn read(&self, client: &Client, query: Query, lines: Option<Lines>) -> Result {
        self.warn_of_ignored_flags();
        self.selection.warnings(false).iter().for_each(terminal::warn);
        // A follower never comes to the end, where the hints of any other read go. It has found
        // nothing so far, and with a misspelt name it never will.
        if self.follows() {
            self.hint(client, true);
        }

        let mut output = Output::open(self.paging());
        let found_any = match self.listing() {
            Some(_) => self.list(client, query, &mut output),
            None => self.show(client, query, lines, &mut output),
        };
        let found_any = output.close(found_any)?;
        if !self.follows() {
            self.hint(client, !found_any);
        }
        match self.selection.grep.is_some() && self.listing().is_none() && !found_any {
            true => Err(Failure::silent(Exit::Other)),
            false => Ok(()),
        }
    }

    /// The flag that asks for a listing instead of events.
    fn listing(&self) -> Option<&'static str> {
        let flags = [
            (self.field.is_some(), "-F"),
            (self.fields, "-N"),
            (self.list_boots, "--list-boots"),
            (self.disk_usage, "--disk-usage"),
        ];
        flags.into_iter().find_map(|(is_given, flag)| is_given.then_some(flag))
    }

    /// The daemon of `-D` sees the journal only as it was when it started.
    fn follows(&self) -> bool {
        self.follow && self.directory.path.is_none()
    }

    /// Released scripts pass these flags, so they are no error.
    fn warn_of_ignored_flags(&self) {
        let format = self.output.unwrap_or_default();
        let Some(listing) = self.listing() else {
            if self.follow && !self.follows() {
                terminal::warn(
                    "-D cannot follow a journal, so this shows the events that are there now and \
                     ends. To follow new events, leave out -D and ask the journal's daemon.",
                );
            }
            if !self.output_fields.is_empty() && format.is_short() {
                terminal::warn(
                    "--output-fields is ignored in the short formats. Add '-o verbose'.",
                );
            }
            return;
        };
        let is_json = matches!(format, Format::Json | Format::JsonPretty);
        let is_heeded = matches!(format, Format::Short | Format::Cat) || self.list_boots && is_json;
        if !is_heeded {
            terminal::warn(format_args!("{listing} prints text, so the format of -o is ignored"));
        }
        if (self.list_boots || self.disk_usage) && self.selection != Selection::default() {
            terminal::warn(format_args!(
                "{listing} covers the whole journal, so filters are ignored"
            ));
        }
        if self.lines.as_deref().is_some_and(|lines| lines.parse::<u64>().is_ok()) {
            terminal::warn(format_args!("{listing} lists everything, so -n is ignored"));
        }
    }

    fn hint(&self, client: &Client, found_none: bool) {
        if !(self.quiet || self.list_boots || self.disk_usage) {
            hints::give(client, &self.selection, found_none, self.field.as_slice());
        }
    }

    /// Returns whether the listing has any item.
    fn list(&self, client: &Client, query: Query, output: &mut Output) -> Result<bool> {
        if self.list_boots {
            let format = self.output.unwrap_or_default();
            let is_live = self.directory.path.is_none();
            let running_boot = if is_live { Some(client.status()?.boot_id) } else { None };
            let table = listings::Table {
                format,
                reverse: self.reverse,
                header: !self.quiet,
                running_boot,
            };
            listings::boots(&client.boots()?, table, zone::utc_or_local(self.utc), output)?;
            return Ok(true);
        }
        let items = match &self.field {
            Some(name) => client.values(name, query)?,
            None if self.nested => client.nested_names(query)?.into_iter().map(Vec::from).collect(),
            None if self.fields => client.names(query)?.into_iter().map(Vec::from).collect(),
            None => return listings::disk_usage(&client.status()?, output).map(|()| true),
        };
        let found_any = !items.is_empty();
        listings::lines(items, output).map(|()| found_any)
    }

    fn query_and_lines(&self) -> Result<(Query, Option<Lines>)> {
        let query = self.selection.query()?;
        let own_records = self.selection.streams.iter().any(|stream| stream == JOURNAL_STREAM);
        if own_records && self.follow && self.consumer.is_some() {
            return Err(Failure::usage(format!(
                "a consumer cannot follow {JOURNAL_STREAM}, because each acknowledgement is an \
                 event there. Use --cursor-file instead."
            )));
        }
        let Some(text) = self.lines.as_deref() else { return Ok((query, None)) };
        let lines = match text.parse() {
            _ if text == "all" => Lines::All,
            Ok(_) if text.starts_with('+') && (self.reverse || self.follow) => {
                return Err(Failure::usage("-n +N cannot be used with --reverse or --follow"));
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

    /// Returns whether any event was selected.
    fn show(
        &self,
        client: &Client,
        query: Query,
        lines: Option<Lines>,
        output: &mut Output,
    ) -> Result<bool> {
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
        let printer = Printer::new(style, zone::utc_or_local(self.utc));
        let mut show = Show::new(printer, output, bookmark, self.follows());
        if lines == Some(Lines::Newest(0)) && !resumes && !self.follow {
            // `-n 0 --show-cursor` is how a script marks the present end.
            show.skip(client.read(query.last(1)))?;
        } else {
            show.all(client, self.bounded(query, lines, resumes), self.open_below(lines))?;
        }
        Ok(show.finish(self.show_cursor, after)?.is_some())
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
        if self.follows() { query.follow() } else { query }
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
}
