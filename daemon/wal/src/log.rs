//! The log as a library of its own.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;

use inkwal_proto::{Context, Entry, Event, JOURNAL_STREAM, JournalId, Limits, Problem, Reason};
use inkwal_proto::{Receipt, Seq};

use crate::format::{Commit, Record, SEGMENT_HEADER_BYTES, Segment};
use crate::host::Host;
use crate::read::{Reader, Scanner, SegmentFile};
use crate::store::Store;
use crate::validate::validate;
use crate::write::{BackgroundThread, Room, Writer};
use crate::{Damage, Error, Options, WriteMode};

/// An open journal, locked against other processes. `inkwald` can serve the same folder later.
#[derive(Debug)]
pub struct Log {
    upkeep: Option<BackgroundThread>,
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
        let upkeep = Some(opened.writer.background().spawn(drop)?);
        Ok(Log { upkeep, writer: opened.writer })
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
        Replay { reader, journal, from, segments, scanner: None, ready: VecDeque::new() }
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
        let was_open = self.upkeep.take().is_some();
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
    ready: VecDeque<Entry>,
}

impl Replay {
    fn next_in_any_stream(&mut self) -> Result<Option<Entry>, Error> {
        while self.ready.is_empty() {
            let Some(scanner) = &mut self.scanner else {
                let Some(segment) = self.segments.pop_front() else { break };
                let file = self.reader.open(&segment)?;
                self.scanner = Some(Scanner::new(file, SEGMENT_HEADER_BYTES, segment.end_offset));
                continue;
            };
            let offset = scanner.offset;
            match scanner.next_commit()? {
                Some(commit) if commit.header.end_seq() <= self.from => {}
                Some(commit) => {
                    let entries = entries(self.journal, &commit, self.from);
                    self.ready =
                        entries.map_err(|what| Damage::new(scanner.file().path(), offset, what))?;
                }
                None => self.scanner = None,
            }
        }
        Ok(self.ready.pop_front())
    }
}

fn entries(
    journal: JournalId,
    commit: &Commit<'_>,
    from: Seq,
) -> Result<VecDeque<Entry>, &'static str> {
    let header = &commit.header;
    let context_of = |sender: &[u8]| {
        let (time_us, boot, commit) = (header.time_us, header.boot, header.hash);
        Arc::new(Context { journal, time_us, boot, commit, sender: sender.to_vec() })
    };
    let (mut context, mut entries) = (context_of(&[]), VecDeque::new());
    for record in commit.records() {
        match record? {
            Record::Sender(sender) => context = context_of(sender),
            Record::Event(stored) if stored.seq >= from => {
                let event = Event::decode(stored.bytes).map_err(|fault| fault.0)?;
                entries.push_back(Entry::new(stored.seq, context.clone(), event));
            }
            Record::Event(_) | Record::Note(_) => {}
        }
    }
    Ok(entries)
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
