//! Finds a table's header and its delimiter in its first lines.
//!
//! The header is the first row with two cells that the row under it fits. What stands above it is a
//! title. Only those rows decide, so a file that has grown since gives the same answer: rows
//! further down can only raise a doubt. In doubt the user is asked, because rows that were stored
//! under wrong names could never be corrected.

use super::row::{Row, is_blank};
use crate::events::BadLine;

const DELIMITERS: [u8; 4] = *b",;\t|";
/// After so many rows of one cell, the table has only one column.
const MAX_TITLE_ROWS: usize = 20;
/// How many rows under the header may raise a doubt.
const CHECKED_ROWS: usize = 20;

/// One of the first lines of the input.
#[derive(Debug)]
pub(super) struct Line {
    pub(super) number: u64,
    pub(super) text: Vec<u8>,
    pub(super) is_cut: bool,
}

/// A row, as one delimiter splits it.
#[derive(Debug)]
pub(super) struct Split {
    pub(super) row: Row,
    pub(super) delimiter: u8,
    /// The index of its first line, and of the one after its last.
    pub(super) start: usize,
    pub(super) end: usize,
}

/// Why there is no answer.
#[derive(Debug)]
pub(super) enum Undecided {
    NeedsMoreLines,
    Ambiguous(BadLine),
}

#[derive(Debug)]
pub(super) struct Search<'a> {
    pub(super) lines: &'a [Line],
    /// Whether no more lines will come.
    pub(super) is_all: bool,
    pub(super) delimiter: Option<u8>,
    pub(super) header_line: Option<u64>,
}

/// The delimiter that a first line such as `sep=;` names, as Excel reads it.
pub(super) fn named_delimiter(line: &[u8]) -> Option<u8> {
    let line = line.strip_prefix(b"\"").and_then(|line| line.strip_suffix(b"\"")).unwrap_or(line);
    match line.strip_prefix(b"sep=")? {
        [delimiter, padding @ ..] if padding.iter().all(|it| it == delimiter) => Some(*delimiter),
        _ => None,
    }
}

/// Whether the line has nothing but empty cells, whatever its delimiter is.
pub(super) fn is_empty_row(line: &Line) -> bool {
    line.is_cut || line.text.iter().all(|byte| b" \"".contains(byte) || DELIMITERS.contains(byte))
}

