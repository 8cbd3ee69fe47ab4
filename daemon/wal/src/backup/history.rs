//! Questions about a log's history that decide whether a backup or a restore is safe.

use inkwal_proto::{Gap, Hash, JournalId, Seq};

use crate::Error;
use crate::disk::Access;
use crate::format::{CommitHeader, Head, Manifest, Segment};
use crate::read::{Scanner, SegmentFile};
use crate::recover::open_read_only;
use crate::store::Store;

/// What an earlier backup holds.
#[derive(Debug)]
pub(super) struct Earlier {
    pub(super) head: Head,
    /// Each with its end.
    segments: Vec<Segment>,
    next_seq: Seq,
    /// The hash of its last commit, which covers all before it.
    hash: Hash,
}

/// How a log fails to go on from an earlier backup.
#[derive(Debug)]
pub(super) enum Divergence {
    /// A repair has lost these events, of which the backup still has some.
    Lost(Gap),
    /// The log does not pass through the backup's last commit.
    Forked { last_seq: Seq },
}

impl Earlier {
    /// A backup with a damaged segment is judged by its head mark, so that a new run can mend it.
    pub(super) fn read(store: &Store) -> Result<Self, Error> {
        if let Ok((reader, head)) = open_read_only(store.clone()) {
            let view = reader.view();
            let (next_seq, hash) = (view.tip.next_seq, view.tip.hash);
            return Ok(Earlier { head, segments: view.segments().collect(), next_seq, hash });
        }
        let head = Head::decode(&store.head(), &store.read_device(&store.head())?, None)?;
        let path = store.manifest();
        let manifest = Manifest::decode(&path, &store.read_device(&path)?, None)?;
        let (next_seq, hash) = (head.mark.next_seq, head.mark.hash);
        let active = Segment { end_seq: next_seq, ..manifest.active };
        Ok(Earlier { head, segments: [manifest.sealed, vec![active]].concat(), next_seq, hash })
    }

    /// Holds it against a verified log with these segments.
    pub(super) fn divergence(
        &self,
        store: &Store,
        segments: &[Segment],
    ) -> Result<Option<Divergence>, Error> {
        let holds_some = |gap: &Gap| {
            let overlaps = |held: &Segment| {
                held.first_seq.max(gap.first) < held.end_seq && held.first_seq <= gap.last
            };
            self.segments.iter().any(overlaps)
        };
        if let Some(gap) = segments.iter().filter_map(|segment| segment.lost).find(holds_some) {
            return Ok(Some(Divergence::Lost(gap)));
        }
        // Retention has dropped all that the backup holds, and the hashes to compare with it.
        let first_kept = segments.first().map_or(Seq(1), |first| first.first_seq);
        if first_kept > Seq(1) && self.next_seq <= first_kept {
            return Ok(None);
        }
        let may_hold =
            |segment: &&Segment| (segment.first_seq..=segment.end_seq).contains(&self.next_seq);
        for segment in segments.iter().filter(may_hold) {
            let mut is_here = false;
            let start = each_commit(store, self.head.journal, segment, |commit| {
                is_here |= commit.hash == self.hash;
            })?;
            if is_here || start == self.hash {
                return Ok(None);
            }
        }
        Ok(Some(Divergence::Forked { last_seq: Seq(self.next_seq.0.saturating_sub(1)) }))
    }
}

/// The time of the last commit in these segments, if they have any.
pub(super) fn last_commit_us(
    store: &Store,
    journal: JournalId,
    segments: &[Segment],
) -> Result<Option<u64>, Error> {
    let mut last_us = None;
    if let Some(segment) = segments.iter().rfind(|segment| !segment.is_empty()) {
        each_commit(store, journal, segment, |commit| last_us = Some(commit.time_us))?;
    }
    Ok(last_us)
}

/// Returns the chain hash before the first.
fn each_commit(
    store: &Store,
    journal: JournalId,
    segment: &Segment,
    mut see: impl FnMut(&CommitHeader),
) -> Result<Hash, Error> {
    let file = SegmentFile::open(store, journal, segment, Access::Read, None)?;
    let mut scanner = Scanner::new(&file, *segment);
    while let Some(commit) = scanner.next_commit()? {
        see(&commit.header);
    }
    Ok(file.header.start.hash)
}
