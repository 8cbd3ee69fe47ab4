//! The log as a library of its own.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;

use inkwal_proto::{
    Context, Entry, Event, JOURNAL_STREAM, JournalId, Limits, Problem, Reason, Receipt, Seq,
};

use crate::format::{CommitHeader, Segment};
use crate::host::Host;
use crate::read::{Reader, Scanner, SegmentFile};
use crate::store::{Room, Store};
use crate::validate::validate;
use crate::write::{BackgroundThread, Writer};
use crate::{Error, Options, WriteMode};

/// An open journal, locked against other processes. `inkwald` can serve the same folder later.
#[derive(Debug)]
pub struct Log {
    background: Option<BackgroundThread>,
    writer: Writer,
}

impl Log {
    /// Makes a new journal in `dir`. Opening never does, so a lost one cannot pass for an empty one.
    pub fn init(dir: impl AsRef<Path>) -> Result<(), Error> {
        crate::init::init(&Store::real(dir.as_ref()), &mut Host::real()?).map(drop)
    }

    /// Checks and opens the journal in `dir`. A torn, unacknowledged commit at the end is cut; any
    /// other damage is an error.
    pub fn open(dir: impl AsRef<Path>) -> Result<Self, Error> {
        Log::open_with(dir, &Options::default())
    }

    /// [`open`](Self::open) with other settings.
    pub fn open_with(dir: impl AsRef<Path>, options: &Options) -> Result<Self, Error> {
        let dir =
            std::path::absolute(&dir).map_err(|error| Error::io("find", dir.as_ref(), error))?;
        let opened =
            crate::recover::open(Store::real(dir), options, Host::real()?, &mut |_, _| {})?;
        // The next append reports a failure of the thread.
        let background = Some(opened.writer.background().spawn(drop)?);
        Ok(Log { background, writer: opened.writer })
    }

    /// Stores all of `events` or none, and returns once they are durable.
    ///
    /// After [`Error::Full`] or [`Error::Refused`] nothing was stored. After any other error they
    /// may have been, and the log takes no more until it is opened again.
    ///
    /// An event is held to the daemon's default limits: 8 MiB, 1,024 fields, 255 bytes a name.
    pub fn append(&mut self, events: &[Event]) -> Result<Receipt, Error> {
        if events.is_empty() {
            return Err(Error::Refused(Problem::new(Reason::Invalid, "the batch is empty")));
        }
        for event in events {
            validate(event.encoded(), &Limits::default()).map_err(Error::Refused)?;
        }
        self.writer.append(events, Room::Shared)
    }

    /// The oldest event's sequence number, or `None` if the log is empty.
    pub fn first_seq(&self) -> Option<Seq> {
        self.used_segments().next().map(|segment| segment.first_seq)
    }

    /// The newest event's sequence number, or `None` if the log is empty.
    pub fn last_seq(&self) -> Option<Seq> {
        self.used_segments().next_back().map(|segment| Seq(segment.end_seq.0 - 1))
    }

    fn used_segments(&self) -> impl DoubleEndedIterator<Item = Segment> {
        self.writer.view().segments().filter(|segment| segment.end_seq > segment.first_seq)
    }

    /// The event with this number, in any stream. It scans one segment.
    pub fn get(&self, seq: Seq) -> Result<Option<Entry>, Error> {
        let mut replay = self.replay(seq);
        replay.segments.retain(|segment| segment.first_seq <= seq);
        Ok(replay.next_in_any_stream()?.filter(|entry| entry.seq() == seq))
    }

    /// The events from `from` up to the present end, without the log's own records in `_journal`.
    pub fn replay(&self, from: Seq) -> Replay {
        let segments = self.used_segments().filter(|segment| segment.end_seq > from).collect();
        let (reader, journal) = (self.writer.reader().clone(), self.writer.identity().journal);
        Replay { reader, journal, from, segments, scanner: None, context: None }
    }

    /// The write mode in use, after any fallback.
    pub fn write_mode(&self) -> WriteMode {
        self.writer.mode()
    }

    /// Marks the stop as clean. Dropping the log does too, but cannot report a failure.
    pub fn close(mut self) -> Result<(), Error> {
        self.finish()
    }

    fn finish(&mut self) -> Result<(), Error> {
        let was_open = self.background.take().is_some();
        if was_open { self.writer.close() } else { Ok(()) }
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        let _ = self.finish();
    }
}

/// Events in order, each checked against its CRC. An error is the last item.
#[derive(Debug)]
pub struct Replay {
    reader: Reader,
    journal: JournalId,
    from: Seq,
    segments: VecDeque<Segment>,
    scanner: Option<Scanner<SegmentFile>>,
    /// That of the last entry, which the next one often shares.
    context: Option<Arc<Context>>,
}

impl Replay {
    fn next_in_any_stream(&mut self) -> Result<Option<Entry>, Error> {
        loop {
            let Some(scanner) = &mut self.scanner else {
                let Some(segment) = self.segments.pop_front() else { return Ok(None) };
                self.scanner = Some(Scanner::new(self.reader.open(&segment)?, segment));
                continue;
            };
            let found = match scanner.next_event()? {
                Some(found) if found.seq < self.from => continue,
                Some(found) => found,
                None => {
                    self.scanner = None;
                    continue;
                }
            };
            let CommitHeader { time_us, boot, hash: commit, .. } = *found.commit;
            self.context.take_if(|last| last.commit != commit || last.sender != found.sender);
            let context = self.context.get_or_insert_with(|| {
                let (journal, sender) = (self.journal, found.sender.to_vec());
                Arc::new(Context { journal, time_us, boot, commit, sender })
            });
            return match Event::decode(found.bytes) {
                Ok(event) => Ok(Some(Entry::new(found.seq, context.clone(), event))),
                Err(fault) => Err(scanner.damage(fault.0)),
            };
        }
    }
}

impl Iterator for Replay {
    type Item = Result<Entry, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.next_in_any_stream() {
                Ok(Some(entry)) if entry.event().stream() == JOURNAL_STREAM => {}
                Ok(entry) => return entry.map(Ok),
                Err(error) => {
                    (self.segments, self.scanner) = (VecDeque::new(), None);
                    return Some(Err(error));
                }
            }
        }
    }
}
