//! Shows counts: a row for each group, with its time, its values and its count.

use std::{env, io};

use inkwal::{Group, Value};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use unicode_width::UnicodeWidthStr;

use crate::failure::Result;
use crate::read::format::csv;
use crate::read::output::Output;
use crate::terminal::{safe, safe_json};

/// One long value must not push every other row's count off the screen.
const MAX_COLUMN_WIDTH: usize = 48;
const MIN_BAR_WIDTH: usize = 10;
const MAX_BAR_WIDTH: usize = 40;
const GAP: &str = "  ";

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub(super) enum Format {
    /// Columns, with bars on a terminal
    #[value(alias = "short", alias = "text")]
    Table,
    /// One JSON object a line
    Json,
    /// For a spreadsheet
    Csv,
}

#[derive(Debug)]
pub(super) struct Report<'a> {
    pub(super) groups: &'a [Group],
    pub(super) by: &'a [String],
    /// The zone of the intervals, if there are any.
    pub(super) zone: Option<TimeZone>,
    pub(super) header: bool,
}

impl Report<'_> {
    pub(super) fn write(&self, format: Format, output: &mut Output) -> Result {
        match format {
            Format::Table => self.write_table(output),
            Format::Json => self.write_json(output),
            Format::Csv => self.write_csv(output),
        }?;
        output.flush()
    }

    /// When the group's interval starts, as RFC 3339 writes it.
    fn time(&self, group: &Group) -> Option<String> {
        let start = Timestamp::from_microsecond(group.start_us()?).ok()?;
        let start = start.to_zoned_datetime(self.zone.clone()?);
        jiff::fmt::strtime::format("%Y-%m-%dT%H:%M:%S%.f%:z", &start).ok()
    }

    fn names<'a>(&'a self, time: &'a str, count: &'a str) -> impl Iterator<Item = &'a str> {
        let by = self.by.iter().map(String::as_str);
        self.zone.as_ref().map(|_| time).into_iter().chain(by).chain([count])
    }

    fn cells<T: From<String>>(&self, group: &Group, show: fn(Option<Value<'_>>) -> T) -> Vec<T> {
        let time = self.zone.as_ref().map(|_| self.time(group).unwrap_or_default().into());
        let count = group.count().to_string().into();
        time.into_iter().chain(group.values().map(show)).chain([count]).collect()
    }

    fn write_json(&self, output: &mut Output) -> Result {
        for group in self.groups {
            let members = self.by.iter().zip(group.values()).map(|(name, value)| {
                let value = value.map_or("null".into(), csv::json_of);
                format!("{}:{value}", csv::json_of(Value::Text(name)))
            });
            let by = Vec::from_iter(members).join(",");
            let time = self.time(group).map(|time| format!(r#""time":"{time}","#));
            let (time, count) = (time.unwrap_or_default(), group.count());
            let line = format!(r#"{{{time}"by":{{{by}}},"count":{count}}}"#);
            output.put_line(&if output.is_terminal() { safe_json(&line) } else { line })?;
        }
        Ok(())
    }

    fn write_csv(&self, output: &mut Output) -> Result {
        let terminal = output.is_terminal();
        if self.header {
            csv::put_header(self.names("time", "count"), terminal, &mut output.buffer);
        }
        for group in self.groups {
            let cells =
                self.cells(group, |value| value.map_or(Vec::new(), |it| it.as_bytes().into()));
            csv::put_row(cells, terminal, &mut output.buffer);
            output.flush_if_full()?;
        }
        Ok(())
    }

    fn write_table(&self, output: &mut Output) -> Result {
        let names = Vec::from_iter(self.names("TIME", "COUNT").map(safe));
        let rows = Vec::from_iter(self.groups.iter().map(|group| self.cells(group, table_cell)));
        // A lone count is a number that a script can use as it is.
        if names.len() == 1 {
            return rows.iter().try_for_each(|row| output.put_line(&row[0]));
        }
        let width = |at: usize| {
            let widths = rows.iter().chain([&names]).map(|row| row[at].width());
            widths.max().unwrap_or(0).min(MAX_COLUMN_WIDTH)
        };
        let widths = Vec::from_iter((0..names.len()).map(width));
        let bars = output.is_terminal().then(|| Bars::beside(&widths, self.groups));

        if self.header {
            output.put_line(&align(&names, &widths))?;
        }
        for (row, group) in rows.iter().zip(self.groups) {
            let bar = bars.as_ref().map(|bars| bars.draw(group.count())).unwrap_or_default();
            output.put_line(&(align(row, &widths) + &bar))?;
        }
        Ok(())
    }
}

fn table_cell(value: Option<Value<'_>>) -> String {
    match value.map(|value| value.as_bytes()) {
        None => "(none)".into(),
        // Text that would look like nothing, or like a missing value.
        Some(text @ (b"" | b"(none)")) => format!("\"{}\"", safe(text)),
        Some(text) => safe(text).replace('\t', r"\t"),
    }
}

/// Every cell to the left of its column, but the last, which is the count, to the right.
fn align(row: &[String], widths: &[usize]) -> String {
    let cells = row.iter().zip(widths).enumerate().map(|(at, (cell, width))| {
        let padding = " ".repeat(width.saturating_sub(cell.width()));
        if at + 1 == row.len() { padding + cell } else { format!("{cell}{padding}") }
    });
    Vec::from_iter(cells).join(GAP)
}

#[derive(Debug)]
struct Bars {
    largest_count: u64,
    width: usize,
    block: &'static str,
}

impl Bars {
    /// Bars that fill what columns of these widths leave of the terminal.
    fn beside(widths: &[usize], groups: &[Group]) -> Self {
        let screen = rustix::termios::tcgetwinsize(io::stdout()).map_or(0, |size| size.ws_col);
        let screen = if screen == 0 { 80 } else { usize::from(screen) };
        let taken: usize = widths.iter().map(|width| width + GAP.len()).sum();
        Bars {
            largest_count: groups.iter().map(Group::count).max().unwrap_or(0).max(1),
            width: screen.saturating_sub(taken + 1).clamp(MIN_BAR_WIDTH, MAX_BAR_WIDTH),
            block: if is_locale_utf8() { "█" } else { "#" },
        }
    }

    /// Rounded up, so that no count looks like none.
    fn draw(&self, count: u64) -> String {
        let length = (u128::from(count) * self.width as u128).div_ceil(self.largest_count.into());
        format!("{GAP}{}", self.block.repeat(length as usize))
    }
}

fn is_locale_utf8() -> bool {
    let mut settings = ["LC_ALL", "LC_CTYPE", "LANG"].into_iter().flat_map(env::var);
    let locale = settings.find(|locale| !locale.is_empty()).unwrap_or_default();
    locale.to_ascii_lowercase().replace('-', "").contains("utf8")
}
