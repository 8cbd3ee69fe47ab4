//! A file that may be damaged, read whole, and the commits that can be found in it.

use std::path::Path;
use std::sync::Arc;

use super::expand::{ErasedRecords, Expanded, UNREADABLE, expand};
use crate::Error;
use crate::disk::Access;
use crate::format::{COMMIT_HEADER_BYTES, Commit, CommitHeader, Identity, SegmentHeader};
use crate::read::Blocks;
use crate::store::Store;

/// Every commit starts at a multiple of this, whatever its segment's alignment.
pub(super) const SECTOR_BYTES: usize = 512;
const CHUNK_BYTES: usize = 1 << 20;
const BLOCK_BYTES: usize = 4096;

pub(super) struct Image {
    pub(super) bytes: Vec<u8>,
    /// Set if `bytes` was expanded from a compressed file.
    pub(super) compressed: Option<Compressed>,
    pub(super) erased: ErasedRecords,
}

/// A compressed file that an image was expanded from.
#[derive(Debug, Clone, Copy)]
pub(super) struct Compressed {
    pub(super) file_bytes: u64,
    /// Whether an ordinary reader can get at all that the image holds.
    pub(super) has_table: bool,
}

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
        Ok(Image { bytes, compressed: None, erased: ErasedRecords::default() })
    }

    /// The first `max_bytes` of a segment's uncompressed layout.
    pub(super) fn of_segment(
        store: &Store,
        path: &Path,
        max_bytes: u64,
        identity: &Identity,
    ) -> Result<Self, Error> {
        let is_plain =
            SegmentHeader::is_plain(&Image::load(store, path, BLOCK_BYTES as u64)?.bytes);
        let file = Arc::new(store.open(path, Access::ReadDevice)?);
        let is_plain = is_plain && !Blocks::follow_header(&file)?;
        let Some(blocks) = (if is_plain { None } else { Blocks::open(file.clone(), None)? }) else {
            return Image::load(store, path, max_bytes);
        };
        let Expanded { bytes, has_table, erased } = expand(&blocks, path, identity, max_bytes)?;
        Ok(Image {
            bytes,
            compressed: Some(Compressed { file_bytes: file.size()?, has_table }),
            erased,
        })
    }

    /// The size up to the last byte that is not zero.
    pub(super) fn used_bytes(&self) -> u64 {
        self.bytes.iter().rposition(|byte| *byte != 0).map_or(0, |last| last as u64 + 1)
    }

    /// Goes by the tag alone, so that it needs no segment header.
    pub(super) fn find(&self, offset: u64, identity: &Identity) -> Option<Find<'_>> {
        let bytes = self.bytes.get(offset as usize..)?;
        let header = CommitHeader::decode_unchecked(bytes)?;
        if header.expected_tag(identity) != header.tag {
            return None;
        }
        let erased = self.erased.hashes_in(offset..offset + header.used_bytes() as u64);
        let commit = (bytes.get(COMMIT_HEADER_BYTES..header.used_bytes()))
            .filter(|body| crc32c::crc32c(body) == header.body_crc)
            .map(|body| Commit { offset, header, body, erased })
            .filter(|commit| commit.check_record_crcs().and(commit.check_hash()).is_ok());
        Some(commit.map_or(Find::Spoiled(header), Find::Good))
    }

    /// Whether a reader of `segment` would take this commit where it lies.
    pub(super) fn is_in_place(&self, commit: &Commit<'_>, segment: &SegmentHeader) -> bool {
        let bytes = &self.bytes[commit.offset as usize..];
        let header = CommitHeader::decode(bytes, segment.place(commit.offset));
        header.is_some_and(|header| header.padded_bytes as usize <= bytes.len())
    }
}

/// The same header, padded for a segment that a repair makes.
pub(super) fn repadded(header: CommitHeader) -> CommitHeader {
    let padded_bytes = header.used_bytes().next_multiple_of(SECTOR_BYTES) as u32;
    CommitHeader { padded_bytes, ..header }
}
