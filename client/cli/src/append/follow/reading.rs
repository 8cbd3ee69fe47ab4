//! Reads one file onward from a position, and keeps that position in step with the events.

use std::io::{self, Read};
use std::os::unix::fs::FileExt;

use inkwal_input::{BadLine, Events, Options, Reader, Unpacked};

use super::logfile::{Edges, LogFile, nanoseconds};
use super::outbox::Outbox;
use super::position::Position;
use crate::append::file::{PIECE_BYTES, place};
use crate::terminal;

#[derive(Debug)]
pub(super) enum Progress {
    /// A piece was read, and its events were sent.
    More,
    /// There is nothing more for now.
    End,
    /// The file no longer holds what was read from it.
    Changed,
    /// The rest of a compressed file cannot be unpacked.
    Broken(io::Error),
    Bad(BadLine),
}

pub(super) struct Reading {
    pub(super) log: LogFile,
    /// Where the source will stand once the events so far are stored.
    pub(super) position: Position,
    /// What has been read. After a resume, this catches up with the position from its restart.
    pub(super) edges: Edges,
    unpacked: Option<Unpacked<'static>>,
    piece: Vec<u8>,
    synced_bytes: u64,
    reader: Reader,
    events: Events,
    /// The lines before the reader's first.
    lines_before: u64,
    /// How many events have been read since the position's restart.
    seen_events: u64,
    /// The line of the last of them that an earlier run had stored.
    skipped_line: u64,
}

impl Reading {
    /// Fails with `Interrupted` if the file has been truncated since it was chosen.
    pub(super) fn new(
        log: LogFile,
        mut position: Position,
        options: &Options,
        events: Events,
    ) -> io::Result<Self> {
        let edges = log.edges(position.restart_bytes)?.ok_or(io::ErrorKind::Interrupted)?;
        let mut unpacked = log.is_compressed.then(|| log.unpack());
        if let Some(unpacked) = &mut unpacked {
            io::copy(&mut unpacked.take(position.restart_bytes), &mut io::sink())?;
        }
        position.file = log.identity;
        position.modified_ns = nanoseconds(log.file.metadata()?.modified());
        Ok(Reading {
            reader: if edges.size_bytes > 0 {
                Reader::resume(options)
            } else {
                Reader::new(options)
            },
            lines_before: position.restart_lines,
            piece: vec![0; PIECE_BYTES],
            log,
            position,
            edges,
            unpacked,
            synced_bytes: 0,
            events,
            seen_events: 0,
            skipped_line: 0,
        })
    }

    /// Reads the next piece, and sends its events.
    pub(super) fn step(&mut self, outbox: &mut Outbox) -> io::Result<Progress> {
        let size = match &mut self.unpacked {
            Some(unpacked) => match unpacked.read(&mut self.piece) {
                Err(error) if error.raw_os_error().is_none() => return Ok(Progress::Broken(error)),
                read => read?,
            },
            None => match self.read_plain()? {
                Some(size) => size,
                None => return Ok(Progress::Changed),
            },
        };
        if size == 0 {
            return Ok(Progress::End);
        }
        let (mut piece, first_line) = (&self.piece[..size], self.reader.line());
        let fed = self.reader.feed(piece, &mut self.events);
        if let Err(bad) = &fed {
            // The position must stay valid if the user corrects the bad line.
            let good_lines = bad.line.saturating_sub(first_line) as usize;
            let end = memchr::memchr_iter(b'\n', piece).take(good_lines).last();
            piece = &piece[..end.map_or(0, |end| end + 1)];
        }
        let ends_line = piece.ends_with(b"\n");
        self.edges.extend(piece);
        if self.edges.size_bytes >= self.position.read_bytes {
            self.position.read_bytes = self.edges.size_bytes;
            self.position.fingerprint = self.edges.fingerprint();
        }
        self.add_events(outbox);
        if fed.is_ok() && ends_line && self.reader.is_at_rest() {
            let position = &mut self.position;
            position.restart_bytes = self.edges.size_bytes;
            position.restart_lines = self.lines_before + self.reader.line() - 1;
            position.stored_events -= std::mem::take(&mut self.seen_events);
        }
        outbox.send(&self.position);
        Ok(fed.map_or_else(|bad| Progress::Bad(self.in_file(bad)), |()| Progress::More))
    }

    /// Reads up to the end of a line, if there is one. `None` means that the file was truncated.
    fn read_plain(&mut self) -> io::Result<Option<usize>> {
        let offset = self.edges.size_bytes;
        let size = self.log.file.read_at(&mut self.piece, offset)?;
        let (piece, about) = (&self.piece[..size], self.log.file.metadata()?);
        // This is checked after the read, so that a truncation before the read cannot go unseen.
        let is_intact = match offset {
            0 => piece.starts_with(&self.log.opening),
            _ => self.log.edges(offset)?.as_ref() == Some(&self.edges),
        };
        if !is_intact {
            return Ok(None);
        }
        // If a power cut took bytes from the file that the position already covers, the file would
        // look like a new one, and would be stored all over again.
        if offset + size as u64 > self.synced_bytes {
            let _not_every_file_system_can = self.log.file.sync_data();
            self.synced_bytes = about.len();
        }
        if size > 0 {
            self.position.modified_ns = nanoseconds(about.modified());
        }
        Ok(Some(memchr::memrchr(b'\n', piece).map_or(size, |end| end + 1)))
    }

    /// Ends a file that will not grow. A last line without an end is stored, and marked as cut.
    pub(super) fn finish(&mut self, outbox: &mut Outbox) -> Result<(), BadLine> {
        let ended = self.reader.cut_off(&mut self.events);
        self.add_events(outbox);
        outbox.send(&self.position);
        ended.map_err(|bad| self.in_file(bad))
    }

    fn add_events(&mut self, outbox: &mut Outbox) {
        for record in self.events.records.drain(..) {
            self.seen_events += 1;
            if self.seen_events > self.position.stored_events {
                outbox.add(record.event, &self.position);
                self.position.stored_events = self.seen_events;
            } else {
                self.skipped_line = record.line;
            }
        }
        // Events that were stored by an earlier run have been warned of by that run.
        let is_news = |(line, _): &(u64, _)| *line > self.skipped_line;
        for (line, warning) in self.events.warnings.drain(..).filter(is_news) {
            let place = place(self.log.path.display(), self.lines_before + line);
            terminal::warn(format_args!("{place}: {warning}"));
        }
    }

    fn in_file(&self, bad: BadLine) -> BadLine {
        BadLine { line: self.lines_before + bad.line, ..bad }
    }
}
