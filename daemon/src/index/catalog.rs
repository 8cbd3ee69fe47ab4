//! What is known of each segment, in memory: its summary, and how far its index reaches.
//!
//! Users choose the names of streams, and each segment can have a thousand long ones. So when a
//! sealed segment has many, they are added to one total for the status and then dropped. Whoever
//! needs that segment's own names reads them from its index again.

use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::thread::Thread;

use inkwal_proto::{JOURNAL_STREAM, Seq};
use inkwal_wal::Error;
use inkwal_wal::raw::{Reader, Segment, SegmentFile, SegmentId, View, lock};

use super::file::{index_path, is_run_due};
use super::{IndexFile, Position, RUN_BYTES, Summary, Walk};
use crate::journal::LastEvents;

/// The summary of a segment up to some position.
#[derive(Debug, Clone)]
pub(crate) struct Known {
    pub(crate) summary: Arc<Summary>,
    pub(crate) end: Position,
}

impl Known {
    fn nothing(segment: &Segment) -> Self {
        Known { summary: Arc::default(), end: Position::first(segment) }
    }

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
    searched: LastEvents,
}

#[derive(Debug, Default)]
struct Entries {
    by_segment: BTreeMap<SegmentId, Entry>,
    /// The streams of all segments whose summaries are abridged.
    left_out: Summary,
}

impl Entry {
    fn is_abridged(&self) -> bool {
        self.known.as_ref().is_some_and(|known| known.summary.is_abridged())
    }
}

/// Shared by readers, retention and the indexer. No lock is held across IO.
#[derive(Debug)]
pub(crate) struct Catalog {
    pub(crate) reader: Reader,
    entries: Mutex<Entries>,
    pub(super) indexer: OnceLock<Thread>,
    /// Held while an index file is written or deleted. No reader takes it.
    pub(super) writing: Mutex<()>,
}

impl Catalog {
    pub(crate) fn new(reader: Reader) -> Self {
        Catalog {
            reader,
            entries: Mutex::default(),
            indexer: OnceLock::new(),
            writing: Mutex::default(),
        }
    }

