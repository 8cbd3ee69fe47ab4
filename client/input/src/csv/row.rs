//! Splits one row of a table into cells. A quoted cell may hold delimiters, doubled quotes and line
//! ends, so a row can take several lines.

/// A closing quote is followed by something other than a delimiter or the end of the line.
#[derive(Debug)]
pub(super) struct StrayQuote;

#[derive(Debug, Default)]
pub(super) struct Row {
    /// The cells, one after another.
    text: Vec<u8>,
    ends: Vec<usize>,
    in_quotes: bool,
    /// Whether a space after a delimiter belongs to the delimiter.
    is_spaced: bool,
}

impl Row {
    /// A row for the table under this header. If the header has a space after each delimiter, as in
    /// `a, b, c`, then that space is no part of any cell.
    pub(super) fn under(header: &[u8], delimiter: u8) -> Self {
        let mut later_cells = header.split(|byte| *byte == delimiter).skip(1);
        Row { is_spaced: later_cells.all(|cell| cell.starts_with(b" ")), ..Row::default() }
    }

    /// Adds a line, which comes without its end. Inside quotes, every line end is kept as LF.
    pub(super) fn add_line(&mut self, mut line: &[u8], delimiter: u8) -> Result<(), StrayQuote> {
        loop {
            if !self.in_quotes
                && let Some(quoted) = after_opening_quote(line, delimiter)
            {
                (line, self.in_quotes) = (quoted, true);
            }
            if self.in_quotes {
                let end = closing_quote(line);
                self.add_quoted(&line[..end.unwrap_or(line.len())]);
                let Some(end) = end else {
                    self.text.push(b'\n');
                    return Ok(());
                };
                (line, self.in_quotes) = (skip_spaces(&line[end + 1..], delimiter), false);
            } else {
                let end = memchr::memchr(delimiter, line).unwrap_or(line.len());
                self.text.extend_from_slice(&line[..end]);
                line = &line[end..];
            }
            self.ends.push(self.text.len());
            match line.split_off_first() {
                None => return Ok(()),
                Some(next) if *next == delimiter => {
                    line = line.strip_prefix(b" ").filter(|_| self.is_spaced).unwrap_or(line);
                }
                Some(_) => return Err(StrayQuote),
            }
        }
    }

    fn add_quoted(&mut self, mut text: &[u8]) {
        while let Some(quote) = memchr::memchr(b'"', text) {
            self.text.extend_from_slice(&text[..=quote]);
            text = text.get(quote + 2..).unwrap_or_default();
        }
        self.text.extend_from_slice(text);
    }

    /// Whether it needs another line, because a quote is open.
    pub(super) fn goes_on(&self) -> bool {
        self.in_quotes
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = &[u8]> {
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        starts.zip(&self.ends).map(|(start, end)| &self.text[start..*end])
    }

    pub(super) fn count(&self) -> usize {
        self.ends.len()
    }

    /// How many cells are not blank.
    pub(super) fn filled(&self) -> usize {
        self.cells().filter(|cell| !is_blank(cell)).count()
    }

    /// How many cells there are up to the last one that is not blank.
    pub(super) fn width(&self) -> usize {
        let filled = (1..).zip(self.cells()).filter(|(_, cell)| !is_blank(cell));
        filled.last().map_or(0, |(column, _)| column)
    }

    pub(super) fn clear(&mut self) {
        self.text.clear();
        self.ends.clear();
        self.in_quotes = false;
    }
}

pub(super) fn is_blank(cell: &[u8]) -> bool {
    cell.trim_ascii_start().is_empty()
}

fn after_opening_quote(cell: &[u8], delimiter: u8) -> Option<&[u8]> {
    let quoted = skip_spaces(cell, delimiter).strip_prefix(b"\"")?;
    // Most programs write tabs with no quoting at all, so there a cell may be: "x" is missing
    let goes_past = |end: usize| quoted.get(end + 1).is_some_and(|next| *next != delimiter);
    let is_literal = delimiter == b'\t' && closing_quote(quoted).is_some_and(goes_past);
    (!is_literal).then_some(quoted)
}

/// Where the first quote is that is not doubled.
fn closing_quote(text: &[u8]) -> Option<usize> {
    let mut from = 0;
    loop {
        let quote = from + memchr::memchr(b'"', &text[from..])?;
        if text.get(quote + 1) != Some(&b'"') {
            return Some(quote);
        }
        from = quote + 2;
    }
}

fn skip_spaces(text: &[u8], delimiter: u8) -> &[u8] {
    &text[text.iter().take_while(|byte| **byte == b' ' && delimiter != b' ').count()..]
}
