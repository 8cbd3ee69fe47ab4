//! Decides which parts of a segment a scan reads next.

use std::collections::VecDeque;
use std::ops::Range;

use inkwal_proto::Seq;
use inkwal_wal::Error;
use inkwal_wal::raw::Segment;

use super::filter::Filter;
use crate::access::Grant;
use crate::index::{BlockSet, Catalog, IndexFile, Position, RUN_BYTES, RunReader, Term, Walk};

/// A span is read at once, and in reverse its hits are held until its end.
const SPAN_BYTES: u64 = 72 << 10;

/// Consecutive records.
#[derive(Debug, Clone, Copy)]
pub(super) struct Span {
    pub(super) start: Position,
    pub(super) end_offset: u64,
}

/// Where all selected events among some sequence numbers are.
#[derive(Debug, Clone)]
pub(super) struct Plan {
    pub(super) seqs: Range<Seq>,
    /// In the order of the log.
    pub(super) spans: VecDeque<Span>,
    /// A stretch without an index that is to be read in reverse. Records lead only forwards, so it
    /// must first be walked and cut into spans.
    uncut: Option<Span>,
}

impl Plan {
    pub(super) fn is_ready(&self) -> bool {
        self.uncut.is_none()
    }

    /// Cuts about one more run of the log into spans, keeping to the events in `range`.
    pub(super) fn prepare(&mut self, range: &Range<Seq>, walk: &mut Walk<'_>) -> Result<(), Error> {
        let Some(Span { start, end_offset }) = self.uncut.take() else { return Ok(()) };
        walk.seek(start, end_offset);
        let mut before = start;
        while before.seq < range.end
            && let Some(found) = walk.next_event()?
        {
            if range.contains(&found.seq) {
                add(&mut self.spans, before, walk.position().offset);
            }
            before = walk.position();
            if before.offset >= start.offset + RUN_BYTES {
                self.uncut = Some(Span { start: before, end_offset });
                break;
            }
        }
        Ok(())
    }
}

#[derive(Debug)]
pub(super) struct Planner<'a> {
    pub(super) catalog: &'a Catalog,
    pub(super) filter: &'a Filter,
    pub(super) grant: Option<&'a Grant>,
    pub(super) segment: Segment,
    /// What is still to be read.
    pub(super) range: Range<Seq>,
    pub(super) reverse: bool,
    /// A place before the range that the scan has been to.
    pub(super) reached: Option<Position>,
}

impl Planner<'_> {
    /// Plans for the run where the scan stands, or for what no run covers.
    pub(super) fn plan(&self, index: &IndexFile) -> Plan {
        let last = self.range.end.min(self.segment.end_seq).0 - 1;
        let next = if self.reverse { Seq(last) } else { self.range.start };
        let Some(mut reader) = index.runs().find(|reader| next < reader.run().end.seq) else {
            // The index may be far behind a follower.
            let nearer = self.reached.filter(|reached| reached.offset > index.end().offset);
            return self.without_index(nearer.unwrap_or(index.end()));
        };
        let run = reader.run();
        let seqs = run.start.seq..run.end.seq;
        if let Some(spans) = self.look_up(&mut reader) {
            return Plan { seqs, spans, uncut: None };
        }
        self.catalog.spoil(&self.segment);
        self.all_of(Span { start: run.start, end_offset: run.end.offset }, seqs)
    }

    /// Plans to read everything from `start` to the segment's end.
    pub(super) fn without_index(&self, start: Position) -> Plan {
        let Segment { end_offset, end_seq, .. } = self.segment;
        self.all_of(Span { start, end_offset }, start.seq..end_seq)
    }

    fn look_up(&self, reader: &mut RunReader<'_>) -> Option<VecDeque<Span>> {
        let (run, mut spans) = (reader.run(), VecDeque::<Span>::new());
        let candidates = match run.times.overlaps(&self.filter.times_us) {
            true => self.filter.candidates(self.readable(reader)?, reader)?,
            false => BlockSet::NONE,
        };
        let blocks = if candidates == BlockSet::NONE { Vec::new() } else { reader.blocks()? };
        for (number, block) in blocks.iter().enumerate() {
            let (start, end) = (block.start, blocks.get(number + 1).map_or(run.end, |b| b.start));
            let in_range = start.seq < self.range.end && end.seq > self.range.start;
            if in_range
                && candidates.contains(number)
                && block.times.overlaps(&self.filter.times_us)
            {
                add(&mut spans, start, end.offset);
            }
        }
        Some(spans)
    }

    /// The blocks that may hold an event that the client may read. Keeping to them saves a scan of
    /// everyone's events, and the time that a match takes says nothing of the other blocks.
    fn readable(&self, reader: &mut RunReader<'_>) -> Option<BlockSet> {
        let Some((uid, streams)) = self.grant.and_then(Grant::reads_only) else {
            return Some(BlockSet::ALL);
        };
        let own = Term::new(b"_UID", uid.to_string().as_bytes());
        reader.blocks_with_any(streams.map(|name| Term::new(b"_STREAM", name)).chain([own]))
    }

    fn all_of(&self, whole: Span, seqs: Range<Seq>) -> Plan {
        match self.reverse {
            true => Plan { seqs, spans: VecDeque::new(), uncut: Some(whole) },
            false => Plan { seqs, spans: [whole].into(), uncut: None },
        }
    }
}

#[inline]
fn add(spans: &mut VecDeque<Span>, start: Position, end_offset: u64) {
    match spans.back_mut() {
        Some(last)
            if last.end_offset == start.offset && end_offset <= last.start.offset + SPAN_BYTES =>
        {
            last.end_offset = end_offset;
        }
        _ => spans.push_back(Span { start, end_offset }),
    }
}