impl Search<'_> {
    /// The header, or `None` for an input without rows.
    pub(super) fn run(&self) -> Result<Option<Split>, Undecided> {
        if let Some(number) = self.header_line {
            return self.named(number).map(Some);
        }
        let Some(first) = self.next_row(0)? else { return Ok(None) };
        let mut start = first;
        for _ in 0..MAX_TITLE_ROWS {
            let mut splits = self.splits(start)?;
            let end = splits.iter().map(|split| split.end).max().unwrap_or(start + 1);
            splits.retain(|split| split.row.filled() > 1);
            let below = self.next_row(end)?;
            if !splits.is_empty() && (below.is_some() || start == first) {
                let is_set_apart = below != Some(end) || self.lines[start].text.starts_with(b"#");
                if let Some(header) = self.judge(splits, below, is_set_apart)? {
                    return Ok(Some(header));
                }
            } else if !splits.is_empty() {
                return Err(self.doubt(start, "it has several cells, but no row follows it"));
            }
            let Some(below) = below else { break };
            start = below;
        }
        self.only_column(first).map(Some)
    }

    /// Judges a row that has several cells. `None` means that it is a title.
    fn judge(
        &self,
        splits: Vec<Split>,
        below: Option<usize>,
        is_set_apart: bool,
    ) -> Result<Option<Split>, Undecided> {
        let start = splits[0].start;
        let width = splits.iter().map(|split| split.row.width()).max().unwrap_or_default();
        let under = below.map_or(Ok(Vec::new()), |below| self.splits(below))?;
        if is_set_apart && under.iter().any(|split| split.row.width() > width) {
            return Ok(None);
        }
        let fitting = splits.into_iter().filter(|split| below.is_none() || fits(split, &under));
        let Some(header) = self.widest(fitting.collect())? else {
            return Err(self.doubt(start, "the row under it has another number of cells"));
        };
        if let Some(cell) = header.row.cells().find(|cell| is_number_or_time(cell)) {
            let cell = String::from_utf8_lossy(cell);
            return Err(self.doubt(start, &format!("{cell:?} looks like data and not like a name")));
        }
        match self.wider_row(&header) {
            Some(line) => Err(self.doubt(start, &format!("line {line} has more cells"))),
            None => Ok(Some(header)),
        }
    }

    /// The header on the line that the user named.
    fn named(&self, number: u64) -> Result<Split, Undecided> {
        let start = self.next_row(0)?.filter(|start| self.lines[*start].number == number);
        let missing = || BadLine::new(number, "--header-line names a line that holds no header");
        let start = start.ok_or_else(|| Undecided::Ambiguous(missing()))?;
        let mut splits = self.splits(start)?;
        if splits.iter().all(|split| split.row.count() == 1) {
            splits.truncate(1);
        } else {
            splits.retain(|split| split.row.count() > 1);
        }
        if splits.len() > 1
            && let Some(below) = self.next_row(splits[0].end)?
        {
            let under = self.splits(below)?;
            if splits.iter().any(|split| fits(split, &under)) {
                splits.retain(|split| fits(split, &under));
            }
        }
        self.widest(splits)?.ok_or_else(|| Undecided::Ambiguous(missing()))
    }

    /// The header of a table in which no row has two cells.
    fn only_column(&self, start: usize) -> Result<Split, Undecided> {
        let header = self.splits(start)?.into_iter().next();
        let header = header.ok_or_else(|| self.doubt(start, "its quotes are not in pairs"))?;
        if self.next_row(header.end)?.is_some_and(|below| below > header.end) {
            return Err(
                self.doubt(start, "it has one cell and an empty line under it, as titles do")
            );
        }
        if header.row.cells().any(is_number_or_time) {
            return Err(self.doubt(start, "it looks like data and not like a name"));
        }
        Ok(header)
    }

    fn widest(&self, mut splits: Vec<Split>) -> Result<Option<Split>, Undecided> {
        splits.sort_by_key(|split| split.row.count());
        if let [.., one, other] = &splits[..]
            && one.row.count() == other.row.count()
        {
            let [first, second] = [one, other].map(|split| char::from(split.delimiter));
            let fault =
                format!("either {first:?} or {second:?} may part the cells: give --delimiter");
            return Err(Undecided::Ambiguous(BadLine::new(self.lines[one.start].number, fault)));
        }
        Ok(splits.pop())
    }

    /// The line of a row with a cell past the header's last name, among those that have come.
    fn wider_row(&self, header: &Split) -> Option<u64> {
        let mut from = header.end;
        for _ in 0..CHECKED_ROWS {
            let split = self.split(self.next_row(from).ok()??, header.delimiter).ok()??;
            if split.row.width() > header.row.width() {
                return Some(self.lines[split.start].number);
            }
            from = split.end;
        }
        None
    }

    /// The index of the first line from this one on that is not empty.
    fn next_row(&self, from: usize) -> Result<Option<usize>, Undecided> {
        match (from..self.lines.len()).find(|at| !is_empty_row(&self.lines[*at])) {
            None if !self.is_all => Err(Undecided::NeedsMoreLines),
            found => Ok(found),
        }
    }

    /// The row that starts on this line, for each delimiter that can read it.
    fn splits(&self, start: usize) -> Result<Vec<Split>, Undecided> {
        let delimiters =
            if self.delimiter.is_some() { self.delimiter.as_slice() } else { &DELIMITERS };
        let splits = delimiters.iter().map(|delimiter| self.split(start, *delimiter));
        splits.filter_map(Result::transpose).collect()
    }

    fn split(&self, start: usize, delimiter: u8) -> Result<Option<Split>, Undecided> {
        let mut row = Row::default();
        for (end, line) in (start + 1..).zip(&self.lines[start..]) {
            if row.add_line(&line.text, delimiter).is_err() {
                return Ok(None);
            }
            if !row.goes_on() {
                return Ok(Some(Split { row, delimiter, start, end }));
            }
        }
        if self.is_all { Ok(None) } else { Err(Undecided::NeedsMoreLines) }
    }

    fn doubt(&self, at: usize, cause: &str) -> Undecided {
        let fault = format!(
            "cannot tell whether this line is the header, because {cause}. Name the header's line \
             with --header-line"
        );
        Undecided::Ambiguous(BadLine::new(self.lines[at].number, fault))
    }
}

/// Whether the row under a header has its columns. Empty cells at the end of either do not count.
fn fits(header: &Split, under: &[Split]) -> bool {
    let width = header.row.width();
    let same = under.iter().find(|split| split.delimiter == header.delimiter);
    same.is_some_and(|Split { row, .. }| row.width() <= width && width <= row.count())
}

fn is_number_or_time(cell: &[u8]) -> bool {
    let belongs = |byte: &u8| byte.is_ascii_digit() || b" +-.,:/TZ".contains(byte);
    !is_blank(cell) && cell.iter().all(belongs) && cell.iter().any(u8::is_ascii_digit)
}
