//! What is known of each segment, in memory: its summary, and how far its index reaches.

use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::thread::Thread;

use inkwal_proto::{JOURNAL_STREAM, Seq};
use inkwal_wal::Error;
use inkwal_wal::raw::{Reader, Segment, SegmentFile, SegmentId, View, lock};

use super::file::is_run_due;
use super::{IndexFile, Position, RUN_BYTES, Summary, Walk};

/// The summary of a segment up to some position.
#[derive(Debug, Clone)]
pub(crate) struct Known {
    pub(crate) summary: Arc<Summary>,
    pub(crate) end: Position,
}

impl Known {
    pub(crate) fn covers(&self, segment: &Segment) -> bool {
        self.end.offset >= segment.end_offset
    }
}

/// A segment's index, as the indexer or a reader last saw it.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Indexed {
    /// How far into the segment it reaches.
    pub(super) offset: u64,
    pub(super) file_bytes: u64,
    /// Whether it must be made again from the start.
    pub(super) is_spoiled: bool,
}

#[derive(Debug, Default)]
struct Entry {
    known: Option<Known>,
    indexed: Indexed,
}

/// Shared by readers, retention and the indexer. No lock is held across IO.
#[derive(Debug)]
pub(crate) struct Catalog {
    pub(crate) reader: Reader,
    entries: Mutex<BTreeMap<SegmentId, Entry>>,
    pub(super) indexer: OnceLock<Thread>,
}

impl Catalog {
    pub(crate) fn new(reader: Reader) -> Self {
        Catalog { reader, entries: Mutex::default(), indexer: OnceLock::new() }
    }

    fn entries(&self) -> MutexGuard<'_, BTreeMap<SegmentId, Entry>> {
        lock(&self.entries)
    }

    /// What is known without a look at the disk.
    pub(crate) fn known(&self, segment: &Segment) -> Known {
        let known = self.entries().get(&segment.id).and_then(|entry| entry.known.clone());
        known.unwrap_or_else(|| Known { summary: Arc::default(), end: Position::first(segment) })
    }

    pub(super) fn learn(&self, segment: &Segment, summary: Summary, end: Position) -> Known {
        let learnt = Known { summary: Arc::new(summary), end };
        let mut entries = self.entries();
        let known = &mut entries.entry(segment.id).or_default().known;
        known.take_if(|known| known.end.offset < end.offset);
        known.get_or_insert(learnt).clone()
    }

    /// Learns more of a segment: all that its index says, or else a few megabytes of the log.
    pub(crate) fn study(&self, segment: &Segment) -> Result<Known, Error> {
        let known = self.known(segment);
        if known.covers(segment) {
            return Ok(known);
        }
        let log = self.reader.open(segment)?;
        let index = self.open_index(&log, segment);
        if index.end().offset > known.end.offset {
            match index.summary() {
                Some(summary) => return Ok(self.learn(segment, summary, index.end())),
                None => self.spoil(segment),
            }
        }
        let (mut summary, mut walk) = (Summary::clone(&known.summary), Walk::new(&log, *segment));
        walk.seek(known.end, segment.end_offset);
        while walk.position().offset < known.end.offset + 2 * RUN_BYTES
            && let Some(found) = walk.next_event()?
        {
            summary.add(&found);
        }
        Ok(self.learn(segment, summary, walk.position()))
    }

    /// A summary of the whole segment, however long that takes.
    pub(crate) fn summary(&self, segment: &Segment) -> Result<Arc<Summary>, Error> {
        loop {
            let known = self.study(segment)?;
            if known.covers(segment) {
                return Ok(known.summary);
            }
        }
    }

    /// How many of a segment's events up to and including `seq` are outside `_journal`.
    pub(crate) fn appended_through(&self, segment: &Segment, seq: Seq) -> Result<u64, Error> {
        let log = self.reader.open(segment)?;
        let (mut count, mut walk) = (0, Walk::new(&log, *segment));
        for run in self.open_index(&log, segment).runs() {
            let Some(summary) = run.summary().filter(|_| run.run().end.seq <= seq) else { break };
            count += summary.appended().events;
            walk.seek(run.run().end, segment.end_offset);
        }
        while walk.position().seq <= seq
            && let Some(found) = walk.next_event()?
        {
            count += u64::from(found.event.stream != JOURNAL_STREAM.as_bytes());
        }
        Ok(count)
    }

    /// Opens a segment's index. If it has lost its end since it was written, that is made again.
    pub(crate) fn open_index(&self, log: &SegmentFile, segment: &Segment) -> IndexFile {
        let expected = self.indexed(segment).offset;
        let index = IndexFile::open(self.reader.store(), log, *segment);
        let (offset, file_bytes) = (index.end().offset, index.size_bytes());
        if offset < expected && expected <= segment.end_offset {
            self.spoil(segment);
        } else if self.indexer.get().is_none() {
            self.update(segment, |indexed| *indexed = Indexed { offset, file_bytes, ..*indexed });
        }
        index
    }

    /// Has a segment's index made again.
    pub(crate) fn spoil(&self, segment: &Segment) {
        self.update(segment, |indexed| indexed.is_spoiled = true);
        self.wake_indexer();
    }

    pub(crate) fn wake_indexer(&self) {
        self.indexer.get().inspect(|thread| thread.unpark());
    }

    pub(super) fn indexed(&self, segment: &Segment) -> Indexed {
        self.entries().get(&segment.id).map(|entry| entry.indexed).unwrap_or_default()
    }

    pub(super) fn update(&self, segment: &Segment, change: impl FnOnce(&mut Indexed)) {
        change(&mut self.entries().entry(segment.id).or_default().indexed);
    }

    /// Whether the indexer has work to do on this segment of the view.
    pub(crate) fn is_index_due(&self, view: &View, segment: &Segment) -> bool {
        let Indexed { offset, is_spoiled, .. } = self.indexed(segment);
        let offset = offset.max(Position::first(segment).offset);
        is_spoiled || is_run_due(segment, segment.id != view.tip.segment, offset)
    }

    /// What a segment and its index take on disk.
    pub(crate) fn disk_bytes(&self, segment: &Segment) -> u64 {
        segment.end_offset + self.indexed(segment).file_bytes
    }

    /// Forgets the segments that retention has dropped.
    pub(super) fn keep_only(&self, view: &View) {
        let listed: HashSet<_> = view.segments().map(|segment| segment.id).collect();
        self.entries().retain(|id, _| listed.contains(id) || *id > view.tip.segment);
    }
}
