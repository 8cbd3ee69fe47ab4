//! A run: the index of one stretch of a segment. One page of header, then the body's pages.

use std::ops::{BitAnd, BitOr, Range};

use inkwal_proto::{Hash, Seq};
use inkwal_wal::raw::{Handle, SegmentHeader};
use serde::{Deserialize, Serialize};

use super::keys::{self, FENCE_BYTES};
use super::pages::{PAGE_BYTES, PAYLOAD_BYTES, Pages};
use super::summary::Times;
use super::term::BLOCK_BITS;
use super::{Position, Summary, Term};

pub(super) const MAX_BLOCKS: usize = 1 << BLOCK_BITS;

/// The magic, then the version as four bytes.
const FORMAT: [u8; 12] = *b"INKWALIX\x02\0\0\0";
const BLOCK_BYTES: usize = 7 * size_of::<u64>();

/// What a run covers, and how large the parts of its body are.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Run {
    pub(crate) start: Position,
    pub(crate) end: Position,
    /// The `hash` of the run before, or the hash that the segment starts from.
    pub(super) previous: Hash,
    /// The offset of the last commit that it reaches into.
    pub(super) last_commit: u64,
    /// That commit's hash, which stands for everything before it.
    pub(super) hash: Hash,
    pub(crate) times: Times,
    pub(super) summary_bytes: u32,
    pub(super) blocks: u32,
    pub(super) fences: u32,
    pub(super) key_bytes: u32,
}

/// Consecutive records that are read together. It ends where the next starts.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Block {
    pub(crate) start: Position,
    pub(crate) times: Times,
}

impl Block {
    fn encode(&self) -> impl Iterator<Item = u8> {
        let Position { offset, seq, commit, sender, sender_seq } = self.start;
        let Times { min_us, max_us } = self.times;
        let words = [offset, seq.0, commit, sender, sender_seq.0, min_us, max_us];
        words.into_iter().flat_map(u64::to_le_bytes)
    }

    fn decode(bytes: &[u8; BLOCK_BYTES]) -> Self {
        let [offset, seq, commit, sender, sender_seq, min_us, max_us] =
            std::array::from_fn(|at| u64::from_le_bytes(bytes.as_chunks().0[at]));
        let start = Position { offset, seq: Seq(seq), commit, sender, sender_seq: Seq(sender_seq) };
        Block { start, times: Times { min_us, max_us } }
    }
}

/// Some of a run's blocks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct BlockSet([u64; MAX_BLOCKS / 64]);

impl BlockSet {
    pub(crate) const NONE: Self = BlockSet([0; _]);
    pub(crate) const ALL: Self = BlockSet([u64::MAX; _]);

    pub(crate) fn contains(&self, block: usize) -> bool {
        self.0[block / 64] >> (block % 64) & 1 == 1
    }

    fn insert(&mut self, block: usize) {
        self.0[block / 64] |= 1 << (block % 64);
    }
}

impl BitAnd for BlockSet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        BlockSet(std::array::from_fn(|at| self.0[at] & other.0[at]))
    }
}

impl BitOr for BlockSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        BlockSet(std::array::from_fn(|at| self.0[at] | other.0[at]))
    }
}

/// A run and its place in an index file.
#[derive(Debug, Clone)]
pub(crate) struct StoredRun {
    pub(crate) run: Run,
    pub(super) body: Pages,
}

impl StoredRun {
    /// The run whose header is at `offset`, if one that was made for this segment is there.
    pub(super) fn read(file: &Handle, offset: u64, segment: &SegmentHeader) -> Option<Self> {
        let page = header_page(segment, offset);
        let payload = page.read(file, 0..PAYLOAD_BYTES)?;
        let run: Run = postcard::from_bytes(payload.strip_prefix(&FORMAT)?).ok()?;
        let is_sane = run.blocks as usize <= MAX_BLOCKS && run.start.offset < run.end.offset;
        is_sane.then(|| StoredRun { run, body: body_pages(page, &payload) })
    }

    pub(super) fn start_offset(&self) -> u64 {
        self.body.offset - PAGE_BYTES as u64
    }

    /// Where the next run goes.
    pub(super) fn end_offset(&self) -> u64 {
        self.body.offset + Pages::file_bytes(self.run.parts().keys.end)
    }
}

