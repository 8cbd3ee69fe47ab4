//! Copies entries to the output, and saves the position only behind what has been written.

use std::time::Instant;

use inkwal::{Client, Cursor, Query, ReadError, Reader};

use super::bookmark::Bookmark;
use super::format::Printer;
use super::output::Output;
use crate::failure::Result;

#[derive(Debug)]
pub(super) struct Show<'a> {
    printer: Printer,
    output: &'a mut Output,
    bookmark: Bookmark<'a>,
    follow: bool,
    last: Option<Cursor>,
    /// Nothing between `last` and this is selected.
    passed: Option<Cursor>,
}

impl<'a> Show<'a> {
    pub(super) fn new(
        printer: Printer,
        output: &'a mut Output,
        bookmark: Bookmark<'a>,
        follow: bool,
    ) -> Self {
        if !bookmark.is_kept() {
            output.widen_pipe();
        }
        Show { printer, output, bookmark, follow, last: None, passed: None }
    }

    /// A read that gives fewer than `open_below` entries has left no match for a later one, so
    /// the position moves on past the events that it did not select.
    pub(super) fn all(&mut self, client: &Client, query: Query, open_below: u64) -> Result {
        let is_open = open_below > 0 && self.bookmark.is_kept();
        let end = (is_open && !self.follow).then(|| self.bookmark.present_end()).flatten();
        let (mut reader, mut count) = (client.read(query), 0);
        loop {
            while !reader.is_ready() {
                self.passed = reader.position().filter(|_| is_open);
                let save_at = self.flush()?;
                if let Some(interest) = reader.interest() {
                    self.output.idle(&interest, save_at)?;
                }
            }
            match reader.next() {
                None => {
                    self.passed = end.filter(|_| count < open_below);
                    return Ok(());
                }
                Some(Ok(entry)) => {
                    self.printer.put(&entry, &mut self.output.buffer);
                    (self.last, count) = (Some(entry.cursor()), count + 1);
                    if self.output.is_full() {
                        self.flush()?;
                    }
                }
                Some(Err(gap @ ReadError::Gap(_))) => self.output.warn(gap)?,
                Some(Err(error)) => {
                    // What was shown counts, and the read's error is the one to report.
                    let _ = self.output.flush().and_then(|()| self.bookmark.save(self.last, None));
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
        self.bookmark.save(self.last, self.passed)?;
        Ok(self.last)
    }

    /// Returns when to call it again, if a position is being saved.
    fn flush(&mut self) -> Result<Option<Instant>> {
        self.output.flush()?;
        if self.follow { self.bookmark.save_if_due(self.last, self.passed) } else { Ok(None) }
    }
}