    fn entries(&self) -> MutexGuard<'_, Entries> {
        lock(&self.entries)
    }

    /// What is known without a look at the disk.
    pub(crate) fn known(&self, segment: &Segment) -> Known {
        let known =
            self.entries().by_segment.get(&segment.id).and_then(|entry| entry.known.clone());
        known.unwrap_or_else(|| Known::nothing(segment))
    }

    pub(super) fn learn(&self, segment: &Segment, summary: Summary, end: Position) -> Known {
        let learnt = Known { summary: Arc::new(summary), end };
        let view = self.reader.view();
        let sealed = &view.manifest.sealed;
        let listed = sealed.get(sealed.partition_point(|each| each.id < segment.id));
        let listed = listed.filter(|listed| listed.id == segment.id);

        let Entries { by_segment, left_out } = &mut *self.entries();
        let known = &mut by_segment.entry(segment.id).or_default().known;
        known.take_if(|known| known.end.offset < end.offset);
        let known = known.get_or_insert(learnt);
        if listed.is_some_and(|sealed| known.covers(sealed))
            && let Some(abridged) = known.summary.abridged()
        {
            left_out.merge_streams(&known.summary);
            known.summary = Arc::new(abridged);
        }
        known.clone()
    }

    /// Learns more of a segment: all that its index says, or else a few megabytes of the log.
    pub(crate) fn study(&self, segment: &Segment) -> Result<Known, Error> {
        let known = self.known(segment);
        if known.covers(segment) {
            return Ok(known);
        }
        let (summary, end) = self.read_on(segment, &known)?;
        Ok(self.learn(segment, summary, end))
    }

    /// A summary that reaches further than `known`, and its end.
    fn read_on(&self, segment: &Segment, known: &Known) -> Result<(Summary, Position), Error> {
        let log = self.reader.open(segment)?;
        let index = self.open_index(&log, segment);
        if index.end().offset > known.end.offset {
            match index.summary() {
                Some(summary) => return Ok((summary, index.end())),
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
        Ok((summary, walk.position()))
    }

    /// A summary of the whole segment with the names of its streams, however long that takes.
    pub(crate) fn summary(&self, segment: &Segment) -> Result<Arc<Summary>, Error> {
        let mut known = self.known(segment);
        if known.summary.is_abridged() {
            known = Known::nothing(segment);
        }
        while !known.covers(segment) {
            let (summary, end) = self.read_on(segment, &known)?;
            self.learn(segment, summary.clone(), end);
            known = Known { summary: Arc::new(summary), end };
        }
        Ok(known.summary)
    }

    /// What retention found when it last searched a sealed segment for some streams.
    pub(crate) fn searched(&self, segment: &Segment) -> LastEvents {
        let entries = self.entries();
        entries.by_segment.get(&segment.id).map(|entry| entry.searched.clone()).unwrap_or_default()
    }

    pub(crate) fn keep_searched(&self, segment: &Segment, found: LastEvents) {
        self.entries().by_segment.entry(segment.id).or_default().searched = found;
    }

    /// The streams of all segments, as far as they are known without a look at the disk.
    pub(crate) fn streams(&self, view: &View) -> Summary {
        self.keep_only(view);
        let entries = self.entries();
        let mut all = entries.left_out.clone();
        let known = entries.by_segment.values().filter_map(|entry| entry.known.as_ref());
        let summaries = Vec::from_iter(known.map(|known| known.summary.clone()));
        drop(entries);
        summaries.iter().for_each(|summary| all.merge_streams(summary));
        all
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
            count += u64::from(found.seq <= seq && found.event.stream != JOURNAL_STREAM.as_bytes());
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
        self.entries().by_segment.get(&segment.id).map(|entry| entry.indexed).unwrap_or_default()
    }

    pub(super) fn update(&self, segment: &Segment, change: impl FnOnce(&mut Indexed)) {
        change(&mut self.entries().by_segment.entry(segment.id).or_default().indexed);
    }

    /// Whether the indexer has work to do on this segment of the view.
    pub(crate) fn is_index_due(&self, view: &View, segment: &Segment) -> bool {
        let Indexed { offset, is_spoiled, .. } = self.indexed(segment);
        let offset = offset.max(Position::first(segment).offset);
        is_spoiled || is_run_due(segment, segment.id != view.tip.segment, offset)
    }

    /// What a segment and its index take on disk.
    pub(crate) fn disk_bytes(&self, segment: &Segment) -> u64 {
        self.reader.disk_bytes(segment) + self.indexed(segment).file_bytes
    }

    /// Deletes the index of a segment whose erasure is pending. None is made until that is done.
    pub(crate) fn delete_index(&self, segment: &Segment) -> Result<(), Error> {
        let (_alone, store) = (lock(&self.writing), self.reader.store());
        self.forget(segment);
        store.ensure_removed(&index_path(store, segment))
    }

    /// Forgets what is known of a segment, whose events have changed by an erasure.
    pub(crate) fn forget(&self, segment: &Segment) {
        self.retain(|id| *id != segment.id);
    }

    /// Forgets the segments that retention has dropped.
    pub(super) fn keep_only(&self, view: &View) {
        let listed: HashSet<_> = view.segments().map(|segment| segment.id).collect();
        self.retain(|id| listed.contains(id) || *id > view.tip.segment);
    }

    fn retain(&self, is_kept: impl Fn(&SegmentId) -> bool) {
        let Entries { by_segment, left_out } = &mut *self.entries();
        if by_segment.iter().any(|(id, entry)| entry.is_abridged() && !is_kept(id)) {
            // Its share cannot be taken out of the total, so the next status adds up the rest anew.
            *left_out = Summary::default();
            let abridged = by_segment.values_mut().filter(|entry| entry.is_abridged());
            abridged.for_each(|entry| entry.known = None);
        }
        by_segment.retain(|id, _| is_kept(id));
    }
}
