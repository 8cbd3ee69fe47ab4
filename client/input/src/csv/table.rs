//! Holds a table's first lines until its header is found, and then turns rows into events.

use super::header::{Line, Search, Split, Undecided, is_empty_row, named_delimiter};
use super::row::{Row, is_blank};
use crate::events::{BadLine, Events};
use crate::lines::{Lines, MARK};
use crate::parser::Parser;
use crate::warning::Warning;

#[derive(Debug, Default)]
pub(crate) struct Csv {
    lines: Lines,
    delimiter: Option<u8>,
    header_line: Option<u64>,
    /// The lines so far, until the header is found.
    opening: Vec<Line>,
    opening_bytes: usize,
    table: Option<Table>,
}

#[derive(Debug)]
struct Table {
    header: Split,
    /// How many cells a whole row has.
    width: usize,
    /// `None` for a column without a name.
    names: Vec<Option<String>>,
    row: Row,
    /// The row so far as it was written, and its first line.
    written: Vec<u8>,
    first_line: u64,
}

impl Csv {
    pub(crate) fn new(delimiter: Option<u8>, header_line: Option<u64>) -> Self {
        Csv { delimiter, header_line, ..Csv::default() }
    }

    fn take_line(&mut self, number: u64, events: &mut Events) -> Result<(), BadLine> {
        let text = self.lines.line.strip_prefix(MARK).unwrap_or(&self.lines.line);
        let is_cut = self.lines.is_cut();
        if let Some(table) = &mut self.table {
            table.take_line(number, text, is_cut, events)?;
        } else if let Some(named) = named_delimiter(text).filter(|_| number == 1) {
            self.delimiter.get_or_insert(named);
        } else if self.header_line.is_none_or(|header_line| number >= header_line) {
            self.opening_bytes += text.len() + 1;
            self.opening.push(Line { number, text: text.to_vec(), is_cut });
        }
        self.lines.line.clear();
        Ok(())
    }

    fn find_header(&mut self, is_all: bool, events: &mut Events) -> Result<(), BadLine> {
        if self.table.is_some() {
            return Ok(());
        }
        let Csv { delimiter, header_line, .. } = *self;
        let header = match (Search { lines: &self.opening, is_all, delimiter, header_line }).run() {
            Ok(Some(header)) => header,
            Ok(None) => return Ok(()),
            Err(Undecided::NeedsMoreLines) => return events.check_size(1, self.opening_bytes),
            Err(Undecided::Ambiguous(bad)) => return Err(or_as_text(bad)),
        };
        let lines = std::mem::take(&mut self.opening);
        let (number, end) = (lines[header.start].number, header.end);
        if !lines[..header.start].iter().all(is_empty_row) {
            events.warn(number, Warning::AboveHeader);
        }
        let name = |cell: &[u8]| {
            (!is_blank(cell)).then(|| events.name(number, cell.trim_ascii()).into_owned())
        };
        let (names, width) = (header.row.cells().map(name).collect(), header.row.width());
        let (row, written) = (Row::under(&lines[header.start].text, header.delimiter), Vec::new());
        let table = self.table.insert(Table { header, width, names, row, written, first_line: 0 });
        let mut rest = lines[end..].iter();
        rest.try_for_each(|line| table.take_line(line.number, &line.text, line.is_cut, events))
    }
}

impl Table {
    fn take_line(
        &mut self,
        number: u64,
        text: &[u8],
        is_cut: bool,
        events: &mut Events,
    ) -> Result<(), BadLine> {
        if self.row.goes_on() {
            self.written.push(b'\n');
        } else {
            self.row.clear();
            self.written.clear();
            self.first_line = number;
        }
        self.written.extend_from_slice(text);
        let line = self.first_line;
        if is_cut {
            self.row.clear();
            return if is_blank(&self.written) {
                Ok(())
            } else {
                events.cut_line(line, &self.written)
            };
        }
        if self.row.add_line(text, self.header.delimiter).is_err() {
            let fault = "a quoted cell goes on after its closing quote; a quote inside such a cell \
                         must be written twice";
            return Err(or_as_text(BadLine::new(line, fault)));
        }
        if self.row.goes_on() {
            let checked = events.check_size(line, self.written.len());
            return checked
                .map_err(|bad| or_as_text(bad.with_hint("a quote in this row may not be closed")));
        }
        self.add_row(line, events)
    }

    fn add_row(&self, line: u64, events: &mut Events) -> Result<(), BadLine> {
        let (width, columns) = (self.row.width(), self.names.len());
        if width == 0 {
            return Ok(());
        }
        if width > columns {
            let delimiter = char::from(self.header.delimiter);
            let fault = format!(
                "the row has {width} cells, but the header has {columns}; a cell that holds \
                 {delimiter:?} must be in quotes"
            );
            return Err(or_as_text(BadLine::new(line, fault)));
        }
        let [cells, names] =
            [&self.row, &self.header.row].map(|row| row.cells().map(<[u8]>::trim_ascii));
        if columns > 1 && cells.eq(names) {
            events.warn(line, Warning::RepeatedHeader);
            return Ok(());
        }
        if self.row.count() < self.width {
            events.warn(line, Warning::ShortRow);
        }
        for ((column, name), cell) in (1..).zip(&self.names).zip(self.row.cells()) {
            match name {
                Some(name) => events.text(line, name, cell)?,
                None if is_blank(cell) => {}
                None => events.text(line, &format!("column_{column}"), cell)?,
            }
        }
        events.finish(line)
    }

    /// Takes a last line that has no end. If it lacks cells, the input was cut short.
    fn take_last(&mut self, number: u64, text: &[u8], events: &mut Events) -> Result<(), BadLine> {
        let held = events.records.len();
        self.take_line(number, text, false, events)?;
        let is_short = events.records.len() > held && self.row.count() < self.width;
        if is_short || self.row.goes_on() {
            events.records.truncate(held);
            events.warnings.retain(|(line, _)| *line < self.first_line);
            let fault = "the input ends inside this row: it is cut short, or a quote is not closed";
            return Err(or_as_text(BadLine::new(self.first_line, fault)));
        }
        Ok(())
    }
}

/// The format may have been chosen by the file's name alone.
fn or_as_text(bad: BadLine) -> BadLine {
    bad.with_hint("--format text stores each line as it is")
}

impl Parser for Csv {
    fn feed(&mut self, mut input: &[u8], events: &mut Events) -> Result<(), BadLine> {
        let held = self.opening.len();
        while let Some(line) = self.lines.gather(&mut input) {
            self.take_line(line, events)?;
        }
        if self.opening.len() > held {
            self.find_header(false, events)?;
        }
        events.check_size(self.line(), self.lines.line.len())
    }

    fn finish(&mut self, events: &mut Events) -> Result<(), BadLine> {
        self.lines.settle_zeros();
        let number = self.line();
        if let Some(table) = &mut self.table {
            return table.take_last(number, &self.lines.line, events);
        }
        self.take_line(number, events)?;
        self.find_header(true, events)?;
        self.table.as_mut().map_or(Ok(()), |table| table.take_last(number, b"", events))
    }

    fn line(&self) -> u64 {
        self.lines.number()
    }
}
