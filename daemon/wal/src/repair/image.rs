//! A file that may be damaged, read whole, and the commits that can be found in it.

use std::path::Path;

use crate::Error;
use crate::disk::Access;
use crate::format::{COMMIT_HEADER_BYTES, Commit, CommitHeader, Identity, SegmentHeader};
use crate::store::Store;

/// Every commit starts at a multiple of this, whatever its segment's alignment.
pub(super) const SECTOR_BYTES: usize = 512;
const CHUNK_BYTES: usize = 1 << 20;
const BLOCK_BYTES: usize = 4096;
/// Stands for what the device cannot read. Zeros would pass for space that was never used.
const UNREADABLE: u8 = 0xff;

pub(super) struct Image(pub(super) Vec<u8>);

/// A commit header that this journal made.
pub(super) enum Find<'a> {
    /// Its body is whole and matches its hash.
    Good(Commit<'a>),
    Spoiled(CommitHeader),
}

impl Image {
    /// The first `max_bytes` of a file, as the device holds them.
    pub(super) fn load(store: &Store, path: &Path, max_bytes: u64) -> Result<Self, Error> {
        let file = store.open(path, Access::ReadDevice)?;
        let mut bytes = vec![0; file.size()?.min(max_bytes) as usize];
        let read = |buf: &mut [u8], offset: usize| match file.read_at(buf, offset as u64) {
            Err(error) if error.is_unreadable() => Ok(false),
            result => result.map(|_| true),
        };
        for (chunk, start) in bytes.chunks_mut(CHUNK_BYTES).zip((0..).step_by(CHUNK_BYTES)) {
            if read(chunk, start)? {
                continue;
            }
            for (block, at) in chunk.chunks_mut(BLOCK_BYTES).zip((start..).step_by(BLOCK_BYTES)) {
                if !read(block, at)? {
                    block.fill(UNREADABLE);
                }
            }
        }
        Ok(Image(bytes))
    }

    /// The size up to the last byte that is not zero.
    pub(super) fn used_bytes(&self) -> u64 {
        self.0.iter().rposition(|byte| *byte != 0).map_or(0, |last| last as u64 + 1)
    }

    /// Goes by the tag alone, so that it needs no segment header.
    pub(super) fn find(&self, offset: u64, identity: &Identity) -> Option<Find<'_>> {
        let bytes = self.0.get(offset as usize..)?;
        let header = CommitHeader::decode_unchecked(bytes)?;
        if header.expected_tag(identity) != header.tag {
            return None;
        }
        let commit = (bytes.get(COMMIT_HEADER_BYTES..header.used_bytes()))
            .filter(|body| crc32c::crc32c(body) == header.body_crc)
            .map(|body| Commit { offset, header, body })
            .filter(|commit| commit.check_record_crcs().and(commit.check_hash()).is_ok());
        Some(commit.map_or(Find::Spoiled(header), Find::Good))
    }

    /// Whether a reader of `segment` would take this commit where it lies.
    pub(super) fn is_in_place(&self, commit: &Commit<'_>, segment: &SegmentHeader) -> bool {
        let bytes = &self.0[commit.offset as usize..];
        let header = CommitHeader::decode(bytes, segment.place(commit.offset));
        header.is_some_and(|header| header.padded_bytes as usize <= bytes.len())
    }
}

/// The same header, padded for a segment that a repair makes.
pub(super) fn repadded(header: CommitHeader) -> CommitHeader {
    let padded_bytes = header.used_bytes().next_multiple_of(SECTOR_BYTES) as u32;
    CommitHeader { padded_bytes, ..header }
}
