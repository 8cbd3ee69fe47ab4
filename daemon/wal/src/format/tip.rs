//! The end of the log: where the next commit goes, and what it must build on.

use inkwal_proto::tree::Frontier;
use inkwal_proto::{Hash, JournalId, Seq, hash};

use super::commit::CommitHeader;
use super::layout::{Origin, SEGMENT_HEADER_BYTES, SegmentId};

/// Names one Merkle tree. A journal's first is 0; a repair that starts another draws one at random.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct TreeId(pub u64);

/// The log's state between two commits.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Tip {
    pub segment: SegmentId,
    pub offset: u64,
    pub next_seq: Seq,
    /// The hash of the commit before.
    pub hash: Hash,
    pub tree: TreeId,
    pub frontier: Frontier,
}

impl Tip {
    /// The start of a new journal.
    pub fn first(journal: JournalId) -> Self {
        Tip {
            segment: SegmentId(1),
            offset: SEGMENT_HEADER_BYTES,
            next_seq: Seq(1),
            hash: hash::chain_start(journal),
            tree: TreeId::default(),
            frontier: Frontier::default(),
        }
    }

    /// The highest sequence number that is used up, or 0.
    pub fn last_seq(&self) -> Seq {
        Seq(self.next_seq.0.saturating_sub(1))
    }

    /// Whether this commit is the one that comes next.
    pub fn leads_to(&self, commit: &CommitHeader) -> bool {
        commit.first_seq == self.next_seq && commit.previous == self.hash
    }

    /// Whether a segment with this start goes on with the same chain and the same tree.
    pub fn is_carried_on_by(&self, start: &Tip) -> bool {
        (self.hash, self.tree, &self.frontier) == (start.hash, start.tree, &start.frontier)
    }

    /// Whether a segment with this start and this origin may come next.
    pub fn links_to(&self, start: &Tip, origin: Origin) -> bool {
        match origin {
            Origin::Rotation | Origin::Erasure => {
                self.is_carried_on_by(start) && self.next_seq == start.next_seq
            }
            Origin::Cut => self.is_carried_on_by(start) && self.next_seq <= start.next_seq,
            Origin::Repair => self.next_seq <= start.next_seq,
        }
    }

    /// Moves past a commit.
    pub fn advance(&mut self, commit: &CommitHeader) {
        self.offset += u64::from(commit.padded_bytes);
        self.next_seq = commit.end_seq();
        self.hash = commit.hash;
        self.frontier.push(&commit.hash);
    }
}
