//! A segment's header: all that is needed to check and extend the log from there on.

use std::path::Path;

use inkwal_proto::tree::Frontier;
use inkwal_proto::{Hash, JournalId, Seq};

use super::codec::{Kind, Put, Take};
use super::commit::Place;
use super::identity::Identity;
use super::layout::{SEGMENT_HEADER_BYTES, SegmentId};
use super::tip::{Tip, TreeId};
use crate::host::Host;
use crate::{Damage, Error};

/// The versions of the two layouts of a segment.
const PLAIN: u32 = 1;
const COMPRESSED: u32 = 2;
const KIND: Kind = Kind { magic: *b"INKWALSG", name: "a segment header", newest: COMPRESSED };
/// The TAI64 label of the Unix epoch, by the convention that counts no later leap second.
const TAI64_EPOCH: u64 = (1 << 62) + 10;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SegmentHeader {
    pub journal: JournalId,
    /// The log's state before the segment's first commit.
    pub start: Tip,
    pub created_us: u64,
    pub salt: [u8; 16],
    /// Every commit's offset and padded length are multiples of this.
    pub alignment: u32,
}

impl SegmentHeader {
    pub fn new(journal: JournalId, start: Tip, alignment: u32, host: &mut Host) -> Self {
        let start = Tip { offset: SEGMENT_HEADER_BYTES, ..start };
        let (created_us, salt) = ((host.now_us)(), host.entropy.take());
        SegmentHeader { journal, start, created_us, salt, alignment }
    }

    /// The place of a commit at this offset of the segment.
    #[inline]
    pub fn place(&self, offset: u64) -> Place {
        Place { salt: self.salt, alignment: self.alignment, offset }
    }

    /// The header of a plain segment.
    pub fn encode(&self, identity: &Identity) -> Vec<u8> {
        self.encode_as(PLAIN, identity)
    }

    /// The header that starts the payload of a compressed segment.
    pub(crate) fn encode_compressed(&self, identity: &Identity) -> Vec<u8> {
        self.encode_as(COMPRESSED, identity)
    }

    /// Whether a file that starts with these bytes is a plain segment with a whole header.
    pub(crate) fn is_plain(bytes: &[u8]) -> bool {
        KIND.version_of(bytes) == Some(PLAIN)
            && KIND.open(Path::new(""), bytes, |_| Some(())).is_ok()
    }

    fn encode_as(&self, version: u32, identity: &Identity) -> Vec<u8> {
        let start = &self.start;
        let mut out = KIND.begin(version);
        out.put_u32(self.alignment).put(&self.journal.0);
        out.put_u64(start.segment.0).put_u64(start.next_seq.0).put(&start.hash.0).put(&self.salt);
        out.put(&(TAI64_EPOCH + self.created_us / 1_000_000).to_be_bytes());
        out.put(&((self.created_us % 1_000_000) as u32 * 1000).to_be_bytes());
        out.put_u64(start.tree.0).put_u64(start.frontier.size());
        out.extend(start.frontier.peaks().iter().flat_map(|peak| peak.0));
        out.resize(SEGMENT_HEADER_BYTES as usize - 36, 0);
        identity.seal(out)
    }

    /// Checks the tag too, if there is an identity to check it with.
    pub fn decode(path: &Path, bytes: &[u8], identity: Option<&Identity>) -> Result<Self, Error> {
        let header = KIND.open(path, bytes, Self::read)?;
        match identity {
            Some(identity) if header.journal == identity.journal && !identity.has_sealed(bytes) => {
                Err(Damage::new(path, 0, "the segment header was not made by this journal").into())
            }
            _ => Ok(header),
        }
    }

    fn read(body: &mut &[u8]) -> Option<Self> {
        let alignment = body.u32().filter(|n| n.is_power_of_two() && (512..=4096).contains(n))?;
        let journal = JournalId(body.array()?);
        let (segment, next_seq) = (SegmentId(body.u64()?), Seq(body.u64()?));
        let (hash, salt) = (Hash(body.array()?), body.array()?);
        let seconds = u64::from_be_bytes(body.array()?).checked_sub(TAI64_EPOCH)?;
        let nanos = u64::from(u32::from_be_bytes(body.array()?));
        let created_us = seconds.checked_mul(1_000_000)?.checked_add(nanos / 1000)?;
        let (tree, size) = (TreeId(body.u64()?), body.u64()?);
        let peaks = (0..size.count_ones()).map(|_| body.array().map(Hash));
        let frontier = Frontier::from_peaks(size, peaks.collect::<Option<_>>()?)?;
        let start = Tip { segment, offset: SEGMENT_HEADER_BYTES, next_seq, hash, tree, frontier };
        Some(SegmentHeader { journal, start, created_us, salt, alignment })
    }
}
