//! The manifest: which segments make up the log, and where each sealed one ends.

use std::collections::HashSet;
use std::path::Path;

use inkwal_proto::{Gap, JournalId, Seq};

use super::codec::{FORMAT_VERSION, Kind, Put, Take};
use super::identity::Identity;
use super::layout::{Origin, SEGMENT_HEADER_BYTES, SegmentId};
use super::position::Position;
use super::tip::Tip;
use crate::{Damage, Error};

const KIND: Kind = Kind { magic: *b"INKWALMF", name: "the manifest", newest: FORMAT_VERSION };

/// One entry of the manifest.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Segment {
    pub id: SegmentId,
    pub first_seq: Seq,
    pub origin: Origin,
    /// Where its commits end. On disk, the active segment is listed as it was when empty.
    pub end_offset: u64,
    /// The sequence number after its last.
    pub end_seq: Seq,
    /// What a repair recorded as lost just before it. Other numbers that it skips were never used.
    pub lost: Option<Gap>,
}

impl Segment {
    /// A segment that starts at `tip` and holds nothing yet.
    pub fn starting(tip: &Tip, origin: Origin) -> Self {
        let (first_seq, end_offset) = (tip.next_seq, SEGMENT_HEADER_BYTES);
        Segment { id: tip.segment, first_seq, origin, end_offset, end_seq: first_seq, lost: None }
    }

    /// The same segment, ending at `tip`.
    pub fn ending(self, tip: &Tip) -> Self {
        Segment { end_offset: tip.offset, end_seq: tip.next_seq, ..self }
    }

    pub fn is_empty(&self) -> bool {
        self.end_offset == SEGMENT_HEADER_BYTES
    }

    pub fn file_name(&self) -> String {
        format!("{:020}-{:010}.wal", self.first_seq.0, self.id.0)
    }
}

impl Position {
    /// The position before a segment's first commit.
    pub fn first(segment: &Segment) -> Self {
        Position::before_commit(SEGMENT_HEADER_BYTES, segment.first_seq)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Manifest {
    /// The journal's format. One of version 1 holds nothing that the first release cannot read.
    pub version: u32,
    pub journal: JournalId,
    /// Oldest first.
    pub sealed: Vec<Segment>,
    pub active: Segment,
}

impl Manifest {
    /// Every segment, oldest first.
    pub fn segments(&self) -> impl DoubleEndedIterator<Item = &Segment> + Clone {
        self.sealed.iter().chain([&self.active])
    }

    pub fn encode(&self, identity: &Identity) -> Vec<u8> {
        let mut out = KIND.begin(self.version);
        out.put(&self.journal.0).put_u32(self.sealed.len() as u32 + 1);
        for segment in self.segments() {
            out.put_u64(segment.id.0).put_u64(segment.first_seq.0).put_u64(segment.end_seq.0);
            out.put_u64(segment.end_offset).put_u32(segment.origin as u32);
            let lost = segment.lost.unwrap_or_default();
            out.put_u64(lost.first.0).put_u64(lost.last.0);
        }
        identity.seal(out)
    }

    /// Checks that it is this identity's, if there is one to check it with.
    pub fn decode(path: &Path, bytes: &[u8], identity: Option<&Identity>) -> Result<Self, Error> {
        let manifest = KIND.open(path, bytes, |body| Self::read(KIND.version_of(bytes)?, body))?;
        match identity {
            Some(identity) if identity.journal != manifest.journal => Err(Error::Missing(format!(
                "{} belongs to journal {}, but the identity is that of journal {}. \
                 Put the right log or the right identity back.",
                path.display(),
                manifest.journal,
                identity.journal
            ))),
            Some(identity) if !identity.has_sealed(bytes) => {
                Err(Damage::new(path, 0, "the manifest was not made by this journal").into())
            }
            _ => Ok(manifest.check_order(path).map(|()| manifest)?),
        }
    }

    /// Checks what every reader relies on: that an id names one segment, that an empty segment
    /// takes no numbers, and that the numbers rise, with no gap where a rotation joins two segments.
    fn check_order(&self, path: &Path) -> Result<(), Damage> {
        let mut ids = HashSet::new();
        if !self.segments().all(|segment| ids.insert(segment.id) && segment.id <= self.active.id) {
            return Err(Damage::new(path, 0, "the manifest repeats or misorders a segment's id"));
        }
        if let Some(it) = self.sealed.iter().find(|it| it.is_empty() && it.end_seq > it.first_seq) {
            let what = format!("{} is listed with events, but with no commit", it.file_name());
            return Err(Damage::new(path, 0, what).affecting(it.first_seq, Some(it.end_seq)));
        }
        for (before, next) in self.sealed.iter().zip(self.segments().skip(1)) {
            let skips = next.first_seq > before.end_seq
                && matches!(next.origin, Origin::Rotation | Origin::Erasure);
            if skips || next.first_seq < before.end_seq {
                let what = format!("{} does not link to the segment before it", next.file_name());
                return Err(
                    Damage::new(path, 0, what).affecting(before.end_seq, Some(next.first_seq))
                );
            }
        }
        Ok(())
    }

    fn read(version: u32, body: &mut &[u8]) -> Option<Self> {
        let journal = JournalId(body.array()?);
        let mut sealed = Vec::new();
        for _ in 0..body.u32()? {
            let (id, first_seq) = (SegmentId(body.u64()?), Seq(body.u64().filter(|seq| *seq > 0)?));
            let end_seq = Seq(body.u64().filter(|end| *end >= first_seq.0)?);
            let end_offset = body.u64().filter(|end| *end >= SEGMENT_HEADER_BYTES)?;
            let origin = *[Origin::Rotation, Origin::Cut, Origin::Repair, Origin::Erasure]
                .get(body.u32()? as usize)?;
            let lost = Some(Gap::new(Seq(body.u64()?), Seq(body.u64()?)));
            let lost = lost.filter(|lost| *lost != Gap::default());
            // No journal gets this far, and what lies below can be added to without overflow.
            if id.0.max(end_seq.0) > i64::MAX as u64 || end_offset > u32::MAX.into() {
                return None;
            }
            sealed.push(Segment { id, first_seq, origin, end_offset, end_seq, lost });
        }
        let active = sealed.pop()?;
        Some(Manifest { version, journal, sealed, active })
    }
}
