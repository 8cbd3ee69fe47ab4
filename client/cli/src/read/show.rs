//! Copies entries to the output, and saves the position only behind what has been written.

use std::time::Instant;

use inkwal::{Cursor, ReadError, Reader};

use super::bookmark::Bookmark;
use super::format::Printer;
use super::output::Output;
use crate::failure::Result;
use crate::terminal;

#[derive(Debug)]
pub(super) struct Show<'a> {
    printer: Printer,
    output: Output,
    bookmark: Bookmark<'a>,
    follow: bool,
    last: Option<Cursor>,
}

impl<'a> Show<'a> {
    pub(super) fn new(
        printer: Printer,
        output: Output,
        bookmark: Bookmark<'a>,
        follow: bool,
    ) -> Self {
        Show { printer, output, bookmark, follow, last: None }
    }

    pub(super) fn all(&mut self, mut reader: Reader) -> Result {
        loop {
            while !reader.is_ready() {
                let save_at = self.flush()?;
                if let Some(interest) = reader.interest() {
                    self.output.idle(&interest, save_at)?;
                }
            }
            match reader.next() {
                None => return Ok(()),
                Some(Ok(entry)) => {
                    self.printer.put(&entry, &mut self.output.buffer);
                    self.last = Some(entry.cursor());
                    if self.output.is_full() {
                        self.flush()?;
                    }
                }
                Some(Err(gap @ ReadError::Gap(_))) => {
                    self.output.flush()?;
                    terminal::warn(gap);
                }
                Some(Err(error)) => {
                    // What was shown counts, and the read's error is the one to report.
                    let _ = self.output.flush().and_then(|()| self.bookmark.save(self.last));
                    return Err(error.into());
                }
            }
        }
    }

    /// Moves the position past these entries without showing them.
    pub(super) fn skip(&mut self, reader: Reader) -> Result {
        for entry in reader.filter(|entry| !matches!(entry, Err(ReadError::Gap(_)))) {
            self.last = Some(entry?.cursor());
        }
        Ok(())
    }

    /// Returns the last entry's cursor. Without one, `show_cursor` shows where the read started.
    pub(super) fn finish(
        mut self,
        show_cursor: bool,
        start: Option<Cursor>,
    ) -> Result<Option<Cursor>> {
        self.printer.put_end(&mut self.output.buffer);
        if let Some(cursor) = self.last.or(start).filter(|_| show_cursor) {
            self.output.buffer.extend(format!("-- cursor: {cursor}\n").bytes());
        }
        self.output.flush()?;
        self.bookmark.save(self.last)?;
        Ok(self.last)
    }

    /// Returns when to call it again, if the position is still to be saved.
    fn flush(&mut self) -> Result<Option<Instant>> {
        self.output.flush()?;
        if self.follow { self.bookmark.save_if_due(self.last) } else { Ok(None) }
    }
}