fn header_page(segment: &SegmentHeader, offset: u64) -> Pages {
    let id = segment.start.segment.0.to_le_bytes();
    Pages { offset, seed: crc32c::crc32c_append(crc32c::crc32c(&segment.salt), &id) }
}

fn body_pages(header: Pages, payload: &[u8]) -> Pages {
    let seed = crc32c::crc32c_append(header.seed, payload);
    Pages { offset: header.offset + PAGE_BYTES as u64, seed }
}

/// Where in a body's payload each part lies.
struct Parts {
    summary: Range<usize>,
    blocks: Range<usize>,
    fences: Range<usize>,
    keys: Range<usize>,
}

impl Run {
    fn parts(&self) -> Parts {
        let mut end = 0;
        let mut next = |len: usize| {
            end += len;
            end - len..end
        };
        Parts {
            summary: next(self.summary_bytes as usize),
            blocks: next(self.blocks as usize * BLOCK_BYTES),
            fences: next(self.fences as usize * FENCE_BYTES),
            keys: next(self.key_bytes as usize),
        }
    }

    /// Its pages, with the sizes filled in. `keys` are sorted.
    pub(super) fn encode(
        &mut self,
        segment: &SegmentHeader,
        summary: &Summary,
        blocks: &[Block],
        keys: &[u32],
    ) -> Vec<u8> {
        // Plain data, which postcard cannot fail to write into a `Vec`.
        let mut body = postcard::to_allocvec(summary).unwrap_or_default();
        (self.summary_bytes, self.blocks) = (body.len() as u32, blocks.len() as u32);
        let (fences, gaps) = keys::encode(keys);
        (self.fences, self.key_bytes) = ((fences.len() / FENCE_BYTES) as u32, gaps.len() as u32);
        body.reserve(self.parts().keys.end);
        body.extend(blocks.iter().flat_map(Block::encode));
        body.extend(fences);
        body.extend(gaps);

        let mut header = postcard::to_extend(self, FORMAT.to_vec()).unwrap_or_default();
        header.resize(PAYLOAD_BYTES, 0);
        let page = header_page(segment, 0);
        let mut out = Vec::with_capacity(PAGE_BYTES + Pages::file_bytes(body.len()) as usize);
        page.put(&mut out, &header);
        body_pages(page, &header).put(&mut out, &body);
        out
    }
}

/// Looks things up in one run. `None` means that a page is damaged.
#[derive(Debug)]
pub(crate) struct RunReader<'a> {
    file: &'a Handle,
    stored: &'a StoredRun,
    fences: Option<Vec<u8>>,
}

impl<'a> RunReader<'a> {
    pub(super) fn new(file: &'a Handle, stored: &'a StoredRun) -> Self {
        RunReader { file, stored, fences: None }
    }

    pub(crate) fn run(&self) -> &'a Run {
        &self.stored.run
    }

    fn read(&self, part: Range<usize>) -> Option<Vec<u8>> {
        self.stored.body.read(self.file, part)
    }

    pub(crate) fn summary(&self) -> Option<Summary> {
        postcard::from_bytes(&self.read(self.run().parts().summary)?).ok()
    }

    pub(crate) fn blocks(&self) -> Option<Vec<Block>> {
        let bytes = self.read(self.run().parts().blocks)?;
        Some(bytes.as_chunks().0.iter().map(Block::decode).collect())
    }

    /// The blocks that may hold any of these terms.
    pub(crate) fn blocks_with_any(
        &mut self,
        terms: impl IntoIterator<Item = Term>,
    ) -> Option<BlockSet> {
        terms.into_iter().try_fold(BlockSet::NONE, |sum, term| Some(sum | self.blocks_with(term)?))
    }

    /// The blocks that may hold this term.
    pub(crate) fn blocks_with(&mut self, term: Term) -> Option<BlockSet> {
        let Parts { fences, keys, .. } = self.run().parts();
        if self.fences.is_none() {
            self.fences = self.read(fences);
        }
        let wanted = term.key(0)..=term.key(MAX_BLOCKS - 1);
        let (before, part) = keys::locate(self.fences.as_ref()?, &wanted, keys.len())?;
        let gaps = self.read(keys.start + part.start..keys.start + part.end)?;
        let mut found = BlockSet::NONE;
        for key in keys::decode(before, &gaps).filter(|key| wanted.contains(key)) {
            found.insert(key as usize % MAX_BLOCKS);
        }
        Some(found)
    }
}
