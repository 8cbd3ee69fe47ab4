//! Makes one run from the log. The same stretch always gives the same bytes.

use inkwal_proto::{Hash, Node, Outline, RawField, RawFields};
use inkwal_wal::Error;
use inkwal_wal::raw::{Segment, SegmentFile};

use super::run::{Block, MAX_BLOCKS, Run};
use super::summary::Times;
use super::{Found, NameHash, Position, Summary, Term, Walk};

/// A block ends with the first event that takes it to this size. A hit costs a read of one block.
const BLOCK_BYTES: u64 = 32 << 10;
/// The same for a run. It is also the most that a query scans of the active segment's end.
pub(crate) const RUN_BYTES: u64 = BLOCK_BYTES * MAX_BLOCKS as u64;

#[derive(Debug)]
pub(super) struct Built {
    pub(super) run: Run,
    pub(super) summary: Summary,
    pub(super) bytes: Vec<u8>,
}

/// Indexes from `start` on, where the run with the hash `previous` ended, but not past `stop`.
pub(super) fn build(
    file: &SegmentFile,
    segment: Segment,
    (start, previous): (Position, Hash),
    stop: u64,
) -> Result<Built, Error> {
    let (mut walk, mut builder) = (Walk::new(file, segment), Builder::default());
    walk.seek(start, stop);
    let mut before = start;
    while before.offset < start.offset + RUN_BYTES
        && let Some(found) = walk.next_event()?
    {
        builder.add(before, &found);
        before = walk.position();
    }
    let Builder { summary, blocks, keys: Keys { all: mut keys, .. }, .. } = builder;
    keys.sort_unstable();
    keys.dedup();

    let last = walk.commit().map(|(offset, header)| (*offset, header.hash));
    let ((last_commit, hash), times) = (last.unwrap_or_default(), summary.times);
    let end = walk.position();
    let mut run = Run { start, end, previous, last_commit, hash, times, ..Run::default() };
    let bytes = run.encode(&file.header, &summary, &blocks, &keys);
    Ok(Built { run, summary, bytes })
}

#[derive(Debug, Default)]
struct Builder {
    summary: Summary,
    blocks: Vec<Block>,
    keys: Keys,
    /// The stream, the sender and the boot of the event before, which seldom change.
    recent: [Vec<u8>; 3],
}

impl Builder {
    #[inline]
    fn add(&mut self, before: Position, found: &Found<'_>) {
        let is_full = |block: &Block| before.offset >= block.start.offset + BLOCK_BYTES;
        let is_first = self.blocks.last().is_none_or(is_full);
        if is_first {
            self.blocks.push(Block { start: before, times: Times::default() });
        }
        let block = self.blocks.len() - 1;
        self.blocks[block].times.add(found.commit.time_us);
        self.summary.add(found);

        let keys = &mut self.keys;
        keys.block = block;
        let mut is_new = |kind: usize, value: &[u8]| {
            let is_new = is_first || self.recent[kind] != value;
            if is_new {
                value.clone_into(&mut self.recent[kind]);
            }
            is_new
        };
        found.event.fields().for_each(|field| keys.add_field(field));
        let priorities = found.event.fields().priorities();
        for level in (0..8).filter(|level| priorities >> level & 1 == 1) {
            keys.add(Term::priority(level));
        }
        if is_new(0, found.event.stream) {
            keys.add_text(b"_STREAM", found.event.stream);
        }
        if is_new(1, found.sender) {
            RawFields(found.sender).for_each(|field| keys.add_field(field));
        }
        let boot = found.boot.unwrap_or_default();
        if is_new(2, boot) {
            keys.add_text(b"_BOOT_ID", boot);
        }
    }
}

/// The keys of a run, in no order and with some repeats.
#[derive(Debug)]
struct Keys {
    all: Vec<u32>,
    /// The block that keys are being added for.
    block: usize,
    /// The latest key for each remainder of a term. Most of a block's keys are repeats, and
    /// dropping them here is much cheaper than sorting them.
    latest: [u32; 1024],
}

impl Default for Keys {
    fn default() -> Self {
        Keys { all: Vec::new(), block: 0, latest: [u32::MAX; _] }
    }
}

impl Keys {
    #[inline]
    fn add(&mut self, term: Term) {
        let key = term.key(self.block);
        let slot = key as usize / MAX_BLOCKS % self.latest.len();
        if std::mem::replace(&mut self.latest[slot], key) != key {
            self.all.push(key);
        }
    }

    #[inline]
    fn add_field(&mut self, field: RawField<'_>) {
        let name = self.member(NameHash::default(), field.name);
        field.outline(name, self);
    }

    fn add_text(&mut self, name: &[u8], value: &[u8]) {
        let name = self.member(NameHash::default(), name);
        self.leaf(name, Node::plain(value));
    }
}

impl Outline for Keys {
    type Name = NameHash;

    #[inline]
    fn member(&mut self, parent: NameHash, key: &[u8]) -> NameHash {
        let name = parent.member(key);
        self.add(name.present());
        name
    }

    #[inline]
    fn leaf(&mut self, name: NameHash, value: Node<'_>) {
        self.add(name.with_value(&value.text()));
    }
}
